"""The options of `fit` and `build_model`, checked once and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import from_middle
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model import AVERAGE, DEFAULT_FAMILY
from pymc_gompertz.model.covariates import Design, make_design
from pymc_gompertz.model.dynamics import Dynamics
from pymc_gompertz.model.dynamics.average import find_any_dynamics
from pymc_gompertz.model.families import Family
from pymc_gompertz.model.families.surveying import pair_with_family
from pymc_gompertz.model.inputs import start_of
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import (
    COEF,
    MEAN,
    PERSISTENCE,
    TREND,
    VARIANCE,
    YEAR_ATANH_R,
    YEAR_SD,
)
from pymc_gompertz.model.prior_forms import AcrossSites, Direct, Prior
from pymc_gompertz.model.priors import (
    PAPER_PRIORS,
    AnyPriors,
    DynamicsPriors,
    MultiSitePriors,
    Priors,
)
from pymc_gompertz.model.scales import auto_priors, fill_priors, with_error_scale

POOLINGS = ("pooled", "shared", "separate")


@dataclass(frozen=True)
class ModelSpec:
    """Data and a full description of the model.

    `pooling` is empty for one series. `start` holds the known inputs of the dynamics by site, and
    `first_time` is the first time as it takes it.
    """

    data: CountData
    priors: AnyPriors
    dynamics: Dynamics
    family: Family
    design: Design
    pooling: Mapping[str, str]
    year_effect: bool
    start: Mapping[str, np.ndarray]
    first_time: float

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `make_spec` that give this model again, but for the data and priors."""
        return {
            "dynamics": self.dynamics.name,
            "family": self.family.name,
            "covariates_on": self.design.acts_on,
            "pooling": dict(self.pooling),
            "year_effect": self.year_effect,
        }

    @property
    def averaged(self) -> bool:
        """Whether each draw has its own dynamics."""
        return self.dynamics.name == AVERAGE

    def under(self, dynamics: str, priors: str | None = None) -> "ModelSpec":
        """Return the model of the same counts under other dynamics."""
        options: dict[str, Any] = {**self.options, "dynamics": dynamics}
        return make_spec(self.data, priors=priors or self.priors, **options)

    @cached_property
    def site_priors(self) -> dict[str, Prior]:
        """The prior of each parameter of the dynamics. That of a level is `at_mean`."""
        settings, parameters = self.priors, self.dynamics.parameters
        found: list[Prior] = []
        if self.averaged:  # its settings are left open, for each dynamics to measure
            settings = self.under("gompertz_trend").priors
        if not isinstance(settings, MultiSitePriors):
            found = self.dynamics.priors(settings)
        for p in parameters[len(found) :]:
            mean, spread = (getattr(settings, h.name) for h in p.hyperparameters)
            found.append(AcrossSites(p, self.pooling[p.name], mean, spread))
        shifted = bool(self.data.covariate_names) and not self.design.on_growth
        return {
            p.name: replace(prior, parameter=p.at_mean) if shifted and p.role == MEAN else prior
            for p, prior in zip(parameters, found, strict=True)
        }

    @cached_property
    def shared_priors(self) -> dict[int | None, Direct]:
        """The prior of each number that all sites share, by its place in a chain."""
        settings, found = self.priors, []
        for prior in self.site_priors.values():
            found += prior.hyperpriors if isinstance(prior, AcrossSites) else []
        found += self.family.priors(settings)
        if isinstance(settings, MultiSitePriors) and self.year_effect:
            found += [
                Direct(YEAR_SD, Law("HalfNormal", (settings.year_sd,)), workspace.YEAR_SD),
                Direct(YEAR_ATANH_R, Law("Normal", settings.year_atanh_r), workspace.YEAR_ATANH_R),
            ]
        return {prior.place: prior for prior in found}

    @property
    def coef_priors(self) -> list[Direct]:
        """The prior of each covariate's coefficient."""
        sds = self.priors.coef_sd / self.design.spread
        return [Direct(COEF, Law("Normal", (0.0, sd))) for sd in sds]

    @property
    def all_priors(self) -> list[Prior]:
        """Every prior, with those that the sites share first."""
        return [*self.shared_priors.values(), *self.coef_priors, *self.site_priors.values()]

    def derive(self, sampled: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        """Return what is reported of each site beside what is `sampled`, with NumPy or PyTensor."""
        found, by_site = {}, (..., *[None] * (self.data.site is not None))
        for name, prior in self.site_priors.items():
            if prior.parameter.name != name:
                shift = (sampled["coef"] * self.design.level_centre).sum(-1)
                found[name] = sampled[prior.parameter.name] - shift[by_site]
        found |= self.dynamics.derive({**sampled, **found}, xp)
        if self.year_effect:
            shared = sampled["year_sd"][by_site] ** 2
            if not self.dynamics.stationary and PERSISTENCE not in self.dynamics.roles:
                shared = 2 * shared * (1 - xp.tanh(sampled["year_atanh_r"][by_site]))
            found["synchrony"] = shared / (shared + sampled[self.dynamics.roles[VARIANCE].name])
        return found


def make_spec(
    data: Any,
    *,
    priors: str | AnyPriors = "auto",
    dynamics: str = "gompertz",
    family: str = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool = False,
) -> ModelSpec:
    """Check the data and the options against each other."""
    data, observation = pair_with_family(data, family)
    chosen = find_any_dynamics(dynamics)
    if dynamics == AVERAGE and data.site is not None:
        raise ModelError(
            'dynamics="average" is for one series. For these sites use dynamics="gompertz_trend" '
            'or dynamics="exponential", or average each site alone with fit_many.'
        )
    model = chosen, observation, make_design(data, covariates_on)
    by_parameter = _resolve_pooling(pooling, [p.name for p in model[0].parameters])
    frame = {} if model[0].stationary else start_of(data), from_middle(data.n_times)[0]
    if data.site is not None:
        return ModelSpec(
            data, _site_priors(priors), *model, by_parameter, bool(year_effect), *frame
        )
    if year_effect or set(by_parameter.values()) != {"pooled"}:
        option = "year_effect" if year_effect else "pooling"
        raise ModelError(f"{option} needs several sites, and these data are one series. Omit it.")
    settings = with_error_scale(_series_priors(priors, data, chosen, model[2]), data, model[2])
    return ModelSpec(data, settings, *model, {}, bool(year_effect), *frame)


def _series_priors(
    priors: object, data: CountData, dynamics: Dynamics, design: Design
) -> Priors | DynamicsPriors:
    if priors == "auto" and dynamics.name == "gompertz":
        return auto_priors(data, design)
    priors = DynamicsPriors() if priors == "auto" else PAPER_PRIORS if priors == "paper" else priors
    if isinstance(priors, DynamicsPriors):
        if dynamics.name == AVERAGE:
            return priors
        return fill_priors(priors, data, design, TREND in dynamics.roles)
    if not isinstance(priors, Priors):
        raise ModelError(
            'For one series, priors must be "auto", "paper", a Priors(phi1, phi2, eta1, eta2) or '
            f"a DynamicsPriors(...); got {priors!r}."
        )
    if MEAN not in dynamics.roles:
        raise ModelError(
            f'The conjugate prior does not suit dynamics="{dynamics.name}". Use priors="auto", or '
            "a DynamicsPriors(...)."
        )
    return priors


def _site_priors(priors: object) -> MultiSitePriors:
    if isinstance(priors, MultiSitePriors):
        return priors
    if priors == "auto":
        return MultiSitePriors()
    raise ModelError(
        f'For several sites, priors must be "auto" or a MultiSitePriors(...); got {priors!r}. '
        "To fit each site alone under a single-series prior, use fit_many."
    )


def _resolve_pooling(pooling: str | Mapping[str, str], names: list[str]) -> dict[str, str]:
    given = dict(pooling) if isinstance(pooling, Mapping) else dict.fromkeys(names, pooling)
    if not (set(given) <= set(names) and all(v in POOLINGS for v in given.values())):
        raise ModelError(
            f"pooling must be one of {', '.join(POOLINGS)}, or a dict from {', '.join(names)} "
            f'to those, such as {{"{names[-1]}": "shared"}}; got {pooling!r}.'
        )
    return {name: given.get(name, "pooled") for name in names}
