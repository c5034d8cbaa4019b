"""The options of `fit` and `build_model`, checked once and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_gompertz.data.counts import CountData, as_count_data
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.covariates import Design, make_design
from pymc_gompertz.model.dynamics import Dynamics, find_dynamics
from pymc_gompertz.model.families import Family, find_family
from pymc_gompertz.model.inputs import from_middle, start_of
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import COEF, MEAN, VARIANCE, YEAR_ATANH_R, YEAR_SD
from pymc_gompertz.model.prior_forms import AcrossSites, Direct, Prior
from pymc_gompertz.model.priors import PAPER_PRIORS, MultiSitePriors, Priors, auto_priors

POOLINGS = ("pooled", "shared", "separate")


@dataclass(frozen=True)
class ModelSpec:
    """Data and a full description of the model.

    `pooling` is empty for one series. `start` holds the known inputs of the dynamics by site, and
    `first_time` is the first time as it takes it.
    """

    data: CountData
    priors: Priors | MultiSitePriors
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

    @cached_property
    def site_priors(self) -> dict[str, Prior]:
        """The prior of each parameter of the dynamics. That of a level is `at_mean`."""
        settings, parameters = self.priors, self.dynamics.parameters
        found: list[Prior] = []
        if isinstance(settings, Priors):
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
            found["synchrony"] = shared / (shared + sampled[self.dynamics.roles[VARIANCE].name])
        return found


def make_spec(
    data: Any,
    *,
    priors: str | Priors | MultiSitePriors = "auto",
    dynamics: str = "gompertz",
    family: str = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool = False,
) -> ModelSpec:
    """Check the data and the options against each other."""
    data = as_count_data(data)
    model = find_dynamics(dynamics), find_family(family), make_design(data, covariates_on)
    by_parameter = _resolve_pooling(pooling, [p.name for p in model[0].parameters])
    frame = {} if model[0].stationary else start_of(data), from_middle(data.n_times)[0]
    if data.site is not None:
        return ModelSpec(
            data, _site_priors(priors), *model, by_parameter, bool(year_effect), *frame
        )
    if year_effect or set(by_parameter.values()) != {"pooled"}:
        option = "year_effect" if year_effect else "pooling"
        raise ModelError(f"{option} needs several sites, and these data are one series. Omit it.")
    return ModelSpec(
        data, _series_priors(priors, data, model[2]), *model, {}, bool(year_effect), *frame
    )


def _series_priors(priors: object, data: CountData, design: Design) -> Priors:
    if isinstance(priors, Priors):
        return priors
    if priors in ("auto", "paper"):
        return auto_priors(data, design) if priors == "auto" else PAPER_PRIORS
    raise ModelError(
        'For one series, priors must be "auto", "paper" or a Priors(phi1, phi2, eta1, eta2); '
        f"got {priors!r}."
    )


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
