"""All that differs between PyMC 5 (with ArviZ 0) and PyMC 6 (with ArviZ 1)."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# arviz.InferenceData on PyMC 5, xarray.DataTree on PyMC 6.
Draws: TypeAlias = Any


@cache
def pymc_major() -> int:
    """Return PyMC's major version without importing it."""
    return int(version("pymc").split(".")[0])


@cache
def arviz() -> ModuleType:
    """Import ArviZ without its notice about the next major version."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def make_draws(groups: "Mapping[str, xr.Dataset]") -> Draws:
    """Put datasets into the container that ``pm.sample`` returns on this installation."""
    if pymc_major() < 6:
        return arviz().InferenceData(**groups)
    import xarray as xr

    return xr.DataTree.from_dict(dict(groups))


def groups_of(idata: Draws) -> "dict[str, xr.Dataset]":
    """Return the datasets in either container, by group name."""
    if hasattr(idata, "children"):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def ess(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the ``"bulk"`` or ``"tail"`` effective sample size of a (chain, draw) array."""
    if pymc_major() < 6:
        return float(arviz().ess(draws, method=method))
    from arviz_stats.base import array_stats

    prob = (0.05, 0.95) if method == "tail" else None
    return float(array_stats.ess(draws, method=method, prob=prob))


def rhat(draws: np.ndarray) -> float:
    """Return the rank-normalised split R-hat of a (chain, draw) array of two chains or more."""
    if pymc_major() < 6:
        return float(arviz().rhat(draws))
    from arviz_stats.base import array_stats

    return float(array_stats.rhat(draws))


def join_parts(node: Any) -> tuple[Any, list[Any]]:
    """Return the axis, as a variable, and the parts of a PyTensor `Join`."""
    if pymc_major() < 6:
        return node.inputs[0], node.inputs[1:]
    from pytensor.tensor import constant

    return constant(node.op.axis), node.inputs


def inner_outputs(op: Any, inputs: list[Any]) -> list[Any]:
    """Return the graph inside a PyTensor `OpFromGraph`, built on other inputs."""
    if pymc_major() >= 6:
        return list(op.fgraph.bind(inputs))
    from pytensor.graph.replace import clone_replace

    return clone_replace(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
