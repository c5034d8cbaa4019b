"""Sightings and visits to counts on a grid, with a zero wherever a visit found nothing.

No table of every visit and species is built. Visits are added up by *stop*, a place at a time
step in the same circumstances, and each *kind*, a species in a column of counts, gets a record at
every stop.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.cells import Column, Place, combinations, first_rows, listing, varies_within
from pymc_gompertz.data.detection import is_month
from pymc_gompertz.data.faults import Faults, refuse_any
from pymc_gompertz.data.gridding.absences import lacks_zeros
from pymc_gompertz.data.gridding.assemble import assemble
from pymc_gompertz.data.gridding.records import Records, add_up, check_grid_size
from pymc_gompertz.data.gridding.repeats import PEAKS, peak_records
from pymc_gompertz.data.limits import MAX_CELLS
from pymc_gompertz.data.sightings.joined import Joined, joined_layout
from pymc_gompertz.data.sites import group_sites
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.changes import Placed, months_matter, warn_of_column, warn_of_dates
from pymc_gompertz.data.tables.extract import differences, finish
from pymc_gompertz.data.tables.leftovers import (
    Rows,
    check_units,
    is_unit_of_effort,
    review_leftovers,
)
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.series import Sites, by_column, index_long, name_sites, site_values
from pymc_gompertz.data.tables.values import Values
from pymc_gompertz.errors import DataError, warn


class _Seen(NamedTuple):
    """Each record's count, kind and visit, and a code for the pair of those two."""

    counts: np.ndarray
    kind: np.ndarray
    visit: np.ndarray
    pair: np.ndarray


