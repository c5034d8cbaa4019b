"""The check for a last count that is far from those before it."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pymc_gompertz.analysis.trends.cautions.rough import RoughTotal
from pymc_gompertz.analysis.trends.cautions.subject import Subject

_FEWEST, _RECENT = 8, 3
_P_VALUE = 0.005
# A smaller surprise, on the log scale, is under the Red List's least decline.
_LEAST = -np.log(0.75)


def outlying(subject: Subject) -> Iterator[str]:
    """Name the last count that the answer uses, if the earlier ones did not prepare for it.

    It must be far both from the count before it and from the median of three, so that neither a
    return from an outlier nor a second year at a new level is blamed.
    """
    rough = subject.rough
    at = np.flatnonzero(~np.isnan(rough.logs[: subject.times.stop]))
    if len(at) < _FEWEST or at[-1] < subject.times.start:
        return
    sides = [_side(rough, at, before) for before in (1, _RECENT)]
    if abs(sum(sides)) < len(sides):
        return
    ratio = np.exp(rough.logs[at[-1]] - np.median(rough.logs[at[-1 - _RECENT : -1]]))
    size = f"{ratio:,.1f} times" if ratio > 1 else f"{min(1 - ratio, 0.99):.0%} below"
    found = "is 0, unlike" if rough.zeros[at[-1]] == 1 else f"is {size}"
    what = "count" if subject.fitted.data.kind == "count" else "value"
    whose = "The" if np.isnan(rough.logs[at[-1] + 1 :]).all() else "The period's"
    yield (
        f"{whose} last {what if len(subject.sites) == 1 else 'total'}, in {subject.label(at[-1])}, "
        f"{found} those just before it, and far outside the earlier changes. One {what} cannot "
        "tell a lasting change from an odd year or a mistake, and the answer depends on which it "
        "is. Check it, and compare the answer without it."
    )


def _side(rough: RoughTotal, at: np.ndarray, before: int) -> int:
    """Return ±1 if the last change from the median of so many counts is an outlier, or else 0."""
    from scipy.special import stdtr

    logs = rough.logs[at]
    changes = logs[before:] - np.median(sliding_window_view(logs[:-1], before), axis=1)
    lags = at[before:] - np.median(sliding_window_view(at[:-1], before), axis=1)
    surprises = changes - lags * changes[:-1].sum() / lags[:-1].sum()
    n, last = len(changes) - 1, surprises[-1]
    variance = np.sum(surprises[:-1] ** 2) / (n - 1) * (1 + 1 / n)
    # After a long gap, from few of the sites or from few animals, a large change is no surprise.
    variance *= max(1, lags[-1] / lags[:-1].mean())
    variance *= max(1, rough.coverage[at[:-1]].mean() / rough.coverage[at[-1]])
    noise = rough.variance[at]
    variance = max(variance + noise[-1] - min(noise[-1], noise[:-1].mean()), noise[-2:].sum())
    p_value = 2 * stdtr(n - 1, -abs(last) / np.sqrt(variance + 1e-12))
    return int(np.sign(last)) if abs(last) > _LEAST and p_value < _P_VALUE else 0
