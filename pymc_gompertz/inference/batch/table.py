"""The rows of a batch, gathered into a table."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.journal import BATCH, Journal, batch_paths
from pymc_gompertz.inference.batch.row import Row
from pymc_gompertz.model.dynamics.average import find_any_dynamics

_PERCENTS = ("percent_per_step", "percent_per_year", "percent_change")
_TREND = (
    *(x + end for x in _PERCENTS for end in ("", "_lower", "_upper")),
    "p_decline",
    "trend_class",
)
# What is chosen series by series has a column only in batches where it was.
_CHOSEN = ("family",)
# These go last, if any row has them. Rows stored before release 0.3.0 do not.
_LAST = ("trend_family", "detection_baseline")
_TEXTS = ("status", "trend_class", "warning", *_LAST, *_CHOSEN)


class Rows:
    """Columns that fill in any order, at 8 bytes a number."""

    def __init__(self, labels: Sequence[int | str], dynamics: str, method: str) -> None:
        self._labels, self._main = labels, [p.name for p in find_any_dynamics(dynamics).parameters]
        self._numbers: dict[str, np.ndarray] = {}
        self._texts = {name: [""] * len(labels) for name in ("status", "trend_class", "warning")}
        self._trend = _TREND if method == "gibbs" else ()

    def set(self, position: int, row: Row) -> None:
        """Fill in one series' row."""
        for name, value in row.items():
            if name in _TEXTS:
                self._texts.setdefault(name, [""] * len(self._labels))[position] = value
                continue
            if name not in self._numbers:
                self._numbers[name] = np.full(len(self._labels), np.nan)
            self._numbers[name][position] = float(value)

    def lacking(self) -> list[int]:
        """Return the positions without a row."""
        return [k for k, status in enumerate(self._texts["status"]) if not status]

    def to_frame(self) -> pd.DataFrame:
        """Return the table, indexed by site."""
        n_counts = self._numbers.get("n_counts", np.zeros(len(self._labels)))
        first = {"status": self._texts["status"], "n_counts": np.nan_to_num(n_counts).astype(int)}
        first |= {name: self._texts[name] for name in _CHOSEN if name in self._texts}
        first |= {"time_step": self._numbers.get("time_step", np.full(len(n_counts), np.nan))}
        # The main estimates have their columns even if no series could be fitted.
        numbers = (
            self._numbers if self._numbers.keys() - first else dict.fromkeys(self._main, np.nan)
        )
        estimates = {
            name: column for name, column in numbers.items() if name not in {*first, *self._trend}
        }
        # So has the trend, which rows stored by release 0.1.0 lack.
        trend = {name: (self._numbers | self._texts).get(name, np.nan) for name in self._trend}
        columns = {**first, **estimates, **trend, "warning": self._texts["warning"]}
        columns |= {name: self._texts[name] for name in _LAST if name in self._texts}
        return pd.DataFrame(columns, index=pd.Index(self._labels, name="site"))


def read_batch(out: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the results that `fit_many` has stored so far, also while it runs.

    Parameters
    ----------
    out : path
        As given to `fit_many`.

    Returns
    -------
    pandas.DataFrame
        The table of `fit_many` for the series that are done, sorted by their labels.
    """
    path = batch_paths(out)[0]
    if not path.is_file():
        raise DataError(f"There is no batch at {out}: {path.name} is absent.")
    with path.open("rb") as file:
        journal = Journal(BATCH, file, path)
        stored = dict(journal.rows())
    labels = sorted(stored, key=lambda label: (isinstance(label, str), label))
    rows = Rows(labels, journal.run["dynamics"], journal.run["method"])
    for position, label in enumerate(labels):
        rows.set(position, stored[label])
    return rows.to_frame()
