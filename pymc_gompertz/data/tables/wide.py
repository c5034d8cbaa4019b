"""Tables with a column for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import ABSENT, Column, is_blank, is_missing, listing, quote, text_of
from pymc_gompertz.data.detection import is_month
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.dates import YEAR
from pymc_gompertz.data.tables.guessing import guess_site
from pymc_gompertz.data.tables.headings import Group, Heading, stem_of, time_groups
from pymc_gompertz.data.tables.roles import Layout, Names, bears_on_detection
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


def wide_layout(table: UserTable, names: Names) -> Layout:
    """Assign the columns of a table that has `time_groups`."""
    groups = time_groups(table)
    headings = {column: h for group in groups.values() for column, h in group.items()}
    others = [c for c in table.columns if c not in headings]
    named = (names.se, names.bounds, names.detection, names.observer)
    claimed = [_set_named(groups, x) for given in named for x in cols.as_list(given)]
    if names.count is None:
        counts = _guess_counts({k: x for k, x in groups.items() if x not in claimed} or groups)
        _refuse_strays(counts, others, alone=len(groups) == 1)
    else:
        counts = _set_named(groups, names.count) or _listed(table, headings, names.count, "count")
        firsts = [next(iter(x)) for x in groups.values() if not x.keys().isdisjoint(counts)]
        if firsts[1:] and any(heading.visit is not None for heading in counts.values()):
            raise DataError(
                f"{spell('count')} takes in several sets of columns: {listing(firsts)} and "
                "those like each. Name only that of the counts."
            )

    def per_time(name: Any, option: str) -> list[Column]:
        group = _listed(table, headings, name, option) if "*" in str(name) else None
        group = group or _set_named(groups, name)
        if group is None or any(cols.fold(c.name) == cols.fold(name) for c in others):
            return [cols.find(table, name, option)]
        found = _beside(counts, group)
        if lacking := [h.time for h, c in zip(counts.values(), found, strict=True) if not c]:
            raise DataError(f"The columns of {quote(name)} lack the times {listing(lacking, 5)}.")
        return [column for column in found if column]

    effort = [c for name in cols.as_list(names.effort_column) for c in per_time(name, "effort")]
    se = [c for name in cols.as_list(names.se) for c in per_time(name, "se")]
    limits = [per_time(name, "limits") for name in names.bounds]
    covariates = {
        str(name): per_time(name, "covariates") for name in cols.as_list(names.covariates)
    }
    observer = [c for name in cols.as_list(names.observer) for c in per_time(name, "observer")]
    detection: dict[str, list[Column]] = {}
    for name in cols.as_list(names.detection):
        in_sets = "*" in str(name) or _set_named(groups, name)
        label = _plain(stem_of(name)) if "*" in str(name) or is_month(name) else str(name)
        detection |= (
            {label: per_time(name, "detection")} if in_sets else cols.find_detection(table, [name])
        )
    used = {*counts, *effort, *se, *observer}
    used |= {c for group in (*covariates.values(), *detection.values(), *limits) for c in group}
    free = [c for c in others if c not in used and c.number not in table.aside]
    site = cols.find_all(table, names.site, "site") or guess_site(free) or _row_labels(free)
    remarks = np.all([c.test(lambda cell: cell == ABSENT) for c in counts], axis=0)
    remarks |= np.all([c.test(is_blank) for c in (*counts, *site)], axis=0)
    remarks |= np.all([_repeats_name(c) for c in counts], axis=0)
    no_digits = [c.test(lambda cell: not re.search(r"\d", text_of(cell))) for c in counts]
    dashes = [c.test(lambda cell: not re.search(r"\w", text_of(cell))) for c in site]
    remarks |= np.all(no_digits + dashes, axis=0) & bool(site)  # as in a row of units
    if site and any(words.is_one_of(text_of(v), frozenset(["effort"])) for v in site[0].values):
        raise DataError(
            "The table has its variables in rows. Transpose it, so that time, count and effort are "
            f"columns, or keep the row of counts with {spell('where')}."
        )
    if remarks.any() and not remarks.all():
        return wide_layout(table.skip(remarks, "rows without counts"), names)

    left = [[c for c in group if c not in used] for group in groups.values()]
    each = "visit" if any(h.visit is not None for h in counts.values()) else "time"
    note = f"Columns: counts {_span(list(counts))}, one for each {each}"
    note += f"; site {listing(site)}." if site else "."
    unused = [*(_span(x) for x in left if x), *(c for c in free if c.name and c not in site)]
    notes = [f"{note} Not used: {listing(unused, cols.SHOWN)}." if unused else note]
    times = list(counts.values())
    sets = {_plain(stem): group for stem, group in groups.items() if used.isdisjoint(group)}
    stacked = [_stacked(stem, _beside(counts, x), len(table.rows)) for stem, x in sets.items()]
    unheeded = {c.name: c for c in stacked if names.is_unheeded(c.name, c)}
    made = detection, observer, unheeded, limits
    layout = Layout(table, times, [], site, list(counts), effort, covariates, se, notes, *made)
    return replace(layout, unused_sets=dict(zip(stacked, map(list, sets.values()), strict=True)))


def _beside(counts: Group, group: Group) -> list[Column | None]:
    """Return the column of a set that goes with each of the counts, if it has one."""
    by_time = {heading: column for column, heading in group.items()}
    return [by_time.get(h) or by_time.get(Heading(h.time)) for h in counts.values()]


def _stacked(stem: str, columns: list[Column | None], n_rows: int) -> Column:
    """Return a set as the column that it would be in a long table."""
    blank = Column.of(np.full(n_rows, "", object))
    return replace(Column.stacked([c or blank for c in columns]), name=stem, number=0)


def _span(columns: list[Column]) -> str:
    return " to ".join(dict.fromkeys(map(str, (columns[0], columns[-1]))))


def _repeats_name(column: Column) -> np.ndarray:
    return column.test(lambda cell: text_of(cell) == column.name)


def _plain(stem: str) -> str:
    """Drop the X that R puts before a name that starts with a digit."""
    return stem.removeprefix("x ")


def _set_named(groups: dict[str, Group], name: Any) -> Group | None:
    if not isinstance(name, str) or "*" in name.strip("*"):
        return None
    stem = stem_of(name)
    return groups.get(stem) or {_plain(k): group for k, group in groups.items()}.get(stem)


def _listed(table: UserTable, headings: Group, names: Any, option: str) -> Group:
    chosen = cols.find_all(table, names, option, [c for c in table.columns if c not in headings])
    if odd := [c for c in chosen if c not in headings]:
        raise DataError(
            f"This table has a column for each time, and {odd[0]} is not one of those. If its "
            f"times are in a column, name that with {spell('time')}."
        )
    return {column: headings[column] for column in chosen}


def _guess_counts(groups: dict[str, Group]) -> Group:
    other = words.NOT_COUNT | words.EFFORT | words.UNCERTAINTY | {"id", "date", "day"}
    possible = [k for k in groups if words.names_count(k) or not words.mentions(k, other)]
    possible = [k for k in possible if not bears_on_detection(_plain(k))] or possible
    counted = [k for k in possible if _plain(k) in words.COUNT | words.COUNT_ALONE | {""}]
    if len(stems := counted or possible) == 1:
        return groups[stems[0]]
    shown = stems or list(groups)
    fault = "Several sets of columns could be" if stems else "No set of columns is named like"
    firsts = listing(next(iter(groups[stem])) for stem in shown)
    example = spell("count", text=repr(_plain(max(shown))))
    raise DataError(
        f"{fault} the counts: {firsts} and those like each. Name one by its stem, such as "
        f"{example}, or by a pattern with *."
    )


def _refuse_strays(counts: Group, others: list[Column], *, alone: bool) -> None:
    """Refuse to guess if columns of numbers that may be counts are in no set."""
    numeric = [c for c in others if c.mostly(is_number)]
    first, last = min(c.number for c in counts), max(c.number for c in counts)
    if alone and (among := [c for c in numeric if first < c.number < last]):
        raise DataError(
            f"Column {among[0]} stands among the times, but its name is not one. Correct the name, "
            f"or list the columns of counts with {spell('count')}."
        )
    dated = [c for c in numeric if YEAR.search(c.name)]
    stem = stem_of(YEAR.sub(" ", next(iter(counts)).name))
    if len(dated) >= 3 and re.search(r"[^\Wx\d]", stem) and not words.names_count(stem):
        raise DataError(
            f"The counts could be {_span(list(counts))}, or {_span(dated)}, whose times cannot be "
            f"read. Name the first with {spell('count')}, or rename the others like count_2011_1."
        )


def _row_labels(free: Sequence[Column]) -> list[Column]:
    """Return the first column of text, or else the first or the index, that names every row."""
    free = [c for c in free if not c.mostly(is_calendar_time) or c.mostly(is_number)]
    unique = [c for c in free if len(c.values) == len(c.codes)]
    text = [c for c in free if not c.mostly(is_number) and not c.test(is_missing).all()]
    named = [c for c in text if c in unique] or [c for c in text if len(c.values) > 1]
    return (named or [c for c in unique if c.number == 1 or not c.name])[:1]
