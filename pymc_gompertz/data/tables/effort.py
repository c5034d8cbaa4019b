"""Effort that is a length of time: a column of durations, or the time between two columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, Place, is_missing, quote
from pymc_gompertz.data.numerals import any_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.dates import from_day_numbers
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.durations import hours_of, is_duration
from pymc_gompertz.data.timing.grid import read_times
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


def in_hours(column: Column, place: Place, is_code: Callable[[Any], bool]) -> Column:
    """Return a column of durations as one of hours, and any other as it is."""
    hours = np.array([hours_of(cell) for cell in column.values])
    known = ~np.isnan(hours)
    if not known.any():
        return column
    colons = np.array([str(cell).count(":") * isinstance(cell, str) for cell in column.values])
    bare = np.array([any_number(cell) > 0 and not is_code(cell) for cell in column.values])
    # Beside 1:02:00, 45:30 may be minutes and seconds.
    if (odd := bare | (known & (colons == 1) & (colons == 2).any())).any():
        row = int(np.argmax(odd[column.codes]))
        raise DataError(
            f"The effort at {column.locate(place)(row)} is {quote(column.cell(row))}, whose unit "
            "cannot be told among the other durations. Write them all alike, such as 1:30:00."
        )
    return replace(column, values=np.where(known, hours, column.values.astype(object)))


def with_time_between(table: UserTable, names: Names, options: Options) -> UserTable:
    """Add the `effort_column`, if effort is a start and an end that this table has."""
    given = cols.as_list(names.effort)
    if len(given) != 2 or cols.has(table, names.effort_column):
        return table
    ends = [cols.find(table, name, "effort") for name in given]
    if all(c.mostly(is_duration) for c in ends):
        start, end = (np.array([*map(hours_of, c.values)])[c.codes] for c in ends)
        length, unit = (end - start) % 24, "hours"
    else:
        length, unit = _days_between(table, ends, options), "days"
    cells = length.astype(object)
    for column in ends:  # what cannot be read is kept, to be refused by row
        unread = np.isnan(length) & ~column.test(lambda x: is_missing(x) or _is_moment(x))
        cells[unread] = [f"{column.cell(row)}?" for row in np.flatnonzero(unread).tolist()]
    number = max(c.number for c in table.columns) + 1
    table = replace(table, columns=[*table.columns, Column.of(cells, names.effort_column, number)])
    return table.noting(f"Effort is the {unit} from {ends[0]} to {ends[1]}.")


def _is_moment(cell: Any) -> bool:
    return is_calendar_time(cell) or is_duration(cell)


def _days_between(table: UserTable, ends: list[Column], options: Options) -> np.ndarray:
    of_dates = words.DATE | {"start", "end", "from", "to"}
    ends = [from_day_numbers(c, named=words.mentions(c.name, of_dates)) for c in ends]
    both, n = Column.stacked(ends), len(table.rows)
    dated = both.test(lambda x: not is_missing(x) if options.date_format else is_calendar_time(x))
    rows = np.flatnonzero(dated)

    def place(i: int) -> str:
        return ends[rows[i] // n].locate(table.place)(rows[i] % n)

    times = read_times(both.take(rows), place, options.date_format) if len(rows) > n / 2 else None
    if times is None or times.values.dtype.kind != "M":
        raise DataError(
            f"{spell('effort')} names one column, or a start and an end, which are dates or times "
            f"of day. Multiply other columns into one first; for dates, give "
            f"{spell('date_format')}."
        )
    days = np.full(2 * n, np.nan)
    days[rows] = times.values.astype(np.int64) / 86_400
    return np.round(days[n:] - days[:n], 9)
