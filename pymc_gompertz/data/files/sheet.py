"""Rows of cells, within the limits."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pymc_gompertz.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


class Book(NamedTuple):
    """A workbook's bytes, the name of the sheet that was read, and those of all its sheets."""

    content: bytes
    read: str
    names: list[str]


class Sheet(NamedTuple):
    """The rows that hold anything, each with its number in the file.

    `copies` holds the row and column, from 1, of each number that is repeated from a merged cell.
    """

    rows: list[list[Any]]
    numbers: list[int]
    delimiter: str | None
    notes: list[str]
    copies: frozenset[tuple[int, int]] = frozenset()
    book: Book | None = None


def is_value(cell: Any) -> bool:
    """Tell whether a tidy cell is a number or a date, as data are and names are not."""
    return is_number(cell) or is_calendar_time(cell)


def collect(numbered: Iterable[tuple[int, list[Any]]]) -> tuple[list[list[Any]], list[int]]:
    """Return the rows that are not empty, and their numbers."""
    rows, numbers, width, seen = [], [], 0, 0
    for number, row in numbered:
        seen += len(row)
        if any(cell.strip() if isinstance(cell, str) else True for cell in row):
            rows.append(row)
            numbers.append(number)
            width = max(width, len(row))
        if width > MAX_COLUMNS:
            raise DataError(
                f"Row {number} is above the limit of {MAX_COLUMNS:,} columns. Save the table with "
                "a row for each count."
            )
        check_cells(max(seen, number, width * len(rows)))
    return rows, numbers


def check_cells(n: int) -> None:
    """Refuse a table of too many cells."""
    if n > MAX_CELLS:
        raise DataError(
            f"The table is above the limit of {MAX_CELLS:,} cells. Split it, or remove unused "
            "columns and stray cells."
        )


def check_bytes(n: int) -> None:
    """Refuse a file of too many bytes."""
    if n > MAX_FILE_BYTES:
        raise DataError(
            f"The file, unpacked, is above the limit of {MAX_FILE_BYTES // 10**6} MB. Split it, "
            "or remove unused columns."
        )
