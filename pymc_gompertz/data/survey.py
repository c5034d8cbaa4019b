"""Flat records of counts to arrays on a site × time grid."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import Place, listing, quote
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.limits import MAX_CELLS
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.timing.grid import Grid
from pymc_gompertz.errors import DataError


class Survey(NamedTuple):
    """Checked arrays with a leading site axis, also for one series.

    `faults` says, by row, why a series must not be used. It is empty unless the data were read
    `by_series`.
    """

    counts: np.ndarray
    time: pd.Index
    site: pd.Index | None
    effort: np.ndarray | None
    covariates: np.ndarray
    covariate_names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    faults: Mapping[int, str] = MappingProxyType({})
    kind: str = "count"
    se: np.ndarray | None = None

    def part(self, rows: Any, times: slice = slice(None)) -> "Survey":
        """Return the sites at some positions, over some times."""
        effort, se = (None if x is None else x[rows, times] for x in (self.effort, self.se))
        site = None if self.site is None else self.site[rows]
        counts, x, names = (
            self.counts[rows, times],
            self.covariates[rows, times],
            self.covariate_names,
        )
        return Survey(counts, self.time[times], site, effort, x, names, kind=self.kind, se=se)

    def series(self, row: int) -> "Survey":
        """Return one site's part."""
        return self._replace(site=None).part([row])


class Records(NamedTuple):
    """Checked values, one for each record; `sites` holds positions in `site_labels`."""

    grid: Grid
    sites: np.ndarray
    site_labels: pd.Index | None
    counts: np.ndarray
    effort: np.ndarray | None
    covariates: Mapping[str, np.ndarray]
    measure: Measure
    se: np.ndarray | None


def assemble(
    records: Records,
    place: Place,
    faults: Faults,
    *,
    add_repeats: bool = False,
    advise: Callable[[int, int], str] = lambda first, second: "",
) -> Survey:
    """Put records on their grid. `advise` adds to the message about two that collide."""
    grid, labels = records.grid, records.site_labels
    shape = (1 if labels is None else len(labels), len(grid.labels))
    size = shape[0] * shape[1]
    if size * max(1, len(records.covariates)) > MAX_CELLS:
        raise DataError(
            f"{shape[0]:,} sites × {shape[1]:,} times, with any covariates, is above the limit "
            f"of {MAX_CELLS:,} cells. Use part of the data, or a longer time_step."
        )
    cells = records.sites * shape[1] + grid.positions
    rows_in_cell = np.bincount(cells, minlength=size)
    if not add_repeats:
        faults.refuse(
            rows_in_cell[cells] > 1, partial(_describe_repeat, records, cells, place, advise)
        )

    def combine(values: np.ndarray, *, mean: bool = False) -> np.ndarray:
        known = ~np.isnan(values)
        n = np.bincount(cells[known], minlength=size)
        total = np.bincount(cells[known], values[known], minlength=size)
        return np.where(n > 0, total / np.maximum(n, 1) if mean else total, np.nan).reshape(shape)

    counts, effort, se = combine(records.counts), records.effort, records.se
    notes = [*grid.notes, *records.measure.notes(counts, se is not None)]
    if add_repeats and rows_in_cell.max() > 1:
        if se is not None:
            raise DataError("Repeats with standard errors cannot be added up. Combine them first.")
        notes.append(
            f"Added up repeat visits at {np.count_nonzero(rows_in_cell > 1):,} times"
            + ("; effort is the number of visits." if effort is None else ", and their effort.")
        )
        effort = np.where(np.isnan(records.counts), np.nan, 1.0 if effort is None else effort)
    if absent := np.count_nonzero(rows_in_cell == 0):
        notes.append(f"Times absent from the data ({absent:,}) are gaps, not zeros.")
    spacing = np.diff(np.flatnonzero(~np.isnan(counts).all(axis=0)))
    if len(spacing) > 3 and (every := np.gcd.reduce(spacing)) > 1:
        notes.append(
            f"There are counts only every {every} steps, so they say little about b for one step. "
            "Remove the empty times to model that longer step."
        )
    covariates = np.empty((*shape, len(records.covariates)))
    for k, (name, values) in enumerate(records.covariates.items()):
        covariates[..., k] = combine(values, mean=True)
        notes += _share_covariate(covariates[..., k], np.isnan(counts), name)
    return Survey(
        counts,
        grid.labels,
        labels,
        None if effort is None else combine(effort),
        covariates,
        tuple(records.covariates),
        tuple(notes),
        faults.reasons,
        records.measure.kept_as,
        None if se is None else np.nan_to_num(combine(se)),
    )


def _share_covariate(values: np.ndarray, gaps: np.ndarray, name: str) -> list[str]:
    """Fill, in place, the gaps of a covariate that varies only in time or only among sites."""
    wanted = np.isnan(values) & gaps
    if len(values) == 1 or not wanted.any():
        return []
    for axis, reason in ((0, "all sites share it"), (1, "it is constant at each site")):
        low, high = (f.reduce(values, axis=axis, keepdims=True) for f in (np.fmin, np.fmax))
        compared = np.count_nonzero(~np.isnan(values), axis=axis) > 1
        if 2 * compared.sum() > len(compared) and not (low < high).any():
            np.copyto(values, low, where=wanted)
            return [f"Filled in covariate {name!r} where there is no count, as {reason}."]
    return []


def _describe_repeat(
    records: Records, cells: np.ndarray, place: Place, advise: Callable[[int, int], str], row: int
) -> str:
    rows = np.flatnonzero(cells == cells[row])
    what = f"time {quote(records.grid.labels[records.grid.positions[row]])}"
    if records.site_labels is not None:
        what = f"site {quote(records.site_labels[records.sites[row]])} and {what}"
    return (
        f"There are duplicate counts for {what}, at {listing(map(place, rows.tolist()), 4)}."
        f"{advise(row, int(rows[1]))} If they are repeat visits, add them up with "
        'repeats="sum" in read_counts; if they are mistakes, remove them.'
    )
