"""Columns of times: spreadsheets' day numbers, dates in parts, and whether two columns agree."""

import calendar
import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, text_of
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.errors import DataError

YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[01])\d\d(?!\d)")
_WEEK = frozenset(("week", "wk", "isoweek", "epiweek", "woche", "semaine", "semana"))
_QUARTER = frozenset(("quarter", "qtr", "q", "quartal", "trimestre"))
_MONTHS = {name.casefold(): str(k) for k, name in enumerate(calendar.month_abbr) if name}


def time_column(table: UserTable, parts: list[Column]) -> Column:
    """Return each row's time, from the `time_columns` of a layout."""
    if not parts:
        return _row_order(table)
    if len(parts) == 1:
        return from_day_numbers(parts[0])
    year, *rest = map(_texts, parts)
    if len(parts) == 2 and words.mentions(parts[1].name, _WEEK):
        dates = _weeks(table, year, _numbers(parts[1]))
    elif len(parts) == 2 and words.mentions(parts[1].name, _QUARTER):
        dates = year + "Q" + _numbers(parts[1])
    elif _are_month_and_day(parts):
        dates = year + "-" + rest[0] + "-" + (rest[1] if rest[1:] else "1")
    else:
        raise DataError(
            f"Several columns for {spell('time')} must be the year, the month and perhaps the day; "
            "or the year, and a column named week or quarter."
        )
    return Column.of(dates, " + ".join(c.name for c in parts), parts[0].number)


def from_day_numbers(column: Column, *, named: bool = False) -> Column:
    """Turn a spreadsheet's day numbers into dates, if the column is `named` as one of dates."""
    if not (named or words.mentions(column.name, words.DATE)):
        return column
    numbers = np.array([any_number(value) for value in column.values])
    known = ~np.isnan(numbers)
    if not (known.any() and ((numbers[known] > 3000) & (numbers[known] < 80_000)).all()):
        return column
    # They count from the end of 1899.
    seconds = np.rint(numbers[known] * 86_400).astype("timedelta64[s]")
    values = column.values.astype(object)
    values[known] = (np.datetime64("1899-12-30") + seconds).astype(object)
    return Column(column.name, column.number, values, column.codes)


def agree_in_time(first: Column, other: Column, *, by_order: bool = False) -> bool:
    """Tell whether two columns give nearly every row the same year, give or take one.

    If the first has no years, it may do to run in the other's order.
    """
    mine, theirs = _years(first), _years(other)
    if by_order and np.isnan(mine).mean() > 0.5:
        steps = pd.Series(np.array([*map(any_number, first.values)])[first.codes])
        with np.errstate(all="ignore"):
            return bool(steps.rank().corr(pd.Series(theirs).rank()) > 0.9)
    known = ~np.isnan(mine + theirs)
    return bool(known.any() and np.mean(np.abs(mine - theirs)[known] <= 1) >= 0.9)


def _years(column: Column) -> np.ndarray:
    column = from_day_numbers(column)
    texts = (re.sub(r"^(\d{4})\d{2,4}$", r"\1", text_of(cell)) for cell in column.values)
    return np.array([float(x[0]) if (x := YEAR.search(t)) else np.nan for t in texts])[column.codes]


def _row_order(table: UserTable) -> Column:
    if isinstance(table.rows, np.ndarray) and (skips := np.diff(table.rows) > 1).any():
        raise DataError(
            f"There is no time column, and a blank or skipped line follows "
            f"{table.place(int(np.argmax(skips)))}. Write NA if a count is missing there, remove "
            "the line if not, or add a column of times."
        )
    return Column.of(np.arange(len(table.rows)))


def _are_month_and_day(parts: list[Column]) -> bool:
    other = _WEEK | _QUARTER | {"season", "period"}
    return (
        len(parts) <= 3
        and all(words.is_one_of(c.name, words.TIME) or not c.name for c in parts[1:])
        and not any(words.mentions(c.name, other) for c in parts)
        and not words.mentions(parts[1].name, frozenset(["day"]))
    )


def _texts(column: Column) -> np.ndarray:
    cells = [text_of(any_number(v) if is_number(v) else v) for v in column.values]
    return np.array([_MONTHS.get(c[:3].casefold(), c) for c in cells], object)[column.codes]


def _numbers(column: Column) -> np.ndarray:
    """Return the digits of cells such as 7, W07 or Q2."""
    return pd.Series(_texts(column)).str.replace(r"^\D+(?=\d+$)", "", regex=True).to_numpy(object)


def _weeks(table: UserTable, years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Return the Monday of each week, by ISO 8601."""
    pairs = Column.of(years + " " + weeks)
    mondays = np.full(len(pairs.values), None)
    for k, pair in enumerate(pairs.values):
        with suppress(ValueError):
            year, week = map(int, pair.split())
            mondays[k] = datetime.date.fromisocalendar(year, week, 1)
        if mondays[k] is None:
            row = int(np.argmax(pairs.codes == k))
            raise DataError(
                f"Year {years[row]!r} has no week {weeks[row]!r}, as {table.place(row)} says. "
                "Weeks are those of ISO 8601: 1 to 52, or 53 in some years. Correct it, or give "
                "dates."
            )
    return mondays[pairs.codes]
