"""The year effect: a process like any other, which is added to every site's log abundance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model.dynamics import DYNAMICS, Dynamics
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import LOG, PERSISTENCE, VARIANCE, Parameter
from pymc_gompertz.model.prior_forms import Direct

YEAR_SD = Parameter(
    "year_sd", "size (sd) of the fluctuation in log abundance that all sites share", link=LOG
)
YEAR_ATANH_R = Parameter(
    "year_atanh_r", "persistence of the shared fluctuation: atanh of its autocorrelation"
)
SYNCHRONY = Parameter(
    "synchrony",
    "share of the site's variance in log abundance (of a walk, in its steps) that all sites share",
)


class YearEffect(ABC):
    """A `Dynamics` whose inputs come from parameters that all sites share.

    Methods take those `parameters` by name, and `xp` is NumPy or PyTensor.
    """

    label: str  # in a report
    dynamics: Dynamics
    parameters: tuple[Parameter, ...]

    @abstractmethod
    def priors(self, settings: Any) -> list[Direct]:
        """Return each parameter's prior, with its place in a chain, given a `MultiSitePriors`."""

    @abstractmethod
    def inputs(self, values: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        """Return the inputs of the dynamics."""

    @abstractmethod
    def variance(self, values: Mapping[str, Any], xp: Any, *, of_step: bool) -> Any:
        """Return the variance of the effect or, if `of_step`, of its change in one step."""

    def process(self, values: Mapping[str, np.ndarray], time: np.ndarray) -> Process:
        """Return the law of the effect."""
        return self.dynamics.process(self.inputs(values, np), time)

    def synchrony(self, values: Mapping[str, Any], xp: Any, sites: Dynamics) -> Any:
        """Return `SYNCHRONY`. `values` also hold the `sites`' parameters, along a last axis."""
        is_walk = not sites.stationary and PERSISTENCE not in sites.roles
        own = {p.name: values[p.name][..., None] for p in self.parameters}
        shared = self.variance(own, xp, of_step=is_walk)
        return shared / (shared + values[sites.roles[VARIANCE].name])


class Fluctuation(YearEffect):
    """A stationary AR(1) around 0."""

    label, dynamics = "a year effect", DYNAMICS["gompertz"]
    parameters = (YEAR_SD, YEAR_ATANH_R)

    def priors(self, settings: Any) -> list[Direct]:
        return [
            Direct(YEAR_SD, Law("HalfNormal", (settings.year_sd,)), workspace.YEAR_SD),
            Direct(YEAR_ATANH_R, Law("Normal", settings.year_atanh_r), workspace.YEAR_ATANH_R),
        ]

    def inputs(self, values: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        b = xp.tanh(values["year_atanh_r"]) - 1.0
        return {"theta1": 0.0, "theta2": values["year_sd"] ** 2, "b": b}

    def variance(self, values: Mapping[str, Any], xp: Any, *, of_step: bool) -> Any:
        own = self.inputs(values, xp)
        return -2 * own["theta2"] * own["b"] if of_step else own["theta2"]


# By the value of the option `year_effect`.
YEAR_EFFECTS: dict[bool | str, YearEffect] = {True: Fluctuation()}


def check_year_effect(option: object) -> bool | str:
    """Return the option as False or a key of `YEAR_EFFECTS`."""
    if not isinstance(option, str):
        return bool(option)
    if option not in YEAR_EFFECTS:
        raise ModelError(
            f"year_effect must be True or False; got {option!r}. True adds a stationary "
            "fluctuation that all sites share."
        )
    return option
