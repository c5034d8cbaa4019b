"""A total as the counts alone give it, for checks that must hold whatever the model."""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.measurements import detection_limits

_ROUNDS = 30
_FEWEST_YEARS = 3


class RoughTotal(NamedTuple):
    """Arrays by time, with NaN where none of the sites was counted.

    Attributes
    ----------
    logs
        The log total, finite for zeros too, less the usual course of a year.
    variance
        What Poisson noise, or the known standard errors, add to `logs`.
    coverage
        The share of the total that is usually at the sites which were counted.
    zeros
        The share of the total that stands in for zeros: 1 where every count was 0.
    """

    logs: np.ndarray
    variance: np.ndarray
    coverage: np.ndarray
    zeros: np.ndarray


def rough_total(
    data: CountData, sites: np.ndarray, weights: np.ndarray, step: float | None
) -> RoughTotal:
    """Add up some sites, with these weights. Gaps are filled by a site times a year effect."""
    counts, effort = (np.atleast_2d(x)[sites] for x in (data.counts, data.effort))
    seen, unit = ~np.isnan(counts), weights[:, None] / effort
    values = np.nan_to_num(counts) * unit
    with np.errstate(invalid="ignore", divide="ignore"):
        if data.kind == "index":
            for_zeros = (counts == 0) * detection_limits(np.atleast_2d(data.counts))[sites] * unit
            values = values + for_zeros
            se = 0.0 if data.se is None else np.atleast_2d(data.se)[sites]
            total = np.where(seen.any(axis=0), values.sum(axis=0), np.nan)
            variance = np.sum((se * values / total) ** 2, axis=0)
            zeros = for_zeros.sum(axis=0) / total
        else:
            # Half an animal in all, and not at each site, which would swamp a scarce species.
            one = np.sum(seen * unit, axis=0) / seen.sum(axis=0)
            total = values.sum(axis=0) + one / 2
            variance = (np.sum(values * unit, axis=0) + one**2 / 2) / total**2
            zeros = np.where(seen.any(axis=0), ~values.any(axis=0), np.nan)
        coverage = _coverage(values, seen, total)
        logs = _without_seasons(np.log(total / coverage), step)
    return RoughTotal(logs, variance, coverage, zeros)


def _coverage(values: np.ndarray, seen: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Fit site times year by iterative proportional fitting, and add up the counted sites."""
    counted, sums = seen.astype(float), values.sum(axis=1)
    coverage = np.where(seen.any(axis=0), 1.0, np.nan)
    for _ in range(_ROUNDS if len(seen) > 1 and sums.any() else 0):
        size = np.nan_to_num(sums / (counted @ np.nan_to_num(total / coverage)))
        # Sites that never held any say nothing of the total.
        coverage = np.where(size @ counted > 0, size @ counted / size.sum(), np.nan)
    return coverage


def _without_seasons(logs: np.ndarray, step: float | None) -> np.ndarray:
    """Take out the usual course of a year, if its `step` is a fraction of one."""
    seen = np.flatnonzero(~np.isnan(logs))
    if step is None or step > 2 / 3 or len(seen) < 2 or np.ptp(seen) * step < _FEWEST_YEARS:
        return logs
    per_year = round(1 / step)
    season = np.round(seen * step % 1 * per_year).astype(int) % per_year
    left = logs[seen] - np.polyval(np.polyfit(seen, logs[seen], 1), seen)
    usual = np.bincount(season, left) / np.maximum(np.bincount(season), 1)
    adjusted = logs.copy()
    adjusted[seen] -= usual[season]
    return adjusted
