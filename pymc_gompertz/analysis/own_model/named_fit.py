"""Any model's draws, given the name of the variable that is log abundance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz.analysis.draws import AnyFit, Stretch, abundance_of
from pymc_gompertz.analysis.own_model.extension import future_draws
from pymc_gompertz.analysis.own_model.own_fit import OwnFit
from pymc_gompertz.analysis.scenario import AS_NOW, NoFutureError
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.polynomial import Pick


@dataclass(frozen=True)
class NamedFit(AnyFit):
    """The draws of one variable are the past. The future needs the `graph` too.

    Attributes
    ----------
    order
        The variable's flat positions, (site, time).
    visits, with_terms
        The counts; and the same with an effort that takes in their other terms. Unless there is
        `own`, the model's reading, they are just a 1 wherever a count was made.
    doubt
        What had to be assumed.
    """

    name: str
    order: np.ndarray
    graph: Graph | None
    own: OwnFit | None
    visits: CountData
    with_terms: CountData
    doubt: str | None
    posterior: xr.Dataset

    @property
    def data(self) -> CountData:
        """See `AnyFit`."""
        return self.visits

    @property
    def knows_counts(self) -> bool:
        """See `AnyFit`."""
        return self.own is not None

    @property
    def corrected(self) -> CountData:
        """See `AnyFit`."""
        return self.with_terms

    @property
    def keeps_paths(self) -> bool:
        """See `AnyFit`."""
        return True

    def log_abundance(self) -> np.ndarray:
        """See `AnyFit`."""
        return self._at(self.order)

    def site_paths(self, sites: Sequence[int]) -> Iterator[np.ndarray]:
        """See `AnyFit`."""
        return iter(self._at(self.order[list(sites)]).swapaxes(0, 1))

    @property
    def last_abundance(self) -> np.ndarray:
        """See `AnyFit`."""
        return abundance_of(self._at(self.order[:, -1]))

    def _at(self, positions: np.ndarray) -> np.ndarray:
        return self.values(self.name).reshape(self.n_draws, -1)[:, positions].astype(float)

    @property
    def level_is_fixed(self) -> bool:
        """Whether the variable is a stationary process, plus what never changes."""
        if self.own is None or not self.own.is_stationary:
            return False
        few = self.thinned(1)
        z = [few.values(one.z.name).reshape(few.n_draws, -1) for one in self.own.series]
        rest = few.log_abundance() - np.hstack(z).reshape(few.n_draws, *self.order.shape)
        return bool(np.allclose(rest, rest[..., :1], atol=1e-4))

    def assumption(self) -> str | None:
        """See `AnyFit`."""
        return self.doubt

    def trend_problem(self) -> str | None:
        """See `AnyFit`."""
        return self.own.trend_problem() if self.own else None

    def how_to_allow_a_trend(self) -> str:
        """See `AnyFit`."""
        return "Give the process a trend."

    def run_forward(
        self, times: pd.Index, covariates: Any, rng: np.random.Generator, progressbar: bool
    ) -> Iterator[Stretch]:
        """Yield the future of some of the draws at a time."""
        if self.graph is None or self.name not in self.graph.model.named_vars:
            kind = NoFutureError if covariates is AS_NOW else ModelError
            raise kind(f"To run {self.name!r} forward, pass model= too, with that variable in it.")
        pick = Pick(self.graph.model[self.name], self.order.ravel())
        for draws, logs in future_draws(
            self, self.graph, times, covariates, lambda extension: extension.variable(pick), rng
        ):
            yield Stretch(draws, slice(None), {"z": logs}, logs, None)
