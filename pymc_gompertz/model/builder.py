"""The package's models, written in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz.model import DEFAULT_FAMILY, layout
from pymc_gompertz.model.count_distribution import CountDistribution, Measurements
from pymc_gompertz.model.dynamics import find_dynamics
from pymc_gompertz.model.priors import AnyPriors
from pymc_gompertz.model.process import LogAbundance, shock_chance_of
from pymc_gompertz.model.site_errors import add_error_ratios, site_dispersion
from pymc_gompertz.model.spec import ModelSpec, make_spec


@none_if_omitted("family", "year_effect")
def build_model(
    data: Any,
    *,
    priors: str | AnyPriors = "auto",
    dynamics: str = "gompertz",
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool | str | None = False,
    shocks: bool = False,
) -> pm.Model:
    """Build the model that `fit` samples, as a PyMC model.

    Parameters
    ----------
    data : CountData, array_like or DataFrame
        One series or several sites. NaN is a time without a count.
    priors, dynamics, family, covariates_on, pooling, year_effect, shocks
        As in `fit`.

    Returns
    -------
    pymc.Model
        Its variables and dimensions are those of `fit`'s result. With gaps or visits, the observed
        ``counts`` lie along a dimension ``observation``, site by site. The times of shocks are
        summed out, so every variable is continuous.

    Examples
    --------
    >>> with pg.build_model(pg.datasets.redstart()):
    ...     idata = pm.sample(step=pg.GompertzGibbs())
    """
    find_dynamics(dynamics)  # an average is no one model
    model: dict[str, Any] = {"dynamics": dynamics, "family": family, "covariates_on": covariates_on}
    model |= {"pooling": pooling, "year_effect": year_effect, "shocks": shocks}
    return model_of(make_spec(data, priors=priors, **model))


def model_of(spec: ModelSpec) -> pm.Model:
    """Build the model of checked options."""
    grid = layout.grid_dims(spec)
    with pm.Model(coords=layout.coords(spec), model=None) as model:
        for name, (dims, values) in layout.constant_data(spec).items():
            pm.Data(name, values, dims=dims or None)
        for shared in spec.shared_priors.values():
            shared.add_to(model)
        inputs = {name: prior.add_to(model) for name, prior in reversed(spec.site_priors.items())}
        paths = _covariate_paths(spec, model) if spec.data.covariate_names else {}
        shape = spec.data.counts.shape
        inputs |= spec.start
        z = LogAbundance(
            "z", spec.dynamics, inputs, shocks=spec.own_shocks, shape=shape, dims=grid, **paths
        )
        log_mean = z if spec.detection else z + pt.log(model["effort"])
        if spec.year:
            spec.year.add_to(model)
            log_mean += model["year_effect"]
        _observe(spec, model, log_mean, grid)
        for name, value in spec.derive(dict(model.named_vars), pt).items():
            pm.Deterministic(name, value, dims=grid[:-1] or None)
        if spec.shocks:
            jumping = model[spec.year.paths[0]] if spec.year else z
            pm.Deterministic("shock", shock_chance_of(jumping), dims="time")
    return model


def _covariate_paths(spec: ModelSpec, model: pm.Model) -> dict[str, TensorVariable]:
    design = spec.design
    means, sds = np.transpose([prior.law.values for prior in spec.coef_priors])
    coef = pm.Normal("coef", means, sds, dims="covariate")
    centred = model[f"{design.acts_on}_covariates"] - design.centre
    return {design.acts_on: (centred * coef).sum(-1)}


def _observe(spec: ModelSpec, model: pm.Model, log_mean: TensorVariable, dims: Any) -> None:
    # Floats, because PyMC narrows integer data to 32 bits.
    data, k = spec.data, spec.family.dispersion(model.named_vars)
    counts, cells, se = data.counts, ..., model.named_vars.get("se_log")
    if spec.detection:
        cells, dims = np.unravel_index(spec.visits.cell, counts.shape), "observation"  # type: ignore[assignment]
        counts, se = spec.visits.counts, model.named_vars.get("visit_se_log")
        log_mean = log_mean[cells] + pt.log(model["visit_effort"])
        log_mean += spec.detection.add_to(model, spec.priors)
    elif not data.observed.all():
        cells, dims = np.nonzero(data.observed), "observation"  # type: ignore[assignment]
        counts, log_mean = counts[cells], log_mean[cells]
        se = None if se is None else se[cells]
        model.add_coord(dims, np.arange(counts.size))
    if spec.errors_differ:
        k = site_dispersion(k, add_error_ratios(model))
        k = pt.broadcast_to(k[:, None], data.counts.shape)[cells]
    where = {"observed": counts, "shape": counts.shape, "dims": dims}
    if data.kind == "count":
        CountDistribution("counts", spec.family, log_mean, k, **where)
        return
    if se is not None:
        k = k + se**2
    floor = np.broadcast_to(spec.protocol.floor, data.counts.shape)[cells]
    Measurements("counts", spec.family, log_mean, k, floor, **where)
