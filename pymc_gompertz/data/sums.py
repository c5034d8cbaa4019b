"""Series that are the sums of others, whatever they are called."""

import numpy as np

# Small counts add up by chance, so this many times must each have two parts above 0.
_FEWEST_TIMES = 3


def find_sums(values: np.ndarray) -> list[int]:
    """Return the rows, of (series, time), that add up all the others or a run next to them."""
    rows, found = np.flatnonzero((values > 0).any(axis=1)), []
    while len(rows) > 2 and (sums := _sums_among(values[rows])):
        found += rows[sums].tolist()
        rows = np.delete(rows, sums)  # a total of subtotals is then one of all that is left
    return sorted(found)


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


def _adds_up(total: np.ndarray, parts: np.ndarray) -> bool:
    seen = ~np.isnan(total)
    telling = np.count_nonzero((parts[:, seen] > 0).sum(axis=0) > 1) >= _FEWEST_TIMES
    return bool(telling and np.allclose(total[seen], parts[:, seen].sum(axis=0), rtol=1e-9, atol=0))
