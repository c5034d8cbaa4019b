"""The year effect: a path that is added to every site's log abundance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import Process, Shocks, one_step_later
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.kernels.state.target import ScalarPrior, SharedProcess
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
YEAR_STEP_SD = Parameter(
    "year_step_sd", "size (sd) of the lasting change that all sites share in each step", link=LOG
)
YEAR_DRIFT_SD = Parameter(
    "year_drift_sd", "how far (sd) the shared rate of change strays from the trend", link=LOG
)
SYNCHRONY = Parameter(
    "synchrony",
    "share of the site's variance in log abundance (of a walk, in its steps) that all sites share",
)
Values = Mapping[str, Any]


class YearEffect(ABC):
    """A level that follows a `Dynamics`, whose inputs come from parameters that all sites share.

    Methods take the `parameters` and `paths` by name, and `xp` is NumPy or PyTensor.

    Attributes
    ----------
    label
        Its words in a report.
    paths
        Its variables that run through time. The first is the level, which takes any shocks, and
        the last is ``year_effect``.
    """

    label: str
    dynamics: Dynamics
    parameters: tuple[Parameter, ...]
    paths: tuple[str, ...] = ("year_effect",)

    def __init__(self, years_in_step: float = 1.0, shocks: Shocks | None = None) -> None:
        self.years_in_step, self.shocks = years_in_step, shocks

    @abstractmethod
    def priors(self, settings: Any) -> list[Direct]:
        """Return each parameter's prior, with its place in a chain, given a `MultiSitePriors`."""

    @abstractmethod
    def inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        """Return the inputs of the dynamics."""

    @abstractmethod
    def variance(self, values: Values, xp: Any, *, of_step: bool) -> Any:
        """Return the variance of the effect or, if `of_step`, of its change in one step."""

    @abstractmethod
    def for_chain(self, priors: Mapping[Any, ScalarPrior]) -> SharedProcess:
        """Return it as the compiled chain takes it, given the priors by place."""

    def read_chain(self, states: workspace.State) -> dict[str, np.ndarray]:
        """Return the `paths` in a chain's states."""
        return {"year_effect": states.year}

    def level_process(self, values: Values) -> Process:
        """Return the law of the level without shocks, given any other `paths`."""
        return self.dynamics.process(self.inputs(values, np), 0.0)

    def draw(
        self, values: Values, shape: tuple[int, ...], rng: np.random.Generator, after: Values | None
    ) -> dict[str, np.ndarray]:
        """Draw the `paths`: afresh, or going on from the ends of those that they come `after`."""
        return {"year_effect": self._draw_level(self.level_process(values), shape, rng, after)}

    def _draw_level(
        self, law: Process, shape: tuple[int, ...], rng: np.random.Generator, after: Values | None
    ) -> np.ndarray:
        law = self.shocks.at_random(law, shape, rng) if self.shocks else law
        return law.draw(shape, rng, after and after[self.paths[0]][..., -1:])

    def add_to(self, model: Any) -> None:
        """Add the `paths` to the current PyMC model, which has the parameters."""
        self._add_level(model, growth=0.0)

    def _add_level(self, model: Any, growth: Any) -> Any:
        import pytensor.tensor as pt

        from pymc_gompertz.model.process import LogAbundance

        inputs, more = self.inputs(model.named_vars, pt), {"growth": growth, "shocks": self.shocks}
        return LogAbundance(self.paths[0], self.dynamics, inputs, dims="time", **more)

    def synchrony(self, values: Values, xp: Any, sites: Dynamics) -> Any:
        """Return `SYNCHRONY`. `values` also hold the `sites`' parameters, along a last axis."""
        regulated = sites.stationary or PERSISTENCE in sites.roles
        of_step = not (regulated and self.dynamics.stationary)
        own = {p.name: values[p.name][..., None] for p in self.parameters}
        shared, local = self.variance(own, xp, of_step=of_step), values[sites.roles[VARIANCE].name]
        if regulated and of_step:
            local = _variance_of_step(local, values.get("b", -1.0))
        return shared / (shared + local)


def _variance_of_step(theta2: Any, b: Any) -> Any:
    """Return the variance of a stationary AR(1)'s change from one time to the next."""
    return -2 * theta2 * b


class Fluctuation(YearEffect):
    """A stationary AR(1) around 0."""

    label, dynamics = "a year effect", DYNAMICS["gompertz"]
    parameters = (YEAR_SD, YEAR_ATANH_R)

    def priors(self, settings: Any) -> list[Direct]:
        return [
            Direct(YEAR_SD, Law("HalfNormal", (settings.year_sd,)), workspace.YEAR_SD),
            Direct(YEAR_ATANH_R, Law("Normal", settings.year_atanh_r), workspace.YEAR_ATANH_R),
        ]

    def inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        b = xp.tanh(values["year_atanh_r"]) - 1.0
        return {"theta1": 0.0, "theta2": values["year_sd"] ** 2, "b": b}

    def variance(self, values: Values, xp: Any, *, of_step: bool) -> Any:
        own = self.inputs(values, xp)
        return _variance_of_step(own["theta2"], own["b"]) if of_step else own["theta2"]

    def for_chain(self, priors: Mapping[Any, ScalarPrior]) -> SharedProcess:
        return SharedProcess(priors[workspace.YEAR_SD], priors[workspace.YEAR_ATANH_R])


