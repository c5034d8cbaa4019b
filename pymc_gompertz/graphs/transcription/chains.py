"""The Gaussian Markov chain under which a path is transported.

Where a start or a step is not normal, a normal stands in for it, and the ratio of the true density
to the stand-in's is one more late term. So the stand-in affects only speed.
"""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_gompertz.graphs.recognition.densities import prior_name
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.graphs.recognition.processes import law_of
from pymc_gompertz.kernels.process import Process

# Where the location is among a distribution's parameters. The scale follows it.
_LOCATIONS = {
    getattr(pm, name).rv_type: int(name == "StudentT")
    for name in ("Normal", "StudentT", "Laplace", "Cauchy", "Logistic", "Gumbel", "SkewNormal")
}
# The scale of any other. Warm-up then finds that of the steps, and widens a start if it must.
_SCALES = {"start": 10.0, "step": 1.0}


class Chain(NamedTuple):
    """A process, the `conditions` on its parameters, and the parts that a normal `stands_in` for.

    The fields broadcast to the path, with time last. Its parts are "start" and "step".
    """

    process: Process
    conditions: list[Any]
    stands_in: set[str]


def can_be_summed(graph: Graph, rv: Variable) -> bool:
    """Return whether a variable's elements could be the steps of a walk."""
    plain = type(rv.owner.op) in _LOCATIONS and graph.model.rvs_to_transforms[rv] is None
    return plain and graph.size(rv) > 1


def chain_of(z: Variable, summed_axis: int | None) -> Chain:
    """Return the chain of a time series, or of a variable's running sums along an axis."""
    stands_in = set()

    def read(_: Variable, part: Variable, name: str) -> list[Variable]:
        if prior_name(part) != "Normal":
            stands_in.add(name)
        at = _LOCATIONS.get(type(part.owner.op))
        found = [0.0, _SCALES[name]] if at is None else parameters_of(part)[at : at + 2]
        return [pt.as_tensor(x).astype("float64") for x in found]

    if summed_axis is None:
        return Chain(*law_of(z, read), stands_in)
    read(z, z, "start")
    mean, sd = (
        pt.moveaxis(pt.atleast_Nd(x, n=z.ndim), summed_axis, -1) for x in read(z, z, "step")
    )
    return Chain(Process(mean, sd**2, mean, 1.0, sd**2, 0.0), [sd > 0], stands_in)
