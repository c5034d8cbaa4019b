"""Rows of cells, or a DataFrame, to named columns: finding the header and the data."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import either, spell
from pymc_gompertz.data.cells import (
    ABSENT,
    Column,
    is_missing,
    listing,
    plural,
    quote,
    text_of,
    tidy,
)
from pymc_gompertz.data.files.sheet import Book, Sheet, is_value
from pymc_gompertz.data.limits import MAX_CELLS
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError

# How far down to look for the header.
_HEAD = 200


@dataclass(frozen=True)
class UserTable:
    """Columns of equal length, and what the user calls each row.

    `across` is what the column names are, if a pivoted DataFrame says so. `aside` holds the
    numbers of columns whose role must not be guessed, and `copies` and `book` are as in `Sheet`.
    `of` follows a row's number in a message. `visit` gives each sighting's row among the visits.
    """

    columns: list[Column]
    rows: Any
    has_header: bool
    delimiter: str | None = None
    across: str = ""
    notes: tuple[str, ...] = ()
    aside: frozenset[int] = frozenset()
    copies: frozenset[tuple[int, int]] = frozenset()
    of: str = ""
    visit: np.ndarray | None = None
    book: Book | None = None

    def place(self, row: int) -> str:
        """Describe a row for a message."""
        return f"row {text_of(self.rows[row])}{self.of}"

    def take(self, keep: np.ndarray) -> "UserTable":
        """Return the table with only the rows where `keep` is true."""
        if keep.all():
            return self
        columns = [c.take(keep) for c in self.columns]
        visit = None if self.visit is None else self.visit[keep]
        return replace(self, columns=columns, rows=self.rows[keep], visit=visit)

    def skip(self, rows: np.ndarray, reason: str) -> "UserTable":
        """Return the table without the rows where `rows` is true, and a note of them."""
        if not rows.any():
            return self
        return self.take(~rows).noting(f"Skipped {reason}: {self.name_rows(rows)}.")

    def noting(self, note: str) -> "UserTable":
        """Return the table with another note."""
        return replace(self, notes=(*self.notes, note))

    def name_rows(self, marked: np.ndarray) -> str:
        """List rows by their number and their first cells."""
        rows = np.flatnonzero(marked)
        named = [
            f"{self.place(row)} ({_opening([c.cell(row) for c in self.columns[:6]])})"
            for row in rows[:5]
        ]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return ", ".join(named) + more


def table_from_frame(frame: pd.DataFrame) -> UserTable:
    """Make a table of a DataFrame. An index that is more than row numbers becomes columns."""
    if frame.size > MAX_CELLS:
        raise DataError(f"The table is above the limit of {MAX_CELLS:,} cells. Use part of it.")
    if frame.empty:
        raise DataError("The table has no rows of data.")
    named = [(name, frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
    index = frame.index
    if any(index.names) or not index.equals(pd.RangeIndex(len(frame))):
        for level, name in enumerate(index.names):
            if name is None or name not in frame.columns:
                named.append((name, index.get_level_values(level)))
    columns = [Column.of(cells, _name(name), k) for k, (name, cells) in enumerate(named, 1)]
    return UserTable(columns, index.to_flat_index(), True, across=_name(frame.columns.name))


def table_from_sheet(sheet: Sheet, header: bool | int | None) -> UserTable:
    """Find the header, unless `header` is its row number or False, and the data under it."""
    head = [[tidy(cell) for cell in row] for row in sheet.rows[:_HEAD]]
    if not any(is_value(cell) for row in head for cell in row):
        raise DataError(
            "The file has no rows of data: it is empty, or no cell near its top is a number. If "
            f"its fields are separated in an unusual way, set {spell('delimiter')}."
        )
    if sheet.delimiter == " ":
        head = [
            row[1:] if row[0] == "#" and row[1:] and not is_value(row[1]) else row for row in head
        ]
    at = _header_position(head, sheet, header)
    start = _first_data_row(head) if at is None else at + 1
    rows, numbers = _without_comments(sheet.rows[start:], sheet.numbers[start:])
    if not rows:
        raise DataError("The table has no rows of data under its header.")
    names = [] if at is None else [_name(cell) for cell in head[at]]
    if names and sheet.delimiter and len(names[0]) > 1:
        names[0] = names[0].removeprefix("#").strip()
    names = _fit_names(names, rows, numbers, sheet.delimiter)

    cells = np.full((len(rows), len(names)), ABSENT if sheet.delimiter else "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = row[: len(names)]
    columns = [Column.of(cells[:, k], name, k + 1) for k, name in enumerate(names)]
    notes = list(sheet.notes)
    if above := start - (at is not None):
        shown = listing((_opening(row) for row in head[:above]), 3)
        notes.append(f"Skipped {plural(above, 'title or comment row')} at the top: {shown}.")
    if comments := len(sheet.rows) - start - len(rows):
        shown = listing(sorted(set(sheet.numbers[start:]) - set(numbers)), 5)
        notes.append(f"Skipped {plural(comments, 'comment row')} among the data: row {shown}.")
    if at is None:
        notes.append("The file has no header, so its columns are numbered from 1.")
    columns = [c for c in columns if c.name or c.sample]
    table = UserTable(columns, np.array(numbers), at is not None, sheet.delimiter)
    return replace(table, notes=tuple(notes), copies=sheet.copies, book=sheet.book)


def _opening(row: list[Any]) -> str:
    return quote(", ".join([text for text in map(text_of, row) if text][:3]))


def _name(cell: Any) -> str:
    name = text_of(tidy(cell))
    return "" if re.fullmatch(r"Unnamed: \d+", name) else " ".join(name.split())


def _is_comment(row: list[Any]) -> bool:
    return isinstance(row[0], str) and row[0].lstrip().startswith(("#", "```"))


def _usual_width(rows: list[list[Any]]) -> int:
    widths = Counter(len(row) for row in rows[:_HEAD] if any(is_value(tidy(c)) for c in row))
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _value_columns(head: list[list[Any]]) -> set[int]:
    """Return the positions at which the lower rows mostly have numbers or dates."""
    votes: Counter[int] = Counter()
    rows = [row for row in head if not _is_comment(row) and any(map(is_value, row))]
    for row in rows[len(rows) // 3 :]:
        for k, cell in enumerate(row):
            if not is_missing(cell):
                votes[k] += 1 if is_value(cell) else -1
    return {k for k, vote in votes.items() if vote > 0}


def _header_position(head: list[list[Any]], sheet: Sheet, header: bool | int | None) -> int | None:
    if header is False:
        return None
    if header is True:
        return next((i for i, row in enumerate(head) if not _is_comment(row)), 0)
    if header is not None:
        if header not in sheet.numbers[:_HEAD]:
            raise DataError(
                f"{spell('header', text=repr(header))} is not a row with names. Rows count from 1; "
                "for a file without a header, give "
                f"{either(python='header=False', command='--header none')}."
            )
        return sheet.numbers.index(header)
    valued = _value_columns(head)
    width = _usual_width([row for row in head if not _is_comment(row)])
    scores = {}
    for i, row in enumerate(head):
        values = [k for k, cell in enumerate(row) if is_value(cell)]
        if _could_be_header(row, values, valued):
            names = {text_of(cell) for cell in row if not is_missing(cell)}
            known = sum(
                words.mentions(name, words.TIME | words.COUNT | words.SITE) for name in names
            )
            spare = 1 if sheet.delimiter else width  # R leaves its row names unnamed
            fits = width - spare <= len(row) and (sheet.delimiter != " " or len(row) <= width)
            if fits and len(names) >= min(2, len(valued)) and (known or not _is_comment(row)):
                filled = min(len(names), width)
                scores[i] = (not _is_comment(row), filled, -len(values), known, i * (width == 1))
        elif not _is_comment(row) and len(valued.intersection(values)) >= min(2, len(valued)):
            break
    return max(scores, key=lambda i: scores[i], default=None)


def _could_be_header(row: list[Any], values: list[int], valued: set[int]) -> bool:
    if not values:
        return True
    words_over_values = any(
        k in valued and not is_missing(cell) and not re.search(r"\d", str(cell))
        for k, cell in enumerate(row)
    )
    times = [row[k] for k in values if is_calendar_time(row[k])]
    return (
        words_over_values
        or words.names_site(text_of(row[0]))
        or (len(set(times)) == len(values) >= 3)
    )


def _first_data_row(head: list[list[Any]]) -> int:
    width = _usual_width([row for row in head if not _is_comment(row)])
    for i, row in enumerate(head):
        # A damaged first row is kept, to be refused by name.
        numeric = any(is_value(cell) or re.match(r"\W?\d\S*$", str(cell)) for cell in row)
        if not _is_comment(row) and (
            is_value(row[0]) or is_missing(row[0]) or (numeric and len(row) >= width)
        ):
            return i
    return 0


def _without_comments(
    rows: list[list[Any]], numbers: list[int]
) -> tuple[list[list[Any]], list[int]]:
    """Drop comment rows, but not those of a site named #1 or a cell that reads #N/A."""
    marked = {i for i, row in enumerate(rows) if _is_comment(row)}
    if not marked:
        return rows, numbers
    others = {tidy(row[0]) for i, row in enumerate(rows) if i not in marked}
    width = _usual_width(rows)
    named = not any(map(is_value, others))

    def is_data(row: list[Any]) -> bool:
        first = tidy(row[0])
        if re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", first):
            return True
        like_others = len(row) == width and any(is_value(tidy(cell)) for cell in row[1:])
        return named and like_others and first.lstrip("# ") not in others

    kept = [i for i, row in enumerate(rows) if i not in marked or is_data(row)]
    return [rows[i] for i in kept], [numbers[i] for i in kept]


