"""The constants, shapes and dependencies in a model's graph, found without compiling."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pytensor
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.scalar.basic import Second
from pytensor.tensor import TensorType
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape, Shape_i

from pymc_gompertz._compat import inner_outputs, join_parts
from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.process import ProcessRV, without_dims

_ELEMENTWISE_TRANSFORMS = ("Interval", "IntervalTransform", "LogOddsTransform", "LogTransform")


def scalar_op(var: Variable) -> Any:
    """Return the type of the elementwise operation that makes `var`, or None."""
    op = var.owner and var.owner.op
    return type(op.scalar_op) if isinstance(op, Elemwise) else None


def core_op(node: Apply) -> Any:
    """Return a node's operation, without any loop over leading axes."""
    return node.op.core_op if isinstance(node.op, Blockwise) else node.op


def is_dot(node: Apply) -> bool:
    """Return whether a node multiplies matrices."""
    return type(core_op(node)) is Dot and min(var.ndim for var in node.inputs) >= 2


def joined(graph: "Graph", node: Apply, label: Callable[[Variable], np.ndarray]) -> np.ndarray:
    """Do what a `Join` or a `MakeVector` does, to an array of labels for each of its parts."""
    if isinstance(node.op, MakeVector):
        return np.array([label(var) for var in node.inputs])
    axis, parts = join_parts(node)
    return np.concatenate([label(var) for var in parts], axis=int(graph.value(axis)))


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


def relabels(op: Any) -> bool:
    """Return whether an operation only adds, changes or drops the labels of ``pymc.dims``."""
    # By name: on PyMC 5, to import them would warn every user that they are experimental.
    return type(op).__name__ in ("XTensorFromTensor", "TensorFromXTensor", "Rename")


def _has_dims(node: Apply) -> bool:
    """Return whether a node works on the labelled tensors of ``pymc.dims``."""
    return type(node.op).__module__.startswith("pytensor.xtensor") and not relabels(node.op)


def _inside(node: Apply) -> tuple[list[Variable], list[Variable]] | None:
    """Return the inputs and outputs of the graph that a compound operation stands for."""
    if isinstance(node.op, OpFromGraph):
        inputs = [var.type() for var in node.inputs]
        return inputs, inner_outputs(node.op, inputs)
    if not _has_dims(node):
        return None
    inputs = [var.type() for var in node.inputs]
    outputs = node.clone_with_new_inputs(inputs).outputs
    return inputs, rewrite_graph(outputs, include=("lower_xtensor",), clone=False)


def refuse_undeclared() -> NoReturn:
    """Raise the error for a random variable that is used by a model, and is no part of it."""
    raise ModelError(
        "The process or its counts depend on a random variable that is not part of the "
        "model, such as one made by .dist(). Declare it with a name."
    )


