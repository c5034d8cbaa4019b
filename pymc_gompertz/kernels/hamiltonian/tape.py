"""A tape: arithmetic on numbered slots, which one compiled loop runs for every model.

This is reverse-mode automatic differentiation (Griewank and Walther 2008). Instruction i writes
slot i from earlier slots. The forward pass also keeps each result's two partial derivatives, so the
backward pass is the same for every operation.

The *late* instructions are those that use a path, which is drawn given the early ones' results.
"""

import math
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from pymc_gompertz.kernels.hamiltonian.incomplete import incomplete_beta, incomplete_gamma
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel


class Op(IntEnum):
    """What an instruction does with its operands a, b and c."""

    LEAF = 0  # a constant or an input
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    WHERE = auto()  # a if c, or else b
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    POW = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SQRT = auto()
    ABS = auto()
    FLOOR = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()
    ATAN = auto()
    ERF = auto()
    ERFC = auto()
    LGAMMA = auto()
    AFTER = auto()  # does nothing, but only after a and b
    CALL = auto()  # has Python make call number b, and write its results
    RESULT = auto()  # one of them
    GAMMAINC = auto()  # of shape a at b
    GAMMAINCC = auto()
    BETAINC = auto()  # of shapes a and c at b


# The adjoints of a and b go to `to_a` and `to_b`. A constant's goes to the instruction's own slot,
# which is not read again: many additions to the constant's one slot would wait on each other.
INSTRUCTION = np.dtype([(name, "u4") for name in ("op", "a", "b", "c", "to_a", "to_b")])
SLOT = np.dtype([(name, "f8") for name in ("value", "adjoint", "by_a", "by_b")])
FIRST = np.int64(0)  # a plain 0 would have Numba compile each pass once more, for that literal
_ERF_SLOPE = 2 / math.sqrt(math.pi)
_CALLBACK = types.ExternalFunctionPointer(types.void(types.int64, types.int64), get_pointer=int)


class Tape(NamedTuple):
    """Instructions and their slots: the leaves, then the early ones, then the late.

    `callback` is the address of a C function of a call's number, and of 1 in a backward pass.
    `scipy` has those of the functions from `GAMMAINC` on. Both hold in one process only.
    """

    code: np.ndarray
    slots: np.ndarray
    n_leaves: int
    n_early: int
    callback: int = 0
    scipy: tuple[int, int, int] = (0, 0, 0)


@intrinsic
def _call(typer: Any, address: Any, number: Any, backward: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], context.get_function_pointer_type(_CALLBACK))
        context.call_function_pointer(builder, function, values[1:])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), lower


@inner
def _special(op: int, a: float, b: float) -> tuple[float, float, float]:
    if op == Op.POW:
        value = a**b
        return value, b * a ** (b - 1.0), value * math.log(a) if a > 0.0 else 0.0
    if op == Op.EXPM1:
        value = math.expm1(a)
        return value, value + 1.0, 0.0
    if op == Op.LOG1P:
        return math.log1p(a), 1.0 / (1.0 + a), 0.0
    if op == Op.ABS:
        return abs(a), math.copysign(1.0, a), 0.0
    if op == Op.FLOOR:
        return np.floor(a), 0.0, 0.0
    if op == Op.SIGMOID or op == Op.SOFTPLUS:
        small = math.exp(-abs(a))
        share = (small if a < 0.0 else 1.0) / (1.0 + small)
        if op == Op.SIGMOID:
            return share, small / (1.0 + small) ** 2, 0.0
        return (0.0 if a < 0.0 else a) + math.log1p(small), share, 0.0
    if op == Op.TANH:
        value = math.tanh(a)
        return value, 1.0 - value * value, 0.0
    if op == Op.SIN:
        return math.sin(a), math.cos(a), 0.0
    if op == Op.COS:
        return math.cos(a), -math.sin(a), 0.0
    if op == Op.ATAN:
        return math.atan(a), 1.0 / (1.0 + a * a), 0.0
    if op == Op.ERF:
        return math.erf(a), _ERF_SLOPE * math.exp(-a * a), 0.0
    if op == Op.ERFC:
        return math.erfc(a), -_ERF_SLOPE * math.exp(-a * a), 0.0
    if op == Op.LGAMMA:
        # Good to 1e-3. A rough gradient costs a little speed, and no exactness.
        digamma = math.log(abs(a + 1.5)) + 1 / (24 * (a + 1.5) ** 2) - 1.0 / a - 1.0 / (a + 1.0)
        return math.lgamma(a), digamma, 0.0
    return 0.0, 0.0, 0.0


