"""No regulation and no direction: each step adds noise of variance σ²."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.dynamics import gompertz
from pymc_gompertz.model.dynamics.base import Dynamics
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import VARIANCE, Parameter
from pymc_gompertz.model.prior_forms import Direct, Prior

SIGMA2 = replace(
    gompertz.SIGMA2,
    role=VARIANCE,
    edges=gompertz.THETA2.edges,
    pooled=(
        "log_sigma2",
        "mean over sites of the log of sigma2",
        "how much sites differ in the log of sigma2",
    ),
)


class RandomWalk(Dynamics):
    """A random walk in log abundance."""

    name, label, stationary = "random_walk", "random walk", False
    parameters: tuple[Parameter, ...] = (SIGMA2,)

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        start = values["start_mean"], values["start_sd"] ** 2
        return Process(*start, 0.0, 1.0, values["sigma2"], 0.0)

    def priors(self, settings: Any) -> list[Prior]:
        return [Direct(SIGMA2, Law("HalfNormal", (settings.sigma_scale,)), alias="sigma", power=2)]


DYNAMICS = RandomWalk()
