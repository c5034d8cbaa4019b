"""Writing draws into ArviZ's container, and reading the model back out of one."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of, make_draws
from pymc_gompertz._version import __version__
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.totals.groups import Groups, make_groups
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.posterior.migrations import options_of_format_1
from pymc_gompertz.inference.posterior.selection import selection_of
from pymc_gompertz.model import detection, layout, vocabulary
from pymc_gompertz.model.dynamics.average import CANDIDATES
from pymc_gompertz.model.priors import AnyPriors, DynamicsPriors, MultiSitePriors, Priors
from pymc_gompertz.model.spec import ModelSpec, make_spec


def _own_dims(grid: tuple[Any, ...]) -> dict[str, tuple[str, ...]]:
    """Return each variable's dimensions beside chain and draw, if it has any."""
    by_site = dict.fromkeys([*vocabulary.of_site(), "z_last"], grid[:-1])
    by_time = dict.fromkeys(vocabulary.paths(), ("time",))
    of_counting = {name: (dim,) for name, dim in detection.DIMS.items()}
    return by_site | by_time | of_counting | {"z": grid, "coef": ("covariate",)}


def build_result(
    spec: ModelSpec,
    posterior: Mapping[str, np.ndarray],
    sample_stats: Mapping[str, np.ndarray],
    *,
    method: str | None = None,
    thin_z: int = 1,
    comparison: Mapping[str, np.ndarray] | None = None,
    chosen: bool = False,
    totals: Groups | None = None,
) -> Draws:
    """Label (chain, draw, ...) arrays and add the data.

    If `posterior` has `z_last`, then `z_mean`, `z_sd` and any `z`, which holds every `thin_z`-th
    draw, go to the group ``latent``. An average has the `comparison` of its dynamics. `chosen` says
    that the user asked for the dynamics, and did not just get the default. The weights and groups
    of `totals` go to a group of that name, with any `total`, to which the year effect is added.
    The `method` that made the draws names a statistic, as a step's engine does.
    """
    grid = layout.grid_dims(spec)
    own_dims = _own_dims(grid)
    chains, draws = posterior[spec.dynamics.parameters[0].name].shape[:2]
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
    if totals is not None:
        kept: dict[str, tuple] = {"weight": (("site",), totals.weights.to_numpy())}
        if totals.by is not None:
            kept["member"] = (("site",), totals.codes)
        if "total" in variables:
            total = variables.pop("total")[1]
            if spec.year_effect:
                total *= np.exp(posterior["year_effect"])[:, :, None]
            kept["total"] = (("chain", "draw", "group", "time"), total)
        groups["totals"] = dataset(kept).assign_coords(group=_storable(totals.labels))
        names = {"weights": totals.weights.name, "by": getattr(totals.by, "name", None)}
        groups["totals"].attrs |= {option: str(name) for option, name in names.items() if name}
    if "z_last" in variables:
        latent = {name: (grid, variables.pop(name)[1]) for name in ("z_mean", "z_sd")}
        if "z" in variables:
            latent["z"] = variables.pop("z")
        groups["latent"] = dataset(latent, draw=np.arange(0, draws, thin_z))
    if method is not None:
        sample_stats = {**sample_stats, f"engine_{method}": np.ones((chains, draws), bool)}
    if sample_stats:
        groups["sample_stats"] = dataset(by_draw(sample_stats))
    constants = layout.constant_data(spec) | {"dynamics_chosen": ((), np.asarray(int(chosen)))}
    constants |= {f"dynamics_{k}": (("candidate",), x) for k, x in (comparison or {}).items()}
    # As a coordinate, the names stay out of the way of ArviZ's statistics.
    of_draws = dataset(variables).set_coords("dynamics") if spec.averaged else dataset(variables)
    return make_draws(
        {
            "posterior": of_draws,
            **groups,
            "observed_data": dataset({"counts": layout.observed_data(spec)}),
            "constant_data": dataset(constants, candidate=np.array(CANDIDATES)),
        }
    )


def _storable(labels: pd.Index) -> np.ndarray:
    return (
        labels.to_numpy() if labels.dtype.kind in "iuf" else np.array([*map(str, labels)], object)
    )


def read_groups(idata: Draws, data: CountData) -> Groups:
    """Return the weights and groups that were given to `fit`; by default, 1 and none."""
    if (kept := groups_of(idata).get("totals")) is None:
        return make_groups(data)
    weights, by = kept["weight"].to_series().rename(kept.attrs.get("weights")), None
    if "member" in kept:
        labels = kept["group"].values[kept["member"].values]
        by = pd.Series(labels, weights.index, name=kept.attrs.get("by"))
    return make_groups(data, weights, by)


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
    posterior, groups = _with_dates(posterior_of(idata)), groups_of(idata)
    constants = _with_dates(groups.get("constant_data", xr.Dataset()))
    if "format_version" not in constants or "observed_data" not in groups:
        raise ModelError(
            "These draws do not record their model. Use draws from fit, or from pm.sample on "
            "build_model, with their observed_data and constant_data groups. For a model "
            "written by hand, trends, forecasts and plot_abundance take model= or log_abundance=."
        )
    version = constants["format_version"].item()
    if version > layout.FORMAT_VERSION:
        raise ModelError(
            f"This fit was saved in format {version:g}, and this release reads up to format "
            f"{layout.FORMAT_VERSION}. Upgrade pymc_gompertz."
        )
    selection_of(constants, posterior)
    # What pm.do or pm.observe fixed is among the data, and is the same in every draw.
    data = layout.read_data(groups["observed_data"]["counts"].values, constants)
    own_dims, sizes = _own_dims(constants["surveyed"].dims), {**constants.sizes, **posterior.sizes}
    for name, fixed in {**groups["observed_data"].data_vars, **constants.data_vars}.items():
        if name not in posterior and (name in own_dims or name in vocabulary.shared()):
            dims = ("chain", "draw", *own_dims.get(name, ()))
            values = np.broadcast_to(fixed.values.astype(float), [sizes[dim] for dim in dims])
            posterior = posterior.assign({name: (dims, values)})
    if version == 1:
        options = options_of_format_1({*posterior.data_vars, *constants.data_vars})
    elif "option" in constants.coords:
        options = layout.read_options(constants["option"].values)
    else:
        raise ModelError("These draws have lost the options in their constant_data. Keep it whole.")
    kind = Priors if "prior_phi1" in constants else DynamicsPriors
    priors = _read_priors(kind if data.site is None else MultiSitePriors, constants)
    return make_spec(data, priors=priors, **options), posterior


def _with_dates(group: xr.Dataset) -> xr.Dataset:
    """Turn back into dates those that xarray, on opening a file, found too early for its own."""
    if not isinstance(times := group.indexes.get("time"), xr.CFTimeIndex):
        return group
    return group.assign_coords(time=np.array([t.isoformat() for t in times], "datetime64[s]"))


def _read_priors(kind: Any, constants: xr.Dataset) -> AnyPriors:
    def read(name: str, is_pair: bool) -> Any:
        if is_pair:
            return read(f"{name}_mean", False), read(f"{name}_sd", False)
        return constants[f"prior_{name}"].item()

    # A setting that is newer than the fit played no part in it.
    stored = [
        f for f in fields(kind) if {f"prior_{f.name}", f"prior_{f.name}_mean"} & set(constants)
    ]
    return kind(**{f.name: read(f.name, isinstance(f.default, tuple)) for f in stored})
