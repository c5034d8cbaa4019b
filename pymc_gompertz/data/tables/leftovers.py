"""The columns that have no role, each checked once for whether it would change the answer.

A check refuses, warns, or returns a note. Some such columns are used instead: a status gives zeros
in `values.py`, and `standards.py` takes those that say which rows are visits. Methods, months and
effort that changed are found on the grid, in `changes.py`.
"""

import re
from collections.abc import Callable
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.cells import (
    Column,
    Place,
    combinations,
    is_missing,
    listing,
    quote,
    text_of,
    varies_within,
)
from pymc_gompertz.data.faults import Refuse
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.shifts import find_shift
from pymc_gompertz.data.tables import flags, guessing, words
from pymc_gompertz.data.tables.dates import YEAR, agree_in_time
from pymc_gompertz.data.tables.roles import Layout, looks_like_effort
from pymc_gompertz.data.tables.totals import numbers_in
from pymc_gompertz.data.timing.times import is_calendar_time, is_time
from pymc_gompertz.errors import warn

_UNIT = frozenset(("unit", "units", "uom"))
_COUNTED = words.COUNT | {"individual", "pair", "pairs", "nest", "nests", "territories", "number"}
_KNOWN_UNITS = (
    _COUNTED
    | words.DERIVED
    | words.EFFORT
    | {"ind", "adults", "males", "females", "birds", "animals", "hundreds", "thousands", "millions"}
    | {"min", "minute", "h", "day", "days", "m", "ha", "kg"}
)
# Apparently occupied nests, territories and burrows are seabird counters' units.
_PLAIN_UNITS = frozenset(("individual", "pair", "breedingpair", "nest", "aon", "aot", "aob"))
_OF_EFFORT = words.EFFORT | {"sample", "sampling", "size", "time", "distance", "length"}
_CLASSES = frozenset(("sex", "age", "ageclass", "stage", "lifestage", "season"))
_MOST_CLASSES = 12


class Rows(NamedTuple):
    """A table as it was read: by row or, for the sets of a wide table, with a row for each count.

    Each row has its series, any code for its species, its count and, if it has only one, the
    position of its time.
    """

    place: Place
    layout: Layout
    measure: Measure
    series: np.ndarray
    species: np.ndarray | None
    counts: np.ndarray
    refuse: Refuse
    times: np.ndarray | None


def review_leftovers(rows: Rows, unused: list[Column]) -> list[str]:
    """Check the columns that are not used, and return notes."""
    notes = []
    for check in _CHECKS:
        if note := check(rows, unused):
            notes.append(note)
    return notes


def _species(rows: Rows, unused: list[Column]) -> None:
    for column in unused:
        if words.names_species(column.name) and _mixes(rows.series, column, name_key).any():
            warn(
                f"Rows that differ in {column} were added up, or joined in one series. For one "
                f"species use {spell('where')}, and for a series of each, add that column to "
                f"{spell('site')}."
            )
            return


def _keyed(column: Column, key: Callable[[Any], str]) -> np.ndarray:
    """Return a code for each row, which is the same where the `key` of its cell is."""
    return pd.factorize(np.array([*map(key, column.values)], object))[0][column.codes]


def _mixes(groups: np.ndarray, column: Column, key: Callable[[Any], str]) -> np.ndarray:
    """Mark the rows whose value is not the first of their group. A group of −1 is none."""
    known = (groups >= 0) & ~column.test(is_missing)
    return known & varies_within(np.where(known, groups, -1), _keyed(column, key))


def _units(rows: Rows, unused: list[Column]) -> None:
    for column in unused:
        if _is_unit_of_counts(column, rows.layout):
            # None of them is none in any unit.
            check_units(rows, column, rows.counts > 0)
            _warn_of_uncounted_type(rows, column)
        elif is_unit_of_effort(column, rows.layout.effort):
            check_units(rows, column, ~np.isnan(rows.counts))


def _words_of(columns: list[Column]) -> frozenset[str]:
    """Return the words in the name of a role's column, or in the stem of its set."""
    names = (YEAR.sub(" ", column.name) for column in columns[:1])
    return frozenset(word for name in names for word in words.words(name))


def _is_unit_of_counts(column: Column, layout: Layout) -> bool:
    name, own = column.name, _words_of(layout.counts)
    if words.is_one_of(name, frozenset(["organismquantitytype"])):
        return "quantity" in own
    if column.sample and {_unit_key(value) for value in column.sample} <= _PLAIN_UNITS:
        return True
    beside = words.MEASURED | own | {"measurement", "measure", "of"}
    kind = words.mentions(name, _UNIT) or (
        words.mentions(name, frozenset(["type"])) and words.mentions(name, words.COUNT | own)
    )
    # A unit may also be a place, and a type of count a method.
    known = any(words.mentions(text_of(value), _KNOWN_UNITS) for value in column.values)
    return kind and known and words.only_has(name, _UNIT | beside | {"type"})


