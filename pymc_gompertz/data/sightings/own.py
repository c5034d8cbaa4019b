"""The visits that a table's own rows show, for ``surveys="self"``."""

from dataclasses import replace

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, first_rows, listing, varies_within
from pymc_gompertz.data.detection import value_codes
from pymc_gompertz.data.sightings.joined import (
    Joined,
    empty_rows,
    refuse_counted_parents,
    without_unit_rows,
)
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.effort import with_time_between
from pymc_gompertz.data.tables.guessing import guess_time, is_standard
from pymc_gompertz.data.tables.leftovers import is_unit_of_effort
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.selection import rows_where
from pymc_gompertz.data.tables.spellings import with_one_spelling
from pymc_gompertz.data.tables.standards import (
    incomplete_lists,
    note_of_incomplete,
    with_parents_known,
    without_shared_lists,
)
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_timeless_totals
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError, warn


def own_visits(table: UserTable, names: Names, options: Options) -> Joined:
    """Take each time, place and visit ID in a table for a visit, whatever species it found."""
    table = _rows_of_visits(table, names, options)
    n_rows = len(table.rows)
    chosen = [cols.find(table, name, "where") for name, _ in options.conditions]
    circumstances = _circumstances(table, names)
    keys = _keys(table, names, options, chosen)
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

    effort = cols.find_all(table, names.effort_column, "effort")
    described = [*effort, *cols.find_all(table, names.covariates, "covariates"), *circumstances]
    for column in described:
        codes = circumstances.get(column, column.codes)
        if (differs := varies_within(visit, codes) & made).any():
            raise DataError(
                f"Column {column} at {table.place(int(np.argmax(differs)))} differs from another "
                f"row of its visit, which has the same {listing(keys)}. Correct it or, if they are "
                "two visits, number them in a column named visit."
            )
    about_sites = [c for found in options.about_sites(table).values() for c in found]
    units = [c for c in table.columns if is_unit_of_effort(c, effort)]
    of_visits = [*keys, *described, *units, *filter(is_of_visit, about_sites)]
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


def _rows_of_visits(table: UserTable, names: Names, options: Options) -> UserTable:
    """Drop the rows that show no visit, and give the others one spelling."""
    table, is_parent = with_parents_known(table)
    refuse_counted_parents(table, is_parent & ~empty_rows(table))
    table = table.skip(is_parent, "events that are parents of others")
    table = without_shared_lists(options, without_unit_rows(without_timeless_totals(table)))[0]
    incomplete, column = incomplete_lists(table, names, options)
    if column is not None:
        if incomplete.all():
            raise DataError(
                f"Column {column} says that every list is incomplete, so none gives a zero. Leave "
                f"out {spell('surveys')}."
            )
        table = table.take(~incomplete).noting(note_of_incomplete(column, incomplete))
    table = with_one_spelling(table, names, options, of_visits=True)
    return with_time_between(table, names, options)


def _circumstances(table: UserTable, names: Names) -> dict[Column, np.ndarray]:
    """Return the detection and observer columns, with codes in which spellings are merged."""
    detection = cols.find_detection(table, names.detection).values()
    observer = [cols.find(table, name, "observer") for name in cols.as_list(names.observer)]
    codes = {c: value_codes(c, labels=bool(c.order)) for columns in detection for c in columns}
    return codes | {c: value_codes(c, labels=True) for c in observer}


def _keys(table: UserTable, names: Names, options: Options, chosen: list[Column]) -> list[Column]:
    """Return the columns that together identify a visit."""
    time = cols.find_all(table, names.time, "time") or cols.as_list(
        guess_time(table, table.columns)
    )
    site = [c for c in cols.find_all(table, names.site, "site") if not words.names_species(c.name)]
    unknown = [c for c in site if not words.names_place(c.name)]
    several_columns = len(cols.as_list(names.count)) > 1 or "*" in str(names.count)
    species = [c for c in table.columns if words.names_species(c.name)]
    species += [c for c in chosen if c not in time and not words.names_place(c.name)]
    # A column such as taxon may hold only a group, such as Plants. A site has several species.
    sites = combinations([c.codes for c in unknown], len(table.rows))
    has_species = any(varies_within(sites, c.codes).any() for c in species)
    adds_parts = bool(species) and options.repeats != "refuse"
    if unknown and not (has_species or adds_parts or several_columns):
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
        or (is_standard(c) and c.mostly(is_calendar_time))
    ]
