"""One series and its model, as the likelihood methods see it."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process, from_middle
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.covariates import make_design
from pymc_gompertz.model.dynamics import find_dynamics
from pymc_gompertz.model.families.surveying import Protocol, pair_with_family
from pymc_gompertz.model.inputs import start_of
from pymc_gompertz.model.parameters import MEAN, PERSISTENCE, VARIANCE
from pymc_gompertz.model.vocabulary import reserved_names


class Series:
    """Counts, effort, covariates, dynamics and family.

    Attributes
    ----------
    parameters
        Those of the dynamics, then that of the family.
    names
        Theirs, then the coefficients'. A vector of values is in this order.
    index
        The position of the parameter in each role.
    """

    def __init__(
        self,
        data: Any,
        *,
        caller: str,
        dynamics: str = "gompertz",
        family: str = DEFAULT_FAMILY,
        covariates_on: str = "growth",
        fittable: bool = True,
    ) -> None:
        data, self.family = pair_with_family(data, family, fittable=fittable)
        if data.site is not None:
            raise DataError(
                f"{caller} takes one series, and these data hold {data.n_sites:,} sites. Use "
                'data.select(site) for one of them, fit_many(data, method="mle") for each on its '
                "own, or fit(data) for one model of them all."
            )
        self.dynamics, self.protocol = find_dynamics(dynamics), Protocol.of(data)
        self.data, self.counts, self.observed = data, data.counts, data.observed
        self.log_effort, self.time = np.log(data.effort), from_middle(data.n_times)
        self.design = make_design(data, covariates_on)
        start = {} if self.dynamics.stationary else start_of(data)
        self.start = {name: float(value) for name, value in start.items()}
        self.parameters = self.dynamics.parameters + self.family.parameters
        self.first_coef = len(self.parameters)
        self.index = {parameter.role: i for i, parameter in enumerate(self.parameters)}
        covariates = [
            f"coef[{x}]" if x in reserved_names(dynamics) else x for x in data.covariate_names
        ]
        self.names = [*(parameter.name for parameter in self.parameters), *covariates]

    @property
    def logs(self) -> np.ndarray:
        """A rough log abundance by time."""
        return self.protocol.logs(self.counts, self.data.effort)

    @property
    def given(self) -> Observations:
        """The counts as the filter takes them."""
        return self.protocol.observations(self.counts)

    @property
    def noise(self) -> float:
        """A variance of a log count that is small beside what these data can show."""
        if self.data.kind == "count":
            return 1 / (self.counts[self.observed].mean() + 1)
        return 0.1 * np.var(np.diff(self.logs[self.observed])) + 1e-12

    def process_at(self, values: np.ndarray) -> tuple[Process, float]:
        """Return the process of the log rate, and the dispersion."""
        named = dict(zip(self.names, values.tolist(), strict=True), **self.start)
        coef, mean = values[self.first_coef :], self.index.get(MEAN)
        if len(coef) and mean is not None:
            named[self.names[mean]] += self.design.level_centre @ coef
        process = self.dynamics.process(named, self.time).plus(level=self.log_effort)
        process = self.design.act(process, self.design.values @ coef) if len(coef) else process
        return process, self.family.dispersion(named)

    def model_at(self, values: np.ndarray) -> StateSpace:
        """Return the same as the filter takes it."""
        process, k = self.process_at(values)
        return StateSpace(process.steps(len(self.counts)), self.family.kernel, k)

    def unconstrain(self, values: Sequence[Any] | np.ndarray) -> np.ndarray:
        """Map values to a point that may lie anywhere: by their links, with log σ² for log θ2."""
        own = [p.link.forward(value) for p, value in zip(self.parameters, values, strict=False)]
        return self._shear(np.array([*own, *values[self.first_coef :]]), -1)

    def constrain(self, point: np.ndarray) -> np.ndarray:
        """Invert `unconstrain`, along the first axis."""
        point = self._shear(point.copy(), 1)
        own = [p.link.backward(u) for p, u in zip(self.parameters, point, strict=False)]
        return np.array([*own, *point[self.first_coef :]])

    def _shear(self, point: np.ndarray, sign: int) -> np.ndarray:
        if PERSISTENCE in self.index:
            point[self.index[VARIANCE]] += (
                2 * sign * np.log(np.cosh(point[self.index[PERSISTENCE]]))
            )
        return point

    def replicate(self, log_rate: np.ndarray, k: float, rng: np.random.Generator) -> Self:
        """Return this series with new counts at the same times, drawn at these log rates."""
        largest = 60.0 if self.data.kind == "count" else 600.0
        counts = self.protocol.draw(self.family, np.exp(np.minimum(log_rate, largest)), k, rng)
        twin = copy.copy(self)
        twin.counts = np.where(self.observed, counts, math.nan)
        if self.start:  # it follows the first count
            twin.start = self.start | {"start_mean": float(twin.logs[self.observed][0])}
        return twin
