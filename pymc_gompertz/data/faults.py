"""What happens to a bad value: it stops the reading, or rules out only its own series."""

from collections.abc import Callable

import numpy as np

from pymc_gompertz.errors import DataError

# Takes a mask of the bad records, and a function that describes the one at a position.
Refuse = Callable[[np.ndarray, Callable[[int], str]], None]


def refuse_any(bad: np.ndarray, describe: Callable[[int], str]) -> None:
    """Raise a `DataError` about the first bad record, if there is one."""
    if bad.any():
        n = int(bad.sum())
        in_all = f" ({n:,} such cells in all.)" if n > 1 else ""
        raise DataError(describe(int(np.argmax(bad))) + in_all)


class Faults:
    """The first fault of each series, by site code. Unless `by_series`, any fault raises."""

    def __init__(self, sites: np.ndarray, by_series: bool) -> None:
        self._sites, self._by_series = sites, by_series
        self.reasons: dict[int, str] = {}

    def refuse(
        self, bad: np.ndarray, describe: Callable[[int], str], sites: np.ndarray | None = None
    ) -> None:
        """Note the series of the bad records. A fault that leaves no series is the table's.

        `sites` is for a mask of other records than those which this was made for.
        """
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        sites = self._sites if sites is None else sites
        codes, first = np.unique(sites[rows], return_index=True)
        last = max(sites.max(), self._sites.max())
        if not self._by_series or len({*codes.tolist(), *self.reasons}) > last:
            refuse_any(bad, describe)
        for code, row in zip(codes.tolist(), rows[first].tolist(), strict=True):
            if code not in self.reasons:
                self.reasons[code] = describe(row)
