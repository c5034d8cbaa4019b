"""The constants, shapes and dependencies in a model's graph, found without compiling."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pytensor
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.scalar.basic import Second
from pytensor.tensor import TensorType
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape, Shape_i

from pymc_gompertz.model.process import ProcessRV


def scalar_op(var: Variable) -> Any:
    """Return the type of the elementwise operation that makes `var`, or None."""
    op = var.owner and var.owner.op
    return type(op.scalar_op) if isinstance(op, Elemwise) else None


def parameters_of(rv: Variable) -> list[Variable]:
    """Return the parameters of a random variable's distribution."""
    return list(rv.owner.op.dist_params(rv.owner))


def perform(node: Apply, inputs: list[Any]) -> list[Any]:
    """Run one operation on numbers."""
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        try:
            # On a copy: some operations leave unpicklable functions on their node.
            node = node.clone()
            node.op.prepare_node(node, None, None, "py")
            node.op.perform(node, inputs, outputs)
        except (NotImplementedError, AttributeError, pytensor.graph.utils.MethodNotDefined):
            placeholders = [var.type() for var in node.inputs]
            results = node.clone_with_new_inputs(placeholders).outputs
            return pytensor.function(placeholders, results, on_unused_input="ignore")(*inputs)
    return [output for (output,) in outputs]


def _fold(
    root: Variable,
    done: dict[Variable, Any],
    parents: Callable[[Variable], list[Variable]],
    combine: Callable[[Variable, list[Any]], Any],
) -> Any:
    """Work out something for `root` from its parents. A loop, since graphs can be deep."""
    stack = [root]
    while stack:
        var = stack[-1]
        if var in done:
            stack.pop()
            continue
        needed = parents(var)
        if waiting := [parent for parent in needed if parent not in done]:
            stack.extend(waiting)
        else:
            done[var] = combine(var, [done[parent] for parent in needed])
    return done[root]


class Graph:
    """A model as it stands now: `shared` lists the data that the answers so far rest on.

    Free variables have the values in `given`, or else placeholders of the right shape.
    """

    def __init__(self, model: Any, given: Mapping[Variable, np.ndarray] | None = None) -> None:
        self.model = model
        self.shared: list[SharedVariable] = []
        self._free = {rv: rv for rv in model.free_RVs}
        self._free |= {model.rvs_to_values[rv]: rv for rv in model.free_RVs}
        self._observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        self._values: dict[Variable, Any] = dict(given or {})
        self._shapes: dict[Variable, tuple[int, ...]] = {}
        self._depends: dict[Variable, frozenset[Variable]] = {}
        self._reads: dict[Variable, frozenset[Variable]] = {}

    def depends(self, *variables: Variable) -> frozenset[Variable]:
        """Return the random variables whose values, not only shapes, enter these expressions."""
        found = [_fold(var, self._depends, self._parents, self._join) for var in variables]
        return frozenset().union(*found)

    def is_constant(self, *variables: Variable) -> bool:
        """Return whether these expressions stay the same while the model is sampled."""
        return not self.depends(*variables)

    def read_by(self, term: Variable) -> frozenset[Variable]:
        """Return the other free variables in the log density of a variable or a potential."""
        if term not in self._reads:
            if term in self.model.potentials:
                found = self.depends(term)
            else:
                # A custom density or transform can use variables that are not among its inputs.
                logp = self.model.logp(vars=[term], sum=False)
                found = self.depends(*term.owner.inputs, *logp) - {term}
            self._reads[term] = found
        return self._reads[term]

    def value(self, var: Variable) -> Any:
        """Evaluate an expression."""
        return _fold(var, self._values, self._operands, self._compute)

    def shape(self, var: Variable) -> tuple[int, ...]:
        """Return an expression's shape."""
        var = self._free.get(var, var)
        if var not in self._shapes:
            self._shapes[var] = tuple(int(n) for n in self._find_shape(var))
        return self._shapes[var]

    def size(self, var: Variable) -> int:
        """Return the number of elements in an expression."""
        return int(np.prod(self.shape(var)))

    def _is_random(self, var: Variable) -> bool:
        return var.owner is not None and isinstance(var.owner.op, RNGConsumerOp)

    def _parents(self, var: Variable) -> list[Variable]:
        if var in self._observed:
            return [self._observed[var]]
        if var in self._free or var.owner is None or isinstance(var.owner.op, Shape | Shape_i):
            return []
        return var.owner.inputs[1:] if scalar_op(var) is Second else var.owner.inputs

    def _join(self, var: Variable, parents: list[frozenset[Variable]]) -> frozenset[Variable]:
        if var in self._free:
            return frozenset([self._free[var]])
        self._watch(var)
        unregistered = [var] if self._is_random(var) and var not in self._observed else []
        return frozenset(unregistered).union(*parents)

    def _watch(self, var: Variable) -> None:
        is_data = isinstance(var, SharedVariable) and isinstance(var.type, TensorType)
        if is_data and var not in self.shared:
            self.shared.append(var)

    def _operands(self, var: Variable) -> list[Variable]:
        if var in self._observed:
            return [self._observed[var]]
        if var.owner is None or var in self._free or self._is_random(var):
            return []
        return [] if isinstance(var.owner.op, Shape) else var.owner.inputs

    def _compute(self, var: Variable, operands: list[Any]) -> Any:
        if var in self._observed:
            return operands[0]
        if isinstance(var, Constant):
            return var.data
        if isinstance(var, SharedVariable):
            self._watch(var)
            return var.get_value()
        if var in self._free or self._is_random(var):
            return np.ones(self.shape(var), dtype=var.dtype)
        if isinstance(var.owner.op, Shape):
            return np.array(self.shape(var.owner.inputs[0]), dtype=np.int64)
        return perform(var.owner, operands)[var.index]

    def _find_shape(self, var: Variable) -> Iterable[int]:
        if None not in var.type.shape:
            return var.type.shape
        if scalar_op(var):
            return np.broadcast_shapes(*map(self.shape, var.owner.inputs))
        if self._is_random(var):
            shape = self._random_shape(var)
            if shape is not None:
                return shape
        elif self.is_constant(var):
            return np.shape(self.value(var))
        elif var.owner is not None:
            try:
                return np.shape(self.value(var))
            except (ValueError, IndexError, AssertionError, np.linalg.LinAlgError):
                pass  # the placeholders are not valid inputs
        for ancestor in ancestors([var]):
            self._watch(ancestor)
        return var.shape.eval(mode=Mode(linker="py", optimizer="fast_run"))

    def _random_shape(self, rv: Variable) -> tuple[int, ...] | None:
        op = rv.owner.op
        if isinstance(op, ProcessRV):
            shapes = [self.shape(parameter) for parameter in parameters_of(rv)]
            batches, core = shapes[:-2] + [path[:-1] for path in shapes[-2:]], shapes[-2][-1:]
        elif op.ndim_supp == 0 and op.ndims_params is not None and not any(op.ndims_params):
            batches, core = [self.shape(parameter) for parameter in parameters_of(rv)], ()
        else:
            return None
        size = op.size_param(rv.owner)
        batch = np.broadcast_shapes(*batches) if rv_size_is_none(size) else self.value(size)
        return (*batch, *core)