class Walk(YearEffect):
    """A level that wanders and turns, seen through good and bad years that do not last.

    It is Harvey's (1989) local linear trend, with the damped slope of Gardner and McKenzie (1985)::

        year_effect[t] ~ N(year_level[t], year_sd²)
        year_level[t]  ~ N(year_level[t − 1] + year_drift[t − 1], year_step_sd²)

    The drift is a stationary AR(1) around 0, so in the long run the sites' own trend holds.
    """

    label, dynamics = "a shared path that can turn", DYNAMICS["random_walk"]
    parameters = (YEAR_SD, YEAR_STEP_SD, YEAR_DRIFT_SD)
    paths = ("year_level", "year_drift", "year_effect")
    # The sites have levels of their own, so this one starts at about 0.
    START_SD = 0.01
    # A turn is half forgotten in seven years.
    YEARLY_PERSISTENCE = 0.9

    def priors(self, settings: Any) -> list[Direct]:
        places = workspace.YEAR_NOISE_SD, workspace.YEAR_SD, workspace.YEAR_DRIFT_SD
        return [
            Direct(p, Law("HalfNormal", (getattr(settings, p.name),)), place)
            for p, place in zip(self.parameters, places, strict=True)
        ]

    def inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        return {"sigma2": values["year_step_sd"] ** 2, "start_mean": 0.0, "start_sd": self.START_SD}

    @property
    def _persistence(self) -> float:
        return self.YEARLY_PERSISTENCE**self.years_in_step

    def _drift_inputs(self, values: Values) -> dict[str, Any]:
        return {"theta1": 0.0, "theta2": values["year_drift_sd"] ** 2, "b": self._persistence - 1}

    def variance(self, values: Values, xp: Any, *, of_step: bool) -> Any:
        lasting = values["year_step_sd"] ** 2 + values["year_drift_sd"] ** 2
        return lasting + 2 * values["year_sd"] ** 2

    def for_chain(self, priors: Mapping[Any, ScalarPrior]) -> SharedProcess:
        return SharedProcess(
            log_sd=priors[workspace.YEAR_SD],
            atanh_r=None,
            start=(0.0, self.START_SD**2),
            log_noise_sd=priors[workspace.YEAR_NOISE_SD],
            log_drift_sd=priors[workspace.YEAR_DRIFT_SD],
            drift_persistence=self._persistence,
        )

    def read_chain(self, states: workspace.State) -> dict[str, np.ndarray]:
        noise, drift = (states.year_parts[..., i, :] for i in (workspace.NOISE, workspace.DRIFT))
        return {"year_level": states.year - noise, "year_drift": drift, "year_effect": states.year}

    def level_process(self, values: Values) -> Process:
        return super().level_process(values).plus(growth=one_step_later(values["year_drift"]))

    def draw(
        self, values: Values, shape: tuple[int, ...], rng: np.random.Generator, after: Values | None
    ) -> dict[str, np.ndarray]:
        last = after and after["year_drift"][..., -1:]
        drift = DYNAMICS["gompertz"].process(self._drift_inputs(values), 0.0).draw(shape, rng, last)
        law = super().level_process(values).plus(growth=one_step_later(drift, first=last))
        level = self._draw_level(law, shape, rng, after)
        effect = level + values["year_sd"] * rng.standard_normal(shape)
        return {"year_level": level, "year_drift": drift, "year_effect": effect}

    def add_to(self, model: Any) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from pymc_gompertz.model.process import LogAbundance

        inputs = self._drift_inputs(model.named_vars)
        drift = LogAbundance("year_drift", DYNAMICS["gompertz"], inputs, dims="time")
        level = self._add_level(model, growth=one_step_later(drift, pt))
        pm.Normal("year_effect", level, model["year_sd"], dims="time")


# By the value of the option `year_effect`.
YEAR_EFFECTS: dict[bool | str, type[YearEffect]] = {True: Fluctuation, "walk": Walk}


def choose_year_effect(option: object, shared_shocks: bool) -> bool | str:
    """Return the option as False or a key of `YEAR_EFFECTS`. Shocks that sites share need one."""
    if option is None:
        return "walk" if shared_shocks else False
    if isinstance(option, str) and option not in YEAR_EFFECTS:
        raise ModelError(
            f'year_effect must be True, False or "walk"; got {option!r}. True adds a fluctuation '
            'that all sites share, and "walk" a shared path that need not come back.'
        )
    if shared_shocks and not option:
        raise ModelError(
            "The shocks of several sites are jumps in their year effect, and there is none. Use "
            f"{spell('year_effect', 'walk')}, or {spell('shocks', False)}."
        )
    return option if isinstance(option, str) else bool(option)
