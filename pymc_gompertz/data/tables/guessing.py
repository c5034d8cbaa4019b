"""The columns that the user did not name.

A column is taken only if its name says so, or if it has no rival. `choose` holds that rule, and
each role says which names are its own, and which other columns could be it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, fold, listing, varies_within
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import named_times
from pymc_gompertz.data.tables.dates import agree_in_time
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time, is_time
from pymc_gompertz.errors import DataError

# Of Darwin Core, Camtrap DP and eBird, whose files have several columns of dates and of places.
_STANDARD = frozenset(
    ("eventdate", "eventstart", "observationdate", "locationid", "localityid", "individualcount")
)
_TIME_ENDINGS = words.TIME - {"t", "an", "ar"}


def choose(
    role: str,
    named: Sequence[Column],
    possible: Sequence[Column],
    stands_for: Callable[[Column, Column], bool],
) -> Column | None:
    """Return the first column `named` for a role or, if none is, the first that is `possible`.

    Any other of its kind is a rival, unless the first `stands_for` it.
    """
    if not (named or possible):
        return None
    first, *others = named or possible
    if not all(stands_for(first, other) for other in others):
        raise several(role, sorted([first, *others], key=lambda column: column.number))
    return first


def several(role: str, candidates: Sequence[Column]) -> DataError:
    """Return the error that lists the choices."""
    each = f"or several ({spell('count', '*')} for all) to read each as a site"
    remedy = {
        "time": f"{spell('time')}, or give the year and then the quarter, week, or month and day",
        "site": f"{spell('site')} and keep one value of each other with {spell('where')}, or give "
        f"{spell('site')} all of them",
    }.get(role, f"{spell('count')}, {each}")
    return DataError(
        f"Several columns could be the {role}: {listing(candidates)}. Name one with {remedy}."
    )


def is_standard(column: Column) -> bool:
    """Tell whether a column has the name that a data standard gives to its role."""
    return words.is_one_of(column.name, _STANDARD)


def guess_time(table: UserTable, free: Sequence[Column]) -> Column | None:
    """Return the time column, or None for a table that is one column of counts."""
    varied = [c for c in free if len(c.values) > 1 and c.mostly(is_time)]
    unclaimed = [c for c in varied if not _names_count(c) and not words.names_site(c.name)]
    clerical = [c for c in unclaimed if words.mentions(c.name, words.CLERICAL)]
    unclaimed = [c for c in unclaimed if c not in clerical]
    calendar = [c for c in varied if c not in clerical and c.mostly(is_calendar_time)]
    plain, standard = named_times(varied), [c for c in calendar if is_standard(c)]
    of_survey = [c for c in calendar if _says_survey_time(c)]
    if standard and plain[1:]:  # the year, month and day are then its parts
        plain = []
    tiers = [plain, standard, of_survey]
    vague = of_survey and not any(words.mentions(c.name, words.TIME) for c in of_survey)
    if vague and not (plain or standard):  # such as start, which leaves the others as rivals
        tiers.append([c for c in calendar if c in unclaimed])
    named = _in_order(tiers) or named_times(free)
    if not named:
        tiers = _possible_times(table, unclaimed) or [[c for c in clerical if _is_dated(c)]]

    def rank(column: Column) -> int:
        return next((k for k, tier in enumerate(tiers) if column in tier), 0)

    def stands_for(first: Column, other: Column) -> bool:
        outranks = rank(first) < rank(other)
        return outranks and agree_in_time(first, other, by_order=first in plain)

    if found := choose("time", named, _in_order(tiers), stands_for):
        return found
    if sum(bool(c.name) or not table.has_header for c in table.columns) == 1:
        return next((c for c in varied if _is_index(c, table)), None)
    of_visits = f" If the dates are in a table of visits, give that with {spell('surveys')}."
    raise DataError(
        f"No column is clearly the time. The columns are {listing(table.columns)}. Name the "
        f"columns with {spell('time')}, {spell('count')} and, for several series, {spell('site')}."
        + (of_visits if any(words.names_visit(c.name) for c in free) else "")
    )


def _in_order(tiers: list[list[Column]]) -> list[Column]:
    return list(dict.fromkeys(column for tier in tiers for column in tier))


def _is_dated(column: Column) -> bool:
    return column.mostly(is_calendar_time)


def _says_survey_time(column: Column) -> bool:
    """Tell whether a name is such as SampleYear; or such as observed_on, and is over dates."""
    name = column.name
    timed = words.mentions(name, words.TIME) or (bool(name) and not column.mostly(is_number))
    return timed and words.only_has(name, words.TIME | words.OF_SURVEY)


def _possible_times(table: UserTable, columns: list[Column]) -> list[list[Column]]:
    """Return the columns that could be the time, in tiers, with the likeliest first."""
    hinted = [c for c in columns if _TIME_ENDINGS.intersection(words.words(c.name)[-1:])]
    calendar = [c for c in columns if _is_dated(c)]
    leading = [c for c in columns if c.number == 1 or _is_index(c, table)]
    steps = [c for c in leading if table.columns[1:] and _counts_rows(c) and not _has_id(c)]
    if not table.has_header and calendar[1:]:
        return [[c for c in calendar if c in steps] or calendar]
    # Row numbers are the time only if nothing else can be.
    labelled = [c for c in steps if not words.only_has(c.name, words.IDENTIFIER | {"x", "obs"})]
    if calendar:
        regular = [c for c in hinted if _is_regular(c)]
        return [[c for c in calendar if c in hinted], calendar, regular, labelled]
    return [hinted, labelled] if hinted else [steps] if steps else []


def guess_site(free: Sequence[Column]) -> list[Column]:
    """Return the one column that is named as a site and varies, if there is one."""
    named = [c for c in free if words.names_site(c.name) and len(c.values) > 1]
    # Codes follow first appearance, so columns that group the rows alike have equal codes.
    if any(not np.array_equal(c.codes, named[0].codes) for c in named):
        named.sort(key=lambda column: not is_standard(column))

    def stands_for(first: Column, other: Column) -> bool:
        within = is_standard(first) and not varies_within(first.codes, other.codes).any()
        return within or np.array_equal(first.codes, other.codes)

    found = choose("site", named, [], stands_for)
    return [found] if found else []


def guess_counts(table: UserTable, free: Sequence[Column]) -> list[Column]:
    """Return the count column; or several, if none holds counts, for the checks to refuse."""
    free = [c for c in free if c.name or not table.has_header]
    if words.names_site(table.across):
        return free
    plausible = [c for c in free if could_be_values(c)]
    numeric = [c for c in plausible if c.mostly(is_number)]
    numeric = [c for c in numeric if not words.names_visit(c.name)] or numeric
    named = _named_counts(numeric or plausible)
    if vague := not named and [c for c in numeric or plausible if _names_count(c)]:
        # Such as n, which beside an index or a mean is the size of a sample.
        measured = [c for c in numeric if words.mentions(c.name, words.MEASURED)]
        numeric = _in_order([vague, measured, [c for c in numeric if holds_counts(c)]])
    possible = numeric or (plausible if len(plausible) == 1 else [])
    if len(named or possible) > 1 and not any(map(holds_counts, named or possible)):
        return named or possible
    found = choose("count", named, possible, _same_cells if named or vague else _never)
    # A rounded index would pass for counts.
    if found and not (words.is_one_of(found.name, frozenset(["index"])) and holds_counts(found)):
        return [found]
    raise DataError(
        f"No column is clearly the count. The columns are {listing(table.columns)}. Name it "
        f"with {spell('count')}. If it is an index, add {spell('kind', 'index')}, and fit with "
        f"{spell('family', 'lognormal')}."
    )


def _named_counts(columns: list[Column]) -> list[Column]:
    """Return the columns whose names say most plainly that they are counts."""
    # A transect count may be the number of transects.
    of_units = words.SITE - words.SPECIES
    named = [c for c in columns if words.names_count(c.name) and not _numbers_counts(c)]
    derived = any(words.mentions(c.name, words.DERIVED) and c not in named for c in columns)
    if derived or not all(map(holds_counts, named)):
        named = [c for c in named if not words.mentions(c.name, of_units)]
    if not named:
        return []
    clear = list(named)
    named += [c for c in columns if c not in named and _names_count(c)]
    if plain := [c for c in named if words.is_one_of(c.name, frozenset(("count", "counts")))]:
        named = plain + [c for c in named if c not in plain and "count" in fold(c.name)]
    named = [c for c in named if is_standard(c)] or named
    whole = [c for c in named if c in plain or holds_counts(c)]
    return whole if any(c in clear for c in whole) else named


def _numbers_counts(column: Column) -> bool:
    """Tell whether a name is such as n_counts, which may be how often there was one."""
    how_many = frozenset(("n", "no", "nr", "num", "number", "made"))
    return "counts" in words.words(column.name) and words.mentions(column.name, how_many)


def guess_values(table: UserTable, free: Sequence[Column]) -> list[Column]:
    """Return the column of an index."""
    free = [c for c in free if c.name or not table.has_header]
    free = [c for c in free if not words.mentions(c.name, words.UNCERTAINTY)]
    if words.names_site(table.across):
        return free
    numeric = [c for c in free if c.mostly(is_number)]
    named = [c for c in numeric if words.mentions(c.name, words.MEASURED) and not _is_beside(c)]
    possible = [c for c in numeric if could_be_values(c)]
    possible = possible or [c for c in numeric if not words.names_other_role(c.name)]
    if found := choose("values", named, possible, _never):
        return [found]
    raise DataError(
        f"No one column is clearly the values, among {listing(table.columns)}. Name one with "
        f"{spell('count')}, or several ({spell('count', '*')} for all) to read each as a site."
    )


def could_be_values(column: Column) -> bool:
    """Tell whether a column's name leaves it free to hold the counts or the index."""
    name = column.name
    if words.mentions(name, frozenset(["per"])) and words.mentions(name, words.MEASURED - {"per"}):
        return True
    return not (words.names_other_role(name) or _is_beside(column))


