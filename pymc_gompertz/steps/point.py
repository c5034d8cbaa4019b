"""Between a PyMC point, which holds transformed values, and the model's own variables."""

from collections.abc import Sequence

import numpy as np
from pymc.distributions.distribution import support_point
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.densities import support, transform_of
from pymc_gompertz.graphs.recognition.graph import Graph, refuse_undeclared
from pymc_gompertz.graphs.recognition.polynomial import Values

Point = dict[str, np.ndarray]


class PointMap:
    """Reads some expressions from a point, and writes some free variables for one.

    Only expressions other than plain free variables need compiling.
    """

    def __init__(self, graph: Graph, written: Sequence[Variable], read: Sequence[Variable]) -> None:
        model = graph.model
        self._graph = graph
        free = [var for var in (*written, *read) if var in model.free_RVs]
        self._plain = {
            rv: (model.rvs_to_values[rv].name, bounds)
            for rv in free
            if (bounds := transform_of(graph, rv)) is not None
        }
        self._written = [(rv, graph.shape(rv), model.rvs_to_values[rv].dtype) for rv in written]
        self._compiled = [var for var in read if var not in self._plain]
        self.names = [self._plain[rv][0] for rv in written]
        self.names_read = [v.name for v in model.value_vars] if read else self.names
        if not graph.depends(*read) <= set(model.free_RVs):
            refuse_undeclared()
        if self._compiled:
            outputs = model.replace_rvs_by_values(self._compiled)
            self._function = model.compile_fn(
                outputs, inputs=model.value_vars, on_unused_input="ignore", point_fn=False
            )

    def read(self, point: Point) -> dict[Variable, np.ndarray]:
        """Return the flattened value of everything that is read or written."""
        values = {
            rv: bounds.backward(np.asarray(point[name], dtype=float).ravel())
            for rv, (name, bounds) in self._plain.items()
        }
        if self._compiled:
            results = self._function(*(point[name] for name in self.names_read))
            values |= zip(self._compiled, map(np.ravel, results), strict=True)
        return values

    def write(self, values: Values) -> list[np.ndarray]:
        """Return the draws of each written variable as a point holds them, in `names` order."""
        return [
            self._plain[rv][1].forward(values[rv]).reshape(len(values[rv]), *shape).astype(dtype)
            for rv, shape, dtype in self._written
        ]

    def check(self, values: Values) -> None:
        """Refuse a start that PyMC, given a custom step, would not check."""
        for rv, shape, _ in self._written:
            lower, upper = support(self._graph, rv) or (-np.inf, np.inf)
            if values[rv].size != np.prod(shape):
                raise ModelError(f"The initial value of {rv.name!r} must have shape {shape}.")
            if not np.all((lower <= values[rv]) & (values[rv] <= upper) & np.isfinite(values[rv])):
                raise ModelError(
                    f"The initial value of {rv.name!r} is not finite, or is outside the range of "
                    "its prior. Give a valid one in initvals, or none."
                )


def at_default(graph: Graph, values: Values, asked: Sequence[Variable]) -> list[Variable]:
    """Return those variables that are where PyMC puts them when given no initvals."""
    model = graph.model
    current = {rv: values[rv].reshape(graph.shape(rv)) for rv in model.free_RVs if rv in values}
    given: dict[Variable, np.ndarray] = {}

    def default(rv: Variable) -> np.ndarray:
        for parent in graph.depends(*rv.owner.inputs) & set(model.free_RVs):
            if parent not in given:
                given[parent] = current[parent] if parent in current else default(parent)
        try:
            return Graph(model, given).value(support_point(rv))
        except NotImplementedError:  # PyMC draws from the prior instead
            return np.full(graph.shape(rv), np.nan)

    return [rv for rv in asked if np.allclose(current[rv], default(rv), 1e-6, 1e-12, True)]
