"""A table of many species, as a survey of each on one grid of times."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, is_blank, listing, text_of, varies_within
from pymc_gompertz.data.reader import join_visits, open_with
from pymc_gompertz.data.sightings.joined import Joined, without_empty_visits
from pymc_gompertz.data.sightings.zeros import from_visits
from pymc_gompertz.data.sites import site_index
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.extract import from_table
from pymc_gompertz.data.tables.guessing import guess_site
from pymc_gompertz.data.tables.layouts import is_wide
from pymc_gompertz.data.tables.long import long_layout
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.spellings import with_one_spelling
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_total_columns
from pymc_gompertz.errors import DataError

# The species' column goes by this name, by which the reader knows its role.
_SPECIES = "species"
_NAMES = [field.name for field in fields(Names)]


class BySpecies(NamedTuple):
    """Sorted labels, and a function from a position to that species' survey.

    That has a site for each place, in order, and may raise a `DataError`. Its `site_values` are by
    place. `table` has the species' column, under the name ``species``.
    """

    labels: list[int | str]
    get: Callable[[int], Survey]
    table: UserTable


def split_species(
    path: Any,
    species: Any,
    site_columns: Mapping[str, Any],
    reading: Mapping[str, Any],
    aside: Any = None,
) -> BySpecies:
    """Read a table by the options of `read_counts`.

    `site_columns` is as in `Options`. The column `aside` is not taken for the count.
    """
    given = dict(reading)
    names = Names(**{name: given.pop(name) for name in _NAMES if name in given})
    surveys = given.pop("surveys", None)
    table, options = open_with(path, given | {"site_columns": site_columns}, surveys)
    if aside is not None:
        table = replace(table, aside=frozenset([cols.find(table, aside, "generation_time").number]))
    if species is None and (several := _columns_of_species(table, names)):
        table, names, species = _melt(table, names, several, options, surveys is not None)
    # A name seeds its fit, so the order of the rows must not choose its spelling.
    labels = replace(names, site=[*cols.as_list(names.site), *cols.as_list(species)])
    others = {
        cols.fold(c.name)
        for c in table.columns
        if surveys is not None and words.names_place(c.name)
    }
    table = with_one_spelling(table, labels, options, but=others, alphabetical=True)
    column = find_species(table, species)
    sites = _find_sites(table, names, options, column)
    table, options = _as_species(table, column, options)
    if species is None and len(column.values) > 1:
        table = table.noting(f"Column {column} is the species.")
    if surveys is None:
        names = replace(names, site=[_SPECIES, *sites])
        return BySpecies(*_from_rows(table, names, options), table)
    names = replace(names, site=sites or None)
    visits = join_visits(table, surveys, names, options, given.get("encoding"))
    return BySpecies(*_from_sightings(visits, names, options), table)


def find_species(table: UserTable, name: Any) -> Column:
    """Return the column that is named, or else the only one whose name says species."""
    if name is not None:
        return cols.find(table, name, "species")
    found = [c for c in table.columns if words.names_species(c.name)]
    found = [c for c in found if len(c.values) > 1] or found
    if not found or any(not np.array_equal(c.codes, found[0].codes) for c in found):
        raise DataError(
            f"No one column is clearly the species, among {listing(found or table.columns)}. Name "
            f"it with {spell('species')}. If each species has a column, name those with "
            f"{spell('count')}."
        )
    return found[0]


def _columns_of_species(table: UserTable, names: Names) -> list[Column]:
    """Return the columns of counts, if the user named one for each species."""
    several = len(cols.as_list(names.count)) > 1 or "*" in str(names.count)
    if not several or is_wide(table, names):
        return []
    return without_total_columns(long_layout(table, names).counts)


def _melt(
    table: UserTable, names: Names, counts: list[Column], options: Options, of_visits: bool
) -> tuple[UserTable, Names, int]:
    """Put the species' columns under each other. Return the number of the one that names them."""
    n_rows, number = len(table.rows), max(c.number for c in table.columns) + 1
    rows = np.tile(np.arange(n_rows), len(counts))
    heads = np.array([c.name or str(c.number) for c in counts], object)
    stacked = Column.stacked(counts)
    blank = stacked.test(is_blank)
    if of_visits:  # a blank is then a zero, as a missing row is
        stacked = Column.of(np.where(blank, "0", stacked.values[stacked.codes]))
    columns = [c.take(rows) for c in table.columns if c not in counts]
    columns += [replace(stacked, name="count", number=number + 1)]
    columns += [Column.of(heads.repeat(n_rows), _SPECIES, number)]
    note = f"Each of the columns {listing(counts, 5)} is a species."
    table = replace(table, columns=columns, rows=table.rows[rows]).noting(note)
    if options.absent == "zero" and not of_visits:
        table = table.take(~blank)
    return table, replace(names, count=number + 1), number