def _is_beside(column: Column) -> bool:
    """Tell whether a column is the weather, an error or the number of the row."""
    of_errors = words.names_uncertainty(column.name, words.UNCERTAINTY)
    numbering = words.is_one_of(column.name, frozenset(["index"])) and _counts_rows(column)
    return of_errors or numbering or words.names_circumstance(column.name)


def holds_counts(column: Column) -> bool:
    """Tell whether a column is mostly whole numbers from 0 up."""
    return column.mostly(_is_whole)


def _names_count(column: Column) -> bool:
    return words.names_count(column.name) or words.is_one_of(column.name, words.COUNT_ALONE)


def _is_whole(cell: Any) -> bool:
    return any_number(cell) >= 0 and any_number(cell) % 1 == 0


def _same_cells(a: Column, b: Column) -> bool:
    return np.array_equal(a.codes, b.codes) and list(a.values) == list(b.values)


def _never(a: Column, b: Column) -> bool:
    return False


def _has_id(column: Column) -> bool:
    return "id" in words.words(column.name)


def _is_index(column: Column, table: UserTable) -> bool:
    return isinstance(table.rows, pd.Index) and not column.name and column is table.columns[-1]


def _counts_rows(column: Column) -> bool:
    """Tell whether a column runs 1, 2, 3, ... or similarly, with a value for each row."""
    return len(column.values) == len(column.codes) and _is_regular(column)


def _is_regular(column: Column) -> bool:
    if len(column.values) < 3:
        return False
    steps = np.diff(np.sort([any_number(value) for value in column.values]))
    return bool(2 * np.count_nonzero(np.isclose(steps, steps.min())) > len(steps))
