"""A score test of a family without dispersion against its wider one.

The residuals' variance cannot show overdispersion, because θ2 grows to absorb it. The statistic
is the log-likelihood's slope in log k, less the part that the slopes in the parameters explain
(the C(α) test of Neyman 1959). Replicate series give that regression and the null distribution.
"""

from collections.abc import Callable

import numpy as np

from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.predictive import replicate_site
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, StateSpace
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import LEVEL, VARIANCE, Process
from pymc_gompertz.model.families import FAMILIES
from pymc_gompertz.model.occasions import by_occasion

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
    each = max(
        _FEWEST_OF_SITE, -(-_FEWEST_IN_ALL // data.n_sites), _CELLS // len(point.spec.visits.cell)
    )
    each = min(each, replicates)
    laws = [next(point.models(site)) for site in range(data.n_sites)]
    noise = [
        x.steps[VARIANCE, point.spec.occasions(site).first[-1]]
        + 1 / np.exp(np.clip(x.steps[LEVEL], -5, 50)).mean()
        for site, x in enumerate(laws)
    ]
    wider = FAMILIES[point.spec.family.wider or ""].kernel, _SHARE * float(np.median(noise))
    n_scores = 1 + len(point.spec.dynamics.parameters)
    totals = np.zeros((1 + (each if data.n_sites == 1 else replicates), n_scores))
    for site, law in enumerate(laws):
        if not np.isnan(counts := point.spec.occasions(site).counts).all():
            series = np.vstack([counts, replicate_site(point, site, point.forcing, rng, each)])
            scores = _scores(series, StateSpace(law.steps, *wider), _nudged(point, site))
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


def _nudged(point: Fitted, site: int) -> list[Process]:
    """Return a site's process with each parameter moved, on its link's scale, by a tiny i."""
    values = {name: x[0, site] for name, x in point.parameters.items()}
    moved = {
        p.name: p.link.backward(p.link.forward(values[p.name]) + 1e-30j)
        for p in point.spec.dynamics.parameters
    }
    time = point.spec.occasions(site).time
    return [by_occasion(point.spec.process(values | {name: x}), time) for name, x in moved.items()]


def _scores(series: np.ndarray, law: StateSpace, nudged: list[Process]) -> np.ndarray:
    """Return each series' slopes in log k and in the parameters; NaN if beyond the filter."""
    grid = GridFilter(Observations.of_counts(series[0]))
    scores = np.full((len(series), 1 + len(nudged)), np.nan)
    for counts, row in zip(series, scores, strict=True):
        grid.nodes["y"] = counts[grid.times]
        if not np.isnan(grid.loglik(law)):
            by = grid.gradient(law)
            row[:] = by.by_log_k, *(1e30 * by.along(process) for process in nudged)
    return scores


def _resample(scores: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Resample a site's n replicates, spread out so that they vary as a new one does about them."""
    scores = scores[np.isfinite(scores).all(axis=1)]
    n = len(scores)
    if n < 2:
        return np.full((size, scores.shape[1]), np.nan)
    mean = scores.mean(axis=0)
    return mean + np.sqrt((n + 1) / (n - 1)) * (scores - mean)[rng.integers(n, size=size)]
