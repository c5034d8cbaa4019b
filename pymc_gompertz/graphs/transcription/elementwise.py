"""PyTensor's elementwise operations, in those of a tape."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add, ge, gt, le, lt, mul, neg, sub, truediv
from typing import Any

import numpy as np
from pytensor import scalar as ps

from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.kernels.hamiltonian.tape import Op


def _direct(op: Op) -> Callable[..., Slots]:
    return lambda x, *others: x.apply(op, *others)


exp, log, sqrt, _equal = map(_direct, (Op.EXP, Op.LOG, Op.SQRT, Op.EQUAL))


def _erfcx(x: Slots) -> Slots:
    u = 0.5 / (x * x)
    far = (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u)))) / (x * math.sqrt(math.pi))
    return (x < 25).where(exp(x * x) * x.apply(Op.ERFC), far)


def _log1mexp(x: Slots) -> Slots:
    return (x < -math.log(2)).where((-exp(x)).apply(Op.LOG1P), log(-x.apply(Op.EXPM1)))


def _extreme(beyond: Callable[..., Slots]) -> Callable[..., Slots]:
    """Return the maximum or the minimum, either of which is NaN if an operand is."""
    return lambda *xs: reduce(lambda x, y: _equal(x, x).where(beyond(x, y).where(x, y), x), xs)


_SAME_NAME = "Exp Expm1 Log Log1p Sqrt Abs Floor Sigmoid Softplus Tanh Sin Cos Erf Erfc"
_OF_NUMBERS: dict[str, Callable[..., Slots]] = {
    "Add": lambda *xs: reduce(add, xs),
    "Mul": lambda *xs: reduce(mul, xs),
    "Sub": sub,
    "TrueDiv": truediv,
    "Neg": neg,
    "Pow": pow,
    "Sqr": lambda x: x * x,
    "Reciprocal": lambda x: 1 / x,
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Switch": Slots.where,
    "Maximum": _extreme(gt),
    "Minimum": _extreme(lt),
    "Clip": lambda x, low, high: (x < low).where(low, (x > high).where(high, x)),
    "Sign": lambda x: _equal(x, x).where((x > 0) - (x < 0), x),
    "Ceil": lambda x: -(-x).apply(Op.FLOOR),
    "Log2": lambda x: log(x) / math.log(2),
    "Log10": lambda x: log(x) / math.log(10),
    "Exp2": lambda x: exp(x * math.log(2)),
    "Log1mexp": _log1mexp,
    "Erfcx": _erfcx,
    "Tan": lambda x: x.apply(Op.SIN) / x.apply(Op.COS),
    "Sinh": lambda x: (x.apply(Op.EXPM1) - (-x).apply(Op.EXPM1)) / 2,
    "Cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "ArcTanh": lambda x: (x.apply(Op.LOG1P) - (-x).apply(Op.LOG1P)) / 2,
    "ArcTan": _direct(Op.ATAN),
    "GammaLn": _direct(Op.LGAMMA),
    "GammaInc": _direct(Op.GAMMAINC),
    "GammaIncC": _direct(Op.GAMMAINCC),
    "BetaInc": lambda a, b, x: a.apply(Op.BETAINC, x, b),
    **{name: _direct(Op[name.upper()]) for name in _SAME_NAME.split()},
}
# These give 0 or 1.
_OF_TRUTH: dict[str, Callable[..., Slots]] = {
    "LT": lt,
    "GT": gt,
    "LE": le,
    "GE": ge,
    "EQ": _equal,
    "NEQ": lambda x, y: 1 - _equal(x, y),
    "IsNan": lambda x: 1 - _equal(x, x),
    "IsInf": lambda x: _equal(x.apply(Op.ABS), math.inf),
    "Cast": lambda x: x.where(1.0, 0.0),
    "AND": lambda x, y: x.where(y, 0.0),
    "OR": lambda x, y: x.where(1.0, y),
    "Invert": lambda x: 1 - x,
    **{name: _OF_NUMBERS[name] for name in ("Identity", "Second", "Switch", "Mul")},
}
# By exact type: a subclass may do something else.
_TABLES = [
    {getattr(ps, name, None) or getattr(ps.math, name): f for name, f in t.items()}
    for t in (_OF_NUMBERS, _OF_TRUTH)
]


def formula(op: Any, dtype: str, operand_dtype: str) -> Callable[..., Slots] | None:
    """Return a scalar operation as a function of `Slots`, if a tape can do it exactly."""
    if type(op) is ps.Cast and np.can_cast(operand_dtype, dtype, "same_kind"):
        return _OF_NUMBERS["Identity"]
    return None if dtype.startswith("complex") else _TABLES[dtype == "bool"].get(type(op))
