"""Series that are the sums or the means of others, whatever they are called."""

from collections.abc import Iterator

import numpy as np

# Small counts add up by chance, so this many times must each have two parts above 0.
_FEWEST_TIMES = 3
_MOST_REGRESSED = 40
# A summary may be mistyped now and then. At all other times, it misses by no more than this share
# of what the best single series does.
_MISTYPED, _MISS, _FEWEST_COMPARED = 0.2, 0.25, 8


def find_sums(values: np.ndarray) -> list[int]:
    """Return the rows, of (series, time), that add up others.

    Among many series, those must be all the others, or a run next to it.
    """
    rows, found = np.flatnonzero((values > 0).any(axis=1)), []
    while len(rows) > 2 and (sums := _sums_among(values[rows])):
        found += rows[sums].tolist()
        rows = np.delete(rows, sums)  # a total of subtotals is then one of all that is left
    return sorted(found + rows[_sums_of_any(values[rows])].tolist())


def find_summary(values: np.ndarray) -> tuple[int, str] | None:
    """Return any row, of (series, time), that is nearly the sum or the mean of all the others.

    It may have been rounded, or corrected by hand. The second value says which of the two it is.
    """
    if len(values) < 3:
        return None
    n_others = (~np.isnan(values)).sum(axis=0) - 1
    values, n_others = values[:, n_others > 1], n_others[n_others > 1]
    if (values > 0).sum(axis=1).max() < _FEWEST_COMPARED:
        return None
    # Small whole numbers agree by chance.
    least_miss = 0.0 if (values % 1 > 0).any() else 0.5
    for name, summary in _summaries_of_others(values, n_others):
        misses = _usual_size(np.where(values > 0, values - summary, np.nan))
        row = int(misses.argmin())
        if max(misses[row], least_miss) < _MISS * _miss_of_one(values, row):
            return row, name
    return None


def _summaries_of_others(
    values: np.ndarray, n_others: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield them one at a time, since each is as large as the table."""

    def of_others(x: np.ndarray) -> np.ndarray:
        return np.nansum(x, axis=0) - x

    yield "sum", of_others(values)
    yield "mean", of_others(values) / n_others
    with np.errstate(all="ignore"):
        geometric = np.exp(of_others(np.log(values)) / n_others)
    yield "geometric mean", geometric


def _usual_size(errors: np.ndarray) -> np.ndarray:
    """Return each row's largest error but for the mistyped ones; infinity if it has too few."""
    n = np.isfinite(errors).sum(axis=1)
    rank = np.maximum(n - 1 - (_MISTYPED * n).astype(int), 0)
    sizes = np.sort(np.abs(errors))[np.arange(len(n)), rank]  # NaN comes last
    return np.where(n >= _FEWEST_COMPARED, sizes, np.inf)


def _miss_of_one(values: np.ndarray, row: int) -> float:
    """Return how far a row is from the best straight line in any one other series."""
    x = np.delete(values, row, axis=0)
    both = ~np.isnan(x) & (values[row] > 0)
    x, y = _centred(x, both), _centred(values[row], both)
    spread = (x * x).sum(axis=1)
    slopes = np.divide((x * y).sum(axis=1), spread, out=np.zeros(len(x)), where=spread > 0)
    y -= slopes[:, None] * x
    y[~both] = np.nan
    miss = _usual_size(y).min()
    return float(miss) if np.isfinite(miss) else 0.0


def _centred(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return each row less its mean where it is `used`, and 0 elsewhere."""
    kept = np.where(used, values, 0.0)
    means = kept.sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    return np.subtract(kept, means, out=kept, where=used)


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
