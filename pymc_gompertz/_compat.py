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


def gradient_method() -> str:
    """Return the name of the method by which a PyTensor operation gives its gradient."""
    return "L_op" if pymc_major() < 6 else "pullback"


def begin_chain(step: Any, rng: np.random.Generator) -> None:
    """Give a PyMC step the generator of a new chain."""
    if pymc_major() < 6:
        step.set_rng(rng)
    else:
        step.setup_chain(rng, tune=0, draws=0)
