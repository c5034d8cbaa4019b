"""Matching sightings to the rows of a table of visits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import (
    Column,
    combinations,
    first_rows,
    is_blank,
    listing,
    quote,
    text_of,
)
from pymc_gompertz.data.sightings.joined import (
    Joined,
    refuse_counted_parents,
    unit_rows,
    without_unit_rows,
)
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.dates import from_day_numbers
from pymc_gompertz.data.tables.effort import with_time_between
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.selection import rows_where, rows_with, select, spellings
from pymc_gompertz.data.tables.spellings import with_one_spelling
from pymc_gompertz.data.tables.standards import (
    incomplete_lists,
    note_of_incomplete,
    with_parents_known,
    without_shared_lists,
)
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.totals import without_timeless_totals
from pymc_gompertz.data.timing.grid import read_times
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError

# A column of the sightings, and the same of the visits.
Pair = tuple[Column, Column]


def listed_visits(
    sightings: UserTable, visits: UserTable, names: Names, options: Options
) -> Joined:
    """Join the two tables on the columns that both have, and apply ``where`` to either."""
    visits, is_parent = with_parents_known(replace(visits, of=" of the surveys"))
    parents = visits.rows[is_parent]
    sightings, visits = without_shared_lists(options, _tidied(sightings), _tidied(visits))
    visits = with_one_spelling(visits, names, options)
    # A column that both have is matched to the visits' spellings.
    shared = {cols.fold(c.name) for c in visits.columns}
    sightings = with_one_spelling(sightings, names, options, of_visits=True, but=shared)
    if all(cols.has(visits, name) for name in cols.as_list(names.effort)):
        visits = with_time_between(visits, names, options)
    visits = _renumbered(visits, sightings, names)
    both = replace(sightings, columns=[*_own_columns(sightings, visits), *visits.columns])
    visits, wanted = _complete(visits, sightings, names, options)
    for name, values in options.conditions:
        column = cols.find(both, name, "where")
        if column not in visits.columns:
            sightings = select(sightings, name, values)
            continue
        keep, note = rows_where(visits, name, values)
        wanted, visits = wanted & keep, visits.noting(note)
        for twin in [c for c in sightings.columns if c.number == column.number]:
            sightings = sightings.take(rows_with(twin, values, loosely=True)[0])

    keys = _keys(sightings, visits)
    matched = [_match(*pair, options.date_format) for pair in keys]
    n = len(visits.rows)
    key = combinations(matched, n + len(sightings.rows))
    unmatched, is_parent = key[n:] > key[:n].max(), np.isin(visits.rows, parents)
    units = unmatched & unit_rows(sightings)
    _refuse_unmatched(sightings, keys, unmatched & ~units)
    if (is_parent & wanted).any():
        refuse_counted_parents(sightings, np.isin(key[n:], key[:n][is_parent & wanted]))
        visits = visits.noting(
            f"Events that are parents of others ({is_parent.sum():,}) are no visits."
        )
        wanted &= ~is_parent
    if units.any():
        sightings = sightings.noting(f"Skipped rows of units: {sightings.name_rows(units)}.")
    _refuse_twins(visits, [c for _, c in keys], key[:n], wanted)
    # Of the visits that share a key, the first one wanted stands for them all.
    visit = np.full(key.max() + 1, -1)
    visit[key[:n][wanted][::-1]] = np.arange(wanted.sum())[::-1]
    sightings = replace(sightings, visit=visit[key[n:]]).take(visit[key[n:]] >= 0)
    note = f"Joined the surveys on {listing(c for c, _ in keys)}."
    sightings = replace(sightings, columns=_own_columns(sightings, visits))
    return Joined(sightings, visits.take(wanted).noting(note), key[:n][wanted])


def _tidied(table: UserTable) -> UserTable:
    return _without_footnotes(without_unit_rows(without_timeless_totals(table)))


def _complete(
    visits: UserTable, sightings: UserTable, names: Names, options: Options
) -> tuple[UserTable, np.ndarray]:
    """Mark the visits on which every species was written down."""
    incomplete, column = incomplete_lists(visits, names, options)
    if column is not None:
        return visits.noting(note_of_incomplete(column, incomplete)), ~incomplete
    column = incomplete_lists(sightings, names, options)[1]
    if column is not None and not cols.has(visits, column.name):
        raise DataError(
            f"Column {column} says that some lists are incomplete, but only for visits that have a "
            "count. Put it in the surveys, so that such visits give no zeros."
        )
    return visits, ~incomplete


def _without_footnotes(table: UserTable) -> UserTable:
    filled = np.sum([~c.test(is_blank) for c in table.columns], axis=0)
    sentence = table.columns[0].test(
        lambda cell: len(text_of(cell).split()) > 1 and not is_calendar_time(cell)
    )
    remarks = (filled == 1) & sentence & (len(table.columns) > 1)
    remarks |= table.columns[0].test(words.names_total) & (filled < len(table.columns))
    return table.skip(remarks, "footnotes and totals") if not remarks.all() else table


def _renumbered(visits: UserTable, sightings: UserTable, names: Names) -> UserTable:
    """Give a column that both tables have the number of the sightings', and others the next."""
    numbers = {cols.fold(c.name): c.number for c in sightings.columns}
    last = max(c.number for c in sightings.columns)
    counts = set(map(cols.fold, cols.as_list(names.count)))

    def is_of_visit(column: Column) -> bool:
        shared_count = words.names_count(column.name) and cols.fold(column.name) in numbers
        return bool(column.name) and not (shared_count or cols.fold(column.name) in counts)

    columns = [
        replace(c, number=numbers.get(cols.fold(c.name), last + c.number))
        for c in filter(is_of_visit, visits.columns)
    ]
    return replace(visits, columns=columns)


