"""Giving each species and site of a table one spelling, before any row is chosen or joined."""

import difflib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, fold, listing, quote, text_of
from pymc_gompertz.data.names import Occasions, merge_spellings, name_key
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.guessing import guess_time
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.errors import DataError, warn

# How alike two names must be for one to be a slip: a letter in ten, or a plural.
_ALIKE = 0.88


def with_one_spelling(
    table: UserTable,
    names: Names,
    options: Options,
    *,
    of_visits: bool = False,
    but: Collection[str] = (),
    alphabetical: bool = False,
) -> UserTable:
    """Merge the spellings in the columns of sites, of species and of ``where``, `but` some.

    Visits' labels are merged too if it is a table `of_visits`, in which rows may repeat. Of equally
    common spellings the first is taken, or that which is first if `alphabetical`.
    """
    sites = _among(table, cols.as_list(names.site))
    given = sites + _among(table, [name for name, _ in options.conditions])
    visits = [c for c in table.columns if words.names_visit(c.name)]
    labels = [c for c in table.columns if words.names_site(c.name) or words.names_species(c.name)]
    labels = list(dict.fromkeys([*labels, *given, *(visits if of_visits else [])]))
    keys = {c: pd.factorize(np.array([*map(name_key, c.values)], object))[0] for c in labels}
    varied = [c for c in labels if keys[c].max(initial=-1) + 1 < len(c.values)]
    varied = [c for c in varied if fold(c.name) not in but]
    times = _times(table, names) if varied else []
    may_repeat = of_visits or options.repeats != "refuse" or names.has_circumstances
    merged = {}
    for column in varied:
        # Another name for the species would keep any two species from meeting.
        twins = [
            c for c in labels if words.names_species(c.name) and words.names_species(column.name)
        ]
        others = [keys[c][c.codes] for c in labels if c is not column and c not in twins]
        others += [c.codes for c in (*times, *visits) if c is not column]
        occasions = combinations(others, len(table.rows))
        texts = np.array([*map(text_of, column.values)], object)[column.codes]
        order = np.argsort(texts) if alphabetical else np.arange(len(texts))
        is_site = words.names_place(column.name) or column in sites
        noun = "species" if words.names_species(column.name) else "site" if is_site else column.name
        texts[order], notes = merge_spellings(
            texts[order], noun, Occasions(occasions[order], may_repeat)
        )
        merged[column] = Column.of(texts, column.name, column.number)
        table = replace(table, notes=(*table.notes, *notes))
    table = replace(table, columns=[merged.get(c, c) for c in table.columns])
    for name, wanted in options.conditions:
        for column in _among(table, [name]):
            if words.names_species(column.name) or words.names_site(column.name):
                _warn_of_slips(column, wanted)
    return table


def _among(table: UserTable, given: list[Any]) -> list[Column]:
    """Return those of the named columns that a table has."""
    found = []
    for name in given:
        with suppress(DataError):
            found.append(cols.find(table, name, "where"))
    return found


def _times(table: UserTable, names: Names) -> list[Column]:
    found = _among(table, cols.as_list(names.time)) + cols.named_times(table.columns)
    with suppress(DataError):
        found = found or cols.as_list(guess_time(table, table.columns))
    return found


def _warn_of_slips(column: Column, wanted: list[Any]) -> None:
    """Warn if ``where`` leaves out a name that is all but one of those it keeps."""
    spelt = {name_key(name): name for name in column.values if isinstance(name, str)}
    kept = {name_key(name) for name in wanted if isinstance(name, str)}
    for key in sorted(kept & spelt.keys())[:20]:
        near = difflib.get_close_matches(key, spelt.keys() - kept, cutoff=_ALIKE)
        near = [spelt[x] for x in near if _is_slip(spelt[key], spelt[x])]
        if words.names_species(column.name):  # with an author, a subspecies or a sex
            start = fold(spelt[key]) + " "
            near += [x for k, x in spelt.items() if k not in kept and fold(x).startswith(start)]
        if near:
            warn(
                f"Column {column} also has {listing(map(quote, near), 5)}, which {spell('where')} "
                f"left out. If that is {quote(spelt[key])} too, spell them alike, or name both."
            )


def _is_slip(one: str, other: str) -> bool:
    """Sites are often told apart by a number or a last short word, as in Long Meadow B."""
    differing = set(words.words(one)) ^ set(words.words(other))
    return all(len(word) > 2 and word.isalpha() for word in differing)
