"""Counts as arrays by site and time."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.timing.grid import own_grid
from pymc_gompertz.data.visits import Visits


class Survey(NamedTuple):
    """Checked arrays with a leading site axis, also for one series.

    Attributes
    ----------
    faults
        Why a series must not be used, by row. It is empty unless the data were read `by_series`.
    step_given
        Whether the user chose the time step.
    columns
        The names of a table's columns, by their role.
    site_values
        For each of `Options.site_columns`, its values labelled by site.
    visits
        The counts as made, if they have detection columns or observers. `counts` and `effort` are
        then their sums.
    species
        A code for each site's species, if the table shows that its "sites" are of several.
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
    step_given: bool = False
    columns: Mapping[str, list[str]] = MappingProxyType({})
    site_values: Mapping[str, pd.Series] = MappingProxyType({})
    visits: Visits | None = None
    species: np.ndarray | None = None

    def part(self, rows: Any, times: Any = slice(None)) -> "Survey":
        """Return the sites at some positions, over some times."""
        effort, se = (None if x is None else x[rows][:, times] for x in (self.effort, self.se))
        site = None if self.site is None else self.site[rows]
        counts, x = self.counts[rows][:, times], self.covariates[rows][:, times]
        part = Survey(counts, self.time[times], site, effort, x, self.covariate_names)
        visits = self.visits and self.visits.moved(self.cells(rows, times))[0]
        part = part._replace(species=None if self.species is None else self.species[rows])
        return part._replace(kind=self.kind, se=se, step_given=self.step_given, visits=visits)

    def cells(self, rows: Any, times: Any = slice(None)) -> np.ndarray:
        """Return the flat positions of a `part`, (site, time)."""
        n_sites, n_times = self.counts.shape
        return np.arange(n_sites)[rows][:, None] * n_times + np.arange(n_times)[times]

    def series(self, row: int) -> "Survey":
        """Return one site's part."""
        return self._replace(site=None).part([row])

    def alone(self) -> "Survey":
        """Return one series as its counts alone would be read: first to last, on their own step."""
        counted = np.flatnonzero(~np.isnan(self.counts[0]))
        if len(counted) < 3:
            return self
        trimmed = self.part([0], slice(counted[0], counted[-1] + 1))
        if self.step_given or np.diff(counted).min() == 1:
            return trimmed
        grid = own_grid(self.time[counted])
        if grid is None or len(grid.labels) >= len(trimmed.time):
            return trimmed
        source = self.time.get_indexer(grid.labels)
        source[grid.positions] = counted
        own = self.part([0], source)._replace(time=grid.labels)
        own.counts[:, source < 0] = own.covariates[:, source < 0] = np.nan
        return own._replace(visits=self.visits and self.visits.moved(source)[0])
