"""Whether a model suits the counts: trends that it cannot follow, and series that say little."""

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.model.families.surveying import rough_logs

# A trend is strong if a line explains this share of the variance, and would seldom do so by chance.
_SHARE, _P_VALUE = 0.5, 0.02
# Of several sites, some wander so by chance. It takes this part and number of them, by that share.
_SITES = ((0.25, 2, _SHARE), (0.05, 1, 0.8))
_FEW_COUNTS = 10
_REVERSAL = 1.2


def strong_trends(values: np.ndarray, others: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """Return each series' slope in time and the share that it explains, or zeros unless strong.

    `values` is (series, time), with NaN in gaps. What `others`, (series, time, k), explain is
    taken out first.
    """
    seen = ~np.isnan(values)[..., None]
    both = np.where(seen, np.dstack(np.broadcast_arrays(values, np.arange(values.shape[1]))), 0.0)
    n = seen.sum(axis=1, keepdims=True)
    both = seen * (both - both.sum(axis=1, keepdims=True) / np.maximum(n, 1))
    freedom = n.ravel() - 2
    if others is not None and others.size:
        x = seen * np.nan_to_num(others)
        x = seen * (x - x.sum(axis=1, keepdims=True) / np.maximum(n, 1))
        x /= np.abs(x).max(axis=1, keepdims=True) + 1e-300
        both, freedom = both - x @ (np.linalg.pinv(x, rcond=1e-10) @ both), freedom - x.shape[-1]
    (left, cross), (_, time) = (both.swapaxes(1, 2) @ both).transpose(1, 2, 0)
    # Time itself may be among the others, or nothing may vary.
    slope = np.where((freedom > 0) & (time > 1e-6) & (left > 1e-20), cross / (time + 1e-300), 0.0)
    share = np.minimum(slope * cross / (left + 1e-300), 1 - 1e-12)
    strong = share >= _SHARE
    if (strong & (freedom < 10)).any():  # with more, that share is always enough
        from scipy.special import fdtrc

        strong &= fdtrc(1, freedom, freedom * share / (1 - share)) < _P_VALUE
    return slope * strong, share * strong


def trend_problem(data: CountData, remedy: str | None = None) -> str | None:
    """Describe a trend in the counts that their covariates do not explain, if it is strong."""
    logs = np.atleast_2d(rough_logs(data))
    covariates = data.covariates.reshape(*logs.shape, len(data.covariate_names))
    slope, share = strong_trends(logs, covariates)
    harm = (
        "The stationary model assumes fluctuation around one fixed level, so it forecasts a return "
        "to the past mean, and its carrying capacity and risk are misleading."
    )
    if data.site is None:
        if not share[0]:
            return None
        return (
            f"The counts {_moving(slope[0])}, and that trend explains {share[0]:.0%} of their "
            f"variation on the log scale. {harm} "
        ) + (remedy or f"Use {advised_call()}, or fit with {spell('dynamics', 'average')}.")
    if any(np.sum(share >= least) >= max(part * len(share), n) for part, n, least in _SITES):
        names = ", ".join(map(str, data.site[np.argsort(-share)[: min(3, np.sum(share > 0))]]))
        found = (
            f"At {np.sum(share > 0):,} of {len(share):,} sites, such as {names}, a trend explains "
            "most of the variation."
        )
    elif common := _common_trend(logs, covariates):
        found = f"Over all the sites, the counts {_moving(common)}."
    else:
        return None
    remedy = remedy or (
        f"Use {advised_call()}, or fit with {spell('dynamics', 'gompertz_trend')} or "
        f"{spell('dynamics', 'exponential')}."
    )
    return f"{found} {harm} {remedy}"


def _common_trend(logs: np.ndarray, covariates: np.ndarray) -> float:
    """Return the slope of the mean over sites, if strong. Noise can hide it at each one."""
    seen = ~np.isnan(logs)[..., None]
    both = seen * np.nan_to_num(np.dstack([logs, covariates]))
    both -= both.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    with np.errstate(invalid="ignore"):
        means = (seen * both).sum(axis=0, keepdims=True) / seen.sum(axis=0)
    slope = strong_trends(means[..., 0], means[..., 1:])[0][0]
    # The mean of stationary sites wanders as each does, but the less the more there are.
    spread = np.sqrt(np.mean(both[..., 0][seen[..., 0]] ** 2))
    return slope if abs(slope) * logs.shape[1] > spread * max(1, 4 / len(logs) ** 0.5) else 0.0


def _moving(slope: float) -> str:
    return f"{'rise' if slope > 0 else 'fall'} by about {abs(np.expm1(slope)):.1%} a time step"


def reversal_problem(data: CountData, now: np.ndarray, later: np.ndarray) -> str | None:
    """Say so if the sites' total has fallen and is forecast to rise; abundances are (draw, site).

    Each site is run on as it went, so the growing ones come to outweigh the rest, without limit.
    """
    rise = np.median(later.sum(axis=1)) / np.median(now.sum(axis=1))
    if data.site is None or not rise > _REVERSAL:
        return None
    times, total = np.arange(data.n_times), np.zeros(data.n_times)
    for logs, seen in zip(rough_logs(data), data.observed, strict=True):
        total += np.exp(np.interp(times, times[seen], logs[seen])) if seen.any() else 0.0
    if not strong_trends(np.log(total)[None])[0][0] < 0:
        return None
    gains = np.median(later, axis=0) - np.median(now, axis=0)
    names = ", ".join(str(data.site[i]) for i in np.argsort(-gains)[:3] if gains[i] > 0)
    return (
        "The total over the sites has been falling, but is forecast to rise by "
        f"{rise - 1:.0%}{f', mostly at {names}' if names else ''}. The model lets each site go on "
        "alone, and knows of no limit to one that grows. For the future of the total, use "
        f"{advised_call()}, or add up the sites and fit that one series with "
        f"{spell('dynamics', 'average')}."
    )


def shortness_problem(data: CountData) -> str | None:
    """Say so, if one series has very few counts."""
    if data.site is not None or (n := data.observed.sum()) >= _FEW_COUNTS:
        return None
    return (
        f"There are only {n} counts. So few counts tell little about regulation, variance or trend."
    )


def last_counted(data: CountData) -> pd.Index | None:
    """Return the times up to the last count, if the data go on after it."""
    n = np.flatnonzero(np.atleast_2d(data.observed).any(axis=0))[-1] + 1
    return data.time[:n] if n < data.n_times else None
