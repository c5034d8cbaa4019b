"""Checked values before they are on a grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.circumstances import Circumstances
from pymc_gompertz.data.limits import MAX_CELLS
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.timing.grid import Grid
from pymc_gompertz.errors import DataError


class Records(NamedTuple):
    """Checked values, one for each record.

    Attributes
    ----------
    sites
        Positions in `site_labels`.
    days
        If the records have dates, a code that is equal for those made on one occasion.
    visit_numbers
        If a table has a column for each visit, the number of each record's.
    left_out
        True for a blank cell that says no more than an absent row would.
    circumstances
        Records of one site and time that differ in these are separate visits.
    """

    grid: Grid
    sites: np.ndarray
    site_labels: pd.Index | None
    counts: np.ndarray
    effort: np.ndarray | None
    covariates: Mapping[str, np.ndarray]
    measure: Measure
    se: np.ndarray | None
    days: np.ndarray | None = None
    visit_numbers: np.ndarray | None = None
    left_out: np.ndarray | None = None
    circumstances: Circumstances = Circumstances()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and of times."""
        return 1 if self.site_labels is None else len(self.site_labels), len(self.grid.labels)

    @property
    def cells(self) -> np.ndarray:
        """Each record's flat position among the sites and times."""
        return self.sites * self.shape[1] + self.grid.positions

    def describe(self, row: int) -> str:
        """Name a record's site and time."""
        return self.describe_cell(self.sites[row] * self.shape[1] + self.grid.positions[row])

    def describe_cell(self, cell: int) -> str:
        """Name the site and time at a flat position."""
        site, time = divmod(cell, self.shape[1])
        what = f"time {quote(self.grid.labels[time])}"
        labels = self.site_labels
        return what if labels is None else f"site {quote(labels[site])} and {what}"


def check_grid_size(n_sites: int, n_times: int, n_covariates: int) -> None:
    """Refuse a grid of too many cells."""
    if n_sites * n_times * max(1, n_covariates) > MAX_CELLS:
        raise DataError(
            f"{n_sites:,} sites x {n_times:,} times, with any covariates, is above the limit "
            f"of {MAX_CELLS:,} cells. Use part of the data, or a longer time_step."
        )


def add_up(cells: np.ndarray, values: np.ndarray, size: int, *, mean: bool = False) -> np.ndarray:
    """Return the sum or the mean of the known values in each cell; NaN if there are none."""
    known = ~np.isnan(values)
    n = np.bincount(cells[known], minlength=size)
    total = np.bincount(cells[known], values[known], minlength=size)
    return np.where(n > 0, total / np.maximum(n, 1) if mean else total, np.nan)
