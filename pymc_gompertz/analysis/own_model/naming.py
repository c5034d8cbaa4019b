"""From the name of a variable to a `NamedFit`: its draws, its times, and where it was counted."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.own_model.named_fit import NamedFit
from pymc_gompertz.analysis.own_model.own_fit import DRAWS_FOR_A_MEDIAN, OwnFit
from pymc_gompertz.analysis.own_model.same_model import evaluate
from pymc_gompertz.analysis.own_model.series import (
    data_of,
    even_times,
    find_series,
    is_even,
    site_labels,
)
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.cells import listing
from pymc_gompertz.data.counts import as_survey, from_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.words import TIME, is_one_of
from pymc_gompertz.errors import ModelError, warn
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import is_process

# The log of more than any count.
_LARGEST_LOG = 50.0
_LABEL_IT = 'Give it dims, with the times as the coords of one called "time" or "year".'


def read_named(name: Any, graph: Graph | None, groups: Mapping[str, xr.Dataset]) -> NamedFit:
    """Read the variable that the user says is log abundance."""
    posterior = _with_variable(groups["posterior"], name, graph)
    variable, observed = posterior[name], groups.get("observed_data", xr.Dataset())
    time_dim = _time_dim(variable, graph)
    site_dims = [dim for dim in variable.dims[2:] if dim != time_dim]
    time, shape = _times(variable.get_index(time_dim), name), variable.shape[2:]
    order = np.arange(math.prod(shape)).reshape(shape)
    order = np.moveaxis(order, variable.dims[2:].index(time_dim), -1).reshape(-1, len(time))
    _check_logs(variable, observed)

    sites = None
    if site_dims:
        sites = pd.Index(site_labels([variable.get_index(dim) for dim in site_dims]))
    ones = Survey(np.ones(order.shape), time, sites, None, np.empty((*order.shape, 0)), ())
    fit = NamedFit(name, order, graph, None, from_survey(ones), from_survey(ones), None, posterior)
    own = _read_counts(graph, name, posterior)
    if own is not None and own.counts.shape == order.shape:
        with suppress(ModelError):  # some variable of the counts was not kept
            return _with_counts(fit, own)
    counted = _counted(variable, observed, posterior)
    if counted is not None:
        counted = counted.ravel()[order]
    elif own is not None and own.data.n_times == len(time):
        counted = np.broadcast_to(~np.isnan(own.counts).all(axis=0), order.shape)
    else:
        doubt = (
            f"It is not known at which times {name!r} was counted, so all are used, {span(time)}. "
            "If the last are projections, cut them from the draws with .sel(), and omit model=."
        )
        return replace(fit, doubt=doubt)
    marks = from_survey(ones._replace(counts=np.where(counted, 1.0, np.nan)))
    return replace(fit, visits=marks, with_terms=marks)


def _with_variable(posterior: xr.Dataset, name: Any, graph: Graph | None) -> xr.Dataset:
    """Return the posterior with the variable, which may have been added to the model later."""
    if not isinstance(name, str):
        raise ModelError(
            f"log_abundance must be the name of a variable, as text; got {type(name).__name__}."
        )
    if name in posterior:
        return posterior
    named = {x.name: x for x in graph.model.deterministics} if graph else {}
    if graph is None or name not in named:
        paths = [str(x) for x, draws in posterior.items() if draws.ndim > 2] + list(named)
        near = get_close_matches(name, paths) or list(dict.fromkeys(paths))
        raise ModelError(
            f"These draws have no {name!r}"
            + (f", but they have {listing(map(repr, near), 6)}. " if near else ". ")
            + "If it is a pm.Deterministic that they lack, pass the model that has it as model=."
        )
    n, draws = posterior.sizes["chain"] * posterior.sizes["draw"], []
    for rv in graph.model.free_RVs:
        if rv.name in posterior:
            draws.append(posterior[rv.name].values.reshape(n, *graph.shape(rv)).astype(rv.dtype))
        elif rv in graph.depends(named[name]):
            raise ModelError(f"These draws have no {rv.name}. Keep it when sampling or saving.")
        else:
            draws.append(np.broadcast_to(graph.value(rv), (n, *graph.shape(rv))))
    (values,) = evaluate(graph, [named[name]], draws)
    given = graph.model.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
    dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
    coords = {x: list(graph.model.coords[x]) for x in dims if graph.model.coords.get(x) is not None}
    values = values.reshape(posterior.sizes["chain"], -1, *values.shape[1:])
    posterior = posterior.assign({name: (("chain", "draw", *dims), values)})
    return posterior.assign_coords({x: at for x, at in coords.items() if x not in posterior.coords})


def _time_dim(variable: xr.DataArray, graph: Graph | None) -> Any:
    """Return the dimension that its name or the model's process shows to be time, or refuse."""
    name, dims = variable.name, variable.dims[2:]
    if not dims or max(variable.shape[2:]) < 2:
        raise ModelError(f"{name!r} is one number. log_abundance must have a value for each time.")
    found = [dim for dim in dims if is_one_of(str(dim).removesuffix("s"), TIME)]
    if not found and graph is not None and name in graph.model.named_vars:
        inside = filter(is_process, graph.depends(graph.model[name]))
        processes = [z for z in inside if z.owner.op.ndim_supp == 1]  # whose time is the last axis
        lengths = {graph.shape(z)[-1] for z in processes}
        found = [dim for dim in dims if variable.sizes[dim] in lengths]
        if graph.model[name] in processes:
            found = [dims[-1]]
        if lengths and not found:
            raise ModelError(
                f"{name!r} has shape {variable.shape[2:]}, and its process {max(lengths)} times. "
                "It must have a value for each time, and not for each count."
            )
    if len(found := found or list(dims)) > 1:
        raise ModelError(
            f"It is not clear which of {listing(map(repr, found), 4)} is the time of {name!r}. "
            + _LABEL_IT
        )
    return found[0]


