"""A score test of Poisson counts against the negative binomial.

The residuals' variance cannot show overdispersion, because θ2 grows to absorb it. The statistic
is the log-likelihood's slope in 1/α, less the part that the slopes in θ1, θ2 and b explain
(Neyman's C(α)). Replicate series give that regression and the null distribution.
"""

from collections.abc import Callable

import numpy as np

from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.predictive import replicate_site
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, Process

# Replicate counts to filter in all; with many sites each needs few, as their scores are summed.
_CELLS = 30_000
_FEWEST_OF_SITE, _FEWEST_IN_ALL = 8, 199
# The slope is taken where the extra error is this share of the variance of one step.
_SHARE = 0.1


def overdispersion_scores(
    point: Fitted, replicates: int, rng: np.random.Generator, advance: Callable[[int], None]
) -> np.ndarray:
    """Return the statistic of the data and then of replicates, under a fit of one draw."""
    data = point.data
    each = max(_FEWEST_OF_SITE, -(-_FEWEST_IN_ALL // data.n_sites), _CELLS // data.observed.sum())
    each = min(each, replicates)
    laws = [next(point.processes(site)) for site in range(data.n_sites)]
    noise = [law.sigma2 + 1 / np.exp(np.clip(law.offset, -5, 50)).mean() for law in laws]
    k = _SHARE * float(np.median(noise))
    totals = np.zeros((1 + (each if data.n_sites == 1 else replicates), 4))
    for site, (counts, law) in enumerate(zip(point.counts, laws, strict=True)):
        if not np.isnan(counts).all():
            series = np.vstack([counts, replicate_site(point, site, point.year, rng, each)])
            scores = _scores(series, law._replace(k=k))
            null = scores[1:] if data.n_sites == 1 else _resample(scores[1:], replicates, rng)
            totals += np.vstack([scores[0], null])
        advance(1)
    totals = totals[np.isfinite(totals).all(axis=1) | (np.arange(len(totals)) == 0)]
    if len(totals) < 20:
        return np.full(2, np.nan)
    totals = (totals - totals[1:].mean(axis=0)) / totals[1:].std(axis=0)
    slopes = np.linalg.lstsq(totals[1:, 1:], totals[1:, 0])[0]
    efficient = totals[:, 0] - totals[:, 1:] @ slopes
    return efficient / efficient[1:].std()


def _scores(series: np.ndarray, law: Process) -> np.ndarray:
    """Return each series' slopes in log k, θ1, log θ2 and atanh r; NaN if beyond the filter."""
    grid, scores = GridFilter(series[0]), np.full((len(series), 4), np.nan)
    for counts, row in zip(series, scores, strict=True):
        grid.nodes["y"] = counts[grid.times]
        if not np.isnan(grid.loglik(law)):
            by = grid.gradient(law)
            by_scale = by.theta2 * law.theta2 + by.sigma2 * law.sigma2
            by_r = by.r * (1 - law.r**2) - 2 * law.r * law.sigma2 * by.sigma2
            row[:] = by.k, by.offset.sum(), by_scale, by_r
    return scores


def _resample(scores: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Resample a site's n replicates, spread out so that they vary as a new one does about them."""
    scores = scores[np.isfinite(scores).all(axis=1)]
    n = len(scores)
    if n < 2:
        return np.full((size, 4), np.nan)
    mean = scores.mean(axis=0)
    return mean + np.sqrt((n + 1) / (n - 1)) * (scores - mean)[rng.integers(n, size=size)]
