"""A table of sightings with the table of its visits, and the roles of their columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, is_blank, is_missing
from pymc_gompertz.data.files.sheet import is_value
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import named_times
from pymc_gompertz.data.tables.extract import set_aside
from pymc_gompertz.data.tables.layouts import find_layout
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


class Joined(NamedTuple):
    """Two tables with no column number in common.

    `sightings.visit` points to rows of `made`. Visits with an equal `key` cannot be told apart in
    the sightings, which point to the first of them.
    """

    sightings: UserTable
    made: UserTable
    key: np.ndarray

    def own(self, columns: list[Column], role: str = "") -> list[Column]:
        """Return those of some columns that describe visits; given their `role`, all must."""
        by_number = {c.number: c for c in self.made.columns}
        if role and (others := [c for c in columns if c.number not in by_number]):
            raise DataError(
                f"Column {others[0]} gives the {role} only for visits that have a count. Put it in "
                "the surveys, so that the visits without one have it too."
            )
        return [by_number[c.number] for c in columns if c.number in by_number]


def joined_layout(visits: Joined, names: Names, options: Options) -> Layout:
    """Assign the columns of both tables their roles, as if each sighting had its visit's."""
    table = visits.sightings
    if not len(table.rows) or not table.columns:
        raise DataError(
            f"No counts are left for the visits in the surveys. Check {spell('where')}."
        )
    table = without_empty_visits(table)
    gathered = [replace(c, codes=c.codes[table.visit]) for c in visits.made.columns]
    columns = sorted([*table.columns, *gathered], key=lambda column: column.number)
    joined = replace(table, columns=columns, notes=(*table.notes, *visits.made.notes))
    layout = find_layout(set_aside(joined, names, options), names)
    if not layout.time_columns:
        raise DataError(
            f"{spell('surveys')} needs a column of times. Name it with {spell('time')}."
        )
    if wrong := visits.own(layout.counts):
        raise DataError(
            f"Column {wrong[0]} describes the visits. Name the count with {spell('count')}."
        )
    return layout


def without_empty_visits(sightings: UserTable) -> UserTable:
    """Drop the rows with no species and no count, which only say that a visit was made."""
    empty = empty_rows(sightings)
    return sightings if empty.all() else sightings.take(~empty)


def empty_rows(sightings: UserTable) -> np.ndarray:
    """Mark those rows."""
    nameless = [c.test(is_blank) for c in sightings.columns if words.names_species(c.name)]
    uncounted = [
        c.test(lambda x: is_blank(x) or x in (0, "0"))
        for c in sightings.columns
        if words.names_count(c.name)
    ]
    if nameless and uncounted:
        return np.all(nameless + uncounted, axis=0)
    return np.zeros(len(sightings.rows), bool)


def unit_rows(table: UserTable) -> np.ndarray:
    """Mark the rows right under the header that have words or dashes where others have values."""
    valued = [c for c in table.columns if c.mostly(is_value)]
    marked = np.arange(len(table.rows)) < 2
    marked &= ~np.any([c.test(is_value) for c in valued], axis=0)
    worded = np.any([~c.test(is_missing) for c in valued], axis=0)
    return marked & (worded | np.all([c.test(is_missing) for c in table.columns], axis=0))


def without_unit_rows(table: UserTable) -> UserTable:
    """Drop them, if the table has times, which a sighting without a number would have too."""
    timed = any(c.mostly(is_calendar_time) for c in table.columns) or named_times(table.columns)
    return table.skip(unit_rows(table), "rows of units") if timed else table


def refuse_counted_parents(table: UserTable, counted: np.ndarray) -> None:
    """Refuse counts that belong to an event which holds others."""
    if counted.any():
        raise DataError(
            f"The count at {table.place(int(np.argmax(counted)))} is of an event that is the "
            "parent of others, so it is not clear which are the visits. Keep the events of one "
            f"level with {spell('where')}, or remove the column parentEventID."
        )
