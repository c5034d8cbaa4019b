"""Finding the columns that the user names."""

import fnmatch
from collections.abc import Iterable, Sequence
from typing import Any

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, fold, listing, quote, text_of, tidy
from pymc_gompertz.data.detection import MONTH, is_month
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_time
from pymc_gompertz.errors import DataError

# How many unused columns a note names.
SHOWN = 20


def as_list(given: Any) -> list[Any]:
    """Return None, one item or several as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def find(table: UserTable, name: Any, option: str) -> Column:
    """Return the column with this name, in any letter case, or with this number."""
    key = fold(name)
    for matches in (
        [c for c in table.columns if c.name and c.name == text_of(tidy(name))],
        [c for c in table.columns if c.name and fold(c.name) == key],
        [c for c in table.columns if str(c.number) == key],
    ):
        if len(matches) > 1:
            raise DataError(
                f"Columns {listing(c.number for c in matches)} are all named {quote(name)}. Give "
                f"{spell(option)} the number of one."
            )
        if matches:
            return matches[0]
    raise DataError(
        f"There is no column {quote(name)}, given as {spell(option)}. The columns, which also go "
        f"by their numbers from 1, are {listing(table.columns)}."
    )


def has(table: UserTable, name: Any) -> bool:
    """Tell whether a table has a column of this name."""
    return any(fold(c.name) == fold(name) for c in table.columns)


def find_all(
    table: UserTable, names: Any, option: str, taken: Sequence[Column] = ()
) -> list[Column]:
    """Return the columns named.

    A pattern with * matches columns of numbers that are not yet `taken`; a bare * also leaves
    out those named as effort, times, sites, errors or totals.
    """
    found: list[Column] = []
    used = set(taken)
    for name in as_list(names):
        matches = []
        if "*" in str(name) and all(c.name != name for c in table.columns):
            matches = [
                c
                for c in table.columns
                if c not in used
                and (c.name or not table.has_header)
                and fnmatch.fnmatchcase(fold(c.name), fold(name))
                and (c.mostly(is_number) or not c.sample)
                and not (name == "*" and _is_no_site(c.name))
            ]
            if name == "*" and not matches:
                raise DataError(
                    f"{spell(option, '*')} finds no column of numbers that could be a site, among "
                    f"{listing(table.columns)}. Name the columns."
                )
        found += matches or [find(table, name, option)]
    return list(dict.fromkeys(found))


def _is_no_site(name: str) -> bool:
    # Two reaches of a river may be called upper and lower.
    of_errors = words.names_uncertainty(name) and not words.is_one_of(
        name, words.LOWER | words.UPPER
    )
    other = words.names_other_role(name) or words.is_one_of(name, frozenset(["index"]))
    return of_errors or other or words.names_total(name)


def find_detection(table: UserTable, names: Any) -> dict[str, list[Column]]:
    """Return the detection columns by name; none for a month that must come from the dates."""
    found: dict[str, list[Column]] = {}
    for name in as_list(names):
        if is_month(name) and not any(is_month(c.name) for c in table.columns):
            found[MONTH] = []
            continue
        for column in find_all(table, name, "detection"):
            unique = column.name and found.get(column.name, [column]) == [column]
            found[column.name if unique else f"column {column.number}"] = [column]
    return found


def named_times(columns: Sequence[Column]) -> list[Column]:
    """Return the columns that are called year, date or the like, and hold times."""
    return [c for c in columns if words.is_one_of(c.name, words.TIME) and c.mostly(is_time)]
