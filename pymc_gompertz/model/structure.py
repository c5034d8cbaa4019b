"""A model of some counts, apart from its priors: the one way from parameters to a `Process`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_gompertz.data.counts import CountData, visits_of
from pymc_gompertz.data.visits import Visits
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.covariates import Design
from pymc_gompertz.model.detection import Detection, roughly_corrected
from pymc_gompertz.model.dynamics import Dynamics
from pymc_gompertz.model.families import Family
from pymc_gompertz.model.families.surveying import Protocol
from pymc_gompertz.model.inputs import start_of
from pymc_gompertz.model.occasions import Occasions
from pymc_gompertz.model.parameters import MEAN


@dataclass(frozen=True)
class Structure:
    """Data, how their population changes, and how it is counted.

    Attributes
    ----------
    start
        The known inputs of the dynamics, by site.
    first_time
        The first time, as the dynamics takes it. It stays when only the first times are kept.
    detection
        What acts on the counts alone, if anything does.
    """

    data: CountData
    dynamics: Dynamics
    family: Family
    design: Design
    start: Mapping[str, Any]
    first_time: float
    detection: Detection | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, data: CountData, dynamics: Dynamics, family: Family, design: Design, **more: Any
    ) -> Self:
        """Put the parts together. `more` holds any `detection`, and the fields of a subclass."""
        rough = roughly_corrected(data, more.get("detection"))
        start = {} if dynamics.stationary else start_of(rough)
        first_time = (1 - data.n_times) / 2  # in steps from the middle
        return cls(data, dynamics, family, design, start, first_time, **more)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `make_spec` that give this model again, but for the data and priors."""
        return {
            "dynamics": self.dynamics.name,
            "family": self.family.name,
            "covariates_on": self.design.acts_on,
        }

    @cached_property
    def time(self) -> np.ndarray:
        """The data's times, as the dynamics takes them."""
        return self.first_time + np.arange(self.data.n_times)

    @cached_property
    def log_effort(self) -> np.ndarray:
        """What the log of each expected count adds to log abundance."""
        return np.log(self.data.effort)

    @cached_property
    def protocol(self) -> Protocol:
        """How the counts were recorded."""
        return Protocol.of(self.data)

    @cached_property
    def visits(self) -> Visits:
        """The counts as they were made."""
        return visits_of(self.data)

    @cached_property
    def visit_protocol(self) -> Protocol:
        """How each of those was recorded."""
        return Protocol.of_visits(self.data)

    def occasions(self, site: int) -> Occasions:
        """Return one site's visits as the filter takes them."""
        return Occasions.of(self.data, self.visits, self.visit_protocol, site)

    @cached_property
    def rough(self) -> CountData:
        """The counts, with a rough allowance for detection in their effort."""
        return roughly_corrected(self.data, self.detection)

    @property
    def covariates(self) -> np.ndarray:
        """The centred covariates, (site, time, covariate), even for one series."""
        shape = self.data.n_sites, self.data.n_times, len(self.data.covariate_names)
        return self.design.values.reshape(shape)

    def at_covariate_means(self, values: Mapping[str, Any], coef: np.ndarray) -> Mapping[str, Any]:
        """Move a mean level from covariates of 0, where users give it, to where `process` does."""
        if not coef.size or (mean := self.dynamics.roles.get(MEAN)) is None:
            return values
        return {**values, mean.name: values[mean.name] + coef @ self.design.level_centre}

    def process(
        self,
        values: Mapping[str, Any],
        coef: np.ndarray | None = None,
        covariates: np.ndarray | None = None,
        first: int = 0,
    ) -> Process:
        """Return the law of z.

        Parameters
        ----------
        values
            The inputs of the dynamics, with any mean level at the covariates' means. Arrays must
            broadcast against ([draw,] [site,] time).
        coef
            ([draw,] covariate). Without it, the covariates have no effect.
        covariates, first
            For other sites or times than all the data's: their centred covariates, ([site,] time,
            covariate), and the position of the first of those times.
        """
        if covariates is None:
            covariates, time = self.design.values, self.time
        else:
            time = self.first_time + first + np.arange(covariates.shape[-2])
        process = self.dynamics.process(values, time)
        if coef is None or not coef.size:
            return process
        return process.plus(**{self.design.acts_on: np.inner(coef, covariates)})
