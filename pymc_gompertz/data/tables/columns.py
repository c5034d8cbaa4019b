"""Which column is which: as the user names them, or where only one choice makes sense."""

import fnmatch
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, fold, listing, quote, text_of, tidy, varies_within
from pymc_gompertz.data.detection import MONTH, is_month
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time, is_time
from pymc_gompertz.errors import DataError

# How many unused columns a note names.
SHOWN = 20
# Of Darwin Core and eBird, whose files have several columns of dates and of places.
_STANDARD = frozenset(
    ("eventdate", "observationdate", "locationid", "localityid", "individualcount")
)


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


def find_all(
    table: UserTable, names: Any, option: str, taken: Sequence[Column] = ()
) -> list[Column]:
    """Return the columns named.

    A pattern with * matches columns of numbers that are not yet `taken`; a bare * also leaves
    out those named as effort, times, sites or totals.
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
                and not (name == "*" and (_names_other(c.name) or words.names_total(c.name)))
            ]
        found += matches or [find(table, name, option)]
    return list(dict.fromkeys(found))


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


def guess_time(table: UserTable, free: Sequence[Column]) -> Column | None:
    """Return the time column, or None for a table that is one column of counts."""
    varied = [c for c in free if len(c.values) > 1 and c.mostly(is_time)]
    unclaimed = [c for c in varied if not _names_count(c) and not words.names_site(c.name)]
    long_words = words.TIME - {"t", "an", "ar"}
    ends_in_time = [c for c in unclaimed if long_words.intersection(words.words(c.name)[-1:])]
    calendar = [c for c in unclaimed if c.mostly(is_calendar_time)]
    for candidates in (
        named_times(varied) or named_times(free),
        [c for c in ends_in_time if c in calendar],
        calendar,
        ends_in_time,
        [c for c in unclaimed if len(table.columns) > 1 and _counts_steps(c, table)],
    ):
        if len(candidates) > 1 and not table.has_header:
            candidates = [c for c in candidates if _counts_steps(c, table)] or candidates
        if len(candidates) > 1:
            candidates = [c for c in calendar if is_standard(c)] or candidates
        if len(candidates) > 1:
            raise DataError(
                f"Several columns could be the time: {listing(candidates)}. Name one with "
                f"{spell('time')}, or give the year, month and day columns together, in that order."
            )
        if candidates:
            return candidates[0]
    if sum(bool(c.name) or not table.has_header for c in table.columns) == 1:
        return next((c for c in varied if _is_index(c, table)), None)
    has_visits = any(words.names_visit(c.name) for c in free)
    raise DataError(
        f"No column is clearly the time. The columns are {listing(table.columns)}. Name the "
        f"columns with {spell('time')}, {spell('count')} and, for several series, {spell('site')}."
        + (
            f" If the dates are in a table of visits, give that with {spell('surveys')}."
            if has_visits
            else ""
        )
    )


def guess_site(free: Sequence[Column]) -> list[Column]:
    """Return the one column that is named as a site and varies, if there is one."""
    candidates = [c for c in free if words.names_site(c.name) and len(c.values) > 1]
    # Codes follow first appearance, so columns that group the rows alike have equal codes.
    if any(not np.array_equal(c.codes, candidates[0].codes) for c in candidates):
        standard = [c for c in candidates if is_standard(c)]
        if standard and not any(
            varies_within(standard[0].codes, c.codes).any() for c in candidates
        ):
            return standard[:1]
        raise several_sites(candidates)
    return candidates[:1]


def several_sites(candidates: Sequence[Column]) -> DataError:
    """Return the error that lists the choices."""
    return DataError(
        f"Several columns could be the site: {listing(candidates)}. Name one with {spell('site')} "
        f"and keep one value of each other with {spell('where')}, or give {spell('site')} all of "
        "them."
    )


def guess_counts(table: UserTable, free: Sequence[Column]) -> list[Column]:
    """Return the count column; or several, if none holds counts, for the checks to refuse."""
    free = [c for c in free if c.name or not table.has_header]
    if words.names_site(table.across):
        return free
    plausible = [c for c in free if not (_names_other(c.name) or words.names_circumstance(c.name))]
    numeric = [c for c in plausible if c.mostly(is_number)]
    numeric = [c for c in numeric if not words.names_visit(c.name)] or numeric
    named = [c for c in numeric or plausible if _names_count(c)]
    if not any(words.names_count(c.name) for c in named):
        # A name such as n is too vague to win against another column of whole numbers.
        named += [c for c in numeric if named and not _names_count(c) and c.mostly(_is_whole)]
    if plain := [c for c in free if words.is_one_of(c.name, frozenset(("count", "counts")))]:
        named = plain + [c for c in named if c not in plain and "count" in fold(c.name)]
    named = [c for c in named if is_standard(c)] or named
    if len(named) > 1:
        named = [c for c in named if c in plain or c.mostly(_is_whole)] or named
    candidates = named or numeric or (plausible if len(plausible) == 1 else [])
    if not candidates:
        raise DataError(
            f"No column is clearly the count. The columns are {listing(table.columns)}. Name it "
            f"with {spell('count')}. If it is an index, add {spell('kind', 'index')}, and fit with "
            f"{spell('family', 'lognormal')}."
        )
    first = candidates[0]
    if named and all(_same_cells(first, c) for c in candidates):
        return [first]
    if len(candidates) == 1 or not any(c.mostly(_is_whole) for c in candidates):
        return candidates
    whole = [c for c in candidates if c.mostly(_is_whole)]
    raise DataError(
        f"Several columns could be the count: {listing(whole if len(whole) > 1 else candidates)}. "
        f"Name one with {spell('count')}, or several ({spell('count', '*')} for all) to read each "
        "as a site."
    )


def guess_values(table: UserTable, free: Sequence[Column]) -> list[Column]:
    """Return the column of an index. Unlike a count, it cannot be told by its numbers."""
    free = [c for c in free if (c.name or not table.has_header) and not _names_uncertainty(c)]
    if words.names_site(table.across):
        return free
    numeric = [c for c in free if c.mostly(is_number)]
    measured = words.COUNT | words.DERIVED | {"value", "estimate"}
    candidates = [
        c for c in numeric if words.mentions(c.name, measured) or not _names_other(c.name)
    ]
    candidates = [c for c in candidates if words.mentions(c.name, measured)] or candidates
    if len(candidates) == 1:
        return candidates
    raise DataError(
        f"No one column is clearly the values, among {listing(candidates or table.columns)}. Name "
        f"one with {spell('count')}, or several ({spell('count', '*')} for all) to read each as a "
        "site."
    )


def se_hint(free: Iterable[Column]) -> list[str]:
    """Point out unused columns that look like standard errors."""
    likely = [c for c in free if words.mentions(c.name, frozenset(("se", "sd", "cv", "stderr")))]
    hint = (
        f"Column {listing(likely)} looks like a standard error, but is not used unless named: "
        f"{spell('se')}."
    )
    return [hint] if likely else []


def _names_uncertainty(column: Column) -> bool:
    return words.mentions(column.name, words.UNCERTAINTY)


def effort_hint(free: Iterable[Column]) -> list[str]:
    """Point out unused columns that look like effort."""
    likely = [
        c
        for c in free
        if (words.mentions(c.name, words.EFFORT) or fold(c.name) == "samplesizevalue")
        and not words.mentions(c.name, words.COUNT | words.DERIVED)
        and c.mostly(is_number)
    ]
    if not likely:
        return []
    return [
        f"Column {listing(likely)} looks like effort, but is not used unless named: "
        f"{spell('effort')}."
    ]


def _names_count(column: Column) -> bool:
    return words.names_count(column.name) or words.is_one_of(column.name, words.COUNT_ALONE)


def is_standard(column: Column) -> bool:
    """Tell whether a column has the name that Darwin Core or eBird gives to its role."""
    return words.is_one_of(column.name, _STANDARD)


def _names_other(name: str) -> bool:
    """Tell whether a name is that of effort, a time, a site, an observer or a row."""
    return (
        words.mentions(name, words.EFFORT | {"id"})
        or words.is_one_of(name, words.TIME | {"row", "index"})
        or words.names_site(name)
        or (words.names_circumstance(name) and words.mentions(name, words.OBSERVER))
    )


def _is_whole(cell: Any) -> bool:
    return any_number(cell) >= 0 and any_number(cell) % 1 == 0


def _same_cells(a: Column, b: Column) -> bool:
    return np.array_equal(a.codes, b.codes) and list(a.values) == list(b.values)


def _is_index(column: Column, table: UserTable) -> bool:
    return isinstance(table.rows, pd.Index) and not column.name and column is table.columns[-1]


def _counts_steps(column: Column, table: UserTable) -> bool:
    """Tell whether the first column, or a DataFrame's index, runs 1, 2, 3, ... or similarly."""
    if not (column.number == 1 or _is_index(column, table)) or "id" in words.words(column.name):
        return False
    if len(column.values) < max(3, len(column.codes)):
        return False
    steps = np.diff(np.sort([any_number(value) for value in column.values]))
    return bool(2 * np.count_nonzero(np.isclose(steps, steps.min())) > len(steps))
