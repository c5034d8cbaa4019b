"""The options of `fit` and `build_model`, checked once and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pymc_gompertz._spelling import bare, batch_call, spell
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import Shocks
from pymc_gompertz.model import AVERAGE
from pymc_gompertz.model.covariates import Design, make_design
from pymc_gompertz.model.detection import make_detection, roughly_corrected
from pymc_gompertz.model.dynamics import Dynamics
from pymc_gompertz.model.dynamics.average import find_any_dynamics
from pymc_gompertz.model.dynamics.year_effect import YEAR_EFFECTS, YearEffect, choose_year_effect
from pymc_gompertz.model.families import Family
from pymc_gompertz.model.families.surveying import pair_with_family
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import COEF, MEAN, TREND
from pymc_gompertz.model.prior_forms import AcrossSites, Direct, Prior
from pymc_gompertz.model.priors import (
    PAPER_PRIORS,
    AnyPriors,
    DynamicsPriors,
    MultiSitePriors,
    Priors,
    spell_priors,
)
from pymc_gompertz.model.scales import auto_priors, fill_priors, with_error_scale
from pymc_gompertz.model.shocks import shocks_of, step_length
from pymc_gompertz.model.site_errors import ERROR, spread_prior
from pymc_gompertz.model.structure import Structure

POOLINGS = ("pooled", "shared", "separate")


@dataclass(frozen=True)
class ModelSpec(Structure):
    """A `Structure` with its priors, and with what its sites share.

    `pooling` is empty for one series. `year_effect` is the option, which `year` describes. Any
    `shocks` are in the year effect if there is one, and else in the only series.
    """

    priors: AnyPriors
    pooling: Mapping[str, str]
    year_effect: bool | str
    shocks: Shocks | None

    @property
    def options(self) -> dict[str, Any]:
        """See `Structure.options`."""
        own = {"pooling": dict(self.pooling), "year_effect": self.year_effect}
        return super().options | own | {"shocks": self.shocks is not None}

    @cached_property
    def year(self) -> YearEffect | None:
        """The process that all sites share, if there is one."""
        kind = YEAR_EFFECTS.get(self.year_effect)
        return kind(step_length(self.data.time), self.shocks) if kind else None

    @property
    def errors_differ(self) -> bool:
        """Whether each site has a counting error of its own size."""
        return self.pooling.get(ERROR) == "pooled"

    @property
    def own_shocks(self) -> Shocks | None:
        """The shocks in z, as against those in the year effect."""
        return None if self.year_effect else self.shocks

    @property
    def level_is_fixed(self) -> bool:
        """Whether abundance can only fluctuate around one level, but for its covariates."""
        return self.dynamics.level_is_fixed and not (
            self.year and not self.year.dynamics.stationary
        )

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
        if self.errors_differ:
            found.append(spread_prior(settings))
        if self.detection:
            found += self.detection.spread_priors(settings)
        if self.year:
            found += self.year.priors(settings)
        return {prior.place: prior for prior in found}

    @property
    def coef_priors(self) -> list[Direct]:
        """The prior of each covariate's coefficient."""
        sds = self.priors.coef_sd / self.design.spread
        return [Direct(COEF, Law("Normal", (0.0, sd))) for sd in sds]

    @property
    def detection_priors(self) -> list[Direct]:
        """The prior of each detection term's effect."""
        return self.detection.term_priors(self.priors) if self.detection else []

    @property
    def all_priors(self) -> list[Prior]:
        """Every prior, with those that the sites share first."""
        shared = *self.shared_priors.values(), *self.coef_priors, *self.detection_priors
        return [*shared, *self.site_priors.values()]

    def derive(self, sampled: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        """Return what is reported of each site beside what is `sampled`, with NumPy or PyTensor."""
        found = {}
        by_site = (...,) if self.data.site is None else (..., None)
        for name, prior in self.site_priors.items():
            if prior.parameter.name != name:
                shift = (sampled["coef"] * self.design.level_centre).sum(-1)
                found[name] = sampled[prior.parameter.name] - shift[by_site]
        found |= self.dynamics.derive({**sampled, **found}, xp)
        if self.year:
            found["synchrony"] = self.year.synchrony(sampled, xp, self.dynamics)
        return found


def make_spec(
    data: Any,
    *,
    priors: str | AnyPriors = "auto",
    dynamics: str = "gompertz",
    family: str | None = None,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool | str | None = None,
    shocks: bool = False,
) -> ModelSpec:
    """Check the data and the options against each other."""
    data, observation = pair_with_family(data, family)
    chosen = find_any_dynamics(dynamics)
    if dynamics == AVERAGE and data.site is not None:
        raise ModelError(
            f"{spell('dynamics', 'average')} is for one series. For these sites use "
            f"{spell('dynamics', 'gompertz_trend')} or {spell('dynamics', 'exponential')}, or "
            f"average each site alone with {batch_call()}."
        )
    design, detection = make_design(data, covariates_on), make_detection(data)
    by_parameter = _resolve_pooling(pooling, [p.name for p in chosen.parameters], observation)
    jumps = shocks_of(shocks, data.time)
    year_effect = choose_year_effect(year_effect, jumps is not None and data.site is not None)
    settings: AnyPriors
    if data.site is not None:
        settings = _site_priors(priors)
    elif year_effect or set(by_parameter.values()) != {"pooled"} or ERROR in by_parameter:
        name = "year_effect" if year_effect else "pooling"
        raise ModelError(
            f"{bare(name)} needs several sites, and these data are one series. Omit it."
        )
    else:
        rough = roughly_corrected(data, detection)
        settings = with_error_scale(_series_priors(priors, rough, chosen, design), rough, design)
        by_parameter = {}
    added = {"priors": settings, "pooling": by_parameter, "year_effect": year_effect}
    return ModelSpec.of(
        data, chosen, observation, design, shocks=jumps, detection=detection, **added
    )


def _series_priors(
    priors: object, data: CountData, dynamics: Dynamics, design: Design
) -> Priors | DynamicsPriors:
    if priors == "auto" and dynamics.name == "gompertz":
        return auto_priors(data, design)
    if priors == "auto":
        priors = DynamicsPriors()
    elif priors == "paper":
        priors = PAPER_PRIORS
    if isinstance(priors, DynamicsPriors):
        if dynamics.name == AVERAGE:
            return priors
        return fill_priors(priors, data, design, TREND in dynamics.roles)
    if not isinstance(priors, Priors):
        raise ModelError(
            f'For one series, priors must be "auto", "paper", {spell_priors(Priors)} or '
            f"{spell_priors(DynamicsPriors)}; got {priors!r}."
        )
    if MEAN not in dynamics.roles:
        raise ModelError(
            f"The conjugate prior does not suit {spell('dynamics', dynamics.name)}. Use "
            f"{spell('priors', 'auto')}, or {spell_priors(DynamicsPriors)}."
        )
    return priors


def _site_priors(priors: object) -> MultiSitePriors:
    if isinstance(priors, MultiSitePriors):
        return priors
    if priors == "auto":
        return MultiSitePriors()
    raise ModelError(
        f'For several sites, priors must be "auto" or {spell_priors(MultiSitePriors)}; got '
        f"{priors!r}. To fit each site alone under a single-series prior, use {batch_call()}."
    )


def _resolve_pooling(
    pooling: str | Mapping[str, str], names: list[str], family: Family
) -> dict[str, str]:
    given = dict(pooling) if isinstance(pooling, Mapping) else dict.fromkeys(names, pooling)
    error = given.pop(ERROR, "shared")
    if error not in ("shared", "pooled") or (error == "pooled" and not family.parameters):
        raise ModelError(
            f'The pooling of {ERROR} must be "shared" or, if the family has an error to estimate, '
            f'as the negative binomial does, "pooled"; got {error!r} with the {family.label}.'
        )
    if not (set(given) <= set(names) and all(v in POOLINGS for v in given.values())):
        raise ModelError(
            f"pooling must be one of {', '.join(POOLINGS)}, or a dict from {', '.join(names)} "
            f'to those, such as {{"{names[-1]}": "shared"}}; got {pooling!r}.'
        )
    return {name: given.get(name, "pooled") for name in names} | (
        {ERROR: error} if error == "pooled" else {}
    )