def is_unit_of_effort(column: Column, effort: list[Column]) -> bool:
    """Tell whether a column, such as sampleSizeUnit, gives the unit of the effort in use."""
    own = _words_of(effort)
    named = words.mentions(column.name, _UNIT) and words.mentions(column.name, own | {"effort"})
    return bool(own) and named and words.only_has(column.name, _UNIT | _OF_EFFORT | own)


def check_units(rows: Rows, column: Column, counted: np.ndarray) -> None:
    """Refuse a series whose unit changes, and warn of sites of one species whose units differ."""
    series = np.where(counted, rows.series, -1)

    def units_of(among: np.ndarray) -> str:
        found = column.values[pd.unique(column.codes[among & ~column.test(is_missing)])]
        return listing(map(quote, found), 6)

    rows.refuse(
        _mixes(series, column, _unit_key),
        lambda row: (
            f"The unit changes within a series, at {column.locate(rows.place)(row)}: "
            f"{units_of(series == series[row])}. That would pass for a change in the population. "
            f"Convert them to one unit, or keep one with {spell('where')}."
        ),
    )
    species = np.where(counted, 0 if rows.species is None else rows.species, -1)
    if (mixed := _mixes(species, column, _unit_key)).any():
        warn(
            f"The series differ in their unit, {column}: "
            f"{units_of(species == species[np.argmax(mixed)])}. Each can be fitted, but convert "
            "them to one unit before you take a total."
        )


def _unit_key(unit: Any) -> str:
    key = re.sub(r"s$", "", name_key(unit))
    return {"ind": "individual", "min": "minute", "h": "hour", "hr": "hour"}.get(key, key)


def _warn_of_uncounted_type(rows: Rows, column: Column) -> None:
    other = [v for v in column.sample if not words.mentions(str(v), _COUNTED)]
    if (
        other
        and rows.measure.kind == "count"
        and words.mentions(column.name, frozenset(["quantity"]))
    ):
        warn(
            f"Column {rows.layout.counts[0]} was read as counts, but its type is "
            f"{quote(other[0])}. Choose one type with {spell('where')}, and use "
            f"{spell('kind', 'index')} if it is not a count."
        )


def _status(rows: Rows, unused: list[Column]) -> None:
    for column in unused:
        if (unread := flags.perhaps_absent(column) & np.isnan(rows.counts)).any():
            row = int(np.argmax(unread))
            warn(
                f"Column {column} is {quote(column.cell(row))} at {rows.place(row)}, which "
                "has no count and was read as a gap. If it means that none were found, write 0."
            )
        if (doubtful := flags.doubtful(column) & ~np.isnan(rows.counts)).any():
            row = int(np.argmax(doubtful))
            warn(
                f"Column {column} is {quote(column.cell(row))} at {rows.place(row)} "
                f"({doubtful.sum():,} such rows in all), whose count was used like any other. If "
                f"it is not to be trusted, keep the others with {spell('where')}{in_reader()}."
            )


def _errors(rows: Rows, unused: list[Column]) -> str | None:
    layout = rows.layout
    if layout.se or layout.limits:
        return None
    numeric = [c for c in unused if c.mostly(is_number)]
    own = _words_of(layout.counts)
    spread = [c for c in numeric if words.names_uncertainty(_without(c.name, own), words.SPREAD)]
    exact = "exact counts" if rows.measure.kind == "count" else "equally exact"
    if limits := _limits(rows, [c for c in unused if _names_limit(_without(c.name, own))]):
        warn(
            f"{'Columns' if limits[1:] else 'Column'} {' and '.join(map(str, limits))} may be "
            f"confidence limits, but the values were taken as {exact}. Name a column of the lower "
            f"and one of the upper with {spell('limits')}{in_reader()}."
        )
    elif margins := [c for c in numeric if _names_margin(c.name, own)]:
        warn(
            f"Column {margins[0]} may be half of a confidence interval, but the values were taken "
            f"as {exact}. Make columns of the lower and the upper limit, and name them with "
            f"{spell('limits')}{in_reader()}."
        )
    elif spread and rows.measure.kind == "count":
        warn(
            f"Column {spread[0]} looks like a standard error, but is not used, so the values were "
            f"taken as {exact}. Name it with {spell('se')}, and add {spell('kind', 'index')}."
        )
    elif spread:
        return (
            f"Column {listing(spread, 5)} looks like a standard error, but is not used unless "
            f"named: {spell('se')}."
        )
    return None


def _without(name: str, known: frozenset[str]) -> str:
    return " ".join(word for word in words.words(name) if word not in known)


def _names_limit(name: str) -> bool:
    """Tell whether a name is such as lower_ci, Nmax, 95% CI, q05 or 2.5%."""
    quantile = r"(q|p|l|u|pct|quantile|percentile|hdi|hpd)? ?\d\d?( \d+)?"
    known = re.fullmatch(f"{quantile}|n(min|max)|(min|max)imum|from|to|limite (inf|sup)erior", name)
    return bool(known) or words.names_uncertainty(name, words.LOWER | words.UPPER | {"ci", "cl"})


