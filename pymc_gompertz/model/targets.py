"""The model of a `ModelSpec` as the compiled chain takes it, and the chain's states by name."""

from typing import Any

import numpy as np

from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import Layer, Target, VisitCounts
from pymc_gompertz.model import site_errors
from pymc_gompertz.model.detection import DETECTION, OBSERVER_EFFECT
from pymc_gompertz.model.families.surveying import observations_of
from pymc_gompertz.model.prior_forms import Conjugate
from pymc_gompertz.model.spec import ModelSpec


def make_target(spec: ModelSpec) -> Target:
    """Describe the posterior of `spec`. Its θ1 is that at the covariates' means."""
    design, start, shape = spec.design, spec.start, (spec.data.n_sites, spec.data.n_times)
    layers = {prior.parameter.role: prior.layer() for prior in spec.site_priors.values()}
    shared = {place: prior.density() for place, prior in spec.shared_priors.items()}
    return Target(
        **_counts(spec),
        theta1=layers.get(w.THETA1, Layer()),
        log_variance=layers[w.LOG_VARIANCE],
        atanh_r=layers.get(w.ATANH_R, None if start else Layer()),
        start=(start["start_mean"], start["start_sd"] ** 2) if start else None,
        family=spec.family.kernel,
        theta1_scales_with_theta2=any(isinstance(p, Conjugate) for p in spec.site_priors.values()),
        covariates=design.values.reshape(*shape, len(design.spread)),
        covariates_on_growth=design.on_growth,
        coef=tuple(prior.density() for prior in spec.coef_priors),
        dispersion=1.0 if w.CV in shared else spec.family.dispersion({}),
        log_cv=shared.get(w.CV),
        trend=layers.get(w.TREND),
        year=spec.year.for_chain(shared) if spec.year else None,
        shocks=spec.shocks,
        log_error_ratio_sd=shared.get(w.ERROR_RATIO_SD),
        least_shape=site_errors.LEAST_SHAPE * spec.errors_differ,
    )


def _counts(spec: ModelSpec) -> dict[str, Any]:
    """Return the fields of a `Target` that hold what was observed."""
    data, detection = spec.data, spec.detection
    if detection is None:
        y, log_unit, variance = observations_of(data)
        log_effort = spec.log_effort - log_unit
        return {"counts": np.atleast_2d(y), "log_effort": log_effort, "known_variance": variance}
    y, log_unit, variance = spec.visit_protocol.observations(spec.visits.counts)
    spread = spec.shared_priors.get(w.OBSERVER_SD)
    counts = VisitCounts(
        shape=(data.n_sites, data.n_times),
        cell=spec.visits.cell,
        y=y,
        log_effort=np.log(spec.visits.effort) - log_unit,
        known_variance=variance,
        terms=detection.values,
        priors=tuple(prior.density() for prior in spec.detection_priors),
        guess=detection.guess,
        observer=detection.observer,
        log_observer_sd=spread.density() if spread else None,
    )
    return {"counts": counts}


def name_states(spec: ModelSpec, states: w.State) -> dict[str, Any]:
    """Return the variables of `build_model`, but for z and shock, in states with leading axes."""
    sites = states.sites if spec.data.site is not None else states.sites[..., 0]
    rows, found = np.moveaxis(sites, states.shared.ndim - 1, 0), {}
    for prior in spec.site_priors.values():
        parameter = prior.parameter
        found[parameter.name] = np.array(parameter.link.backward(rows[parameter.role]))
    for place, shared in spec.shared_priors.items():
        found[shared.parameter.name] = states.shared[..., place] ** shared.power
    coef, effects = np.split(states.shared[..., w.COEF :], [len(spec.data.covariate_names)], -1)
    vectors = {"coef": coef, DETECTION.name: effects, OBSERVER_EFFECT.name: states.observers}
    found |= {name: x for name, x in vectors.items() if x.shape[-1]}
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
