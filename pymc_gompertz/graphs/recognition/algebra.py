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
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.extra_ops import Repeat
from pytensor.tensor.shape import Reshape, SpecifyShape

from pymc_gompertz.graphs.recognition.densities import is_positive
from pymc_gompertz.graphs.recognition.graph import Graph, is_dot, joined, perform, scalar_op
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.model.parameters import LOG, LOG_ABS, Link

# Operations that only rearrange the elements of their first input.
REARRANGING = (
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
        while (earlier := self.before(pick)) is not None:
            pick = earlier
        return pick

    def before(self, pick: Pick) -> Pick | None:
        """Make one step of `source`, if there is one."""
        node = pick.var.owner
        if node and isinstance(node.op, REARRANGING) and self.graph.is_constant(*node.inputs[1:]):
            operands = [self._positions(node.inputs[0])]
            operands += [self.graph.value(var) for var in node.inputs[1:]]
            return Pick(node.inputs[0], np.ravel(perform(node, operands)[0])[pick.at])
        if scalar_op(pick.var) in (ps.Identity, ps.Second) or _is_float_cast(pick.var):
            return self.operands(pick)[-1]
        return None

    def pieces(self, pick: Pick) -> list[tuple[np.ndarray, Pick]]:
        """Split a join, or a choice by a fixed mask: where each piece goes, and what it is."""
        node = pick.var.owner
        if node and isinstance(node.op, Join | MakeVector):
            parts: list[Variable] = []

            def number(part: Variable) -> np.ndarray:
                parts.append(part)
                return np.full(self.graph.shape(part), len(parts) - 1)

            which = joined(self.graph, node, number).ravel()[pick.at]
            at = joined(self.graph, node, self._positions).ravel()[pick.at]
            choices = [Pick(part, at) for part in parts]
        elif scalar_op(pick.var) is ps.Switch and self.graph.is_constant(node.inputs[0]):
            mask, *choices = self.operands(pick)
            which = np.ravel(self.graph.value(mask.var))[mask.at] == 0
        else:
            return []
        places = [np.flatnonzero(which == i) for i in range(len(choices))]
        pairs = zip(places, choices, strict=True)
        return [(here, Pick(var, at[here])) for here, (var, at, _) in pairs if len(here)]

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
            if 0 < len(pieces := self.pieces(pick)) <= _MAX_SUMMANDS and link.kind != "atanh":
                parts = [self._expand(piece._replace(link=link), rules) for _, piece in pieces]
                order = np.concatenate([here for here, _ in pieces]).argsort()
                expanded: Polynomial | None = Polynomial.concatenate(parts).take(order)
            else:
                expanded = rules(pick)
            self._depth -= 1
            if expanded is not None:
                return expanded
        return Polynomial.of(pick._replace(link=link))

    def _linear_rules(self, pick: Pick) -> Polynomial | None:
        op = scalar_op(pick.var)
        if op is None:
            products = self.summands(pick)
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

    def summands(self, pick: Pick, *, keep_zeros: bool = False) -> list[list[Pick]]:
        """Write a sum or a matrix product as a short list of elementwise products.

        Unless asked to `keep_zeros`, it leaves out a fixed matrix's: so a selection has one term.
        """
        node = pick.var.owner
        if node and type(node.op) is ptm.Sum:
            (grid,) = map(self._positions, node.inputs)
            axes = tuple(range(grid.ndim)) if node.op.axis is None else node.op.axis
            grid = np.moveaxis(grid, axes, range(len(axes)))
            n = int(np.prod(grid.shape[: len(axes)]))
            grids = [grid.reshape(n, self.graph.size(pick.var))]
        elif node and is_dot(node):
            grids = self._factors(node.inputs, keep_zeros)
        else:
            return []
        if not grids or len(grids[0]) > _MAX_SUMMANDS:
            return []
        inputs = list(zip(node.inputs, grids, strict=True))
        return [[Pick(var, grid[k][pick.at]) for var, grid in inputs] for k in range(len(grids[0]))]

    def _factors(self, matrices: list[Variable], keep_zeros: bool) -> list[np.ndarray]:
        """Return the positions that a matrix product multiplies, by term and by element."""
        left, right = self._positions(matrices[0]), self._positions(matrices[1]).mT
        n, fixed = left.shape[-1], [self.graph.is_constant(x) and not keep_zeros for x in matrices]
        if n > _MAX_SUMMANDS and not any(fixed):
            return []
        pair = np.broadcast_arrays(left[..., :, None, :], right[..., None, :, :])
        if any(fixed):
            side = fixed.index(True)
            values = np.ravel(self.graph.value(matrices[side]))
            zero = (values == 0)[right[..., None, :, :] if side else left[..., :, None, :]]
            n = max(np.sum(~zero, axis=-1).max(initial=0), 1)
            order = np.argsort(zero, axis=-1, kind="stable")[..., : min(n, _MAX_SUMMANDS + 1)]
            pair = tuple(np.take_along_axis(grid, order, axis=-1) for grid in pair)
        return [grid.reshape(-1, grid.shape[-1]).T for grid in pair]

    def _log_rules(self, pick: Pick) -> Polynomial | None:
        # The log of each factor's size is taken. A wanted variable is exposed only in factors
        # that are always positive, so it cannot decide the sign of the whole.
        op = scalar_op(pick.var)
        if op is None and len(products := self.summands(pick)) == 1:
            return self._log_of_product(products[0])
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
        if op is ps.Mul:
            return self._log_of_product(operands)
        if self._any_negative(operands):
            return None
        if op is ps.TrueDiv:
            return self.log(operands[0]) + self.log(operands[1]).scaled(-1.0)
        return self.log(operands[0]).scaled(_POWERS[op]) if op in _POWERS else None

    def _log_of_product(self, factors: list[Pick]) -> Polynomial | None:
        return None if self._any_negative(factors) else reduce(add, map(self.log, factors))

    def _any_negative(self, picks: list[Pick]) -> bool:
        return any(x is not None and (x < 0).any() for x in map(self.constant, picks))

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
