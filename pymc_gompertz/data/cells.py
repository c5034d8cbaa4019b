"""One column of a table, and the tidying of its cells."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

# Says where the value with this position is, for a message: "row 7".
Place = Callable[[int], str]

# Stands for the fields that a short line lacks.
ABSENT = "\x01"
_MISSING = {
    *("", ABSENT, ".", "..", "?", "-", "--", "---", "–", "—", "−"),
    *("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "n/d"),
    *("missing", "unknown", "no data", "no count", "no survey", "not counted", "not surveyed"),
}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff]")


def tidy(cell: Any) -> Any:
    """Trim and normalise text, and turn a null into ``""``. Numbers and dates stay as they are."""
    if isinstance(cell, str):
        if cell == ABSENT:
            return cell
        return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()
    if isinstance(cell, bool | np.bool_) or not pd.api.types.is_scalar(cell):
        return str(cell)
    return "" if pd.isna(cell) else cell


def is_blank(cell: Any) -> bool:
    """Tell whether a tidy cell is empty."""
    return isinstance(cell, str) and cell in ("", ABSENT)


def is_missing(cell: Any) -> bool:
    """Tell whether a tidy cell is a usual spelling of "no value"."""
    return isinstance(cell, str) and cell.casefold() in _MISSING


def text_of(cell: Any) -> str:
    """Return a tidy cell as a spreadsheet would show it."""
    if isinstance(cell, float | np.floating) and abs(float(cell)) < 1e16 and cell == int(cell):
        return str(int(cell))
    return "" if is_blank(cell) else str(cell).removesuffix(" 00:00:00")


def fold(name: Any) -> str:
    """Return a name as it is compared: whatever its case, spacing and width of letters."""
    return " ".join(unicodedata.normalize("NFKC", text_of(tidy(name))).casefold().split())


def quote(cell: Any) -> str:
    """Return a cell for a message: quoted, and cut short if long."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[Any], limit: int = 30) -> str:
    """Join items for a message, and count those past `limit`."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def combinations(codes: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """Number the combinations of several arrays of codes, in order of first appearance."""
    combined = np.zeros(n_rows, dtype=np.int64)
    for part in codes:
        combined = pd.factorize(combined * (part.max(initial=0) + 1) + part)[0]
    return combined


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Return the first row of each code, in the order of the codes."""
    return np.unique(codes, return_index=True)[1]


def varies_within(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the rows whose value is not that of the first row in their group."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return values != values[first[group]]


@dataclass(frozen=True, eq=False)
class Column:
    """Cells held as their distinct values, so that each is parsed once.

    `number` counts a table's columns from 1, and is 0 for values that are not in a table.
    `order` holds the categories of a pandas Categorical, and `ordered` says whether it was so.
    """

    name: str
    number: int
    values: np.ndarray
    codes: np.ndarray
    order: tuple[Any, ...] = ()
    ordered: bool = False

    @classmethod
    def of(cls, cells: Any, name: str = "", number: int = 0) -> "Column":
        """Make a column from a flat array or a Series."""
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # unhashable cells
            codes, distinct = np.arange(len(cells)), cells
        tidied = np.fromiter(map(tidy, distinct), dtype=object, count=len(distinct))
        merged, values = pd.factorize(tidied)
        dtype = getattr(cells, "dtype", None)
        order = tuple(map(tidy, getattr(dtype, "categories", ())))
        ordered = bool(getattr(dtype, "ordered", False))
        return cls(name, number, values, merged[codes], order, ordered)

    @classmethod
    def stacked(cls, columns: "list[Column]") -> "Column":
        """Make one column of several, each under the last."""
        first, *others = columns
        if not others:
            return first
        column = cls.of(np.concatenate([c.values[c.codes] for c in columns]))
        order = tuple(dict.fromkeys(x for c in columns for x in c.order))
        ordered = all(c.ordered and c.order == order for c in columns)
        return replace(column, order=order, ordered=ordered)

    def __str__(self) -> str:
        return quote(self.name) if self.name else str(self.number)

    def cell(self, row: int) -> Any:
        """Return the value in one row."""
        return self.values[self.codes[row]]

    def test(self, predicate: Callable[[Any], object]) -> np.ndarray:
        """Return, for each row, whether its cell satisfies `predicate`."""
        return np.array([bool(predicate(value)) for value in self.values], dtype=bool)[self.codes]

    def take(self, rows: np.ndarray) -> "Column":
        """Return the column with only these rows."""
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, values=self.values[used], codes=codes)

    @cached_property
    def sample(self) -> list[Any]:
        """Up to 200 cells that are not missing, from all parts of the column."""
        present = self.codes[~self.test(is_missing)]
        return list(self.values[present[:: len(present) // 200 + 1]])

    def mostly(self, predicate: Callable[[Any], object]) -> bool:
        """Tell whether over half of the cells that are not missing satisfy `predicate`."""
        return 2 * sum(bool(predicate(cell)) for cell in self.sample) > len(self.sample)

    def locate(self, place: Place) -> Place:
        """Add this column to the description of a row."""
        return (lambda row: f"{place(row)}, column {self}") if self.number else place


def plural(n: int, noun: str) -> str:
    """Write "1 day" or "2 days"."""
    return f"1 {noun}" if n == 1 else f"{n} {noun}s"
