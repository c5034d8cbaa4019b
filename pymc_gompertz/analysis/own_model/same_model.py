"""Whether some draws are those of a model as it now stands.

Names, shapes and data are compared exactly. Two models can agree in all of those, so the draws are
also held to the model's Deterministics, and to its density: the score has a mean of 0 under the
posterior (Stein's identity), whichever sampler drew it.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import clone_get_equiv

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.graph import Graph

_DRAWS = 60
# The mean score, in its sds. Chance gives about 0.4 at most, and a hard bound on a variable 1.
_LARGEST_SCORE = 1.5
_SAMPLE = ("chain", "draw")
_AS_SAMPLED = (
    "Pass the whole fit, and the model as it was sampled: undo any pm.set_data, and give future "
    "values by covariates= and effort=."
)
_WHAT_IF = (
    "Pass the model as it was sampled. To see what follows from pm.do or pm.observe, sample the "
    "model that it returns."
)


def read_model(model: Any) -> Graph:
    """Check the type of what the user passed."""
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"model must be the pm.Model that was sampled; got {type(model).__name__}."
        )
    return Graph(model.root)


def check_data(graph: Graph, groups: Mapping[str, xr.Dataset]) -> None:
    """Refuse a model whose data, or whose choice of what is fixed, are not those of the draws."""
    model, posterior = graph.model, groups["posterior"]
    recorded = {**groups.get("constant_data", {}), **groups.get("observed_data", {})}
    fixed = {x.name: x for x in model.data_vars}
    fixed |= {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    for name, var in fixed.items():
        if name in posterior:
            _refuse(f"{name!r} was sampled, and is fixed in this model", _WHAT_IF)
        known = name in recorded and graph.is_constant(var)
        if known and not _agree(graph.value(var), recorded[name].values):
            _refuse(f"{name!r} is not as it was when these draws were made", _AS_SAMPLED)
    for rv in model.free_RVs:
        if rv.name in recorded:
            _refuse(f"{rv.name!r} is free in this model, and was fixed when sampling", _WHAT_IF)
        sizes = posterior[rv.name].sizes if rv.name in posterior else None
        if sizes and graph.shape(rv) != tuple(n for x, n in sizes.items() if x not in _SAMPLE):
            _refuse(f"{rv.name!r} is not as it was when these draws were made", _AS_SAMPLED)


def check_built(graph: Graph, groups: Mapping[str, xr.Dataset]) -> None:
    """Refuse any model but `build_model`'s for the data and the options that the draws record."""
    model, constants = graph.model, groups["constant_data"]
    if "format_version" not in model.named_vars:
        _refuse("These draws record their own model, and this is another", "Omit model=.")
    if constants["format_version"].item() != graph.value(model["format_version"]):
        constants = xr.Dataset()  # an earlier release laid them out in its own way
    elif others := set(model.coords["option"]) - set(constants["option"].values):
        _refuse(f"These draws were not made with {min(others)}, as this model is", "Omit model=.")
    observed = groups.get("observed_data", xr.Dataset())
    if "counts" in observed:  # `fit` records its gaps, which a model leaves out
        counts = observed["counts"].values
        if counts.shape != graph.shape(model["counts"]):
            observed = xr.Dataset({"counts": ("observation", counts[~np.isnan(counts)])})
    check_data(graph, {**groups, "constant_data": constants, "observed_data": observed})


def _agree(one: Any, other: Any) -> bool:
    one, other = np.atleast_1d(one, other)
    return one.shape == other.shape and np.allclose(one, other, 1e-6, 0, equal_nan=True)


def check_density(graph: Graph, posterior: xr.Dataset) -> None:
    """Refuse a model under which these draws cannot be the posterior, as far as they can tell."""
    model, n = graph.model, posterior.sizes["chain"] * posterior.sizes["draw"]
    if n < _DRAWS or any(rv.name not in posterior for rv in model.free_RVs):
        return
    chain, draw = np.divmod(np.arange(_DRAWS) * n // _DRAWS, posterior.sizes["draw"])
    some = posterior.isel(chain=xr.Variable("draw", chain), draw=xr.Variable("draw", draw))
    draws = [some[rv.name].values.astype(rv.dtype) for rv in model.free_RVs]
    if not any(np.ptp(x.astype(float), axis=0).any() for x in draws):
        return  # one point, which is no sample of anything
    if reason := next(_misfits(graph, some, draws), None):
        _refuse(
            f"These are not draws from this model: {reason}",
            "Pass the model as it was sampled. If it is, the chains have not converged.",
        )


def _misfits(graph: Graph, some: xr.Dataset, draws: list[np.ndarray]) -> Iterator[str]:
    model = graph.model
    smooth = [rv for rv in model.free_RVs if "float" in rv.dtype]
    values = [model.rvs_to_values[rv] for rv in smooth]
    try:
        scores = pt.grad(model.logp(), values, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError):
        smooth, values, scores = [], [], []
    transformed = {}
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        value = transform.forward(rv, *rv.owner.inputs) if transform else rv
        transformed[model.rvs_to_values[rv]] = value.astype(model.rvs_to_values[rv].dtype)
    kept = [x for x in model.deterministics if x.name in some]
    outputs = [*kept, *_replace([*values, *scores], transformed)]
    found = iter(evaluate(graph, outputs, draws))
    for var, now in zip(kept, found, strict=False):
        then = some[var.name].values
        if now.shape != then.shape or not np.allclose(now, then, 1e-3, 1e-3, equal_nan=True):
            yield f"it gives {var.name!r} other values"
    places = [next(found) for _ in smooth]
    for rv, place, score in zip(smooth, places, found, strict=True):
        with np.errstate(all="ignore"):
            scale = np.maximum(score.std(axis=0), 1 / place.std(axis=0))
            if np.any(np.abs(score.mean(axis=0)) > _LARGEST_SCORE * scale):
                yield f"its posterior for {rv.name!r} lies elsewhere"


def evaluate(graph: Graph, outputs: list[Any], draws: list[np.ndarray]) -> list[np.ndarray]:
    """Return draws of any expressions, given those of the free variables. Nothing is compiled."""
    model = graph.model
    inputs = [rv.type() for rv in model.free_RVs]
    given = dict(zip(model.free_RVs, inputs, strict=True))
    given |= {rv: model.rvs_to_values[rv].astype(rv.dtype) for rv in model.observed_RVs}
    function = pytensor.function(
        inputs,
        _replace(outputs, given),
        mode=Mode(linker="py", optimizer="fast_compile"),
        on_unused_input="ignore",
    )
    with np.errstate(all="ignore"):
        rows = [function(*point) for point in zip(*draws, strict=True)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def _replace(outputs: list[Any], by: Mapping[Any, Any]) -> list[Any]:
    # PyTensor 2's graph_replace fails if one replaced variable is made of another.
    clones = clone_get_equiv(
        list(by), outputs, copy_inputs=False, copy_orphans=False, memo=dict(by)
    )
    return [clones[var] for var in outputs]


def _refuse(cause: str, remedy: str) -> NoReturn:
    raise ModelError(f"{cause}. {remedy}")
