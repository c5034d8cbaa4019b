"""A table of sightings with the table of its visits, and the roles of their columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, is_blank
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.extract import set_aside
from pymc_gompertz.data.tables.layouts import find_layout
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import UserTable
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
    if names.se is not None:
        raise DataError(f"Values with standard errors cannot be added up over {spell('surveys')}.")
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
    nameless = [c.test(is_blank) for c in sightings.columns if words.names_species(c.name)]
    uncounted = [
        c.test(lambda x: is_blank(x) or x in (0, "0"))
        for c in sightings.columns
        if words.names_count(c.name)
    ]
    if nameless and uncounted and not (empty := np.all(nameless + uncounted, axis=0)).all():
        return sightings.take(~empty)
    return sightings
