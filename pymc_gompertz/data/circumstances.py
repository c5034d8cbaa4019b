"""How each count was made: its detection values and its observer."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import either, spell
from pymc_gompertz.data.categories import MOST_CATEGORIES
from pymc_gompertz.data.cells import listing, plural, quote, text_of
from pymc_gompertz.data.detection import Detection, is_month
from pymc_gompertz.errors import DataError


class Circumstances(NamedTuple):
    """As in `Visits`, but with an entry for each record, which may be missing."""

    detection: Mapping[str, Detection] = {}
    observer: pd.Categorical | None = None

    @property
    def columns(self) -> dict[str, Detection]:
        """All of them, by what a message calls each. Most data have none."""
        named = {f"value of {quote(name)}": x for name, x in self.detection.items()}
        return named if self.observer is None else named | {"observer": self.observer}

    def map(self, change: Callable[[Detection], Detection]) -> "Circumstances":
        """Return them with each column changed."""
        observer = None if self.observer is None else change(self.observer)
        return Circumstances({name: change(x) for name, x in self.detection.items()}, observer)

    def take(self, rows: np.ndarray) -> "Circumstances":
        """Return those of some records."""
        return self.map(lambda x: x[rows])

    def known(self) -> np.ndarray:
        """Mark the records that lack none."""
        return ~np.any([pd.isna(x) for x in self.columns.values()], axis=0)

    def split(self, cells: np.ndarray) -> np.ndarray:
        """Return a code that is equal for the records of one cell that were made alike.

        The codes rise with the cell, and then with the values. A record that lacks one is alone.
        """
        if not self.columns:
            return cells
        keys = [cells, *map(as_floats, self.columns.values())]
        order = np.lexsort(keys[::-1])
        differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        codes = np.zeros(len(cells), dtype=np.int64)
        codes[order[1:]] = np.cumsum(differs)
        return codes


def as_floats(values: Detection) -> np.ndarray:
    """Return numbers as they are, and categories as their codes; NaN if missing."""
    if isinstance(values, pd.Categorical):
        return np.where(values.codes < 0, np.nan, values.codes)
    return values


def review(circumstances: Circumstances) -> list[str]:
    """Refuse a detection column that can have no effect of its own, and say how each was taken."""
    notes = [_review(name, x) for name, x in circumstances.detection.items() if len(x)]
    if (observer := circumstances.observer) is not None:
        names = listing(map(quote, observer.categories), 5)
        notes.append(f"The counts are by {plural(len(observer.categories), 'observer')}: {names}.")
    return notes


def _review(name: str, values: Detection) -> str:
    what = f"Detection column {quote(name)}"
    levels = values.categories if isinstance(values, pd.Categorical) else np.unique(values)
    if len(levels) == 1:
        raise DataError(
            f"{what} is {quote(levels[0])} at every count, so its effect cannot be told from "
            f"abundance. Leave it out of {spell('detection')}."
        )
    if not isinstance(values, pd.Categorical):
        low, high = (text_of(float(f"{x:.6g}")) for x in levels[[0, -1]])
        also = either(python=", or make it a pandas Categorical", command="")
        return (
            f"{what} is numbers, from {low} to {high}. If they are codes for categories, write "
            f"them as words{also}."
        )
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"{what} has {len(levels):,} categories, above the limit of {MOST_CATEGORIES}: "
            f"{listing(map(quote, levels), 5)}. Group them or, if they are observers, name the "
            f"column with {spell('observer')}."
        )
    other = "under another name" if is_month(name) else "of plain numbers"
    return (
        f"{what} is categories: {listing(map(quote, levels), 12)}. For one slope instead, give a "
        f"column {other}."
    )