def _times(labels: pd.Index, name: str) -> pd.Index:
    if labels.dtype.kind in "iufM" and not is_even(labels):
        raise ModelError(
            f"The labels of {labels.name!r} are not evenly spaced times. {name!r} must have a "
            "value for every time, in order, whether or not a count was made."
        )
    return even_times(labels)


def _check_logs(variable: xr.DataArray, observed: xr.Dataset) -> None:
    """Refuse what cannot be a log abundance, and warn of what looks like abundance itself."""
    name, values = variable.name, variable.values
    if not np.isfinite(values).all():
        raise ModelError(
            f"{name!r} is not a finite number in every draw. Give it a value at every time, "
            "without the log of an effort of 0."
        )
    remedy = "log_abundance must be a natural log: name a pm.Deterministic of that."
    if (mean := values.mean()) > _LARGEST_LOG:
        raise ModelError(f"{name!r} has a mean of {mean:,.0f}. {remedy}")
    for counts in (x.values for x in observed.values()):
        whole = counts.size and np.all(counts % 1 == 0)
        if whole and counts.mean() > 2 and values.min() >= 0 and 0.8 < mean / counts.mean() < 1.25:
            warn(f"{name!r} is as large as the counts themselves. {remedy}")


def _read_counts(graph: Graph | None, name: str, posterior: xr.Dataset) -> OwnFit | None:
    """Read the counts of the processes in the variable, if they have a form that we know."""
    if graph is None or name not in graph.model.named_vars:
        return None
    with suppress(ModelError):
        inside = graph.depends(graph.model[name])
        if series := [one for one in find_series(graph) if one.z in inside]:
            return OwnFit(graph, series, data_of(series, posterior), posterior)
    return None


def _with_counts(fit: NamedFit, own: OwnFit) -> NamedFit:
    others = (
        own.about(DRAWS_FOR_A_MEDIAN).at_counts() - fit.about(DRAWS_FOR_A_MEDIAN).log_abundance()
    )
    others = np.nan_to_num(np.median(others, axis=0))
    survey = as_survey(own.data)._replace(time=fit.data.time, site=fit.data.site)
    visits = with_terms = from_survey(survey)
    if not np.allclose(others, 0, atol=1e-4):
        with_terms = from_survey(survey._replace(effort=own.effort * abundance_of(others)))
    return replace(fit, own=own, visits=visits, with_terms=with_terms)


def _counted(
    variable: xr.DataArray, observed: xr.Dataset, posterior: xr.Dataset
) -> np.ndarray | None:
    """Return where the variable was counted, if some observed variable has its shape."""
    shape, found = variable.shape[2:], []
    for name, values in observed.items():
        seen = np.ones(values.shape, bool)
        # Given NaN, PyMC observes the rest, and records the whole, with draws in place of NaN.
        if (whole := str(name).removesuffix("_observed")) != name and whole in posterior:
            draws = posterior[whole].values
            seen = np.all(draws == draws[0, 0], axis=(0, 1))
        if seen.shape[: len(shape)] == shape:  # any further axes hold visits
            found.append(seen.reshape(*shape, -1).any(axis=-1))
    return np.any(found, axis=0) if found else None
