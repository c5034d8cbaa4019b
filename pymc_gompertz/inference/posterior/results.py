"""Writing draws into ArviZ's container, and reading the model back out of one."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of, make_draws
from pymc_gompertz._version import __version__
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.state.target import State
from pymc_gompertz.model import layout
from pymc_gompertz.model.priors import MultiSitePriors, Priors
from pymc_gompertz.model.spec import POOLED_SCALES, ModelSpec, make_spec

_OF_SITE = ("theta1", "theta1_at_mean", "theta2", "b", "a", "sigma2", "carrying_capacity")
_OWN_DIMS = {"coef": ("covariate",), "year_effect": ("time",)}


def name_states(spec: ModelSpec, states: State, latent: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Turn a compiled chain's (chain, draw, ...) states into the variables of the layout."""
    one_series = spec.data.site is None
    level, log_theta2, atanh_r = np.moveaxis(
        states.sites[..., 0] if one_series else states.sites, 2, 0
    )
    on_level = bool(spec.data.covariate_names) and not spec.design.on_growth
    theta1 = level.copy()
    if on_level:
        at_mean = states.coef @ spec.design.centre
        theta1 -= at_mean if one_series else at_mean[..., None]
    found = {"theta1": theta1, "theta2": np.exp(log_theta2), "b": -2 / (1 + np.exp(2 * atanh_r))}
    with np.errstate(over="ignore"):
        found |= layout.derived(found["theta1"], found["theta2"], found["b"], np.exp)
    if on_level:
        found["theta1_at_mean"] = level
    if spec.data.covariate_names:
        found["coef"] = states.coef
    if spec.family == "negative_binomial":
        found |= {"alpha": states.cv**-2.0, "extra_cv": states.cv}
    for row, (parameter, pooling) in enumerate(spec.pooling.items()):
        if pooling != "separate":
            found[f"{POOLED_SCALES[parameter]}_mu"] = states.mu[..., row]
        if pooling == "pooled":
            found[f"{POOLED_SCALES[parameter]}_sd"] = states.sd[..., row]
    if spec.year_effect:
        found |= {"year_sd": states.year_sd, "year_atanh_r": states.year_atanh_r}
        found["year_effect"] = states.year
        found["synchrony"] = layout.synchrony(found["theta2"], np.expand_dims(states.year_sd, -1))
    for name, values in latent.items():
        found[name] = values.squeeze(-1 if name == "z_last" else -2) if one_series else values
    return found


def build_result(
    spec: ModelSpec,
    posterior: Mapping[str, np.ndarray],
    sample_stats: Mapping[str, np.ndarray],
    *,
    thin_z: int = 1,
) -> Draws:
    """Label (chain, draw, ...) arrays and add the data.

    If `posterior` has `z_last`, then `z_mean`, `z_sd` and any `z`, which holds every `thin_z`-th
    draw, go to the group ``latent``.
    """
    grid = layout.grid_dims(spec)
    own_dims = (
        _OWN_DIMS | dict.fromkeys((*_OF_SITE, "synchrony", "z_last"), grid[:-1]) | {"z": grid}
    )
    chains, draws = posterior["theta1"].shape[:2]
    labels = {"chain": np.arange(chains), "draw": np.arange(draws), **layout.coords(spec)}
    attrs = {"inference_library": "pymc_gompertz", "inference_library_version": __version__}

    def dataset(variables: Mapping[str, tuple], **other_labels: np.ndarray) -> xr.Dataset:
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: values for dim, values in (labels | other_labels).items() if dim in used}
        arrays = {k: xr.Variable(dims, x, fastpath=True) for k, (dims, x) in variables.items()}
        return xr.Dataset(arrays, {dim: (dim, values) for dim, values in coords.items()}, attrs)

    def by_draw(arrays: Mapping[str, np.ndarray]) -> dict[str, tuple]:
        return {k: (("chain", "draw", *own_dims.get(k, ())), v) for k, v in arrays.items()}

    variables, groups = by_draw(posterior), {}
    if "z_last" in variables:
        latent = {name: (grid, variables.pop(name)[1]) for name in ("z_mean", "z_sd")}
        if "z" in variables:
            latent["z"] = variables.pop("z")
        groups["latent"] = dataset(latent, draw=np.arange(0, draws, thin_z))
    if sample_stats:
        groups["sample_stats"] = dataset(by_draw(sample_stats))
    return make_draws(
        {
            "posterior": dataset(variables),
            **groups,
            "observed_data": dataset({"counts": (grid, spec.data.counts.copy())}),
            "constant_data": dataset(layout.constant_data(spec)),
        }
    )


def posterior_of(idata: Draws) -> xr.Dataset:
    """Return the posterior group of a fit."""
    groups = groups_of(idata) if hasattr(idata, "groups") and hasattr(idata, "to_netcdf") else {}
    if "posterior" not in groups:
        raise ModelError(
            f"Expected posterior draws, as fit and pm.sample return; got {type(idata).__name__} "
            "without them. Load a saved fit with arviz.from_netcdf."
        )
    return groups["posterior"]


def read_result(idata: Draws) -> tuple[ModelSpec, xr.Dataset]:
    """Return the model and the posterior of a `fit`, or of ``pm.sample`` on `build_model`."""
    posterior, groups = posterior_of(idata), groups_of(idata)
    constants = groups.get("constant_data", xr.Dataset())
    if "format_version" not in constants or "observed_data" not in groups:
        raise ModelError(
            "These draws do not record their model. Use draws from fit, or from pm.sample on "
            "build_model, with their observed_data and constant_data groups."
        )
    version = constants["format_version"].item()
    if version > layout.FORMAT_VERSION:
        raise ModelError(
            f"This fit was saved in format {version:g}, and this release reads up to format "
            f"{layout.FORMAT_VERSION}. Upgrade pymc_gompertz."
        )
    data = _read_data(groups["observed_data"]["counts"].values, constants)
    pooling = {
        name: "pooled"
        if f"{scale}_sd" in posterior
        else "shared"
        if f"{scale}_mu" in posterior
        else "separate"
        for name, scale in POOLED_SCALES.items()
    }
    spec = make_spec(
        data,
        priors=_read_priors(Priors if data.site is None else MultiSitePriors, constants),
        family="negative_binomial" if "alpha" in posterior else "poisson",
        covariates_on="level" if "level_covariates" in constants else "growth",
        pooling="pooled" if data.site is None else pooling,
        year_effect="year_effect" in posterior,
    )
    return spec, posterior


def _read_data(observed: np.ndarray, constants: xr.Dataset) -> CountData:
    surveyed = constants["surveyed"].values > 0
    counts = np.full(surveyed.shape, np.nan)
    # PyMC stores the surveyed cells alone.
    counts[surveyed] = observed[surveyed] if observed.shape == surveyed.shape else observed
    covariates = None
    for name in {"growth_covariates", "level_covariates"} & set(constants):
        columns = np.moveaxis(constants[name].values, -1, 0)
        covariates = dict(zip(constants["covariate"].values.tolist(), columns, strict=True))
    effort = constants["effort"].values
    return CountData(
        counts,
        time=constants.indexes["time"],
        site=constants.indexes.get("site"),
        effort=None if np.all(effort == 1) else effort,
        covariates=covariates,
    )


def _read_priors(kind: Any, constants: xr.Dataset) -> Priors | MultiSitePriors:
    def read(name: str, is_pair: bool) -> Any:
        if is_pair:
            return read(f"{name}_mean", False), read(f"{name}_sd", False)
        return constants[f"prior_{name}"].item()

    return kind(**{f.name: read(f.name, isinstance(f.default, tuple)) for f in fields(kind)})
