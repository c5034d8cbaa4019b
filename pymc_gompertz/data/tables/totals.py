"""Rows and columns of totals, told from sites with such names by their arithmetic."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, is_blank, listing
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.data.sums import find_sums
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.roles import Layout
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import warn


def without_timeless_totals(table: UserTable) -> UserTable:
    """Drop the rows that say Total or the like in place of a time."""
    totals = np.zeros(len(table.rows), dtype=bool)
    for column in table.columns:
        if column.mostly(is_calendar_time) or cols.named_times([column]):
            totals |= _minority(column.test(words.begins_as_total))
    return table.skip(totals, "totals")


def named_as_totals(columns: list[Column], n_rows: int) -> np.ndarray:
    """Mark the rows whose label, in any of these columns, begins like that of a total."""
    marked = [_minority(column.test(words.begins_as_total)) for column in columns]
    return np.any([np.zeros(n_rows, dtype=bool), *marked], axis=0)


def without_totals(table: UserTable, labels: list[Column], layout: Layout) -> UserTable:
    """Drop the totals among the rows with such `labels`; `layout` is that of the other rows."""
    n = len(table.rows)
    by_number = {column.number: column for column in table.columns}
    counts, time = ([by_number[c.number] for c in x] for x in (layout.counts, layout.time_columns))
    in_sets = {c.number for c in (*counts, *time, *layout.effort, *layout.se)}
    in_sets |= {c.number for c in layout.roles.get("limits", [])}
    others = [c for c in table.columns if c.number not in in_sets]
    others = [c for c in others if c in labels or not c.mostly(is_number)]
    suspect = named_as_totals(labels, n)
    values = numbers_in(counts)
    adds_up = np.zeros(n, dtype=bool)
    for sums, peers in _peers(values, suspect, time, others):
        adds_up |= suspect & _agree(values, sums, peers)
    if time:  # one row of a series may match by chance
        series = combinations([c.codes for c in others], n)
        adds_up = suspect & (2 * np.bincount(series, adds_up) > np.bincount(series))[series]
    empty = _any_blank(time) if time else np.isnan(values).all(axis=1)
    plain = suspect & np.any([c.test(words.names_total) for c in labels], axis=0)
    for column in others:  # a total has no name or number that is its own
        is_label = column.test(lambda cell: is_blank(cell) or words.begins_as_total(cell))
        plain &= is_label | np.isin(column.codes, column.codes[~suspect])
    dropped = adds_up | plain | (suspect & empty)
    if (doubtful := plain & ~adds_up & ~empty).any():
        warn(
            f"Left out as totals, though they are not the sums of the other rows: "
            f"{table.name_rows(doubtful)}. If that is a site, give it another name."
        )
    if (kept := suspect & ~dropped).any():
        table = table.noting(f"Kept as counts, not being totals: {table.name_rows(kept)}.")
    return table.skip(dropped, "totals")


def without_total_columns(counts: list[Column]) -> list[Column]:
    """Leave out any column that is a sum of others; or their mean, if it is named as a total."""
    counts = _without_named_totals(counts)
    sums = [counts[k] for k in find_sums(numbers_in(counts).T)] if counts[2:] else []
    if unnamed := [c for c in sums if not words.begins_as_total(c.name)]:
        warn(
            f"Left out column {listing(unnamed, 5)}, which is the sum of others. If it is a series "
            f"of its own, list the columns with {spell('count')}."
        )
    return [c for c in counts if c not in sums]


def _without_named_totals(counts: list[Column]) -> list[Column]:
    suspects = [c for c in counts if words.begins_as_total(c.name)]
    others = [c for c in counts if c not in suspects]
    if not (suspects and others):
        return counts
    values = numbers_in(others)
    sums, peers = np.nansum(values, axis=1)[None], (~np.isnan(values)).sum(axis=1)[None]
    return [c for c in counts if c in others or not _agree(numbers_in([c]).T, sums, peers)[0]]


def _minority(found: np.ndarray) -> np.ndarray:
    """A column that says "total" throughout is a description of the data."""
    return found & (2 * found.sum() <= len(found))


def _any_blank(columns: list[Column]) -> np.ndarray:
    return np.any([c.test(is_blank) for c in columns], axis=0)


def numbers_in(columns: list[Column]) -> np.ndarray:
    """Return the cells as numbers, or else NaN, (row, column)."""
    return np.column_stack([np.array([*map(any_number, c.values)])[c.codes] for c in columns])


def _peers(
    values: np.ndarray, suspect: np.ndarray, time: list[Column], others: list[Column]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each way in which rows may be totalled, the sums and how many rows they hold."""
    n, same_time = len(values), [c.codes for c in time]
    frame = pd.DataFrame(np.where(suspect[:, None], np.nan, values))
    block_above = np.cumsum(np.r_[False, suspect[:-1] & ~suspect[1:]])
    alike = [[*same_time, c.codes] for c in others[:10]]
    for keys in (same_time, [*same_time, block_above], [block_above], *alike):
        groups = frame.groupby(combinations(keys, n))
        yield groups.transform("sum").to_numpy(), groups.transform("count").to_numpy()


def _agree(values: np.ndarray, sums: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Mark the rows in which every value is the sum, or every value the rounded mean."""
    unknown = np.isnan(values)
    is_sum = (np.isclose(values, sums) | unknown).all(axis=1)
    is_mean = ((np.abs(values - sums / np.maximum(peers, 1)) <= 0.5) | unknown).all(axis=1)
    return (is_sum | is_mean) & ((peers > 0) & ~unknown).any(axis=1)