def _find_sites(table: UserTable, names: Names, options: Options, species: Column) -> list[Any]:
    """Return the names of the columns that tell a species' sites apart, if there are any."""
    own = {cols.fold(species.name), str(species.number)}
    if names.site is not None:
        return [name for name in cols.as_list(names.site) if cols.fold(name) not in own]
    places = [c for c in table.columns if c is not species and not words.names_species(c.name)]
    grouping = {
        cols.fold(x) for given in options.site_columns.values() for x in cols.as_list(given)
    }
    places = [c for c in places if words.names_site(c.name) and len(c.values) > 1]
    places = [c for c in places if not grouping & {cols.fold(c.name), str(c.number)}] or places
    # Sites within regions leave no doubt, as a site lies in only one.
    finest = max(places, key=lambda c: len(c.values), default=None)
    if finest and not any(varies_within(finest.codes, c.codes).any() for c in places):
        return [finest.name]
    return [c.name for c in guess_site(places)]


def _as_species(table: UserTable, column: Column, options: Options) -> tuple[UserTable, Options]:
    """Give the species' column the name that the reader knows."""
    merged = replace(column, name=_SPECIES)
    columns = [
        replace(c, name=f"other {c.name}") if cols.fold(c.name) == _SPECIES else c
        for c in table.columns
    ]
    columns[table.columns.index(column)] = merged
    own = {cols.fold(column.name), str(column.number)}
    where = {_SPECIES if cols.fold(k) in own else k: x for k, x in (options.where or {}).items()}
    return replace(table, columns=columns), replace(options, where=where)


def _from_rows(
    table: UserTable, names: Names, options: Options
) -> tuple[list[int | str], Callable[[int], Survey]]:
    """Read all at once. The grid has a row only for a species and site that the table has."""
    about = {**options.site_columns, _SPECIES: _SPECIES}
    survey = from_table(table, names, replace(options, by_series=True, site_columns=about))
    series = pd.Index([0]) if survey.site is None else survey.site
    species = survey.site_values[_SPECIES].groupby(level=0).first().reindex(series)
    members = species.groupby(species.tolist()).indices
    labels = pd.Index(members).sort_values().tolist()

    def get(k: int) -> Survey:
        rows = members[labels[k]][series[members[labels[k]]].argsort()]
        if faults := [survey.faults[row] for row in rows if row in survey.faults]:
            raise DataError(faults[0])
        # The label of a series is its species' and then its site's.
        n_parts = str(labels[k]).count(" / ") + 1
        places = site_index([str(label).split(" / ", n_parts)[-1] for label in series[rows]])
        renamed = dict(zip(series[rows], places, strict=True))
        found = {
            option: values[values.index.isin(series[rows])].rename(renamed)
            for option, values in survey.site_values.items()
            if option != _SPECIES
        }
        part = survey.part(rows)._replace(site=places, species=None)
        return part._replace(notes=survey.notes, site_values=found)

    return labels, get


def _from_sightings(
    visits: Joined, names: Names, options: Options
) -> tuple[list[int | str], Callable[[int], Survey]]:
    """Read a species at a time, as the zeros of them all could fill the memory."""
    table = without_empty_visits(visits.sightings)
    found = [c for c in table.columns if c.name == _SPECIES]
    if not found:
        raise DataError("The surveys have the species' column too. Give them only the visits.")
    column = found[0]
    if (blank := column.test(is_blank)).any():
        raise DataError(
            f"The species at {table.place(int(np.argmax(blank)))} is empty. Fill it in."
        )
    labels = site_index([text_of(value) for value in column.values])
    order = labels.argsort()

    def get(k: int) -> Survey:
        own = visits._replace(sightings=table.take(column.codes == order[k]))
        return from_visits(own, names, options)

    return labels[order].tolist(), get


def values_by_species(table: UserTable, name: Any, option: str) -> dict[str, float]:
    """Return the numbers of a column that has one for each species, or none."""
    named = [c for c in table.columns if c.name == _SPECIES]
    species, column = (
        named[0] if named else find_species(table, None),
        cols.find(table, name, option),
    )
    values = Options().number_format(table).read(column, table.place, option.replace("_", " "))
    known = np.flatnonzero(~np.isnan(values))
    if (differs := varies_within(species.codes[known], values[known])).any():
        raise DataError(
            f"Column {column} at {table.place(known[differs.argmax()])} differs from another row "
            "of that species. Give each species one value."
        )
    return dict(zip(map(text_of, species.values[species.codes[known]]), values[known], strict=True))