def _names_margin(name: str, own: frozenset[str]) -> bool:
    """Tell whether a name is such as margin of error, +/- or ci95."""
    plain = re.sub(r"[\d ]", "", _without(name, own))
    signs = re.search(r"\+/?-|\u00b1", name) is not None and not plain
    return signs or plain in ("marginoferror", "moe", "ci", "halfwidth", "cihalfwidth")


def _limits(rows: Rows, named: list[Column]) -> tuple[Column, ...]:
    """Return two columns that hold the values between them, or one of text such as 12-30."""
    numeric = [c for c in named if c.mostly(is_number)]
    pairs = (x for x in permutations(numeric[:6], 2) if _holds_between(*x, rows.counts))
    of_both = [c for c in named if c not in numeric and c.mostly(_is_range)]
    return next(pairs, tuple(of_both[:1]))


def _is_range(cell: Any) -> bool:
    return len(re.findall(r"\d[\d.]*", text_of(cell))) > 1


def _holds_between(lower: Column, upper: Column, values: np.ndarray) -> bool:
    low, high = numbers_in([lower, upper]).T
    known = ~np.isnan(low + high + values)
    return bool(known.any() and np.mean(((low <= values) & (values <= high))[known]) >= 0.8)


def _effort(rows: Rows, unused: list[Column]) -> str | None:
    likely = [c for c in unused if looks_like_effort(c.name, c)]
    if rows.layout.effort or not likely:
        return None
    shown = listing(likely)
    return f"Column {shown} looks like effort, but is not used unless named: {spell('effort')}."


def _classes(rows: Rows, unused: list[Column]) -> None:
    """Warn if each count is of one sex, age or season, and that is another in later years."""
    if rows.times is None:
        return
    for column in unused:
        if not words.is_one_of(column.name, _CLASSES) or column.mostly(is_time):
            continue
        known = (rows.counts > 0) & ~column.test(is_missing)
        codes, classes = pd.factorize(_keyed(column, name_key)[known])
        series, times = rows.series[known], rows.times[known]
        if not 1 < len(classes) <= _MOST_CLASSES:
            continue
        added_up = varies_within(combinations([series, times], len(times)), codes).any()
        if not added_up and find_shift(codes, series, times, lasting=True):
            warn(
                f"Column {column} is not used, though it changed over time: "
                f"{listing(map(quote, column.values[pd.unique(column.codes[known])]), 6)}. If the "
                f"counts are of different things, keep one with {spell('where')}, or correct for "
                f"it with {spell('detection', column.name)}{in_reader()}."
            )


def _other_times(rows: Rows, unused: list[Column]) -> None:
    """Warn if the time was taken by a name that need not mean that of the survey."""
    if "time" not in rows.layout.guessed or not rows.layout.time_columns:
        return
    time = rows.layout.time_columns[0]
    if words.mentions(time.name, words.CLERICAL):
        warn(
            f"Column {time} was taken for the time, though it is named like the date of the "
            f"record. If it is that of the survey, name it with {spell('time')}."
        )
    elif words.is_one_of(time.name, words.DATE | {"timestamp", "datetime"}):
        others = [
            c for c in unused if len(c.values) > 1 and not words.mentions(c.name, words.CLERICAL)
        ]
        dated = [c for c in others if c.mostly(is_calendar_time)]
        if rivals := [c for c in dated if not agree_in_time(time, c, by_order=True)]:
            warn(
                f"Column {time} was taken for the time, and not {listing(rivals, 5)}, whose years "
                f"are others. Say which is that of the survey with {spell('time')}."
            )


def _other_counts(rows: Rows, unused: list[Column]) -> None:
    """Warn if the count was taken by a name such as nestbox_count, from a column such as wrens."""
    taken = rows.layout.counts[0]
    known = words.MEASURED | words.COUNT_ALONE | words.OF_COUNT
    if "count" not in rows.layout.guessed or words.only_has(taken.name, known):
        return
    rivals = [c for c in unused if guessing.could_be_values(c) and c.mostly(is_number)]
    rivals = [c for c in rivals if rows.measure.kind != "count" or guessing.holds_counts(c)]
    own = set(words.words(taken.name))
    rivals = [c for c in rivals if len(c.values) > 1 and own.isdisjoint(words.words(c.name))]
    rivals = [c for c in rivals if not (words.names_visit(c.name) or c.mostly(is_calendar_time))]
    if rivals and words.mentions(taken.name, words.MEASURED):
        warn(
            f"Column {taken} was taken for the {rows.measure.role}s, and not {listing(rivals, 5)}. "
            f"Say which it is with {spell('count')}."
        )


_CHECKS: tuple[Callable[[Rows, list[Column]], str | None], ...] = (
    _species,
    _units,
    _status,
    _errors,
    _effort,
    _classes,
    _other_times,
    _other_counts,
)
