"""The times that a user means by a period or a base."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import quote, text_of, tidy
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.timing.grid import read_times
from pymc_gompertz.errors import DataError


def find_period(data: CountData, given: Any, option: str) -> slice:
    """Return the positions of one time, or of those from a first to a last.

    By default, and for an end that is None, they reach to the first or the last count.
    """
    if isinstance(given, slice):
        given = given.start, given.stop
    ends = list(given) if np.ndim(given) else [given]
    if not ends:
        raise DataError(f"{option} is empty. Give one time, or the first and the last.")
    counted = np.flatnonzero(np.atleast_2d(data.observed).any(axis=0))
    first = counted[0] if ends[0] is None else _locate(data.time, ends[0], option)[0]
    stop = counted[-1] + 1 if ends[-1] is None else _locate(data.time, ends[-1], option)[1]
    if stop <= first:
        raise DataError(
            f"{option} holds none of the times, which run {span(data.time)}. Give one of them, or "
            "the first and the last, in that order."
        )
    if len(ends) > 2:
        listed = {t for end in ends for t in range(*_locate(data.time, end, option))}
        if listed != set(range(first, stop)):
            raise DataError(f"{option} must be times that follow on, or the first and the last.")
    return slice(int(first), int(stop))


def find_base(data: CountData, given: Any) -> slice:
    """Return the positions over which an index has a mean of 1: by default, the first count's."""
    found = find_period(data, given, "base")
    return slice(found.start, found.start + 1) if given is None else found


def _locate(time: pd.Index, label: Any, option: str) -> tuple[int, int]:
    """Return the positions that a label covers. Among dates, 2005 covers all of that year."""
    try:
        if isinstance(time, pd.DatetimeIndex):
            period = pd.Period(text_of(tidy(label)))
            keys, key = time.to_period(period.freq).asi8, period.ordinal
        else:
            keys, (key,) = (read_times(x, str).values for x in (time, pd.Index([label])))
        step = max((keys[-1] - keys[0]) / (len(keys) - 1), keys.dtype.kind == "i")
        inside = keys[0] - step < key < keys[-1] + step
    except (ValueError, TypeError, AttributeError, OverflowError):
        inside = False
    if not inside:
        raise DataError(
            f"{option} has {quote(label)}, which is not among the times. They run {span(time)}."
        )
    return int(np.sum(keys < key)), int(np.sum(keys <= key))


def span(times: pd.Index) -> str:
    """Write the first and the last of some times."""
    return "from {} to {}".format(*times[[0, -1]].astype(str))