def _fit_names(
    names: list[str], rows: list[list[Any]], numbers: list[int], delimiter: str | None
) -> list[str]:
    """Return a name for each field, refusing rows whose fields may have slipped."""
    usual = _usual_width(rows)
    if delimiter is None:
        return names + [""] * (max(map(len, rows)) - len(names))
    if not names:
        names = [""] * usual
    elif usual == len(names) + 1 and _has_row_names(rows, usual, delimiter):
        names = ["", *names]
    named = max((k + 1 for k, name in enumerate(names) if name), default=len(names))
    for row, number in zip(rows, numbers, strict=True):
        if len(row) == len(names) == named or (len(row) < len(names) and delimiter != " "):
            continue
        cells = [tidy(cell) for cell in row]
        split_number = delimiter in ", " and any(
            re.fullmatch(r"\d{1,3} \d{3}(\.\d+)?", f"{a} {b}") for a, b in pairwise(cells)
        )
        if len(row) < len(names):
            slipped = len(names) > 2
        else:
            slipped = any(cells[len(names) :]) or (
                split_number and (len(row) > max(usual, len(names)) or any(cells[named:]))
            )
        if slipped and any(map(is_value, cells)):
            raise DataError(
                f"Row {number} has {len(row)} fields where {named} are expected: "
                f"{quote(delimiter.join(row))}. Put quotes around a value that contains "
                f"{delimiter!r}, write numbers without separators, and write NA for no value."
            )
    return names


def _has_row_names(rows: list[list[Any]], width: int, delimiter: str) -> bool:
    """Tell whether the first field is R's row name, which has no name in the header."""
    if any(len(row) != width for row in rows) or not any(tidy(row[-1]) for row in rows):
        return False
    first = [tidy(row[0]) for row in rows]
    if first == [str(k + 1) for k in range(len(rows))]:
        return delimiter not in ", " or any(is_calendar_time(tidy(c)) for c in rows[0][1:])
    return len(set(first)) == len(first) and delimiter != "," and not is_calendar_time(first[0])
