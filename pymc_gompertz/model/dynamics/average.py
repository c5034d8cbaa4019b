"""A mixture of dynamics, in which each posterior draw has its own.

Every draw is described by b, σ², the trend and a = −b θ1, which are finite under all of them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gompertz.errors import check_choice
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model import AVERAGE
from pymc_gompertz.model.dynamics import DYNAMICS, Dynamics
from pymc_gompertz.model.dynamics.gompertz import SIGMA2, A, B
from pymc_gompertz.model.dynamics.gompertz_trend import TREND
from pymc_gompertz.model.parameters import START, Parameter
from pymc_gompertz.model.prior_forms import Prior

CANDIDATES = ("gompertz", "gompertz_trend", "gompertz_transient", "random_walk", "exponential")


class Average(Dynamics):
    """The `CANDIDATES`, with equal prior probabilities."""

    name, label, stationary = AVERAGE, "averaged", False
    parameters = (
        replace(B, meaning="density dependence, averaged over dynamics: 0 in draws without any"),
        replace(TREND, meaning=f"{TREND.meaning}; 0 in draws without one"),
    )
    derived = (SIGMA2,)

    @property
    def inputs(self) -> tuple[Parameter, ...]:
        return *self.parameters, SIGMA2, A, Parameter("dynamics", "the draw's own"), *START

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        own, which = {**values, **equilibrium_of(values)}, _which(values)
        fields = zip(*(DYNAMICS[name].process(own, time) for name in CANDIDATES), strict=True)
        return Process(*(np.choose(which, field) for field in fields))

    def starts_open(self, values: Mapping[str, Any]) -> Any:
        return np.choose(_which(values), [not DYNAMICS[name].stationary for name in CANDIDATES])

    def priors(self, settings: Any) -> list[Prior]:
        """Return the priors of b and the trend in the dynamics that have them."""
        return DYNAMICS["gompertz_trend"].priors(settings)[2:]


def _which(values: Mapping[str, Any]) -> np.ndarray:
    return np.argmax([values["dynamics"] == name for name in CANDIDATES], axis=0)


def common_form(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Describe one candidate's draws, whose θ1 is at the covariates' means, as the mixture does."""
    zero = np.zeros_like(values["sigma2"])
    b = values.get("b", zero)
    a = -b * values.get("theta1_at_mean", values.get("theta1", zero)) + zero
    return {"b": b, "trend": values.get("trend", zero), "sigma2": values["sigma2"], "a": a}


def equilibrium_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return θ1 and θ2 from the `common_form`. For a walk they are finite, and mean nothing."""
    b = np.where(values["b"] == 0, -1.0, values["b"])
    return {"theta1": -values["a"] / b, "theta2": -values["sigma2"] / (b * (2 + b))}


def find_any_dynamics(name: str) -> Dynamics:
    """Return the dynamics that the user named, where the average is one of them."""
    known = {**DYNAMICS, AVERAGE: Average()}
    return known[check_choice("dynamics", name, known)]