def from_visits(visits: Joined, names: Names, options: Options) -> Survey:
    """Count every species, or column of counts, on every visit."""
    layout = joined_layout(visits, names, options)
    table, made, notes = layout.table, visits.made, [*layout.table.notes, *layout.notes]
    time = visits.own(layout.time_columns, "time")
    grid, places, times = index_long(made, time, visits.own(layout.site), options)
    species_columns = [c for c in layout.site if not visits.own([c])]
    species = name_sites(table, species_columns)
    n_columns, n_kinds = len(layout.counts), len(layout.counts) * species.size
    check_grid_size(places.size * n_kinds, len(grid.labels), len(layout.covariates))
    series = _series(places, species, layout, species_first=species_columns[:1] == layout.site[:1])
    sites = series.codes.reshape(n_kinds, places.size)

    cell = combinations([places.codes, grid.positions], len(made.rows))
    _refuse_unplaced(visits, cell, "at another site or time")
    of_visits = Values(made, 1, options.number_format(made), Faults(cell, False), notes)
    detection = {k: visits.own(c, "detection value") for k, c in layout.detection.items()}
    how = of_visits.circumstances(detection, visits.own(layout.observer, "observer"), times)
    stop = how.split(cell)
    if how.columns:
        _refuse_unplaced(visits, np.where(how.known(), stop, -1), "that was made in another way")
        _check_size(n_kinds, int(stop.max()) + 1, len(how.columns) + len(layout.covariates))
    kind = (species.size * np.arange(n_columns)[:, None] + species.codes).ravel()
    visit = np.tile(np.asarray(table.visit), n_columns)
    faults = Faults(sites[kind, places.codes[visit]], options.by_series)
    values = Values(table, n_columns, options.number_format(table), faults, notes)
    counts = values.counts(layout, names.measure)
    if n_columns > 1:
        counts[values.blanks(layout.counts)] = 0.0
    seen = _Seen(counts, kind, visit, combinations([kind, visit], len(visit)))
    _settle_parts(seen, visits, values, layout, options)
    of_rows = species.codes * places.size + places.codes[table.visit], species.codes
    by_row = np.fmax.reduce(counts.reshape(n_columns, -1))
    when = grid.positions[table.visit]
    rows = Rows(table.place, layout, names.measure, *of_rows, by_row, values.refuse_rows, when)
    notes += review_leftovers(rows, layout.unused)
    for column in made.columns:  # also of the visits that found nothing
        if is_unit_of_effort(column, layout.effort):
            by_visit = rows._replace(
                place=made.place, series=places.codes, species=None, refuse=refuse_any
            )
            check_units(by_visit, column, np.ones(len(made.rows), bool))

    total = np.bincount(visit, np.nan_to_num(counts), len(stop))
    named, total = of_visits.effort(visits.own(layout.effort, "effort"), total)
    spent = np.where(np.isnan(total), 0.0, 1.0 if named is None else named)
    counts, effort = _by_stop(seen, n_kinds, stop, spent, values.place(layout.counts))
    if peaks := options.repeats == "max":
        counts, effort = _peaks(seen, counts, stop, spent)
        notes.append(PEAKS)
    x = of_visits.covariates({k: visits.own(c, "covariate") for k, c in layout.covariates.items()})
    check_grid_size(series.size, len(grid.labels), len(x))
    first = first_rows(stop)
    several = len(first) < len(stop) and not peaks
    records = Records(
        grid._replace(positions=np.tile(grid.positions[first], n_kinds)),
        sites[:, places.codes[first]].ravel(),
        series.labels,
        counts,
        effort if several or named is not None else None,
        {k: np.tile(add_up(cell, x[k], len(first), mean=True)[cell[first]], n_kinds) for k in x},
        names.measure,
        None,
        circumstances=how.map(lambda values: values[np.tile(first, n_kinds)]),
    )
    survey = assemble(
        records, lambda i: made.place(first[i % len(first)]), faults, absent=options.absent or "gap"
    )
    _warn_of_changes(visits, layout, Placed(grid, places.codes, spent > 0), times, several)
    n_zeros = len(stop) * n_kinds - seen.pair.max() - 1
    notes.append(f"There are {len(stop):,} visits. A visit without a row is a zero ({n_zeros:,}).")
    all_found = not n_zeros and options.absent != "gap"
    if all_found and lacks_zeros(seen.counts, names.measure, added_up=several):
        warn(
            "Every visit has a sighting, though the counts are small. Add any visits that found "
            f"nothing to the surveys or, if there were none, say {spell('absent', 'gap')}."
        )
    if several and named is None:
        notes.append("Visits are added up, and effort is their number.")

    def by_series(option: str, column: Column) -> pd.Series:
        if own := visits.own([column]):
            cells, codes, serves = (own[0], made), places.codes, sites
        else:
            by_place = sites.reshape(n_columns, species.size, -1).swapaxes(1, 2)
            cells, codes, serves = (
                (column, table),
                species.codes,
                by_place.reshape(-1, species.size),
            )
        served = series._replace(codes=serves)
        return site_values(option, *cells, values.numbers, codes, served, notes)

    found = {k: [by_series(k, c) for c in x] for k, x in options.about_sites(table).items()}
    if species.size > 1:
        survey = survey._replace(species=series.spread(np.arange(species.size).repeat(places.size)))
    return finish(survey, layout, [*notes, *values.numbers.notes, *of_visits.numbers.notes], found)


def _check_size(n_kinds: int, n_stops: int, n_columns: int) -> None:
    if n_kinds * n_stops * n_columns > MAX_CELLS:
        raise DataError(
            f"{n_kinds:,} species x {n_stops:,} separate visits, with the columns that describe "
            f"them, is above the limit of {MAX_CELLS:,} cells. Choose some with {spell('where')}."
        )


def _warn_of_changes(
    visits: Joined, layout: Layout, placed: Placed, times: np.ndarray, added: bool
) -> None:
    """Warn of methods and effort that changed, and of months among visits that were `added` up."""
    of_months = added and months_matter(layout, placed.grid)
    own = {name: visits.own([column]) for name, column in layout.unheeded.items()}
    for name, column in layout.unheeded.items():
        if own[name] and (of_months or not is_month(name)):
            warn_of_column(name, own[name][0], placed)
        elif not is_month(name):  # only the sightings have it
            warn_of_column(name, column, placed.take(np.asarray(layout.table.visit)))
    if of_months and not any(own[name] for name in own if is_month(name)):
        warn_of_dates(times, visits.own(layout.unused), placed)


