"""Fluctuation around a fixed level: a stationary AR(1), with r = 1 + b and σ² = θ2 (1 − r²)."""

from collections.abc import Mapping
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.dynamics.base import Dynamics
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import ATANH_R, LOG, MEAN, PERSISTENCE, VARIANCE, Parameter
from pymc_gompertz.model.prior_forms import Conjugate, Direct, Prior
from pymc_gompertz.model.priors import Priors

THETA1 = Parameter(
    "theta1",
    "long-run mean of log abundance",
    "θ1, mean log abundance",
    role=MEAN,
    pooled=(
        "theta1",
        "mean over sites of long-run log abundance",
        "how much sites differ in long-run log abundance",
    ),
)
THETA2 = Parameter(
    "theta2",
    "long-run variance of log abundance, without counting error",
    "θ2, variance on the log scale",
    role=VARIANCE,
    link=LOG,
    edges={0.0: "the counts vary no more than counting error alone explains"},
    pooled=(
        "log_theta2",
        "mean over sites of the log of theta2",
        "how much sites differ in the log of theta2",
    ),
)
B = Parameter(
    "b",
    "density dependence: near 0 weak, -1 full return in one step, below -1 overshoot "
    "(the prior excludes 0, so test it with density_dependence_test)",
    "b, density dependence",
    role=PERSISTENCE,
    link=ATANH_R,
    edges={
        -2.0: "a fixed alternation, with no process noise",
        0.0: "no return towards an equilibrium",
    },
    pooled=(
        "atanh_r",
        "mean over sites of persistence, atanh(1 + b)",
        "how much sites differ in persistence",
    ),
)
A = Parameter("a", "growth rate of log abundance when abundance is 1")
SIGMA2 = Parameter(
    "sigma2",
    "environmental variance of the growth rate in one step",
    "σ², environmental variance",
    link=LOG,
)
CAPACITY = Parameter(
    "carrying_capacity",
    "typical (median) abundance, per unit of effort",
    "Carrying capacity",
    link=LOG,
)


class Gompertz(Dynamics):
    """The stationary Gompertz model."""

    name, label = "gompertz", "Gompertz"
    parameters: tuple[Parameter, ...] = (THETA1, THETA2, B)
    derived: tuple[Parameter, ...] = (A, SIGMA2, CAPACITY)

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        theta2, b = values["theta2"], values["b"]
        sigma2 = -theta2 * b * (2 + b)  # this form keeps its digits as b nears 0
        return Process(0.0, theta2, 0.0, 1 + b, sigma2, values["theta1"])

    def priors(self, settings: Any) -> list[Prior]:
        if not isinstance(settings, Priors):
            spread = Law("HalfNormal", (settings.spread_scale,))
            return [
                Direct(THETA1, Law("Normal", (settings.theta1_mean, settings.theta1_sd))),
                Direct(THETA2, spread, alias="spread", power=2),
                Direct(B, Law("Uniform", (settings.b_lower, 0.0))),
            ]
        theta2 = Direct(THETA2, Law("InverseGamma", (settings.phi1, settings.phi2)))
        theta1 = Conjugate(THETA1, settings.eta1, settings.eta2, theta2)
        return [theta1, theta2, Direct(B, Law("Uniform", (-2.0, 0.0)))]

    def derive(self, values: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        theta1, sigma2 = values["theta1"], Gompertz.process(self, values, 0).variance
        return {"a": -values["b"] * theta1, "sigma2": sigma2, "carrying_capacity": xp.exp(theta1)}


DYNAMICS = Gompertz()
