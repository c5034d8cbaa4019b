"""Tables with a column for each time."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_gompertz.data.cells import ABSENT, Column, is_blank, is_missing, listing, quote, text_of
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import Table
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError

_AROUND_NUMBER = re.compile(r"(\D*)(\d{1,4})(\D*)")


def time_groups(table: Table) -> dict[str, dict[Column, str]]:
    """Group columns such as y1999, y2000, ... by what surrounds the time in their names."""
    groups: dict[str, dict[Column, str]] = defaultdict(dict)
    for column in table.columns:
        name = column.name
        if is_calendar_time(name) or is_number(name):
            groups[""][column] = name
        elif (dated := re.fullmatch(r"(\D*)(\d.*)", name)) and is_calendar_time(dated[2]):
            groups[" ".join(words.words(dated[1]))][column] = dated[2]
        elif match := _AROUND_NUMBER.fullmatch(name):
            groups[" ".join(words.words(f"{match[1]} {match[3]}"))][column] = match[2]
    return {
        stem: group
        for stem, group in groups.items()
        if len(group) >= 3
        and (
            2 * sum(map(is_calendar_time, group.values())) > len(group)
            or stem in words.TIME | {"y"}
            or (stem == "" and not words.names_site(table.across) and not _has_dates(table, group))
        )
    }


def _has_dates(table: Table, group: dict[Column, str]) -> bool:
    return any(c.mostly(is_calendar_time) for c in table.columns if c not in group)


def wide_layout(table: Table, names: Names, groups: dict[str, dict[Column, str]]) -> Layout:
    """Assign the columns of a table, given its `time_groups`."""
    se_stems = [" ".join(words.words(str(name))) for name in cols.as_list(names.se)]
    counts = _count_group(
        table, names.count, {k: x for k, x in groups.items() if k not in se_stems} or groups
    )
    first, last = min(c.number for c in counts), max(c.number for c in counts)
    in_groups = {column for group in groups.values() for column in group}
    others = [c for c in table.columns if c not in in_groups]
    for column in others if names.count is None else ():
        if first < column.number < last and column.mostly(is_number) and len(groups) == 1:
            raise DataError(
                f"Column {column} stands among the times, but its name is not one. Correct the "
                "name, or list the columns of counts with count=."
            )

    def per_time(name: Any, option: str) -> list[Column]:
        group = groups.get(" ".join(words.words(str(name))))
        if group is None or any(cols.fold(c.name) == cols.fold(name) for c in others):
            return [cols.find(table, name, option)]
        by_time = {time: column for column, time in group.items()}
        if lacking := [time for time in counts.values() if time not in by_time]:
            raise DataError(f"The columns of {quote(name)} lack the times {listing(lacking, 5)}.")
        return [by_time[time] for time in counts.values()]

    effort = [c for name in cols.as_list(names.effort) for c in per_time(name, "effort")]
    se = [c for name in cols.as_list(names.se) for c in per_time(name, "se")]
    covariates = {
        str(name): per_time(name, "covariates") for name in cols.as_list(names.covariates)
    }
    used = {*effort, *se, *(c for group in covariates.values() for c in group)}
    free = [c for c in others if c not in used]
    site = cols.find_all(table, names.site, "site") or cols.guess_site(free) or _row_labels(free)
    remarks = np.all([c.test(lambda cell: cell == ABSENT) for c in counts], axis=0)
    remarks |= np.all([c.test(is_blank) for c in (*counts, *site)], axis=0)
    remarks |= np.all([_repeats_name(c) for c in counts], axis=0)
    if site:
        remarks |= site[0].test(words.names_total) & (len(remarks) > 1)
        if any(words.is_one_of(text_of(v), frozenset(["effort"])) for v in site[0].values):
            raise DataError(
                "The table has its variables in rows. Transpose it, so that time, count and "
                "effort are columns, or keep the row of counts with where=."
            )
    if remarks.any() and not remarks.all():
        table = table.skip(remarks, "totals and rows without counts")
        return wide_layout(table, names, time_groups(table))

    ends = list(counts)
    notes = [f"Columns: counts {ends[0]} to {ends[-1]}, one for each time"]
    notes[0] += f"; site {listing(site)}." if site else "."
    if not effort:
        notes += cols.effort_hint([*free, *(next(iter(group)) for group in groups.values())])
    time = Column.of(np.array(list(counts.values()), dtype=object))
    return Layout(table, True, time, site, ends, effort, covariates, notes, se)


def _repeats_name(column: Column) -> np.ndarray:
    return column.test(lambda cell: text_of(cell) == column.name)


def _count_group(
    table: Table, count: Any, groups: dict[str, dict[Column, str]]
) -> dict[Column, str]:
    if count is None:
        counted = words.COUNT | words.COUNT_ALONE | {""}
        stems = [stem for stem in groups if stem in counted] or list(groups)
        if len(stems) > 1:
            raise DataError(
                "Several sets of columns could be the counts: "
                f"{listing(next(iter(groups[stem])) for stem in stems)} and those like each. Name "
                f"one by its stem, such as count={max(stems)!r}."
            )
        return groups[stems[0]]
    if isinstance(count, str) and (stem := " ".join(words.words(count))) in groups:
        return groups[stem]
    times = {column: time for group in groups.values() for column, time in group.items()}
    chosen = cols.find_all(table, count, "count", [c for c in table.columns if c not in times])
    if odd := [c for c in chosen if c not in times]:
        raise DataError(
            f"This table has a column for each time, and {odd[0]} is not one of those. If its "
            "times are in a column, name that with time=."
        )
    return {column: times[column] for column in chosen}


def _row_labels(free: Sequence[Column]) -> list[Column]:
    """Return the first column of text, or else the first or the index, that names every row."""
    unique = [c for c in free if len(c.values) == len(c.codes)]
    text = [c for c in free if not c.mostly(is_number) and not c.test(is_missing).all()]
    named = [c for c in text if c in unique] or [c for c in text if len(c.values) > 1]
    return (named or [c for c in unique if c.number == 1 or not c.name])[:1]
