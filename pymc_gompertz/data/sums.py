"""Series that are the sums or the means of others, whatever they are called."""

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
    seen = ~np.isnan(values)
    n_others = seen.sum(axis=0) - 1
    values = np.where(seen & (n_others > 1), values, np.nan)
    rows = np.flatnonzero((values > 0).sum(axis=1) >= _FEWEST_COMPARED)
    if not len(rows):
        return None

    def of_others(x: np.ndarray) -> np.ndarray:
        return np.nansum(x, axis=0) - x[rows]

    with np.errstate(all="ignore"):
        sums, logs = of_others(values), of_others(np.log(values))
        summaries = {
            "sum": sums,
            "mean": sums / n_others,
            "geometric mean": np.exp(logs / n_others),
        }
    # Small whole numbers agree by chance.
    least_miss = 0.0 if (values % 1 > 0).any() else 0.5
    for name, summary in summaries.items():
        misses = _usual_size(np.where(values[rows] > 0, values[rows] - summary, np.nan))
        row = int(rows[misses.argmin()])
        if max(misses.min(), least_miss) < _MISS * _miss_of_one(values, row):
            return row, name
    return None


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
    x, y = (np.ma.masked_array(v, ~both).anom(axis=1) for v in np.broadcast_arrays(x, values[row]))
    slopes = ((x * y).sum(axis=1) / (x * x).sum(axis=1)).filled(0)
    miss = _usual_size((y - slopes[:, None] * x).filled(np.nan)).min()
    return float(miss) if np.isfinite(miss) else 0.0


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
