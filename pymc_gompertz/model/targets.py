"""The model of a `ModelSpec` as the compiled chain takes it, and the chain's states by name."""

from typing import Any

import numpy as np

from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import Layer, Target
from pymc_gompertz.model.families.surveying import observations_of
from pymc_gompertz.model.prior_forms import Conjugate
from pymc_gompertz.model.spec import ModelSpec


def make_target(spec: ModelSpec) -> Target:
    """Describe the posterior of `spec`. Its θ1 is that at the covariates' means."""
    given, design, start = observations_of(spec.data), spec.design, spec.start
    counts = np.atleast_2d(given.y)
    layers = {prior.parameter.role: prior.layer() for prior in spec.site_priors.values()}
    shared = {place: prior.density() for place, prior in spec.shared_priors.items()}
    return Target(
        counts=counts,
        theta1=layers.get(w.THETA1, Layer()),
        log_variance=layers[w.LOG_VARIANCE],
        atanh_r=layers.get(w.ATANH_R, None if start else Layer()),
        start=(start["start_mean"], start["start_sd"] ** 2) if start else None,
        family=spec.family.kernel,
        theta1_scales_with_theta2=any(isinstance(p, Conjugate) for p in spec.site_priors.values()),
        log_effort=np.log(spec.data.effort) - given.log_unit,
        covariates=design.values.reshape(*counts.shape, len(design.spread)),
        covariates_on_growth=design.on_growth,
        coef=tuple(prior.density() for prior in spec.coef_priors),
        dispersion=1.0 if w.CV in shared else spec.family.dispersion({}),
        known_variance=given.variance,
        log_cv=shared.get(w.CV),
        trend=layers.get(w.TREND),
        year=spec.year.for_chain(shared) if spec.year else None,
        shocks=spec.shocks,
        log_error_ratio_sd=shared.get(w.ERROR_RATIO_SD),
    )


def name_states(spec: ModelSpec, states: w.State) -> dict[str, Any]:
    """Return the variables of `build_model`, but for z and shock, in states with leading axes."""
    sites = states.sites if spec.data.site is not None else states.sites[..., 0]
    rows, found = np.moveaxis(sites, states.shared.ndim - 1, 0), {}
    for prior in spec.site_priors.values():
        parameter = prior.parameter
        found[parameter.name] = np.array(parameter.link.backward(rows[parameter.role]))
    for place, shared in spec.shared_priors.items():
        found[shared.parameter.name] = states.shared[..., place] ** shared.power
    if spec.data.covariate_names:
        found["coef"] = states.shared[..., w.COEF :]
    if spec.errors_differ:
        found["error_ratio"] = states.error_ratios
    if spec.year:
        found |= spec.year.read_chain(states)
    return complete(spec, found)


def complete(spec: ModelSpec, sampled: dict[str, Any]) -> dict[str, Any]:
    """Add what follows from draws of the parameters."""
    aliased: list[Any] = [prior for prior in spec.all_priors if getattr(prior, "alias", "")]
    with np.errstate(over="ignore"):
        aliases = {p.alias: sampled[p.parameter.name] ** (1 / p.power) for p in aliased}
        return sampled | spec.derive(sampled, np) | aliases


def shock_chance(spec: ModelSpec, draws: dict[str, np.ndarray]) -> np.ndarray:
    """Return each time's probability of a shock under each draw of the parameters and the path."""
    assert spec.shocks is not None
    if spec.year:
        values = {p.name: draws[p.name][..., None] for p in spec.year.parameters}
        process = spec.year.level_process(draws | values)
        return spec.shocks.chance(process, draws[spec.year.paths[0]])
    values = {name: draws[p.parameter.name][..., None] for name, p in spec.site_priors.items()}
    return spec.shocks.chance(spec.process({**spec.start, **values}, draws.get("coef")), draws["z"])
