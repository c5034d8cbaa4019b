"""A table to counts on a grid."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.cells import Column, combinations, fold, listing
from pymc_gompertz.data.detection import MONTH, is_month, months_of
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.gridding.assemble import assemble
from pymc_gompertz.data.gridding.records import Records
from pymc_gompertz.data.numerals import any_number
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.changes import Placed, months_matter, warn_of_column, warn_of_dates
from pymc_gompertz.data.tables.columns import as_list, find
from pymc_gompertz.data.tables.doubles import review_series
from pymc_gompertz.data.tables.effort import with_time_between
from pymc_gompertz.data.tables.layouts import find_layout
from pymc_gompertz.data.tables.leftovers import Rows, review_leftovers
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Layout, Names, bears_on_detection
from pymc_gompertz.data.tables.selection import select
from pymc_gompertz.data.tables.series import (
    Sites,
    by_column,
    combined,
    index_long,
    index_wide,
    occasions,
    site_values,
    species_codes,
)
from pymc_gompertz.data.tables.spellings import with_one_spelling
from pymc_gompertz.data.tables.standards import without_shared_lists
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.values import Values
from pymc_gompertz.data.timing.grid import Grid
from pymc_gompertz.errors import warn


def from_table(table: UserTable, names: Names, options: Options) -> Survey:
    """Check a table and put it on its grid."""
    measure, numbers = names.measure, options.number_format(table)
    table = with_time_between(with_one_spelling(table, names, options), names, options)
    all_species = table = without_shared_lists(options, table)[0]
    for name, wanted in options.conditions:
        table = select(table, name, wanted)
    layout = find_layout(set_aside(table, names, options), names)
    table, notes = layout.table, [*layout.table.notes, *layout.notes]
    n_rows, n_columns = len(table.rows), len(layout.counts)

    days = numbered = None
    if layout.headings:
        grid, sites, times = index_wide(layout, options)
        times = np.repeat(times, n_rows) if times.dtype.kind == "M" else times
        series = Sites(np.tile(np.arange(sites.size), (n_columns, 1)), sites.labels)
        grid = grid._replace(positions=np.repeat(grid.positions, n_rows))
        if any(heading.visit is not None for heading in layout.headings):
            numbered = np.repeat([heading.visit or 0 for heading in layout.headings], n_rows)
    else:
        grid, sites, times = index_long(table, layout.time_columns, layout.site, options)
        series = by_column(sites.labels, layout.counts)
        grid = grid._replace(positions=np.tile(grid.positions, n_columns))
        if options.repeats != "refuse" and (days := occasions(layout, times)) is not None:
            days = np.tile(days, n_columns)

    codes = series.codes[:, sites.codes].ravel()
    values = Values(table, n_columns, numbers, Faults(codes, options.by_series), notes)
    counts = values.counts(layout, measure)
    se = values.se(layout, counts, measure)
    effort, counts = values.effort(layout.effort, counts)
    x = values.covariates(layout.covariates)
    records = Records(grid, codes, series.labels, counts, effort, x, measure, se, days, numbered)
    made = values.circumstances(layout.detection, layout.observer, times)
    records = records._replace(circumstances=made)
    if options.absent == "zero" and n_columns > 1:
        blank = values.blanks(layout.counts)
        surveyed = np.bincount(grid.positions, ~blank)[grid.positions] > 0
        records = records._replace(left_out=blank & surveyed)

    survey = assemble(
        records,
        values.place(layout.counts) if layout.headings else lambda i: table.place(i % n_rows),
        values.faults,
        repeats=options.repeats,
        absent=options.absent,
        advise=lambda first, second: (
            "".join(f" {note}" for note in grid.notes)
            + _other_months(layout, grid, times[[first % len(times), second % len(times)]])
            + differences(layout, first % n_rows, second % n_rows)
        ),
    )
    species = species_codes(layout.site, sites.codes)
    notes += _review_leftovers(layout, values, records, sites.codes, species)
    may_add = options.repeats in ("sum", "parts") or (
        numbered is not None and options.repeats != "max"
    )
    _warn_of_changes(layout, records, times, may_add)
    if options.absent != "gap" and measure.kind == "count":
        _warn_of_unlisted_species(all_species, layout, options)
    found = {
        option: [
            site_values(option, c, table, numbers, sites.codes, series, notes) for c in columns
        ]
        for option, columns in options.about_sites(table).items()
    }
    if species is not None:
        survey = survey._replace(species=series.spread(species))
    return finish(survey, layout, [*notes, *numbers.notes], found)


def set_aside(table: UserTable, names: Names, options: Options) -> UserTable:
    """Keep a weight from being guessed to be the count, or a region to be the site."""
    named = {fold(name) for given in astuple(names) for name in as_list(given)}
    sites = [c for c in table.columns if words.names_site(c.name)]
    columns = [c for found in options.about_sites(table).values() for c in found]
    aside = [
        c.number
        for c in columns
        if not (names.site is None and sites == [c]) and not named & {fold(c.name), str(c.number)}
    ]
    return replace(table, aside=table.aside | frozenset(aside))


def finish(survey: Survey, layout: Layout, notes: list[str], found: dict[str, Any]) -> Survey:
    """Add to a survey what is known of the table that it came from."""
    columns = {role: [c.name or str(c.number) for c in x] for role, x in layout.roles.items()}
    review_series(survey)
    said = tuple(dict.fromkeys([*notes, *survey.notes]))
    by_site = {option: combined(option, values) for option, values in found.items()}
    return survey._replace(notes=said, columns=columns, site_values=by_site)


def _review_leftovers(
    layout: Layout, values: Values, records: Records, sites: np.ndarray, species: np.ndarray | None
) -> list[str]:
    """Check the unused columns by row, and a wide table's unused sets by cell."""
    n_rows, times = len(sites), records.grid.positions
    rows = Rows(
        layout.table.place,
        layout,
        records.measure,
        sites,
        None if species is None else species[sites],
        np.fmax.reduce(records.counts.reshape(-1, n_rows)),
        values.refuse_rows,
        None if layout.headings else times[:n_rows],
    )
    notes = review_leftovers(rows, layout.unused)
    if layout.unused_sets:
        cells = rows._replace(
            place=values.place(layout.counts),
            series=records.sites,
            species=None if species is None else species[records.sites],
            counts=records.counts,
            refuse=values.faults.refuse,
            times=times,
        )
        notes += review_leftovers(cells, list(layout.unused_sets))
    return notes