def _own_columns(sightings: UserTable, visits: UserTable) -> list[Column]:
    shared = {c.number for c in visits.columns}
    return [c for c in sightings.columns if c.number not in shared]


def _keys(sightings: UserTable, visits: UserTable) -> list[Pair]:
    of_visits = {c.number: c for c in visits.columns}
    pairs = [(c, of_visits[c.number]) for c in sightings.columns if c.number in of_visits]
    pairs = [p for p in pairs if not words.mentions(p[0].name, words.REMARKS)]
    for pair in pairs:
        if words.names_visit(pair[1].name) and len(pair[1].values) == len(visits.rows):
            return [pair]
    pairs = [p for p in pairs if not words.is_one_of(p[0].name, words.IDENTIFIER)] or pairs
    if not pairs:
        raise DataError(
            f"The counts ({listing(sightings.columns, 12)}) and the surveys "
            f"({listing(visits.columns, 12)}) have no column in common. Give the same name in both "
            "to the visit's ID, or to its date and site."
        )
    joined = {c for pair in pairs for c in pair}
    places = [[c for c in t.columns if words.names_place(c.name)] for t in (sightings, visits)]
    if all(places) and joined.isdisjoint(places[0]):
        raise DataError(
            f"The counts have the column {places[0][0]}, and the surveys {places[1][0]}. If both "
            "are the site, give them the same name; if not, rename one of them."
        )
    return pairs


def _match(sought: Column, there: Column, date_format: str | None) -> np.ndarray:
    """Return codes for the visits' rows and then the sightings', equal where the values are."""
    found = np.full(len(sought.values), -1)
    for have, want in zip(*(_forms(c, date_format) for c in (there, sought)), strict=False):
        codes = {value: code for code, value in enumerate(have) if value is not None}
        found = np.where(found < 0, [codes.get(value, -1) for value in want], found)
        if (found >= 0).all():
            break
    return np.r_[there.codes, found[sought.codes]].astype(np.int64) + 1


def _forms(column: Column, date_format: str | None) -> Iterator[list[Any]]:
    yield from spellings(column.values)
    if (column := from_day_numbers(column)).mostly(is_calendar_time):
        for form in dict.fromkeys((None, date_format)):
            with suppress(DataError):
                yield read_times(column, str, form).values[first_rows(column.codes)].tolist()
                return


def _refuse_unmatched(sightings: UserTable, keys: list[Pair], unmatched: np.ndarray) -> None:
    if unmatched.any():
        row = int(np.argmax(unmatched))
        raise DataError(
            f"The count at {sightings.place(row)} is of a visit that the surveys lack: "
            f"{listing((f'{c} is {quote(c.cell(row))}' for c, _ in keys))} ({unmatched.sum():,} "
            "such rows in all). Add the visit, correct the row, or leave it out with "
            f"{spell('where')}. The tables are joined on the columns that both have, so rename any "
            "that means two things."
        )


def _refuse_twins(
    visits: UserTable, keys: list[Column], key: np.ndarray, wanted: np.ndarray
) -> None:
    """Refuse visits with one key, unless a date or a number shows that they are several."""
    marks = [c for c in visits.columns if words.names_visit(c.name) or c.mostly(is_calendar_time)]
    identity = combinations([key, *(c.codes for c in marks)], len(key))
    twins = (np.bincount(identity, wanted)[identity] > 1) & wanted
    split = np.isin(key, key[wanted]) & ~wanted
    if twins.any():
        rows = np.flatnonzero(identity == identity[np.argmax(twins)]).tolist()
        raise DataError(
            f"The surveys list a visit twice: {listing(map(visits.place, rows), 3)} have the same "
            f"{listing(keys)}. Give each visit one row or, if they are two, number them in a "
            f"column named visit. For a table of several species, use {spell('surveys', 'self')}."
        )
    if split.any():
        raise DataError(
            f"{spell('where')} leaves out {visits.place(int(np.argmax(split)))}, and keeps a visit "
            f"with the same {listing(keys)}. Give both tables a column that tells the visits apart."
        )
