"""A tape: arithmetic on numbered slots, which one compiled loop runs for every model.

This is reverse-mode automatic differentiation (Griewank and Walther 2008). Instruction i writes
slot i from earlier slots. The forward pass also keeps each result's two partial derivatives, so the
backward pass is the same for every operation.
"""

import math
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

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


# The adjoints of a and b go to `to_a` and `to_b`. A constant's goes to the instruction's own slot,
# which is not read again: many additions to the constant's one slot would wait on each other.
INSTRUCTION = np.dtype([(name, "u4") for name in ("op", "a", "b", "c", "to_a", "to_b")])
SLOT = np.dtype([(name, "f8") for name in ("value", "adjoint", "by_a", "by_b")])
_ERF_SLOPE = 2 / math.sqrt(math.pi)
_CALLBACK = types.ExternalFunctionPointer(types.void(types.int64, types.int64), get_pointer=int)


class Tape(NamedTuple):
    """Instructions, the leaves first, and their slots.

    `callback` is the address of a C function of a call's number, and of 1 in a backward pass.
    """

    code: np.ndarray
    slots: np.ndarray
    n_leaves: int
    callback: int = 0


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
def forward(tape: Tape) -> None:
    """Work out every slot from the leaves, and clear the adjoints."""
    code, slots = tape.code, tape.slots
    for i in range(np.uint64(tape.n_leaves)):
        slots[i].adjoint = 0.0
    for i in range(np.uint64(tape.n_leaves), np.uint64(len(code))):
        line, slot = code[i], slots[i]
        slot.adjoint = 0.0
        if line.op < Op.CALL:
            operands = slots[line.a].value, slots[line.b].value, slots[line.c].value
            slot.value, slot.by_a, slot.by_b = _operate(line.op, *operands)
        elif line.op == Op.CALL:
            _call(tape.callback, int(slots[line.b].value), 0)


@inner
def backward(tape: Tape) -> None:
    """Pass the adjoints that the caller has set back to the leaves."""
    code, slots = tape.code, tape.slots
    for position in range(len(code) - 1, tape.n_leaves - 1, -1):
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
        forward(tape)
        for i in range(len(outputs)):
            found[row, i] = tape.slots[outputs[i]].value
