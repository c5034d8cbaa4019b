"""PyMC's priors as the kernels' `ScalarPrior`, and PyMC's transforms in NumPy."""

import math
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.basic import Variable
from scipy.special import expit

from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.kernels.state.target import ScalarPrior
from pymc_gompertz.model import laws
from pymc_gompertz.model.parameters import Link

# By exact type: a subclass may have another density.
_NAMES = {getattr(pm, name).rv_type: name for name in laws.NAMES}


class Bounds(NamedTuple):
    """An interval, and PyMC's map from it to the real line."""

    lower: float = -math.inf
    upper: float = math.inf

    def forward(self, x: np.ndarray) -> np.ndarray:
        """Return the value that a PyMC point holds for `x`."""
        if self.lower == -math.inf:
            return x if self.upper == math.inf else np.log(self.upper - x)
        above = np.log(x - self.lower)
        return above if self.upper == math.inf else above - np.log(self.upper - x)

    def backward(self, u: np.ndarray) -> np.ndarray:
        """Undo `forward`."""
        if self.lower == -math.inf:
            return u if self.upper == math.inf else self.upper - np.exp(u)
        if self.upper == math.inf:
            return self.lower + np.exp(u)
        return expit(u) * self.upper + expit(-u) * self.lower


def prior_name(rv: Variable) -> str | None:
    """Return the name of a variable's distribution, if it is one of those handled here."""
    return _NAMES.get(type(rv.owner.op)) if rv.owner else None


def support(graph: Graph, rv: Variable) -> Bounds | None:
    """Return a variable's support, if that is known, constant and alike for all its elements."""
    name = prior_name(rv)
    if name is None or rv not in graph.model.free_RVs:
        return None
    if name in laws.BOUNDED:
        return _constant_bounds(graph, *parameters_of(rv)[-2:])
    return Bounds(*laws.support_of(name))


def is_positive(graph: Graph, var: Variable) -> bool:
    """Return whether `var` is a free variable that its prior keeps positive."""
    bounds = support(graph, var)
    return bounds is not None and bounds.lower >= 0


def bounds_of(graph: Graph, rv: Variable) -> Bounds | None:
    """Return the interval that a variable's transform maps to the real line, if that is all."""
    transform = graph.model.rvs_to_transforms[rv]
    if type(transform) in (Interval, IntervalTransform):
        return _constant_bounds(graph, *transform.args_fn(*rv.owner.inputs))
    known = {type(None): Bounds(), LogTransform: Bounds(0.0), LogOddsTransform: Bounds(0.0, 1.0)}
    return known.get(type(transform))


def transform_of(graph: Graph, rv: Variable) -> Bounds | None:
    """Return a variable's transform, unless it is unknown or cuts off part of the support."""
    bounds, inside = bounds_of(graph, rv), support(graph, rv)
    if graph.model.rvs_to_transforms[rv] is None:
        return bounds
    if inside is None or bounds is None:
        return None
    return bounds if bounds.lower <= inside.lower and inside.upper <= bounds.upper else None


def densities(graph: Graph, rv: Variable, link: Link) -> list[ScalarPrior] | None:
    """Return the prior of `link` of each element of a variable, if it is a `ScalarPrior`."""
    name, bounds = prior_name(rv), support(graph, rv)
    if name is None or bounds is None or not graph.is_constant(*parameters_of(rv)):
        return None
    columns = [np.broadcast_to(graph.value(p), graph.shape(rv)).flat for p in parameters_of(rv)]
    found = []
    for element in range(graph.size(rv)):
        values = tuple(float(column[element]) for column in columns)
        density = laws.Law(name, values).density(link) if _are_valid(name, values) else None
        if density is None:
            return None
        found.append(density)
    return found


def _constant_bounds(graph: Graph, lower: Any, upper: Any) -> Bounds | None:
    ends = []
    for end, default in ((lower, -math.inf), (upper, math.inf)):
        tensor = pt.as_tensor_variable(default if end is None else end)
        values = np.unique(graph.value(tensor)) if graph.is_constant(tensor) else np.empty(0)
        if len(values) != 1:
            return None
        ends.append(float(values[0]))
    return Bounds(*ends) if ends[0] < ends[1] else None


def _are_valid(name: str, values: tuple[float, ...]) -> bool:
    values = values[:2] if name == "TruncatedNormal" else values
    positive = () if name == "Uniform" else values[1:] if "Normal" in name else values
    positive = values[::2] if name == "StudentT" else positive
    return all(map(math.isfinite, values)) and all(value > 0 for value in positive)
