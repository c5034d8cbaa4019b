"""Rows that Darwin Core and eBird say are no visits of their own.

eBird's rules are those of the auk package (Strimas-Mackey, Miller and Hochachka): only complete
lists give zeros, and a list that several people share counts once.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import Column, combinations, is_missing, text_of, varies_within
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import flags, words
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.selection import rows_with
from pymc_gompertz.data.tables.table import UserTable

_MOST_GENERATIONS = 10


def _term(table: UserTable, name: str) -> Column | None:
    return next((c for c in table.columns if words.is_one_of(c.name, frozenset([name]))), None)


def _texts(column: Column) -> np.ndarray:
    cells = ["" if is_missing(value) else text_of(value) for value in column.values]
    return np.array(cells, object)[column.codes]


def incomplete_lists(
    table: UserTable, names: Names, options: Options
) -> tuple[np.ndarray, Column | None]:
    """Mark the rows of incomplete lists, and return the column that says so.

    A column that the user chooses rows by, or corrects for, is theirs to handle.
    """
    given = [name for name, _ in options.conditions]
    given += [*cols.as_list(names.detection), *cols.as_list(names.covariates)]
    own = set(map(cols.fold, given))
    for column in table.columns:
        is_free = own.isdisjoint((cols.fold(column.name), str(column.number)))
        if is_free and (marked := flags.incomplete(column)).any():
            return marked, column
    return np.zeros(len(table.rows), bool), None


def note_of_incomplete(column: Column, marked: np.ndarray) -> str:
    """Say that those rows were left out."""
    return (
        f"Left out {marked.sum():,} rows of lists that {column} calls incomplete, as a species "
        "that is not on one may have been there."
    )


def without_shared_lists(options: Options, *tables: UserTable) -> list[UserTable]:
    """Make one list of each group's: that with the lowest ID, and any species only others have."""
    groups = pd.concat([pd.Series(dtype=object), *(_groups(table, options) for table in tables)])
    groups = groups[~groups.index.duplicated()]
    groups = groups.iloc[np.lexsort((groups.index, groups.index.map(len)))]
    groups = groups[groups.duplicated(keep=False)]
    if groups.empty:
        return list(tables)
    leads = groups.index.to_series().groupby(groups.to_numpy()).transform("first")
    note = (
        f"{len(groups):,} lists are copies that {groups.nunique():,} groups share, and count once."
    )
    return [_merged(table, leads).noting(note) for table in tables]


def _groups(table: UserTable, options: Options) -> pd.Series:
    """Return the group of each list that is shared, complete and wanted, by the list's ID."""
    lists, groups = (_term(table, name) for name in ("samplingeventidentifier", "groupidentifier"))
    if lists is None or groups is None:
        return pd.Series(dtype=object)
    keep = ~groups.test(is_missing) & ~np.any([*map(flags.incomplete, table.columns)], axis=0)
    for name, wanted in options.conditions:
        if cols.has(table, name) and not words.names_species(str(name)):
            keep &= rows_with(cols.find(table, name, "where"), wanted)[0]
    return pd.Series(_texts(groups)[keep], _texts(lists)[keep])


def _merged(table: UserTable, leads: pd.Series) -> UserTable:
    """`leads` gives the lowest ID of each list's group, by the lists' IDs in their order."""
    if (lists := _term(table, "samplingeventidentifier")) is None:
        return table
    own = _texts(lists)
    rank = leads.index.get_indexer(own)
    merged = np.where(rank < 0, own, leads.to_numpy()[rank])
    visit = pd.factorize(merged)[0]
    species = [c for c in table.columns if words.names_species(c.name)]
    same = combinations([visit, *(c.codes for c in species)], len(own))
    keep = rank == pd.Series(rank).groupby(same).transform("min").to_numpy()
    # What describes a list, such as its duration, is taken from the first.
    source = pd.Series(rank).groupby(visit).transform("idxmin").to_numpy()

    def as_first(column: Column) -> Column:
        if column is lists:
            return Column.of(merged, column.name, column.number)
        of_list = not varies_within(lists.codes, column.codes).any()
        counted = column in species or words.names_count(column.name)
        return column.take(source) if of_list and not counted else column

    return replace(table, columns=[*map(as_first, table.columns)]).take(keep)


def with_parents_known(table: UserTable) -> tuple[UserTable, np.ndarray]:
    """Fill each event's blanks from its parent event, and mark the events that are parents."""
    events, parents = (_term(table, name) for name in ("eventid", "parenteventid"))
    n = len(table.rows)
    if events is None or parents is None:
        return table, np.zeros(n, bool)
    own, above = _texts(events), _texts(parents)
    rows = pd.Series(np.arange(n), own).groupby(level=0).first().drop("", errors="ignore")
    parent = rows.reindex(above).fillna(-1).to_numpy(int)
    parent[above == own] = -1

    def filled(column: Column) -> Column:
        # A parent's effort is that of all its events.
        if not (words.mentions(column.name, words.TIME) or words.names_place(column.name)):
            return column
        blank, source = column.test(is_missing), np.arange(n)
        for _ in range(_MOST_GENERATIONS):
            source = np.where(blank[source] & (parent[source] >= 0), parent[source], source)
        return column.take(source)

    is_parent = pd.Index(own).isin(own[parent[parent >= 0]])
    return replace(table, columns=[*map(filled, table.columns)]), is_parent
