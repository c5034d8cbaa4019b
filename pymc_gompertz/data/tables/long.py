"""Tables with a row for each time, and one column of counts or one for each site."""

import re
from collections.abc import Sequence

import numpy as np

from pymc_gompertz.data.cells import Column, combinations, listing, text_of, varies_within
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import guessing, words
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_total_columns
from pymc_gompertz.data.timing.times import is_time
from pymc_gompertz.errors import DataError


def long_layout(table: UserTable, names: Names) -> Layout:
    """Assign the columns of a table whose times are in a column."""
    time = cols.find_all(table, names.time, "time")
    site = cols.find_all(table, names.site, "site")
    effort = cols.find_all(table, names.effort_column, "effort")
    se = cols.find_all(table, names.se, "se")
    limits = [cols.find_all(table, name, "limits") for name in names.bounds]
    errors = [*se, *(c for columns in limits for c in columns)]
    covariates = cols.find_all(
        table, names.covariates, "covariates", [*time, *site, *effort, *errors]
    )
    detection = cols.find_detection(table, names.detection)
    observer = [cols.find(table, name, "observer") for name in cols.as_list(names.observer)]
    circumstances = [*(c for columns in detection.values() for c in columns), *observer]
    taken = [*site, *effort, *errors, *covariates, *circumstances]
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
    if not time and (found := guessing.guess_time(table, possible)):
        time = [found]
    if time:
        likely_counts = counts or [c for c in free() if c.mostly(is_number)]
        remarks = _remarks(time[0], likely_counts)
        if remarks.any() and not remarks.all():
            return long_layout(table.skip(remarks, "rows without a time or a count"), names)
    site = site or _with_species(guessing.guess_site(free()), time, free()) or misnamed("site")
    unavailable = [c for c in table.columns if c not in free()]
    counts = counts or without_total_columns(
        cols.find_all(table, names.count, "count", unavailable)
    )
    guess = guessing.guess_counts if names.measure.kind == "count" else guessing.guess_values
    counts = counts or misnamed("count")
    counts = counts or guess(table, free())
    for column in counts:
        if column in (*time, *site, *effort, *errors):
            raise DataError(f"Column {column} cannot be both the count and something else.")

    roles = {"time": time, "count": counts, "site": site, "effort": effort, "se": se}
    roles |= {"limits": errors[len(se) :], "observer": observer}
    chosen = "; ".join(f"{role} {listing(given, 5)}" for role, given in roles.items() if given)
    notes = [f"Columns: {chosen}."]
    if unused := [c for c in free() if c.name and len(c.values) > 1]:
        notes[0] += f" Not used: {listing(unused, cols.SHOWN)}."
    if not time:
        notes.append("There is no time column, so the rows are taken as consecutive times.")
    named = {c.name or f"column {c.number}": [c] for c in covariates}
    unheeded = {c.name: c for c in free() if names.is_unheeded(c.name, c)}
    guessed = frozenset(role for role in ("time", "count") if getattr(names, role) is None)
    made = detection, observer, unheeded, limits, guessed
    return Layout(table, [], time, site, counts, effort, named, se, notes, *made)


def _with_species(site: list[Column], time: list[Column], free: list[Column]) -> list[Column]:
    """Return the guess at the site, unless it leaves several species at one time."""
    species = [c for c in free if words.names_species(c.name) and c not in site]
    if not (species and time):
        return site
    cells = combinations([c.codes for c in (*site, *time)], len(time[0].codes))
    species = [c for c in species if varies_within(cells, c.codes).any()]
    if site and species:
        raise guessing.several("site", [*site, species[0]])
    return site or species[:1]


def _remarks(time: Column, counts: Sequence[Column]) -> np.ndarray:
    """Mark rows of units, footnotes and repeated headers."""
    timeless = ~time.test(is_time)
    if not timeless.any() or not time.mostly(is_time):
        return np.zeros(len(timeless), dtype=bool)
    no_digits = [c.test(lambda cell: not re.search(r"\d", text_of(cell))) for c in counts]
    return timeless & np.all(no_digits, axis=0)
