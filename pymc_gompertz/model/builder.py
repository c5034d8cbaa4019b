"""The package's models, written in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_gompertz.model import layout
from pymc_gompertz.model.count_distributions import NegativeBinomialCounts, PoissonCounts
from pymc_gompertz.model.priors import MultiSitePriors, Priors
from pymc_gompertz.model.process import GompertzProcess
from pymc_gompertz.model.spec import POOLED_SCALES, ModelSpec, make_spec


def build_model(
    data: Any,
    *,
    priors: str | Priors | MultiSitePriors = "auto",
    family: str = "poisson",
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool = False,
) -> pm.Model:
    """Build the model that `fit` samples, as a PyMC model.

    Parameters
    ----------
    data : CountData, array_like or DataFrame
        One series or several sites. NaN is a time without a count.
    priors : {"auto", "paper"}, Priors or MultiSitePriors
        ``"paper"`` and `Priors` are for one series, `MultiSitePriors` for several sites.
    family : {"poisson", "negative_binomial"}
    covariates_on : {"growth", "level"}
        Whether the data's covariates add to the growth rate or to log abundance itself.
    pooling : {"pooled", "shared", "separate"} or dict
        How θ1, θ2 and b vary across sites: one choice for all, or a dict by name.
    year_effect : bool
        Whether all sites share a regional fluctuation.

    Returns
    -------
    pymc.Model
        Its variables and dimensions are those of `fit`'s result. If there are gaps, the observed
        ``counts`` lie along a dimension ``observation``, site by site.

    Examples
    --------
    >>> with pg.build_model(pg.datasets.redstart()):
    ...     idata = pm.sample(step=pg.GompertzGibbs())
    """
    spec = make_spec(
        data,
        priors=priors,
        family=family,
        covariates_on=covariates_on,
        pooling=pooling,
        year_effect=year_effect,
    )
    return model_of(spec)


def model_of(spec: ModelSpec) -> pm.Model:
    """Build the model of checked options."""
    grid = layout.grid_dims(spec)
    with pm.Model(coords=layout.coords(spec), model=None) as model:
        for name, (dims, values) in layout.constant_data(spec).items():
            pm.Data(name, values, dims=dims or None)
        centre_name = "theta1" if _reports_centre(spec) else "theta1_at_mean"
        if isinstance(spec.priors, Priors):
            centre, theta2, b = _series_parameters(spec.priors, centre_name)
        else:
            centre, theta2, b = _site_parameters(spec, centre_name)
        paths = _covariate_paths(spec, model)
        z = GompertzProcess(
            "z", centre, theta2, b, shape=spec.data.counts.shape, dims=grid, **paths
        )
        log_mean = z + pt.log(model["effort"])
        if isinstance(spec.priors, MultiSitePriors) and spec.year_effect:
            log_mean += _year_effect(spec.priors, model["theta2"])
        _observe(spec, model, log_mean, grid)

        if not _reports_centre(spec):
            at_zero = model[centre_name] - pt.dot(spec.design.centre, model["coef"])
            pm.Deterministic("theta1", at_zero, dims=grid[:-1] or None)
        derived = layout.derived(model["theta1"], model["theta2"], model["b"], pt.exp)
        for name, value in derived.items():
            pm.Deterministic(name, value, dims=grid[:-1] or None)
    return model


def _reports_centre(spec: ModelSpec) -> bool:
    return spec.design.on_growth or not spec.data.covariate_names


def _series_parameters(priors: Priors, centre_name: str) -> list[TensorVariable]:
    b = pm.Uniform("b", -2.0, 0.0)
    theta2 = pm.InverseGamma("theta2", priors.phi1, priors.phi2)
    return [pm.Normal(centre_name, priors.eta1, pt.sqrt(priors.eta2 * theta2)), theta2, b]


def _site_parameters(spec: ModelSpec, centre_name: str) -> list[TensorVariable]:
    parameters = []
    for parameter, scale in POOLED_SCALES.items():
        name = centre_name if parameter == "theta1" else parameter
        pooling, prior = spec.pooling[parameter], getattr(spec.priors, f"{scale}_mu")
        if pooling == "separate":
            value = pm.Normal(name if parameter == "theta1" else scale, *prior, dims="site")
            if parameter == "theta1":
                parameters.append(value)
                continue
        else:
            value = pm.Normal(f"{scale}_mu", *prior)
        if pooling == "pooled":
            sd = pm.HalfNormal(f"{scale}_sd", getattr(spec.priors, f"{scale}_sd"))
            value = value + sd * pm.Normal(f"{scale}_raw", dims="site")
        natural = {"theta1": value, "theta2": pt.exp(value), "b": pt.tanh(value) - 1}[parameter]
        by_site = pt.broadcast_to(natural, (spec.data.n_sites,))
        parameters.append(pm.Deterministic(name, by_site, dims="site"))
    return parameters


def _covariate_paths(spec: ModelSpec, model: pm.Model) -> dict[str, TensorVariable]:
    if not spec.data.covariate_names:
        return {}
    path = "growth" if spec.design.on_growth else "level"
    coef = pm.Normal("coef", 0.0, spec.priors.coef_sd / spec.design.spread, dims="covariate")
    return {path: ((model[f"{path}_covariates"] - spec.design.centre) * coef).sum(-1)}


def _year_effect(priors: MultiSitePriors, theta2: TensorVariable) -> TensorVariable:
    sd = pm.HalfNormal("year_sd", priors.year_sd)
    b = pt.tanh(pm.Normal("year_atanh_r", *priors.year_atanh_r)) - 1
    pm.Deterministic("synchrony", layout.synchrony(theta2, sd), dims="site")
    return GompertzProcess("year_effect", 0.0, sd**2, b, dims="time")


def _observe(spec: ModelSpec, model: pm.Model, log_mean: TensorVariable, dims: Any) -> None:
    # Floats, because PyMC narrows integer data to 32 bits.
    counts, observed = spec.data.counts, spec.data.observed
    if not observed.all():
        counts, log_mean, dims = counts[observed], log_mean[np.nonzero(observed)], "observation"
        model.add_coord(dims, np.arange(counts.size))
    observation = {"observed": counts, "shape": counts.shape, "dims": dims}
    if spec.family == "poisson":
        PoissonCounts("counts", log_mean, **observation)
    else:
        alpha = pm.Deterministic("alpha", pm.HalfNormal("extra_cv", spec.priors.extra_cv_sd) ** -2)
        NegativeBinomialCounts("counts", log_mean, alpha, **observation)
