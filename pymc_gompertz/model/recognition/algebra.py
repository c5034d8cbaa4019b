"""Expanding an expression, its log or its atanh into a `Polynomial`.

Only identities that hold for every value are used, so nothing is inferred from trial values.
Whatever has no rule stays whole, as a factor that still depends on all that is inside it.
"""

from collections.abc import Callable
from collections.abc import Set as AbstractSet
from functools import reduce
from operator import add, mul

import numpy as np
from pytensor import scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import math as ptm
from pytensor.tensor import subtensor
from pytensor.tensor.basic import Alloc, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.extra_ops import Repeat
from pytensor.tensor.shape import Reshape, SpecifyShape

from pymc_gompertz.model.parameters import LOG, LOG_ABS, Link
from pymc_gompertz.model.recognition.densities import is_positive
from pymc_gompertz.model.recognition.graph import Graph, perform, scalar_op
from pymc_gompertz.model.recognition.polynomial import Pick, Polynomial

# Operations that only rearrange the elements of their first input.
_REARRANGING = (
    Alloc,
    CheckAndRaise,
    DimShuffle,
    Repeat,
    Reshape,
    ScalarFromTensor,
    SpecifyShape,
    TensorFromScalar,
    ViewOp,
    subtensor.AdvancedSubtensor,
    subtensor.Subtensor,
)
_POWERS = {ps.Sqr: 2.0, ps.Sqrt: 0.5, ps.Reciprocal: -1.0, ps.Abs: 1.0}
# Larger expressions stay whole, which bounds the work on any graph.
_MAX_SUMMANDS = 64
_MAX_DEPTH = 100
_MAX_VISITS = 2000