def fold(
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
        self._inlined: dict[Variable, Variable] = {}

    def depends(self, *variables: Variable) -> frozenset[Variable]:
        """Return the random variables whose values, not only shapes, enter these expressions."""
        found = [fold(var, self._depends, self._parents, self._join) for var in variables]
        return frozenset().union(*found)

    def is_constant(self, *variables: Variable) -> bool:
        """Return whether these expressions stay the same while the model is sampled."""
        return not self.depends(*variables)

    def names(self, variables: Iterable[Variable]) -> list[str]:
        """Return the names in the model of those of these variables that have one."""
        named = self.model.named_vars
        return list(dict.fromkeys(x.name for x in variables if named.get(x.name) is x))

    def names_in(self, *variables: Variable) -> list[str]:
        """Return the names of the variables and the data that make up some expressions."""
        return sorted(self.names(ancestors(variables, self.model.basic_RVs)))

    def read_by(self, term: Variable) -> frozenset[Variable]:
        """Return the other free variables in the log density of a variable or a potential."""
        if term in self.model.potentials:
            return self.depends(term)
        # A custom density or transform can use variables that are not among its inputs.
        return self.depends(*term.owner.inputs, self.logps[term]) - {term}

    @cached_property
    def logps(self) -> dict[Variable, Variable]:
        """The log density of each variable and potential, in the value variables."""
        terms = self.model.basic_RVs + self.model.potentials
        return dict(zip(terms, self.model.logp(terms, sum=False), strict=True))

    def from_value(self, rv: Variable) -> Variable:
        """Return a free variable as an expression in its value variable."""
        value, transform = self.model.rvs_to_values[rv], self.model.rvs_to_transforms[rv]
        if rv not in self._inlined:
            self._inlined[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
        return self._inlined[rv]

    def inlined(self, var: Variable) -> Variable | None:
        """Return an equal expression in plainer operations, if `var` is made by a compound one."""
        node = var.owner
        if node is None or var in self._free or self.is_random(var):
            return None
        if var not in self._inlined and (inside := _inside(node)):
            given = dict(zip(inside[0], node.inputs, strict=True))
            outputs = graph_replace(inside[1], given, strict=False)
            self._inlined |= zip(node.outputs, outputs, strict=True)
        return self._inlined.get(var)

    def give(self, rv: Variable, value: np.ndarray) -> None:
        """Add to `given`, before anything that uses the variable is evaluated."""
        self._values[rv] = value

    def value(self, var: Variable) -> Any:
        """Evaluate an expression."""
        return fold(var, self._values, self._operands, self._compute)

    def shape(self, var: Variable) -> tuple[int, ...]:
        """Return an expression's shape."""
        if var not in self._shapes:
            rv = self._free.get(var, var)
            found = self._find_shape(var) if rv is var else self.value_shape(rv)
            self._shapes[var] = tuple(int(n) for n in found)
        return self._shapes[var]

    def value_shape(self, rv: Variable) -> tuple[int, ...]:
        """Return the shape of a free variable's value, which a transform may have changed."""
        transform = self.model.rvs_to_transforms[rv]
        if transform is None or type(transform).__name__ in _ELEMENTWISE_TRANSFORMS:
            return self.shape(rv)
        return self.shape(transform.forward(rv, *rv.owner.inputs))

    def size(self, var: Variable) -> int:
        """Return the number of elements in an expression."""
        return int(np.prod(self.shape(var)))

    def is_random(self, var: Variable) -> bool:
        """Return whether `var` is drawn from a distribution."""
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
        unregistered = [var] if self.is_random(var) and var not in self._observed else []
        return frozenset(unregistered).union(*parents)

    def _watch(self, var: Variable) -> None:
        is_data = isinstance(var, SharedVariable) and isinstance(var.type, TensorType)
        if is_data and var not in self.shared:
            self.shared.append(var)

    def _operands(self, var: Variable) -> list[Variable]:
        if var in self._observed:
            return [self._observed[var]]
        if var.owner is None or var in self._free or self.is_random(var):
            return []
        if _has_dims(var.owner):
            return [self.inlined(var)]
        return [] if isinstance(var.owner.op, Shape) else var.owner.inputs

    def _compute(self, var: Variable, operands: list[Any]) -> Any:
        if var in self._observed:
            return operands[0]
        if isinstance(var, Constant):
            return var.data
        if isinstance(var, SharedVariable):
            self._watch(var)
            return var.get_value()
        if var in self._free or self.is_random(var):
            return np.ones(self.shape(var), dtype=var.dtype)
        if isinstance(var.owner.op, Shape):
            return np.array(self.shape(var.owner.inputs[0]), dtype=np.int64)
        plain = _has_dims(var.owner) or relabels(var.owner.op)
        return operands[0] if plain else perform(var.owner, operands)[var.index]

    def _find_shape(self, var: Variable) -> Iterable[int]:
        if None not in getattr(var.type, "shape", ()):
            return getattr(var.type, "shape", ())
        if scalar_op(var):
            return np.broadcast_shapes(*map(self.shape, var.owner.inputs))
        if self.is_random(var):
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
        return without_dims(var).shape.eval(mode=Mode(linker="py", optimizer="fast_run"))

    def _random_shape(self, rv: Variable) -> tuple[int, ...] | None:
        op = rv.owner.op
        if isinstance(op, ProcessRV):
            shapes = [self.shape(parameter) for parameter in parameters_of(rv)]
            batches, core = shapes[:-2] + [path[:-1] for path in shapes[-2:]], shapes[-2][-1:]
        elif _has_dims(rv.owner):
            return None
        elif op.ndim_supp == 0 and op.ndims_params is not None and not any(op.ndims_params):
            batches, core = [self.shape(parameter) for parameter in parameters_of(rv)], ()
        else:
            return None
        size = op.size_param(rv.owner)
        batch = np.broadcast_shapes(*batches) if rv_size_is_none(size) else self.value(size)
        return (*batch, *core)
