"""Which series and which time each row of a table belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, combinations, first_rows, is_blank, is_missing, text_of
from pymc_gompertz.data.names import merge_spellings, name_key
from pymc_gompertz.data.numerals import NumberFormat
from pymc_gompertz.data.sites import group_sites, site_index, site_names
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.dates import time_column
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Layout
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.grid import Grid, make_grid, read_times
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


class Sites(NamedTuple):
    """A code for each row, and the label of each code; None if no column names them."""

    codes: np.ndarray
    labels: pd.Index | None

    @property
    def size(self) -> int:
        """How many there are."""
        return 1 if self.labels is None else len(self.labels)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each code, given values that broadcast against `codes`."""
        found = np.zeros(self.size, values.dtype)
        found[self.codes] = values
        return found


def name_sites(table: UserTable, columns: list[Column], *, sort: bool = True) -> Sites:
    """Name each row by some columns."""
    codes = combinations([c.codes for c in columns], len(table.rows))
    if not columns:
        return Sites(codes, None)
    first = first_rows(codes)
    names, *more = (site_names(column, table.place)[first] for column in columns)
    for part in more:
        names = names + " / " + part
    return Sites(*group_sites(names[codes], sort=sort))


def index_long(
    table: UserTable, time: list[Column], site: list[Column], options: Options
) -> tuple[Grid, Sites, np.ndarray]:
    """Return the grid of the rows' times, their sites, and the times themselves."""
    column = time_column(table, time)
    times = read_times(column, table.place, options.date_format)
    sites = name_sites(table, site)
    grid = make_grid(times, column.locate(table.place), sites=sites.codes, step=options.time_step)
    return grid, sites, times.values


def index_wide(layout: Layout, options: Options) -> tuple[Grid, Sites, np.ndarray]:
    """Return the grid of the count columns' times, the rows' sites, and the times themselves."""

    def header(k: int) -> str:
        return f"the head of column {layout.counts[k].number}"

    heads = Column.of(np.array([heading.time for heading in layout.headings], dtype=object))
    times = read_times(heads, header, options.date_format)
    site = layout.site or [Column.of(np.arange(1, len(layout.table.rows) + 1))]
    grid = make_grid(times, header, step=options.time_step)
    return grid, name_sites(layout.table, site, sort=False), times.values


def by_column(labels: pd.Index | None, counts: list[Column]) -> Sites:
    """Make a series of each site in each count column. The codes are (column, site)."""
    if len(counts) == 1:
        return Sites(np.arange(1 if labels is None else len(labels))[None], labels)
    heads = [c.name or str(c.number) for c in counts]
    pairs = heads if labels is None else [f"{s} / {head}" for head in heads for s in labels]
    codes, labels = group_sites(np.array(pairs, dtype=object), sort=False)
    return Sites(codes.reshape(len(counts), -1), labels)


def occasions(layout: Layout, times: np.ndarray) -> np.ndarray | None:
    """Return a code for each row's date and visit, or None if the rows have no dates."""
    columns = layout.table.columns
    dates = [
        c
        for c in columns
        if c not in layout.time_columns
        and (words.mentions(c.name, words.DATE) and c.mostly(is_calendar_time))
    ]
    has_days = times.dtype.kind == "M" and (times != times.astype("datetime64[M]")).any()
    if not (has_days or dates):
        return None
    visits = [c for c in columns if words.names_visit(c.name)]
    keys = [pd.factorize(times)[0], *(c.codes for c in (*dates, *visits))]
    return combinations(keys, len(times))


def site_values(
    option: str,
    column: Column,
    table: UserTable,
    numbers: NumberFormat,
    sites: np.ndarray,
    series: Sites,
    notes: list[str],
) -> pd.Series:
    """Return a column's values by series. The rows of site k serve ``series.codes[:, k]``."""
    rows = first_rows(combinations([sites, column.codes], len(sites)))
    if option == "weights":
        values = numbers.read(column, table.place, "weight")[rows]
    else:
        values = _labels(column.take(rows), sites[rows], numbers, notes)
    codes = series.codes[:, sites[rows]].ravel()
    labels = codes if series.labels is None else series.labels[codes]
    name = column.name or str(column.number)
    return pd.Series(np.tile(values, len(series.codes)), labels, name=name)


def combined(option: str, columns: list[pd.Series]) -> pd.Series:
    """Return the `site_values` of one column or, as labels, the combinations of several."""
    if len(columns) == 1:
        return columns[0]
    if option == "weights":
        raise DataError(f"{spell(option)} names one column. Multiply several into one first.")
    # A site with no value, or with two, keeps none or both, to be refused by name.
    joined, *others = (x.dropna().map(text_of).rename("label").to_frame() for x in columns)
    for other in others:
        both = joined.join(other.add_suffix("2"), how="inner")
        joined = (both["label"] + " / " + both["label2"]).to_frame("label")
    return joined["label"].rename(",".join(str(x.name) for x in columns))


def _labels(
    column: Column, sites: np.ndarray, numbers: NumberFormat, notes: list[str]
) -> np.ndarray:
    """Return whole numbers or text. "NA" or "unknown" is a label only at a site with no other."""
    vague = column.test(lambda cell: is_missing(cell) or numbers.is_code(cell))
    known = ~column.test(is_blank) & ~(vague & np.isin(sites, sites[~vague]))
    names = np.array([*map(text_of, column.values)], object)[column.codes[known]]
    names, merged = merge_spellings(names, column.name or "group")
    notes += merged
    codes, distinct = pd.factorize(names)
    labels = np.full(len(sites), None)
    labels[known] = site_index(distinct.tolist())[codes]
    return labels


def species_codes(columns: list[Column], sites: np.ndarray) -> np.ndarray | None:
    """Return a code for each site's species, if the columns that name the sites hold several."""
    named = [c for c in columns if words.names_species(c.name)]
    spelled = [pd.factorize(np.array([*map(name_key, c.values)]))[0][c.codes] for c in named]
    codes = combinations(spelled, len(sites))[first_rows(sites)]
    return codes if codes.any() else None