@inline
def _operate(op: int, a: float, b: float, c: float) -> tuple[float, float, float]:
    """Return an operation's result, and its derivatives in a and b."""
    if op == Op.ADD:
        return a + b, 1.0, 1.0
    if op == Op.SUB:
        return a - b, 1.0, -1.0
    if op == Op.MUL:
        return a * b, b, a
    if op == Op.DIV:
        value, inverse = a / b, 1.0 / b
        return value, inverse, -value * inverse
    if op == Op.WHERE:
        return (a, 1.0, 0.0) if c != 0.0 else (b, 0.0, 1.0)
    if op == Op.LESS:
        return 1.0 * (a < b), 0.0, 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 * (a <= b), 0.0, 0.0
    if op == Op.EQUAL:
        return 1.0 * (a == b), 0.0, 0.0
    if op == Op.EXP:
        value = math.exp(a)
        return value, value, 0.0
    if op == Op.LOG:
        return math.log(a), 1.0 / a, 0.0
    if op == Op.SQRT:
        value = math.sqrt(a)
        return value, 0.5 / value, 0.0
    return _special(op, a, b)


@lean_kernel
def operate(op: int, a: float, b: float, c: float) -> float:
    """Return the result of one operation."""
    return _operate(op, a, b, c)[0]


@inner
def _incomplete(tape: Tape, i: int) -> tuple[float, float, float]:
    line, slots = tape.code[i], tape.slots
    a, b, c = slots[line.a].value, slots[line.b].value, slots[line.c].value
    address, shape_varies = tape.scipy[line.op - Op.GAMMAINC.value], line.to_a != i
    if line.op == Op.BETAINC:
        return incomplete_beta(address, a, c, b, shape_varies)
    value, by_a, density = incomplete_gamma(address, a, b, shape_varies)
    return value, by_a, density if line.op == Op.GAMMAINC else -density


@inner
def forward(tape: Tape, first: int, last: int) -> None:
    """Work out some slots from those before, and clear their adjoints."""
    code, slots = tape.code, tape.slots
    for i in range(np.uint64(first), np.uint64(tape.n_leaves)):
        slots[i].adjoint = 0.0
    for i in range(np.uint64(max(first, tape.n_leaves)), np.uint64(last)):
        line, slot = code[i], slots[i]
        slot.adjoint = 0.0
        if line.op < Op.CALL:
            operands = slots[line.a].value, slots[line.b].value, slots[line.c].value
            slot.value, slot.by_a, slot.by_b = _operate(line.op, *operands)
        elif line.op == Op.CALL:
            _call(tape.callback, int(slots[line.b].value), 0)
        elif line.op != Op.RESULT:
            slot.value, slot.by_a, slot.by_b = _incomplete(tape, np.int64(i))


@inner
def backward(tape: Tape, first: int, last: int) -> None:
    """Pass the adjoints of some slots back to those before."""
    code, slots = tape.code, tape.slots
    for position in range(last - 1, max(first, tape.n_leaves) - 1, -1):
        line, slot = code[np.uint64(position)], slots[np.uint64(position)]
        adjoint = slot.adjoint
        if line.op == Op.CALL:
            _call(tape.callback, int(slots[line.b].value), 1)
        elif adjoint != 0.0 and line.op != Op.RESULT:  # a branch that was not taken may hold NaN
            slots[line.to_a].adjoint += adjoint * slot.by_a
            slots[line.to_b].adjoint += adjoint * slot.by_b


@lean_kernel
def run_each(
    tape: Tape, inputs: np.ndarray, given: np.ndarray, outputs: np.ndarray, found: np.ndarray
) -> None:
    """For each row of values `given` to the input slots, write a row of outputs to `found`."""
    for row in range(len(given)):
        for i in range(len(inputs)):
            tape.slots[inputs[i]].value = given[row, i]
        forward(tape, FIRST, len(tape.code))
        for i in range(len(outputs)):
            found[row, i] = tape.slots[outputs[i]].value
