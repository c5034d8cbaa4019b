"""The joint move for variables that the compiled chain leaves to NUTS.

Given z, such a variable can hardly move when the counts say little about z. So one more NUTS
transition moves all the parameters with z transported and its ε held. The density is the model's
own log density with a Jacobian, so the pseudo-observations affect only the speed of mixing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.model.core import ValueGradFunction
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_gompertz.kernels.joint import differentiable
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.model.process import process_of
from pymc_gompertz.model.recognition.graph import Graph, parameters_of
from pymc_gompertz.model.recognition.reading import Reading
from pymc_gompertz.steps.block import Progress
from pymc_gompertz.steps.dense_nuts import DenseNuts
from pymc_gompertz.steps.point import Point


def make_transport(graph: Graph, readings: Sequence[Reading]) -> "NutsTransport | None":
    """Return the move, unless the chains leave no parameter over or there is no gradient."""
    paths = {reading.z for reading in readings}
    # A path cannot be transported with another that shares its counts.
    transported = {
        i: reading
        for i, reading in enumerate(readings)
        if paths.isdisjoint(graph.depends(*reading.inputs()))
    }
    used = [rv for r in transported.values() for rv in (r.z, *r.counts.observed)]
    for rv in used:
        used += graph.depends(*rv.owner.inputs).difference(used)
    moved = [
        rv
        for rv in graph.model.free_RVs
        if rv in used and rv not in paths and rv.dtype.startswith("float")
    ]
    if set(moved) <= {rv for reading in readings for rv in reading.claims()}:
        return None
    try:
        return NutsTransport(graph.model, transported, moved)
    except (NotImplementedError, NullTypeGradError):
        return None


class NutsTransport:
    """NUTS on the `moved` variables, transporting the paths of some blocks, given by position."""

    def __init__(self, model: Any, readings: dict[int, Reading], moved: list[Variable]) -> None:
        # Loading PyTensor's Numba backend is slow, and few models get here.
        from pymc_gompertz.steps.transport_op import Colour

        start = model.initial_point(0)
        extras, all_rows, paths, jacobian = {}, [], {}, 0.0
        self._paths = {}
        for i, reading in readings.items():
            z = model.rvs_to_values[reading.z]
            fixed = pt.tensor(f"{z.name}_held__", shape=(3, *reading.shape), dtype="float64")
            extras[fixed] = np.zeros(fixed.type.shape)
            all_rows += model.replace_rvs_by_values([_rows(reading, fixed)])
            path, sd = (result := Colour()(all_rows[-1]))[0], result[1]
            paths[z] = z.type.filter_variable(path.reshape(start[z.name].shape).astype(z.dtype))
            jacobian += pt.log(sd).sum()
            self._paths[i] = (z.name, fixed.name)
        logp = graph_replace(model.logp(), paths) + jacobian
        values = [model.rvs_to_values[rv] for rv in moved]
        inputs = [*model.value_vars, *extras]
        extras |= {v: start[v.name] for v in model.value_vars if v not in values and v not in paths}
        function = ValueGradFunction(
            [logp], values, extras, model=model, initial_point=start, ravel_inputs=True
        )
        self.nuts = DenseNuts(model, values, function, start)
        self._names = [variable.name for variable in inputs]
        self._rows = model.compile_fn(
            all_rows, inputs=inputs, on_unused_input="ignore", point_fn=False
        )

    @np.errstate(over="ignore", invalid="ignore")
    def step(self, point: Point, progress: Sequence[Progress], tune: bool) -> Point:
        """Return the next point."""
        held = point.copy()
        for i, (_, name) in self._paths.items():
            chain, pseudo_observations = progress[i].chain, progress[i].pseudo_observations
            if chain and (tune or pseudo_observations is None):
                pseudo_observations = progress[i].pseudo_observations = _pseudo_observations(chain)
            held[name] = np.array(pseudo_observations)
        for (z, name), rows in self._each_path(held):
            held[name][-1] = differentiable.whiten(
                rows, np.array(point[z], float).reshape(rows.shape[1:])
            )
        held = self.nuts.step(held, tune)
        for (z, _), rows in self._each_path(held):
            held[z] = differentiable.colour(rows)[0].reshape(point[z].shape).astype(point[z].dtype)
        return {name: held[name] for name in point}

    def _each_path(self, held: Point) -> list[tuple[tuple[str, str], np.ndarray]]:
        rows = map(np.ascontiguousarray, self._rows(*(held[name] for name in self._names)))
        return list(zip(self._paths.values(), rows, strict=True))


def _pseudo_observations(chain: Chain) -> np.ndarray:
    """Return the chain's pseudo-observations for the log expected counts, with room for ε."""
    cells = chain.workspace.cells[:-1]
    return np.array([cells["pseudo"], cells["precision"], np.zeros(cells.shape)])


def _rows(reading: Reading, fixed: TensorVariable) -> TensorVariable:
    """Write a process as `differentiable` takes it. `fixed` has the pseudo-observations and ε."""
    shape = reading.graph.shape(reading.z)
    p = process_of(reading.z.owner.op.dynamics, parameters_of(reading.z))
    later = np.arange(shape[-1]) > 0
    before = p.level[..., np.arange(shape[-1]) - later]
    process = [
        p.level + pt.where(later, p.intercept - p.slope * before, p.start_mean),
        later * p.slope,
        pt.where(later, p.variance, p.start_variance),
    ]
    rows = [pt.broadcast_to(row, shape).reshape(reading.shape) for row in process]
    return pt.stack([*rows, fixed[0] - _log_effort(reading), fixed[1], fixed[2]])


def _log_effort(reading: Reading) -> Any:
    """Return about what each cell's log expected count adds to z. It need not be exact."""
    counts = reading.counts
    total = reading.total_log_effort(counts.offset.constant)
    # One visit stands for all of a cell's.
    visit, counted = np.zeros(len(total), int), np.zeros(len(total))
    visit[counts.cell], counted[counts.cell] = np.arange(len(counts.cell)), 1.0
    for weight, factors in counts.offset.terms:
        term = counted * weight[visit]
        for var, at, link in factors:
            value = pt.as_tensor_variable(var).ravel()[at[visit]]
            term = term * (value if link.kind == "identity" else pt.log(abs(value) + 1e-100))
        total = total + term
    return total.reshape(reading.shape)