class Algebra:
    """Expands expressions as far as is needed to expose the `wanted` variables."""

    def __init__(self, graph: Graph, wanted: AbstractSet[Variable]) -> None:
        self.graph = graph
        self.wanted = wanted
        self._depth = self._visits = 0

    def pick(self, var: Variable, shape: tuple[int, ...]) -> Pick:
        """Return all of `var`, broadcast to `shape`."""
        return Pick(var, np.broadcast_to(self._positions(var), shape).ravel())

    def source(self, pick: Pick) -> Pick:
        """Follow a pick back through indexing, reshaping and renaming."""
        while (node := pick.var.owner) is not None:
            if isinstance(node.op, _REARRANGING) and self.graph.is_constant(*node.inputs[1:]):
                operands = [self._positions(node.inputs[0])]
                operands += [self.graph.value(var) for var in node.inputs[1:]]
                pick = Pick(node.inputs[0], np.ravel(perform(node, operands)[0])[pick.at])
            elif scalar_op(pick.var) in (ps.Identity, ps.Second) or _is_float_cast(pick.var):
                pick = self.operands(pick)[-1]
            else:
                break
        return pick

    def operands(self, pick: Pick) -> list[Pick]:
        """Return the matching elements of the inputs of an elementwise operation."""
        shape = self.graph.shape(pick.var)
        return [Pick(var, self.pick(var, shape).at[pick.at]) for var in pick.var.owner.inputs]

    def constant(self, pick: Pick) -> np.ndarray | None:
        """Return the values of a pick, if they are constant."""
        if not self.graph.is_constant(pick.var):
            return None
        return np.ravel(self.graph.value(pick.var))[pick.at].astype(float)

    def inside(self, pick: Pick, *names: str) -> list[Pick]:
        """Return the operands of nested elementwise operations, outermost first, or nothing."""
        found = [pick]
        for name in names:
            pick = self.source(found[0])
            if scalar_op(pick.var) is not getattr(ps, name):
                return []
            found = self.operands(pick)
        return found

    def same(self, first: Pick, second: Pick) -> bool:
        """Return whether two picks are plainly equal."""
        one, other = self.source(first), self.source(second)
        if one.var is other.var and np.array_equal(one.at, other.at):
            return True
        mine, theirs = self.constant(one), self.constant(other)
        return mine is not None and theirs is not None and np.array_equal(mine, theirs)

    def linear(self, pick: Pick) -> Polynomial:
        """Expand a pick."""
        return self._expand(pick, self._linear_rules)

    def log(self, pick: Pick) -> Polynomial:
        """Expand the log of a pick that the model requires to be positive."""
        return self._expand(pick._replace(link=LOG_ABS), self._log_rules)

    def linked(self, pick: Pick, link: Link) -> Polynomial:
        """Expand a parameter's link of a pick; an atanh must be that of 1 + b."""
        if link.kind == "atanh":
            return self._expand(pick._replace(link=link), self._atanh_rules)
        return self.log(pick) if link == LOG else self.linear(pick)

    def _positions(self, var: Variable) -> np.ndarray:
        return np.arange(self.graph.size(var)).reshape(self.graph.shape(var))

    def _expand(self, pick: Pick, rules: Callable[[Pick], Polynomial | None]) -> Polynomial:
        link = pick.link
        if (values := self.constant(pick)) is not None:
            return Polynomial((LOG if link == LOG_ABS else link).forward(values))
        self._visits += 1
        within_bounds = self._depth < _MAX_DEPTH and self._visits < _MAX_VISITS
        pick = self.source(pick)
        if within_bounds and not self.wanted.isdisjoint(self.graph.depends(pick.var)):
            self._depth += 1
            expanded = rules(pick)
            self._depth -= 1
            if expanded is not None:
                return expanded
        return Polynomial.of(pick._replace(link=link))

    def _linear_rules(self, pick: Pick) -> Polynomial | None:
        op = scalar_op(pick.var)
        if op is None:
            products = self._summands(pick)
            if not products:
                return None
            return reduce(add, (reduce(mul, map(self.linear, picks)) for picks in products))
        operands = self.operands(pick)
        if op is ps.Add:
            return reduce(add, map(self.linear, operands))
        if op is ps.Sub:
            return self.linear(operands[0]) + self.linear(operands[1]).scaled(-1.0)
        if op is ps.Neg:
            return self.linear(operands[0]).scaled(-1.0)
        if op is ps.Mul:
            factors = [self.linear(operand) for operand in operands]
            n_terms = np.prod([len(factor.terms) + 1.0 for factor in factors])
            return reduce(mul, factors) if n_terms <= 4 * _MAX_SUMMANDS else None
        if op is ps.TrueDiv and (divisor := self.constant(operands[1])) is not None:
            return self.linear(operands[0]).scaled(1 / divisor)
        return self.log(operands[0]) if op is ps.Log else None

    def _summands(self, pick: Pick) -> list[list[Pick]]:
        """Write a sum or a matrix product as a short list of elementwise products."""
        node = pick.var.owner
        op = node and (node.op.core_op if isinstance(node.op, Blockwise) else node.op)
        if type(op) is ptm.Sum and op is node.op:
            (grid,) = map(self._positions, node.inputs)
            axes = tuple(range(grid.ndim)) if op.axis is None else op.axis
            grid = np.moveaxis(grid, axes, range(len(axes)))
            n = int(np.prod(grid.shape[: len(axes)]))
            grids = [grid.reshape(n, self.graph.size(pick.var))]
        elif type(op) is ptm.Dot:
            left, right = map(self._positions, node.inputs)
            n = left.shape[-1]
            if n > _MAX_SUMMANDS or min(left.ndim, right.ndim) < 2:
                return []
            pair = np.broadcast_arrays(left[..., :, None, :], right.mT[..., None, :, :])
            grids = [grid.reshape(-1, n).T for grid in pair]
        else:
            return []
        if n > _MAX_SUMMANDS:
            return []
        inputs = list(zip(node.inputs, grids, strict=True))
        return [[Pick(var, grid[k][pick.at]) for var, grid in inputs] for k in range(n)]

    def _log_rules(self, pick: Pick) -> Polynomial | None:
        # The log of each factor's size is taken. A wanted variable is exposed only in factors
        # that are always positive, so it cannot decide the sign of the whole.
        op = scalar_op(pick.var)
        if op is None:
            positive = is_positive(self.graph, pick.var)
            return Polynomial.of(pick._replace(link=LOG)) if positive else None
        operands = self.operands(pick)
        if op is ps.Exp:
            return self.linear(operands[0])
        if op is ps.Sign:
            size = self.log(operands[0])
            unsigned = any(f.link == LOG_ABS for term in size.terms for f in term.factors)
            positive = bool(not unsigned and np.isfinite(size.constant).all())
            return Polynomial(np.zeros(len(pick.at))) if positive else None
        constants = [self.constant(operand) for operand in operands]
        if op is ps.Pow:
            if constants[1] is not None:
                return self.log(operands[0]).scaled(constants[1])
            if constants[0] is not None and (constants[0] > 0).all():
                return self.linear(operands[1]).scaled(np.log(constants[0]))
        if any(values is not None and (values < 0).any() for values in constants):
            return None
        if op is ps.Mul:
            return reduce(add, map(self.log, operands))
        if op is ps.TrueDiv:
            return self.log(operands[0]) + self.log(operands[1]).scaled(-1.0)
        return self.log(operands[0]).scaled(_POWERS[op]) if op in _POWERS else None

    def _atanh_rules(self, pick: Pick) -> Polynomial | None:
        b = self.linear(pick)
        if len(b.terms) != 1 or len(b.terms[0].factors) != 1:
            return None
        weight, (inner,) = b.terms[0]
        if inner.link.kind != "identity" or np.ptp(weight) or np.ptp(b.constant):
            return None
        shift, slope = float(1 + b.constant[0]), float(weight[0])
        op = scalar_op(inner.var)
        if op is ps.Tanh and shift == 0 and abs(slope) == 1:
            return self.linear(self.operands(inner)[0]).scaled(slope)
        if op is ps.Sigmoid and abs(slope) == 2 and shift == -slope / 2:
            return self.linear(self.operands(inner)[0]).scaled(slope / 4)
        return Polynomial.of(inner._replace(link=Link("atanh", shift, slope)))


def _is_float_cast(var: Variable) -> bool:
    return scalar_op(var) is ps.Cast and all(
        v.dtype in ("float32", "float64") for v in (var, var.owner.inputs[0])
    )
