"""Finding values in a column however they are written, and keeping the rows asked for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, is_blank, listing, quote, text_of, tidy
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables.columns import find
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.errors import DataError, warn


def spellings(values: Sequence[Any] | np.ndarray) -> Iterator[list[Any]]:
    """Yield ever looser forms of tidy values: their text, their key as names, and their number."""
    texts = [text_of(value) for value in values]
    yield texts
    yield [name_key(text) for text in texts]
    yield [number if (number := any_number(text)) == number else None for text in texts]


def rows_with(
    column: Column, wanted: list[Any], *, loosely: bool = False
) -> tuple[np.ndarray, list[Any]]:
    """Mark the rows that have one of the values, and return the values that none has.

    A value is sought in its closest form alone, or `loosely` in all.
    """
    wanted = list(map(tidy, wanted))
    keep, lacking = np.zeros(len(column.values), dtype=bool), np.ones(len(wanted), dtype=bool)
    for have, want in zip(spellings(column.values), spellings(wanted), strict=True):
        there, sought = pd.Index(have, dtype=object), pd.Index(want, dtype=object)
        keep |= there.isin(sought[lacking | loosely].dropna())
        lacking &= ~sought.isin(there.dropna())
        if not (lacking.any() or loosely):
            break
    return keep[column.codes], [wanted[k] for k in np.flatnonzero(lacking)]


def rows_where(table: UserTable, name: Any, wanted: list[Any]) -> tuple[np.ndarray, str]:
    """Mark the rows that meet one condition of ``where``, and say how many they are."""
    column = find(table, name, "where")
    keep, lacking = rows_with(column, wanted)
    lacking = [value for value in lacking if not is_number(value)]  # a range of years may have gaps
    if lacking or not keep.any():
        texts = sorted(map(text_of, column.values))
        raise DataError(
            f"No row has {listing(map(quote, lacking or wanted), 5)} in column {column}, as "
            f"{spell('where')} asks. Its values are {listing(map(quote, texts), 12)}."
        )
    _warn_of_dittos(table, column, keep)
    return keep, (
        f"Kept the {keep.sum():,} of {len(keep):,} rows{table.of} in which {column} is "
        f"{listing(map(quote, wanted), 4)}."
    )


def select(table: UserTable, name: Any, wanted: list[Any]) -> UserTable:
    """Return the rows that meet one condition of ``where``."""
    keep, note = rows_where(table, name, wanted)
    return table.take(keep).noting(note)


def _warn_of_dittos(table: UserTable, column: Column, keep: np.ndarray) -> None:
    """Warn if a label seems to be written only on the first of its rows."""
    blank = column.test(lambda cell: is_blank(cell) or cell in ('"', "〃")) & ~keep
    labelled = column.codes[~blank]
    below = np.r_[False, keep[:-1]] & blank
    if below.any() and 2 * blank.sum() >= len(blank) and len(labelled) <= 2 * len(set(labelled)):
        warn(
            f"Column {column} is blank in {blank.sum():,} rows, such as "
            f"{table.place(int(np.argmax(below)))}, and {spell('where')} left those out. If a "
            "blank means the same as above, fill it in."
        )
