"""Recording the expressions of a PyTensor graph on a tape."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType, subtensor
from pytensor.tensor.basic import Join, MakeVector, Split
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.extra_ops import CumOp

from pymc_gompertz.graphs.recognition.algebra import REARRANGING
from pymc_gompertz.graphs.recognition.graph import (
    Graph,
    core_op,
    fold,
    is_dot,
    joined,
    perform,
    refuse_undeclared,
    relabels,
)
from pymc_gompertz.graphs.recognition.polynomial import Pick
from pymc_gompertz.graphs.transcription.elementwise import formula
from pymc_gompertz.graphs.transcription.foreign import (
    Call,
    NoGradientError,
    answering,
    compile_call,
)
from pymc_gompertz.graphs.transcription.slots import Recording, Slots
from pymc_gompertz.kernels.hamiltonian.tape import Op, Tape, run_each

_EMPTY = {"Mul": 1.0, "AND": 1.0, "Maximum": -math.inf, "Minimum": math.inf}
# A larger matrix product is quicker in PyTensor.
_MOST_PRODUCTS = 1_000_000


class Recorder:
    """Finds the slots of expressions, given those of the model's variables in `bound`.

    A free variable that is not bound is worked out from its value variable. The tape will be
    differentiated in the variables that are `moved`.
    """

    def __init__(self, graph: Graph, moved: Collection[Variable] = ()) -> None:
        self.graph, self.moved, self.recording = graph, frozenset(moved), Recording()
        self.bound: dict[Variable, Slots] = {}
        self.calls: list[Call] = []

    def record(self, var: Any) -> Slots:
        """Return the slots of an expression or a number."""
        if not isinstance(var, Variable):
            return self.recording.constant(var)
        return fold(var, self.bound, self._parents, self._combine)

    def given(self, rv: Variable, slots: Slots) -> "Recorder":
        """Return a recorder on the same tape, in which an untransformed variable is these slots."""
        other, graph = copy.copy(self), self.graph
        other.bound = {x: held for x, held in self.bound.items() if rv not in graph.depends(x)}
        other.bound[graph.model.rvs_to_values[rv]] = slots
        return other

    def pick(self, pick: Pick) -> Slots:
        """Return the slots of some elements of an expression."""
        return self.record(pick.var).flat()[pick.at]

    def elementwise(self, var: Variable, operands: list[Slots]) -> Slots:
        """Apply the elementwise operation that makes `var` to other operands."""
        node = var.owner
        if function := formula(node.op.scalar_op, var.dtype, node.inputs[0].dtype):
            return function(*operands)
        shape = np.broadcast_shapes(*(x.ids.shape for x in operands))
        vectors = node.op.make_node(*(pt.vector(dtype=x.dtype) for x in node.inputs))
        flat = dict(enumerate(x.flat(shape) for x in operands))
        found = self._call(node, vectors, flat, [(math.prod(shape),)] * len(node.outputs))
        return Slots(self.recording, found[var.index].ids.reshape(shape))

    def evaluator(self, inputs: Sequence[Slots], outputs: Slots) -> "Evaluator":
        """Return the function from some slots to others."""
        tape, place = self.recording.finish(outputs)
        calls = [call.placed(place) for call in self.calls]
        return Evaluator(tape, calls, [place[x.ids].ravel() for x in inputs], place[outputs.ids])

    def _parents(self, var: Variable) -> list[Variable]:
        graph = self.graph
        if graph.is_constant(var):
            return []
        if var in graph.model.free_RVs:
            return [graph.from_value(var)]
        if graph.is_random(var) or var.owner is None:
            refuse_undeclared()
        if (inner := graph.inlined(var)) is not None:
            return [inner]
        return [x for x in var.owner.inputs if not graph.is_constant(x)]

    def _combine(self, var: Variable, parents: list[Slots]) -> Slots:
        graph = self.graph
        if not parents:
            return self.recording.constant(graph.value(var))
        if var in graph.model.free_RVs or graph.inlined(var) is not None:
            return parents[0]
        node = var.owner
        if isinstance(node.op, Elemwise):
            found = self.elementwise(var, [self.record(x) for x in node.inputs])
            return Slots(self.recording, np.broadcast_to(found.ids, graph.shape(var)))
        if isinstance(node.op, Split) and graph.is_constant(*node.inputs[1:]):
            operands = [self.record(node.inputs[0]).ids, *map(graph.value, node.inputs[1:])]
            return Slots(self.recording, perform(node, operands)[var.index])
        known = self._rearranged(node) or self._combined(node)
        if known is not None:
            return known
        varying = {i: self.record(x) for i, x in enumerate(node.inputs) if not graph.is_constant(x)}
        inputs = [x.type() if i in varying else self._fixed(x) for i, x in enumerate(node.inputs)]
        outputs = [out for out in node.outputs if hasattr(out, "dtype")]
        shapes = [graph.shape(out) for out in outputs]
        results = self._call(node, node.clone_with_new_inputs(inputs), varying, shapes)
        self.bound |= zip(outputs, results, strict=True)
        return self.bound[var]

    def _fixed(self, var: Variable) -> Variable:
        return var if isinstance(var, Constant) else var.type.make_constant(self.graph.value(var))

    def _rearranged(self, node: Apply) -> Slots | None:
        """Follow an operation that only moves elements about, by running it on the slots."""
        graph, op = self.graph, node.op
        if isinstance(op, Join | MakeVector):
            return Slots(self.recording, joined(graph, node, lambda x: self.record(x).ids))
        if isinstance(op, CheckAndRaise):
            value, *conditions = map(self.record, node.inputs)
            for condition in conditions:
                value = condition.where(
                    value, -math.inf if type(op) is CheckParameterValue else math.nan
                )
            return value
        if relabels(op):
            return self.record(node.inputs[0])
        if isinstance(op, REARRANGING) and graph.is_constant(*node.inputs[1:]):
            operands = [self.record(node.inputs[0]).ids, *map(graph.value, node.inputs[1:])]
            return Slots(self.recording, perform(node, operands)[0])
        setting = isinstance(op, subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor)
        return self._written(node) if setting and graph.is_constant(*node.inputs[2:]) else None

    def _written(self, node: Apply) -> Slots | None:
        """Set or add to some elements."""
        whole, part = (self.record(x) for x in node.inputs[:2])
        index = [self.graph.value(x) for x in node.inputs[2:]]
        if node.op.set_instead_of_inc:
            return Slots(self.recording, perform(node, [whole.ids.copy(), part.ids, *index])[0])
        zeros, setter = self.recording.constant(np.zeros(whole.ids.shape)).ids, copy.copy(node.op)
        if np.any(perform(node, [np.zeros(zeros.shape), np.ones(part.ids.shape), *index])[0] > 1):
            return None
        setter.set_instead_of_inc = True
        added = perform(setter.make_node(*node.inputs), [zeros, part.ids, *index])[0]
        return whole + Slots(self.recording, added)

    def _combined(self, node: Apply) -> Slots | None:
        """Record a reduction, a running sum, or a product with a matrix or a fixed inverse."""
        op, out, recording = node.op, node.outputs[0], self.recording
        if isinstance(op, CAReduce):
            return self._reduced(node)
        if isinstance(op, CumOp) and op.mode == "add" and op.axis is not None:
            rows = self.record(node.inputs[0]).ids.swapaxes(0, op.axis).copy()
            for i in range(1, len(rows)):
                rows[i] = (Slots(recording, rows[i - 1]) + Slots(recording, rows[i])).ids
            return Slots(recording, rows.swapaxes(0, op.axis))
        if type(core_op(node)).__name__ == "SolveTriangular" and self.graph.is_constant(
            node.inputs[0]
        ):
            matrix, right = self.graph.value(node.inputs[0]), self.record(node.inputs[1])
            if core_op(node).b_ndim == 1 and not core_op(node).unit_diagonal:
                inverse = np.linalg.inv(np.tril(matrix) if core_op(node).lower else np.triu(matrix))
                return self._product(recording.constant(inverse), right[..., None])[..., 0]
        if (
            is_dot(node)
            and self.graph.size(out) * self.graph.shape(node.inputs[0])[-1] < _MOST_PRODUCTS
        ):
            return self._product(*map(self.record, node.inputs))
        return None

    def _product(self, left: Slots, right: Slots) -> Slots:
        terms = left[..., :, :, None] * right[..., None, :, :]
        return Slots(self.recording, np.moveaxis(terms.ids, -2, 0)).reduce()

    def _reduced(self, node: Apply) -> Slots | None:
        (out,), (operand,), op = node.outputs, node.inputs, node.op
        combine, terms = formula(op.scalar_op, out.dtype, operand.dtype), self.record(operand)
        if combine is None:
            return None
        ids = (terms.where(1.0, 0.0) if out.dtype == "bool" != operand.dtype else terms).ids
        axes = tuple(range(ids.ndim)) if op.axis is None else op.axis
        ids = np.moveaxis(ids, axes, range(len(axes)))
        ids = ids.reshape(math.prod(ids.shape[: len(axes)]), *ids.shape[len(axes) :])
        return Slots(self.recording, ids).reduce(
            combine, _EMPTY.get(type(op.scalar_op).__name__, 0.0)
        )

    def _call(
        self, original: Apply, node: Apply, varying: Mapping[int, Slots], shapes: list[tuple]
    ) -> list[Slots]:
        """Have PyTensor evaluate `node`, which is the `original` with inputs for `varying`."""
        recording, sources = self.recording, [original.inputs[i] for i in varying]
        smooth = any("float" in getattr(out, "dtype", "") for out in node.outputs)
        moving = [
            i
            for i, x in enumerate(sources)
            if smooth and "float" in x.dtype and self.moved & self.graph.depends(x)
        ]
        try:
            if not all(isinstance(x.type, TensorType) or x.type.ndim == 0 for x in sources):
                raise NoGradientError
            function, pullback = compile_call(node, {i: node.inputs[i] for i in varying}, moving)
        except NoGradientError:
            raise NoGradientError(original) from None
        ready = recording.join(list(varying.values())).reduce(lambda x, y: x.apply(Op.AFTER, y))
        number = recording.constant(len(self.calls))
        call = recording.fresh((), Op.CALL, int(ready.ids), int(number.ids))
        results = [recording.fresh(shape, Op.RESULT, int(call.ids)) for shape in shapes]
        operands, written = ([x.ids for x in part] for part in (varying.values(), results))
        name, dtypes = (
            type(getattr(node.op, "scalar_op", core_op(node))).__name__,
            [x.dtype for x in sources],
        )
        self.calls.append(Call(name, operands, written, dtypes, function, pullback, moving))
        return results


class Evaluator(NamedTuple):
    """A finished tape as a function. An input's slots are −1 where it is not used."""

    tape: Tape
    calls: list[Call]
    inputs: list[np.ndarray]
    outputs: np.ndarray

    def run(self, n_rows: int, values_of: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return rows of the outputs, asking by its number for the rows of each input in use."""
        used = {i: slots >= 0 for i, slots in enumerate(self.inputs) if np.any(slots >= 0)}
        slots = np.concatenate([np.empty(0, int), *(self.inputs[i][at] for i, at in used.items())])
        columns = (values_of(i).reshape(n_rows, -1)[:, at] for i, at in used.items())
        given = np.ascontiguousarray(np.hstack([np.empty((n_rows, 0)), *columns]))
        found = np.empty((n_rows, self.outputs.size))
        with answering(self.calls, self.tape) as tape:
            run_each(tape, slots, given, self.outputs.ravel(), found)
        return found.reshape(n_rows, *self.outputs.shape)
