"""Tables with a row for each time, and one column of counts or one for each site."""

import calendar
import re
from collections.abc import Sequence

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, listing, text_of, varies_within
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.roles import Layout, Names, bears_on_detection
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_total_columns
from pymc_gompertz.data.timing.times import is_time
from pymc_gompertz.errors import DataError


def long_layout(table: UserTable, names: Names) -> Layout:
    """Assign the columns of a table whose times are in a column."""
    time = cols.find_all(table, names.time, "time")
    site = cols.find_all(table, names.site, "site")
    effort = cols.find_all(table, names.effort, "effort")
    se = cols.find_all(table, names.se, "se")
    covariates = cols.find_all(table, names.covariates, "covariates", [*time, *site, *effort, *se])
    detection = cols.find_detection(table, names.detection)
    observer = [cols.find(table, name, "observer") for name in cols.as_list(names.observer)]
    circumstances = [*(c for columns in detection.values() for c in columns), *observer]
    taken = [*site, *effort, *se, *covariates, *circumstances]
    counts = [] if "*" in str(names.count) else cols.find_all(table, names.count, "count")

    def free() -> list[Column]:
        used = {*time, *site, *counts, *taken}
        return [c for c in table.columns if c not in used and c.number not in table.aside]

    # A column that plainly has another role keeps it, to be refused by name.
    def misnamed(role: str) -> list[Column]:
        return [c for c in circumstances if cols.fold(c.name) == role]

    # The time may also be a covariate, for a trend.
    possible = [*free(), *cols.named_times(covariates)]
    possible += [] if cols.named_times(possible) else [*misnamed("year"), *misnamed("time")]
    if not time and (guess := cols.guess_time(table, possible)):
        time = [guess]
    if time:
        likely_counts = counts or [c for c in free() if c.mostly(is_number)]
        remarks = _remarks(time[0], likely_counts)
        if remarks.any() and not remarks.all():
            return long_layout(table.skip(remarks, "rows without a time or a count"), names)
    site = site or _with_species(cols.guess_site(free()), time, free()) or misnamed("site")
    unavailable = [c for c in table.columns if c not in free()]
    counts = counts or without_total_columns(
        cols.find_all(table, names.count, "count", unavailable)
    )
    counts = counts or misnamed("count")
    counts = counts or (cols.guess_counts if names.kind == "count" else cols.guess_values)(
        table, free()
    )
    for column in counts:
        if column in (*time, *site, *effort, *se):
            raise DataError(f"Column {column} cannot be both the count and something else.")

    roles = {"time": time, "count": counts, "site": site, "effort": effort, "se": se}
    roles["observer"] = observer
    chosen = "; ".join(f"{role} {listing(given, 5)}" for role, given in roles.items() if given)
    notes = [f"Columns: {chosen}.", *([] if effort else cols.effort_hint(free()))]
    notes += cols.se_hint(free()) if names.kind != "count" and not se else []
    if unused := [c for c in free() if c.name and len(c.values) > 1]:
        notes[0] += f" Not used: {listing(unused, cols.SHOWN)}."
    if not time:
        notes.append("There is no time column, so the rows are taken as consecutive times.")
    named = {c.name or f"column {c.number}": [c] for c in covariates}
    unheeded = {c.name: [c] for c in free() if bears_on_detection(c.name)}
    made = detection, observer, unheeded
    return Layout(table, [], time, site, counts, effort, named, se, notes, *made)


def _with_species(site: list[Column], time: list[Column], free: list[Column]) -> list[Column]:
    """Return the guess at the site, unless it leaves several species at one time."""
    species = [c for c in free if words.names_species(c.name) and c not in site]
    if not (species and time):
        return site
    cells = combinations([c.codes for c in (*site, *time)], len(time[0].codes))
    species = [c for c in species if varies_within(cells, c.codes).any()]
    if site and species:
        raise cols.several_sites([*site, species[0]])
    return site or species[:1]


def _remarks(time: Column, counts: Sequence[Column]) -> np.ndarray:
    """Mark rows of units, footnotes and repeated headers."""
    timeless = ~time.test(is_time)
    if not timeless.any() or not time.mostly(is_time):
        return np.zeros(len(timeless), dtype=bool)
    no_digits = [c.test(lambda cell: not re.search(r"\d", text_of(cell))) for c in counts]
    return timeless & np.all(no_digits, axis=0)


def time_column(table: UserTable, parts: list[Column]) -> Column:
    """Return each row's time, from the `time_columns` of a layout."""
    if not parts:
        return _row_order(table)
    if len(parts) > 3:
        raise DataError(f"{spell('time')} names one column, or the year, month and day columns.")
    if len(parts) > 1:
        return _joined_dates(table, parts)
    column = parts[0]
    numbers = np.array([any_number(value) for value in column.values])
    dated = words.mentions(column.name, words.DATE)
    if dated and ((numbers > 3000) & (numbers < 80_000)).all():
        # Spreadsheets count days from the end of 1899.
        dates = np.datetime64("1899-12-30") + np.rint(numbers * 86_400).astype("timedelta64[s]")
        return Column(column.name, column.number, dates.astype(object), column.codes)
    return column


def _row_order(table: UserTable) -> Column:
    if isinstance(table.rows, np.ndarray) and (skips := np.diff(table.rows) > 1).any():
        raise DataError(
            f"There is no time column, and a blank or skipped line follows "
            f"{table.place(int(np.argmax(skips)))}. Write NA if a count is missing there, remove "
            "the line if not, or add a column of times."
        )
    return Column.of(np.arange(len(table.rows)))


def _joined_dates(table: UserTable, parts: list[Column]) -> Column:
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
