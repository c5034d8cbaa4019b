"""Tables with a row for each time, and one column of counts or one for each site."""

import calendar
import re
from collections.abc import Sequence

import numpy as np

from pymc_gompertz.data.cells import Column, listing, text_of
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import Table
from pymc_gompertz.data.timing.times import is_time
from pymc_gompertz.errors import DataError


def long_layout(table: Table, names: Names) -> Layout:
    """Assign the columns of a table whose times are in a column."""
    time = cols.find_all(table, names.time, "time")
    site = cols.find_all(table, names.site, "site")
    effort = cols.find_all(table, names.effort, "effort")
    se = cols.find_all(table, names.se, "se")
    covariates = cols.find_all(table, names.covariates, "covariates", [*time, *site, *effort, *se])
    taken = [*site, *effort, *se, *covariates]
    counts = [] if "*" in str(names.count) else cols.find_all(table, names.count, "count")

    def free() -> list[Column]:
        used = {*time, *site, *counts, *taken}
        return [c for c in table.columns if c not in used]

    # The time may also be a covariate, for a trend.
    if not time and (guess := cols.guess_time(table, [*free(), *cols.named_times(covariates)])):
        time = [guess]
    if time:
        likely_counts = counts or [c for c in free() if c.mostly(is_number)]
        remarks = _remarks(time[0], likely_counts)
        if remarks.any() and not remarks.all():
            return long_layout(table.skip(remarks, "rows without a time or a count"), names)
    site = site or cols.guess_site(free())
    counts = counts or cols.find_all(table, names.count, "count", [*time, *site, *taken])
    counts = counts or (cols.guess_counts if names.kind == "count" else cols.guess_values)(
        table, free()
    )
    for column in counts:
        if column in (*time, *site, *effort, *se):
            raise DataError(f"Column {column} cannot be both the count and something else.")

    roles = {"time": time, "count": counts, "site": site, "effort": effort, "se": se}
    chosen = "; ".join(f"{role} {listing(given, 5)}" for role, given in roles.items() if given)
    notes = [f"Columns: {chosen}.", *([] if effort else cols.effort_hint(free()))]
    notes += cols.se_hint(free()) if names.kind != "count" and not se else []
    if unused := [c for c in free() if c.name and len(c.values) > 1]:
        notes[0] += f" Not used: {listing(unused, 5)}."
    if not time:
        notes.append("There is no time column, so the rows are taken as consecutive times.")
    named = {c.name or f"column {c.number}": [c] for c in covariates}
    return Layout(table, False, _time_column(table, time), site, counts, effort, named, notes, se)


def _remarks(time: Column, counts: Sequence[Column]) -> np.ndarray:
    """Mark rows of units, footnotes and repeated headers."""
    timeless = ~time.test(is_time)
    if not timeless.any() or not time.mostly(is_time):
        return np.zeros(len(timeless), dtype=bool)
    no_digits = [c.test(lambda cell: not re.search(r"\d", text_of(cell))) for c in counts]
    return timeless & np.all(no_digits, axis=0)


def _time_column(table: Table, parts: list[Column]) -> Column:
    if not parts:
        return _row_order(table)
    if len(parts) > 3:
        raise DataError("time= names one column, or the year, month and day columns.")
    if len(parts) > 1:
        return _joined_dates(table, parts)
    column = parts[0]
    numbers = np.array([any_number(value) for value in column.values])
    dated = words.mentions(column.name, frozenset(("date", "datum", "fecha")))
    if dated and ((numbers > 3000) & (numbers < 80_000)).all():
        # Spreadsheets count days from the end of 1899.
        dates = np.datetime64("1899-12-30") + np.rint(numbers * 86_400).astype("timedelta64[s]")
        return Column(column.name, column.number, dates.astype(object), column.codes)
    return column


def _row_order(table: Table) -> Column:
    if isinstance(table.rows, np.ndarray) and (skips := np.diff(table.rows) > 1).any():
        raise DataError(
            f"There is no time column, and a blank or skipped line follows "
            f"{table.place(int(np.argmax(skips)))}. Write NA if a count is missing there, remove "
            "the line if not, or add a column of times."
        )
    return Column.of(np.arange(len(table.rows)))


def _joined_dates(table: Table, parts: list[Column]) -> Column:
    if (
        not all(words.is_one_of(c.name, words.TIME) or not c.name for c in parts[1:])
        or any(
            words.mentions(c.name, frozenset(("week", "quarter", "season", "period")))
            for c in parts
        )
        or words.mentions(parts[1].name, frozenset(["day"]))
    ):
        raise DataError("Several time columns must be the year, the month and perhaps the day.")
    months = {name.casefold(): str(k) for k, name in enumerate(calendar.month_abbr) if name}

    def texts(column: Column) -> np.ndarray:
        cells = [text_of(any_number(v) if is_number(v) else v) for v in column.values]
        return np.array([months.get(c[:3].casefold(), c) for c in cells], object)[column.codes]

    dates = texts(parts[0]) + "-" + texts(parts[1]) + "-" + (texts(parts[2]) if parts[2:] else "1")
    return Column.of(dates, " + ".join(c.name for c in parts), parts[0].number)
