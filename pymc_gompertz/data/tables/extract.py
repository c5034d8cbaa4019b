"""A table to counts on a grid."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pymc_gompertz.data import checks
from pymc_gompertz.data.cells import (
    ABSENT,
    Column,
    Place,
    is_missing,
    listing,
    quote,
    text_of,
    tidy,
)
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.numerals import NumberFormat, any_number, is_number, marks_shown
from pymc_gompertz.data.sites import group_sites, merge_spellings, site_names
from pymc_gompertz.data.survey import Records, Survey, assemble
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import as_list, find, fold
from pymc_gompertz.data.tables.layouts import find_layout
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import Table
from pymc_gompertz.data.timing.grid import Grid, make_grid, read_times
from pymc_gompertz.errors import DataError, warn


def from_table(
    table: Table,
    names: Names,
    *,
    by_series: bool = False,
    missing: Any = None,
    where: Mapping[Any, Any] | None = None,
    repeats: str = "refuse",
    time_step: Any = None,
    date_format: str | None = None,
    decimal: str | None = None,
) -> Survey:
    """Check a table and put it on its grid. The options are those of `read_counts`."""
    if repeats not in ("refuse", "sum"):
        raise DataError(f'repeats must be "refuse" or "sum"; got {repeats!r}.')
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ","; got {decimal!r}.')
    if not isinstance(where, Mapping | None):
        raise DataError(f'where must be a dict such as {{"species": "wren"}}; got {where!r}.')
    measure = names.measure
    measure.check(names.se is not None)
    numbers = NumberFormat(
        decimal, _likely_mark(table), table.delimiter == ";", tuple(map(tidy, as_list(missing)))
    )
    for name, wanted in (where or {}).items():
        table = _filter(table, name, as_list(wanted))
    layout = find_layout(table, names)
    table, n_rows = layout.table, len(layout.table.rows)

    notes = [*table.notes, *layout.notes]
    grid, sites, labels = _index(layout, time_step, date_format, notes)
    faults = Faults(sites, by_series)

    # Records run down the first column of counts, then down the next.
    def read(columns: list[Column], role: str) -> np.ndarray:
        def refuse(k: int, bad: np.ndarray, describe: Place) -> None:
            if bad.any():
                served = np.arange(len(layout.counts)) % len(columns) == k
                faults.refuse(np.outer(served, bad).ravel(), lambda i: describe(i % n_rows))

        values = np.concatenate(
            [numbers.read(c, table.place, role, partial(refuse, k)) for k, c in enumerate(columns)]
        )
        return np.tile(values, len(layout.counts) // len(columns))

    def place(columns: list[Column]) -> Place:
        return lambda i: columns[i // n_rows % len(columns)].locate(table.place)(i % n_rows)

    given = read(layout.counts, measure.role)
    counts, effort, se = measure.values(given, place(layout.counts), faults.refuse), None, None
    notes += _review_counts(layout, given, numbers, measure)
    if layout.se:
        _check_se_names(layout, measure)
        se = read(layout.se, "standard error")
        checks.warn_of_codes(se, "standard error")
        se = measure.log_se(se, counts, place(layout.se), faults.refuse)
    if layout.effort:
        effort = read(layout.effort, "effort")
        counts = _drop_unknown_effort(counts, layout, numbers)
        counts = checks.check_effort(effort, counts, place(layout.effort), faults.refuse)
        checks.warn_of_codes(effort, "effort")
    covariates = {name: read(columns, "covariate") for name, columns in layout.covariates.items()}
    for name, values in covariates.items():
        checks.check_covariate(name, values, place(layout.covariates[name]), faults.refuse)
        checks.warn_of_codes(values, f"covariate {name!r}")

    survey = assemble(
        Records(grid, sites, labels, counts, effort, covariates, measure, se),
        place(layout.counts) if layout.wide else lambda i: table.place(i % n_rows),
        faults,
        add_repeats=repeats == "sum",
        advise=lambda first, second: _differences(layout, first % n_rows, second % n_rows, grid),
    )
    return survey._replace(notes=tuple(dict.fromkeys([*notes, *numbers.notes, *survey.notes])))


def _likely_mark(table: Table) -> str | None:
    if table.delimiter == ",":
        return "."
    measured = [c for c in table.columns if c.mostly(is_number) and not words.names_site(c.name)]
    marks = marks_shown(cell for column in measured for cell in column.sample)
    return marks.pop() if len(marks) == 1 else None


def _filter(table: Table, name: Any, wanted: list[Any]) -> Table:
    column = find(table, name, "where")
    texts = [text_of(value) for value in column.values]
    keep = np.zeros(len(texts), dtype=bool)
    lookups: list[dict[Any, list[int]]] = [{}, {}, {}]
    for code, text in enumerate(texts):
        for lookup, key in zip(lookups, (text, fold(text), any_number(text)), strict=True):
            lookup.setdefault(key, []).append(code)
    unmatched = []
    for value in map(tidy, wanted):
        keys = (text_of(value), fold(value), any_number(value) + 0.0)
        found = [lookup[key] for lookup, key in zip(lookups, keys, strict=True) if key in lookup]
        if found:
            keep[found[0]] = True
        elif not is_number(value):  # a range of years may have gaps
            unmatched.append(value)
    if unmatched or not keep.any():
        raise DataError(
            f"No row has {listing(map(quote, unmatched or wanted), 5)} in column {column}, as "
            f"where= asks. Its values are {listing(map(quote, sorted(texts)), 12)}."
        )
    return table.take(keep[column.codes])


def _check_se_names(layout: Layout, measure: Measure) -> None:
    """Refuse standard errors that cannot be paired, or whose name suggests another scale."""
    if len(layout.se) not in (1, len(layout.counts)):
        raise DataError(
            f"se= names one column, or one for each of the {len(layout.counts)} of values."
        )
    relative = words.mentions(layout.se[0].name, words.LOG | {"cv", "logse", "lnse", "selog"})
    if relative and measure == Measure("index"):
        raise DataError(
            f"Column {layout.se[0]} is named like the standard error of a log, or a CV. If it is "
            'one, say se_scale="log"; if it is in the units of the values, se_scale="natural".'
        )


def _review_counts(
    layout: Layout, counts: np.ndarray, numbers: NumberFormat, measure: Measure
) -> list[str]:
    """Warn of counts that were readable but may not mean what they seem to."""
    checks.warn_of_codes(counts, measure.role)
    spellings: set[str] = set()
    for column in layout.counts:
        spellings.update(v for v in column.values if is_missing(v) and not numbers.is_code(v))
    for column in layout.counts:
        if ABSENT in spellings and len(layout.table.columns) > 2 and ABSENT in set(column.values):
            row = int(np.argmax(column.test(lambda cell: cell == ABSENT)))
            warn(
                f"The count at {column.locate(layout.table.place)(row)} was read as missing "
                "because the row ends early. Check that no field is left out, and write NA."
            )
            break
    first = layout.counts[0]
    if measure.kind == "count" and words.mentions(first.name, words.DERIVED):
        warn(
            f"Column {first} is named like a log, a density or an index, and was read as raw "
            'counts. If it is not, use kind="index" or kind="log", with family="lognormal".'
        )
    elif measure.kind == "index" and words.mentions(first.name, words.LOG):
        warn(f'Column {first} is named like a log. If it is one, use kind="log".')
    elif measure.kind == "log" and words.mentions(first.name, frozenset(("log10", "log2"))):
        warn(f"Column {first} was read as natural logs. If it has another base, convert it first.")
    zero_like = sorted(s for s in spellings if s.casefold() in ("-", "–", "—", "none"))
    if zero_like and not (counts == 0).any() and (counts <= 2).any():
        warn(
            f"{quote(zero_like[0])} was read as no survey, but these small counts have no zeros. "
            "If it means that none were seen, write 0; if not, name it with missing=."
        )
    shown = sorted(spellings - {"", ABSENT})
    return [f"Read {listing(map(quote, shown))} as no count."] if shown else []


def _drop_unknown_effort(counts: np.ndarray, layout: Layout, numbers: NumberFormat) -> np.ndarray:
    coded = np.concatenate([column.test(numbers.is_code) for column in layout.effort])
    dropped = np.tile(coded, len(counts) // len(coded)) & ~np.isnan(counts)
    if dropped.any():
        warn(f"{dropped.sum():,} counts were left out, as missing= says that they have no effort.")
    return np.where(dropped, np.nan, counts)


def _index(
    layout: Layout, step: Any, date_format: str | None, notes: list[str]
) -> tuple[Grid, np.ndarray, Any]:
    """Return the grid, each record's site code and the site labels."""
    table, n_columns = layout.table, len(layout.counts)
    n_rows = len(table.rows)
    names = None
    for column in layout.site:
        part = site_names(column, table.place)
        names = part if names is None else names + " / " + part

    if layout.wide:

        def header(k: int) -> str:
            return f"the head of column {layout.counts[k].number}"

        grid = make_grid(read_times(layout.time, header, date_format), header, step=step)
        names = np.arange(1, n_rows + 1).astype(str).astype(object) if names is None else names
        codes, labels = group_sites(names, sort=False)
        positions = np.repeat(grid.positions, n_rows)
        return grid._replace(positions=positions), np.tile(codes, n_columns), labels

    times = read_times(layout.time, table.place, date_format)
    codes, labels = np.zeros(n_rows, dtype=int), None
    if names is not None:
        names, merged = merge_spellings(names, times.values)
        notes += merged
        codes, labels = group_sites(names, sort=True)
    grid = make_grid(times, layout.time.locate(table.place), sites=codes, step=step)
    if n_columns > 1:
        heads = [c.name or str(c.number) for c in layout.counts]
        pairs = heads if labels is None else [f"{s} / {head}" for head in heads for s in labels]
        merged_codes, labels = group_sites(np.array(pairs, dtype=object), sort=False)
        per_column = len(pairs) // n_columns
        codes = merged_codes[(codes + per_column * np.arange(n_columns)[:, None]).ravel()]
    return grid._replace(positions=np.tile(grid.positions, n_columns)), codes, labels


def _differences(layout: Layout, first: int, second: int, grid: Grid) -> str:
    """Point to the columns that tell two colliding rows apart."""
    used = {layout.time.number, *(c.number for c in (*layout.counts, *layout.effort, *layout.se))}
    differing = [
        c
        for c in layout.table.columns
        if c.number not in used and c.name and c.codes[first] != c.codes[second]
    ]
    advice = "".join(f" {note}" for note in grid.notes)
    if differing:
        advice += (
            f" They differ in column {listing(differing, 8)}: if that marks separate series, "
            "name it with site=, or choose one with where=."
        )
    elif not layout.site:
        advice += " If a column marks separate series, name it with site=."
    return advice