def _warn_of_changes(layout: Layout, records: Records, times: np.ndarray, may_add: bool) -> None:
    """Warn of methods and effort that changed, and of months among visits that were added up."""
    if not (may_add or layout.unheeded):
        return
    placed = Placed(records.grid, records.sites, ~np.isnan(records.counts))
    of_months = may_add and months_matter(layout, records.grid)
    if of_months:
        slots = records.circumstances.split(records.cells)
        of_months = bool(np.bincount(slots, placed.counted).max() > 1)
    for name, column in layout.unheeded.items():
        if of_months or not is_month(name):
            warn_of_column(name, column, placed)
    if of_months and not any(map(is_month, layout.unheeded)):
        warn_of_dates(times, [] if layout.headings else layout.unused, placed)


def _other_months(layout: Layout, grid: Grid, times: np.ndarray) -> str:
    """Point to `detection` if two colliding dates are in different months."""
    months = months_of(times)
    if months is None or months[0] == months[1] or not months_matter(layout, grid):
        return ""
    if any(map(is_month, layout.unheeded)):
        return ""
    return f" They are in different months{_keep_apart('detection', MONTH)}"


def _keep_apart(option: str, name: str) -> str:
    return (
        f": to keep them as separate visits, and correct for that, use "
        f"{spell(option, name)}{in_reader()}."
    )


def _warn_of_unlisted_species(table: UserTable, layout: Layout, options: Options) -> None:
    """Warn if a list of several species has no zeros, and leaves some out of some visits."""
    chosen = [find(table, name, "where") for name, _ in options.conditions]
    species = {c.number for c in (*chosen, *layout.site) if words.names_species(c.name)}
    if not (species and layout.time_columns):
        return
    by_number = {column.number: column for column in table.columns}
    counted = np.array([any_number(v) for c in layout.counts for v in by_number[c.number].values])
    if (counted == 0).any() or not (counted <= 5).any():
        return
    for (name, wanted), column in zip(options.conditions, chosen, strict=True):
        table = table if column.number in species else select(table, name, wanted)
    visit = {c.number for c in (*layout.time_columns, *layout.site)} - species

    def distinct(rows: UserTable, numbers: set[int]) -> int:
        codes = [c.codes for c in rows.columns if c.number in numbers]
        return int(combinations(codes, len(rows.rows)).max()) + 1

    possible = distinct(table, visit) * distinct(layout.table, species)
    if (lacking := possible - distinct(layout.table, visit | species)) >= max(2, 0.05 * possible):
        warn(
            f"This looks like a list of sightings: it has no zeros, and {lacking:,} times a "
            "species has no row where others have one. If it was looked for, count zeros with "
            f"{spell('surveys', 'self')}{in_reader()}; if not, say {spell('absent', 'gap')}."
        )


def differences(layout: Layout, first: int, second: int) -> str:
    """Point to the columns that tell two colliding rows apart."""
    used: set[Column] = {*layout.time_columns, *layout.counts, *layout.effort, *layout.se}
    used |= {*layout.observer, *layout.roles.get("detection", [])}
    used |= {*layout.roles.get("limits", [])}
    differing = [
        c
        for c in layout.table.columns
        if c not in used and c.name and c.codes[first] != c.codes[second]
    ]
    how = [("detection", c) for c in differing if bears_on_detection(c.name)]
    how += [("observer", c) for c in differing if words.names_observer(c.name)]
    advice = ""
    for option, column in how[:1]:
        advice = f" They differ in column {column}{_keep_apart(option, column.name)}"
        differing.remove(column)
    if differing:
        return (
            f"{advice} They differ in column {listing(differing, 8)}: if that marks separate "
            f"series, name it with {spell('site')}, or choose one with {spell('where')}."
        )
    return advice or (
        "" if layout.site else f" If a column marks separate series, name it with {spell('site')}."
    )