def _by_stop(
    seen: _Seen, n_kinds: int, stop: np.ndarray, spent: np.ndarray, place: Place
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and effort of each kind at each stop, given the effort of each visit."""
    uncounted = np.bincount(seen.pair, np.isnan(seen.counts))[seen.pair] > 0
    lost = first_rows(seen.pair)
    lost = lost[uncounted[lost]]
    if len(lost):
        warn(
            f"Sightings without a count ({len(lost):,}, first at {place(int(lost[0]))}) take "
            "their visits out of that series. Visits that found nothing stay in, so this lowers "
            "abundance. Fill in what you can."
        )
    n_stops = int(stop.max()) + 1
    cell, size = seen.kind * n_stops + stop[seen.visit], n_kinds * n_stops

    def net(per_visit: np.ndarray) -> np.ndarray:
        taken = np.bincount(cell[lost], per_visit[seen.visit[lost]], size)
        return np.tile(np.bincount(stop, per_visit), n_kinds) - taken

    left_out = uncounted | (spent[seen.visit] == 0)
    counts = np.bincount(cell, np.where(left_out, 0.0, seen.counts), size)
    counted = net((spent > 0).astype(float)) > 0
    return np.where(counted, counts, np.nan), np.where(counted, net(spent), np.nan)


def _peaks(
    seen: _Seen, sums: np.ndarray, stop: np.ndarray, spent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for the peak visit. If none found any, its effort is that of the longest."""
    n_stops, first = int(stop.max()) + 1, first_rows(seen.pair)
    longest = np.zeros(n_stops)
    np.maximum.at(longest, stop, spent)
    counts, effort = sums * 0.0, np.tile(longest, len(sums) // n_stops) + sums * 0.0
    by_visit, own = np.bincount(seen.pair, seen.counts), spent[seen.visit[first]]
    cell = (seen.kind * n_stops + stop[seen.visit])[first]
    best = peak_records(cell, np.where(own > 0, by_visit, np.nan), own) & (by_visit > 0) & (own > 0)
    counts[cell[best]], effort[cell[best]] = by_visit[best], own[best]
    return counts, effort


def _series(places: Sites, species: Sites, layout: Layout, *, species_first: bool) -> Sites:
    """Make a series of every species at every place. The codes are (column, species × place)."""
    if places.labels is None or species.labels is None:
        codes = np.arange(places.size * species.size)
        labels: pd.Index | None = species.labels if places.labels is None else places.labels
    else:
        form = "{0} / {1}" if species_first else "{1} / {0}"
        names = [form.format(kind, place) for kind in species.labels for place in places.labels]
        codes, labels = group_sites(np.array(names, dtype=object), sort=True)
    series = by_column(labels, layout.counts)
    return series._replace(codes=series.codes[:, codes])


def _refuse_unplaced(visits: Joined, stop: np.ndarray, other: str) -> None:
    refuse_any(
        varies_within(visits.key, stop),
        lambda row: (
            f"The columns that both tables have do not tell {visits.made.place(row)} from a visit "
            f"{other}. Give both tables the visit's ID, or its date and site."
        ),
    )


def _settle_parts(
    seen: _Seen, visits: Joined, values: Values, layout: Layout, options: Options
) -> None:
    """Refuse several rows for one species and visit, unless they are to be added up."""
    extra = np.bincount(seen.pair)[seen.pair] > np.bincount(visits.key)[visits.key[seen.visit]]

    def describe(i: int) -> str:
        rows = (np.flatnonzero(seen.pair == seen.pair[i]) % len(layout.table.rows)).tolist()
        return (
            "There are duplicate counts for one visit, at "
            f"{listing(map(layout.table.place, rows), 4)}.{differences(layout, *rows[:2])} If they "
            f"are parts of one count, add them up with {spell('repeats', 'parts')}{in_reader()}; "
            "if they are visits, number them in a column named visit."
        )

    if options.repeats == "refuse":
        values.faults.refuse(extra, describe)
    elif extra.any() and options.repeats != "parts":
        warn(
            f"{extra.sum():,} rows share a visit, and were added up as parts of its count. If they "
            f"are, say {spell('repeats', 'parts')}; if they are visits, number them in a column "
            "named visit."
        )
    elif extra.any():
        values.notes.append(f"Added up {extra.sum():,} rows that are parts of a visit's count.")
