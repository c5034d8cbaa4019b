"""The visits that a table's own rows show, for ``surveys="self"``."""

from dataclasses import replace

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, first_rows, listing, varies_within
from pymc_gompertz.data.detection import value_codes
from pymc_gompertz.data.sightings.joined import Joined
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.selection import rows_where
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_timeless_totals
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError, warn


def own_visits(table: UserTable, names: Names, options: Options) -> Joined:
    """Take each time, place and visit ID in a table for a visit, whatever species it found."""
    table = without_timeless_totals(table)
    n_rows = len(table.rows)
    chosen = [cols.find(table, name, "where") for name, _ in options.conditions]
    circumstances = _circumstances(table, names)
    keys = _keys(table, names, chosen)
    # A visit that has an ID is one visit, so its rows must agree.
    if not any(words.names_visit(c.name) for c in keys):
        keys = list(dict.fromkeys([*keys, *circumstances]))
    visit = combinations([circumstances.get(c, c.codes) for c in keys], n_rows)
    several_rows = visit.max() + 1 < n_rows

    def is_of_visit(column: Column) -> bool:
        constant = several_rows and not varies_within(visit, column.codes).any()
        return (
            column in keys
            or column in circumstances
            or (constant and not words.names_species(column.name))
        )

    made, seen = np.ones(n_rows, dtype=bool), np.ones(n_rows, dtype=bool)
    for column, (name, values) in zip(chosen, options.conditions, strict=True):
        keep, note = rows_where(table, name, values)
        table, seen = table.noting(note), seen & keep
        made &= keep | (not is_of_visit(column))

    described = [
        *cols.find_all(table, names.effort, "effort"),
        *cols.find_all(table, names.covariates, "covariates"),
        *circumstances,
    ]
    for column in described:
        codes = circumstances.get(column, column.codes)
        if (differs := varies_within(visit, codes) & made).any():
            raise DataError(
                f"Column {column} at {table.place(int(np.argmax(differs)))} differs from another "
                f"row of its visit, which has the same {listing(keys)}. Correct it or, if they are "
                "two visits, number them in a column named visit."
            )
    about_sites = [c for found in options.about_sites(table).values() for c in found]
    of_visits = [*keys, *described, *filter(is_of_visit, about_sites)]
    first = np.zeros(n_rows, dtype=bool)
    first[first_rows(visit)] = True
    note = f"A visit is each {listing(keys)} that has a row in the table."
    visits = replace(table, columns=list(dict.fromkeys(of_visits)), notes=(note,)).take(
        first & made
    )
    position = (np.cumsum(first & made) - 1)[first][visit]
    own = [c for c in table.columns if c not in of_visits]
    sightings = replace(table, columns=own, visit=position).take(seen)
    return Joined(sightings, visits, np.arange(len(visits.rows)))


def _circumstances(table: UserTable, names: Names) -> dict[Column, np.ndarray]:
    """Return the detection and observer columns, with codes in which spellings are merged."""
    detection = cols.find_detection(table, names.detection).values()
    observer = [cols.find(table, name, "observer") for name in cols.as_list(names.observer)]
    codes = {c: value_codes(c, labels=bool(c.order)) for columns in detection for c in columns}
    return codes | {c: value_codes(c, labels=True) for c in observer}


def _keys(table: UserTable, names: Names, chosen: list[Column]) -> list[Column]:
    """Return the columns that together identify a visit."""
    time = cols.find_all(table, names.time, "time") or cols.as_list(
        cols.guess_time(table, table.columns)
    )
    site = [c for c in cols.find_all(table, names.site, "site") if not words.names_species(c.name)]
    unknown = [c for c in site if not words.names_place(c.name)]
    several_columns = len(cols.as_list(names.count)) > 1 or "*" in str(names.count)
    has_species = any(words.names_species(c.name) for c in table.columns)
    if unknown and not (chosen or has_species or several_columns):
        if len(unknown) > 1:
            raise DataError(
                f"For {spell('surveys', 'self')}, which of {listing(unknown)} is the species? "
                f"Rename it species, or choose one with {spell('where')}."
            )
        warn(
            f"{spell('surveys', 'self')} takes {unknown[0]} for the species. If it is the site, "
            "rename it site."
        )
        site.remove(unknown[0])
    return [
        c
        for c in table.columns
        if c in (*time, *site, *cols.named_times([c]))
        or words.names_place(c.name)
        or words.names_visit(c.name)
        or (cols.is_standard(c) and c.mostly(is_calendar_time))
    ]
