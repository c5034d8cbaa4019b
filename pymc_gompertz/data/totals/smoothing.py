"""A smooth curve through each draw of a log total, and the times when it clearly rises or falls.

The curve is Whittaker's, the discrete smoothing spline (Eilers 2003). Its 0.3 degrees of freedom a
year, and the use of its slope's interval, follow Fewster et al. (2000).
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

RISING, FALLING, NEITHER = "rising", "falling", "neither"
_FREEDOM_A_YEAR = 0.3
# The bands of the products of second differences with each other.
_BANDS = np.array([[1.0], [-4.0], [6.0]])
# One over the penalty. Less is lost to rounding, and only steps of under a day would ask for it.
_LEAST_SLACK = 1e-13


def smooth(logs: np.ndarray, years: float | None) -> np.ndarray:
    """Smooth along the last axis, whose step is so many `years`; one, if that is unknown."""
    from scipy import linalg

    n = logs.shape[-1]
    spare = min(_FREEDOM_A_YEAR * n * (years or 1.0), n) - 2  # beyond a straight line's
    if n < 3 or spare >= n - 2:
        return logs
    if spare <= 0:
        time = np.arange(n) - (n - 1) / 2
        return logs.mean(axis=-1, keepdims=True) + (logs @ time)[..., None] * time / (time @ time)
    # The eigenvalues of the penalty, very nearly: those of a beam with free ends.
    roughness = (2 * np.sin(np.pi * (np.arange(1, n - 1) + 0.5) / (2 * n))) ** 4
    slacks = np.geomspace(_LEAST_SLACK, 1e4, 400)
    freedom = [np.sum(slack / (slack + roughness)) for slack in slacks]
    bands = np.tile(_BANDS, n - 2)[-min(3, n - 2) :]
    bands[-1] += np.interp(spare, freedom, slacks)
    # Solving for the curve's bends, and not for itself, stays exact as it nears a straight line.
    bends = linalg.solveh_banded(bands, np.diff(logs.reshape(-1, n), 2).T).T
    return logs - np.diff(np.pad(bends, ((0, 0), (2, 2))), 2).reshape(logs.shape)


def direction(curves: np.ndarray) -> np.ndarray:
    """Name the direction of (draw, ..., time) at each time, by the 95% interval of its slope."""
    lower, upper = np.quantile(np.gradient(curves, axis=-1), [0.025, 0.975], axis=0)
    return np.select([lower > 0, upper < 0], [RISING, FALLING], NEITHER)


def spans(directions: pd.Series) -> Iterator[tuple[str, Any, Any]]:
    """Yield each run of clear rise or fall in a series by time, with its first and last time."""
    for name, run in groupby(directions.items(), key=lambda item: item[1]):
        if name != NEITHER:
            times = [time for time, _ in run]
            yield name, times[0], times[-1]
