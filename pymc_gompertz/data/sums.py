"""Series that are the sums of others, whatever they are called."""

import numpy as np

# Small counts add up by chance, so this many times must each have two parts above 0.
_FEWEST_TIMES = 3
_MOST_REGRESSED = 40


def find_sums(values: np.ndarray) -> list[int]:
    """Return the rows, of (series, time), that add up others.

    Among many series, those must be all the others, or a run next to it.
    """
    rows, found = np.flatnonzero((values > 0).any(axis=1)), []
    while len(rows) > 2 and (sums := _sums_among(values[rows])):
        found += rows[sums].tolist()
        rows = np.delete(rows, sums)  # a total of subtotals is then one of all that is left
    return sorted(found + rows[_sums_of_any(values[rows])].tolist())


def _sums_among(values: np.ndarray) -> list[int]:
    known = np.nan_to_num(values)
    sizes = known.sum(axis=1)
    largest = int(sizes.argmax())
    if _adds_up(values[largest], np.delete(known, largest, axis=0)):
        return [largest]
    # A run can match only if its size does, and that is looked up among the running sizes.
    running = np.r_[0.0, sizes.cumsum()]
    starts = np.searchsorted(running, running[:-1] - sizes * (1 + 1e-9))
    ends = np.searchsorted(running, running[1:] + sizes * (1 + 1e-9), side="right") - 1
    at = np.arange(len(sizes))
    before = (at - starts > 1) & np.isclose(running[:-1] - running[starts], sizes)
    after = (ends - at > 2) & np.isclose(running[ends] - running[1:], sizes)
    found = [k for k in at[before] if _adds_up(values[k], known[starts[k] : k])]
    return sorted({*found, *(k for k in at[after] if _adds_up(values[k], known[k + 1 : ends[k]]))})


def _sums_of_any(values: np.ndarray) -> list[int]:
    """Regress each series on the smaller ones, if there are enough times to tell which count."""
    if len(values) > min(values.shape[1], _MOST_REGRESSED):
        return []
    known = np.nan_to_num(values)
    parts: list[int] = []
    found: list[int] = []
    for row in np.argsort(known.sum(axis=1), kind="stable").tolist():
        used = np.linalg.lstsq(known[parts].T, known[row])[0] > 0.5
        is_sum = _adds_up(values[row], known[parts][used])
        (found if is_sum else parts).append(row)
    return found


def _adds_up(total: np.ndarray, parts: np.ndarray) -> bool:
    seen = ~np.isnan(total)
    telling = np.count_nonzero((parts[:, seen] > 0).sum(axis=0) > 1) >= _FEWEST_TIMES
    rounding = 0.005 if (parts % 1).any() else 0.0
    sums = parts[:, seen].sum(axis=0)
    return bool(telling and np.allclose(total[seen], sums, rtol=rounding, atol=0))
