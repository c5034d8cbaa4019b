"""A model of one series whose parameters are one vector, as the likelihood methods need."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.data.counts import has_detection
from pymc_gompertz.errors import DataError, ModelError
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.covariates import make_design
from pymc_gompertz.model.dynamics import find_dynamics
from pymc_gompertz.model.families.surveying import pair_with_family
from pymc_gompertz.model.parameters import PERSISTENCE, VARIANCE, Parameter
from pymc_gompertz.model.structure import Structure
from pymc_gompertz.model.vocabulary import reserved_names


@dataclass(frozen=True)
class SeriesModel(Structure):
    """The `Structure` of one series. `counts` are the data's, or those of a bootstrap replicate."""

    counts: np.ndarray

    @cached_property
    def observed(self) -> np.ndarray:
        """Which times have a count."""
        return self.data.observed

    @cached_property
    def known(self) -> dict[str, float]:
        """The `start` as Python's numbers, whose arithmetic is quicker than NumPy's."""
        return {name: float(value) for name, value in self.start.items()}

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those of the dynamics, then that of the family."""
        return self.dynamics.parameters + self.family.parameters

    @cached_property
    def first_coef(self) -> int:
        """The position of the first coefficient, after the `parameters`."""
        return len(self.parameters)

    @cached_property
    def index(self) -> dict[int, int]:
        """The position of the parameter in each role."""
        return {parameter.role: i for i, parameter in enumerate(self.parameters)}

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters and coefficients. A vector of values is in this order."""
        names = [parameter.name for parameter in self.parameters]
        for name in self.data.covariate_names:
            names.append(f"coef[{name}]" if name in reserved_names(self.dynamics.name) else name)
        return names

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
        named = dict(zip(self.names, values.tolist(), strict=True), **self.known)
        return self._process(named, values[self.first_coef :])

    def model_at(self, values: np.ndarray) -> StateSpace:
        """Return the same as the filter takes it."""
        return self._for_filter(*self.process_at(values))

    def model_given(self, named: Mapping[str, Any], coef: np.ndarray) -> StateSpace:
        """Return `model_at` from parameters by name, among which is any start."""
        return self._for_filter(*self._process(named, coef))

    def _process(self, named: Mapping[str, Any], coef: np.ndarray) -> tuple[Process, float]:
        process = self.process(self.at_covariate_means(named, coef), coef)
        return process.plus(level=self.log_effort), self.family.dispersion(named)

    def _for_filter(self, process: Process, k: float) -> StateSpace:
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
        twin = replace(self, counts=np.where(self.observed, counts, math.nan))
        if not self.start:
            return twin
        # An open start follows the first count.
        return replace(twin, start={**self.start, "start_mean": twin.logs[self.observed][0]})


def refuse_detection(caller: str) -> None:
    """Say that the likelihood methods take one count a time, with nothing that acts on it alone."""
    raise ModelError(
        f"{caller} cannot take detection columns or observers. Use {advised_call()}, or fit. With "
        f"one count a time, a covariate with {spell('covariates_on', 'level')} has the same "
        "likelihood as a detection column, but its effect is then left in the abundance."
    )


def model_series(
    data: Any,
    *,
    caller: str,
    dynamics: str = "gompertz",
    family: str | None = None,
    covariates_on: str = "growth",
    fittable: bool = True,
) -> SeriesModel:
    """Check the options of `caller`, and that the data are one series."""
    data, observation = pair_with_family(data, family, fittable=fittable)
    if data.site is not None:
        raise DataError(
            f"{caller} takes one series, and these data hold {data.n_sites:,} sites. Use "
            'data.select(site) for one of them, fit_many(data, method="mle") for each on its '
            "own, or fit(data) for one model of them all."
        )
    if has_detection(data):
        refuse_detection(caller)
    parts = find_dynamics(dynamics), observation, make_design(data, covariates_on)
    return SeriesModel.of(data, *parts, counts=data.counts)
