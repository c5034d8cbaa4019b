"""What answers need of a fit, whether its model is the package's or the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError, check_whole
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.kernels.observations import Observations


class Stretch(NamedTuple):
    """The future of some `draws` over some `times`. Arrays are (draw, [site,] time)."""

    draws: slice
    times: slice
    paths: dict[str, np.ndarray]
    log_abundance: np.ndarray
    draw_counts: Callable[[np.ndarray], np.ndarray] | None  # given their mean, if we can


class SiteLaws(NamedTuple):
    """A site's counts by occasion, the `time` of each, and their law under each draw."""

    given: Observations
    time: np.ndarray
    laws: Iterator[StateSpace]


class AnyFit(ABC):
    """Counts and their posterior. Arrays have one axis for all draws, and always one for sites.

    Forecasts, risk, trends, indices and the plot of abundance use a fit only through this.

    Attributes
    ----------
    numbers_at_once
        How many values of log abundance are worth asking for in one call.
    """

    posterior: xr.Dataset
    numbers_at_once = 2_000_000

    @property
    @abstractmethod
    def data(self) -> CountData:
        """The counts that were fitted."""

    @property
    @abstractmethod
    def keeps_paths(self) -> bool:
        """Whether the draws hold the past. If not, `site_paths` draws it again, which is slow."""

    @abstractmethod
    def log_abundance(self) -> np.ndarray:
        """Return the past of a fit that `keeps_paths`, (draw, site, time)."""

    @abstractmethod
    def site_paths(self, sites: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield the past log abundance of each of these sites, (draw, time)."""

    @property
    @abstractmethod
    def last_abundance(self) -> np.ndarray:
        """Abundance at the last time, (draw, site)."""

    @abstractmethod
    def run_forward(
        self, times: pd.Index, covariates: Any, rng: np.random.Generator, progressbar: bool
    ) -> Iterator[Stretch]:
        """Return the future in parts that fit in memory, given `covariates` as the user wrote."""

    @property
    @abstractmethod
    def level_is_fixed(self) -> bool:
        """Whether every process returns to one level, but for its covariates."""

    @abstractmethod
    def trend_problem(self) -> str | None:
        """Describe a trend in the counts that a stationary process is left to explain."""

    @abstractmethod
    def how_to_allow_a_trend(self) -> str:
        """Say what to change if the `level_is_fixed`."""

    def assumption(self) -> str | None:
        """Say what was assumed, and not told, about which abundance is meant."""
        return None

    @property
    def knows_counts(self) -> bool:
        """Whether `data` has the counts. If not, it only marks where they were made."""
        return True

    @property
    def has_year_effect(self) -> bool | None:
        """Whether the sites share one; None if we do not know how the model ties its sites."""
        return None

    def for_future(self) -> Self:
        """Drop what `run_forward` does not need."""
        return self

    @property
    def n_draws(self) -> int:
        """The number of draws in all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def counts(self) -> np.ndarray:
        """The counts, (site, time)."""
        return np.atleast_2d(self.data.counts)

    @property
    def corrected(self) -> CountData:
        """The counts, with an effort that takes in the fitted effects of detection."""
        return self.data

    @property
    def effort(self) -> np.ndarray:
        """That effort, (site, time)."""
        return np.atleast_2d(self.corrected.effort)

    def values(self, name: str, **position: int) -> np.ndarray:
        """Return a variable's draws, optionally at one position along some dimensions."""
        if name not in self.posterior:
            raise ModelError(f"These draws have no {name}. Keep it when sampling or saving.")
        variable = self.posterior[name].variable.isel(position, missing_dims="ignore")
        array = variable.transpose("chain", "draw", ...).values
        return array.reshape(self.n_draws, *array.shape[2:])

    def select(self, **positions: Any) -> Self:
        """Keep some positions along ``chain`` and ``draw``."""
        return replace(self, posterior=self.posterior.isel(positions))  # type: ignore[type-var]

    def thinned(self, draws: int | None) -> Self:
        """Keep at most `draws` evenly spaced draws of each chain."""
        if draws is None:
            return self
        check_whole("draws", draws, 1)
        length = self.posterior.sizes["draw"]
        return self if draws >= length else self.select(draw=np.arange(draws) * length // draws)

    def about(self, total: int) -> Self:
        """Keep about `total` draws in all."""
        return self.thinned(-(-total // self.posterior.sizes["chain"]))

    def index(self, time: pd.Index) -> pd.Index:
        """Return the rows of a long table: times, within sites if there are several."""
        if self.data.site is None:
            return time.rename("time")
        return pd.MultiIndex.from_product([self.data.site, time], names=["site", "time"])

    def dataset(self, time: pd.Index, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        """Label (draw, site, time) and (draw, time) arrays as the posterior is labelled."""
        coords = {dim: self.posterior.get_index(dim) for dim in ("chain", "draw")}
        if self.data.site is not None:
            coords["site"] = self.data.site
        coords["time"] = time
        variables = {}
        for name, array in arrays.items():
            dims = [dim for dim in coords if dim != "site" or array.ndim == 3]
            variables[name] = (dims, array.reshape([len(coords[dim]) for dim in dims]))
        return xr.Dataset(variables, {dim: (dim, labels) for dim, labels in coords.items()})


def check_chains(posterior: xr.Dataset) -> None:
    """Refuse a posterior from which one chain or one draw was selected."""
    if not (posterior.sizes.get("chain") and posterior.sizes.get("draw")):
        raise ModelError("The posterior must have draws along both chain and draw.")


def abundance_of(log_abundance: np.ndarray) -> np.ndarray:
    """Exponentiate, stopping short of infinity so that sums and quantiles stay finite."""
    return np.exp(np.minimum(log_abundance, 600.0))
