"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), as ArviZ computes them.

A batch or a scheme has thousands of parameters to check. Here all three figures share one sort,
and autocorrelations are found only as far as they are needed.
"""

from functools import lru_cache

import numpy as np
from scipy import special

_TAILS = np.array([0.05, 0.95])
# Beyond these lags, a Fourier transform is quicker.
_DIRECT_LAGS = 40


def diagnose(draws: np.ndarray) -> dict[str, float]:
    """Return the ESS and R-hat of (chain, draw) draws; NaN if they are too few or never move."""
    draws = np.clip(draws, -1e300, 1e300)
    if draws.shape[1] < 8 or not draws.min() < draws.max():
        return dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.nan)
    halves = _split(draws)
    order = np.argsort(halves, axis=None)
    ordered = halves.ravel()[order]
    scores = _normal_scores(ordered, order).reshape(halves.shape)
    distance = np.abs(ordered - sorted_quantiles(ordered, 0.5))
    outwards = np.argsort(distance, kind="stable")  # a merge of two sorted runs
    folded = _normal_scores(distance[outwards], order[outwards]).reshape(halves.shape)
    everything = ordered if halves.size == draws.size else np.sort(draws, axis=None)
    with np.errstate(all="ignore"):
        tails = [_ess(1.0 * (halves <= bound)) for bound in sorted_quantiles(everything, _TAILS)]
        # A lone chain is compared with itself, in quarters.
        parts = [x if len(draws) > 1 else _split(x) for x in (scores, folded)]
        return {"ess_bulk": _ess(scores), "ess_tail": min(tails), "r_hat": max(map(_r_hat, parts))}


def sorted_quantiles(ordered: np.ndarray, probs: np.ndarray | float) -> np.ndarray:
    """Return what ``np.quantile`` does, of values that are in order."""
    place = np.multiply(probs, len(ordered) - 1)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    return below + place % 1 * (above - below)


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


@lru_cache(maxsize=2)
def _scores_by_half_rank(n: int) -> np.ndarray:
    return special.ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _normal_scores(ordered: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the normal quantile of each value's rank, unsorted again. Ties share their mean."""
    table, scores = _scores_by_half_rank(len(order)), np.empty(len(order))
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], edges[1:] - edges[:-1])
    return scores


def _centred(chains: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the chains less their means, the variance within them, and that of them all."""
    (m, n), means = chains.shape, chains.sum(axis=1) / chains.shape[1]
    centred, means = chains - means[:, None], means - means.sum() / m
    variance = np.vdot(centred, centred) / chains.size
    return centred, variance * n / (n - 1), variance + means @ means / (m - 1)


def _r_hat(chains: np.ndarray) -> float:
    _, within, overall = _centred(chains)
    return float(np.sqrt(overall / within))


def _ess(chains: np.ndarray) -> float:
    """Add up pairs of autocorrelations while they are positive, and make them fall (Geyer 1992)."""
    (m, n), (centred, within, overall) = chains.shape, _centred(chains)
    if overall == 0:
        return float(m * n)
    padded = np.concatenate([centred, np.zeros((m, _DIRECT_LAGS))], axis=1).ravel()
    products = np.empty(0)

    def correlation(lag: int) -> float:
        nonlocal products
        if lag == _DIRECT_LAGS:
            length = 2 ** (2 * n).bit_length()
            products = np.fft.irfft(np.sum(abs(np.fft.rfft(centred, length)) ** 2, axis=0))
        product = padded[lag:] @ padded[:-lag] if lag < _DIRECT_LAGS else products[lag]
        return float(1 - (within - product / (m * n)) / overall)

    lag, even, total = 0, 1.0, 0.0
    pair = least = even + correlation(1)
    while lag < n - 4 and pair > 0:
        least = min(least, pair)
        lag, total = lag + 2, total + least
        even = correlation(lag)
        pair = even + correlation(lag + 1)
    time = 2 * total - 1 + (even if even > 0 or pair >= 0 else 0.0)
    return float(m * n / max(time, 1 / np.log10(m * n)))
