"""Eight numbers as one value: a SIMD type for Numba.

`Lanes` supports arithmetic and comparisons, mixes with plain numbers, and is indexed like a
tuple. So a formula is written once, as if for one number, and serves both. LLVM maps it to the
vector registers that the machine has. Importing `elementary` adds ``math.exp`` and its kin.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pymc_gompertz.kernels.simd.jit import inline

WIDTH = 8

# In annotations: eight floats, or one float that stands for eight equal ones.
Lanes = Any


class _Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


FLOATS, _WORDS, _MASK = (_Vector(t) for t in (types.float64, types.uint64, types.boolean))
_I32 = ir.IntType(32)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


def _widen(context: Any, builder: Any, value: Any, have: types.Type, want: Any) -> Any:
    """Convert `value` to `want`, repeating a plain number in every lane."""
    if have == want or not isinstance(want, _Vector):
        return context.cast(builder, value, have, want)
    empty = ir.Constant(context.get_value_type(want), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, have, want.element), _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define_binary(function: Any, vector: _Vector, result: _Vector, emit: Callable) -> None:
    def typer(a: types.Type, b: types.Type) -> _Vector | None:
        fits = all(t == vector or isinstance(t, types.Number | types.Boolean) for t in (a, b))
        return result if fits and vector in (a, b) else None

    type_callable(function)(lambda context: typer)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, v, t, vector) for v, t in pairs))

    lower_builtin(function, vector, vector)(lower)
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, vector, plain)(lower)
        lower_builtin(function, plain, vector)(lower)


def _define_unary(function: Any, vector: _Vector, emit: Callable) -> None:
    type_callable(function)(lambda context: lambda a: vector if a == vector else None)
    lower_builtin(function, vector)(lambda context, builder, _, values: emit(builder, values[0]))


def _instruction(name: str, *first: str, **options: Any) -> Callable:
    return lambda builder, *values: getattr(builder, name)(*first, *values, **options)


def _float_function(name: str) -> Callable:
    return lambda builder, x: _call_llvm(builder, f"llvm.{name}.v{WIDTH}f64", x.type, x)


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _add(builder: Any, x: Any, y: Any) -> Any:
    """Add, fusing a product that is written as an operand.

    Left to choose, LLVM fuses differently in fresh and in cached code, and a seed's draws change.
    """
    if _is_product(y):
        x, y = y, x
    if not _is_product(x):
        return builder.fadd(x, y)
    return _call_llvm(builder, f"llvm.fmuladd.v{WIDTH}f64", x.type, *x.operands, y)


def _subtract(builder: Any, x: Any, y: Any) -> Any:
    if _is_product(y):
        return _add(builder, x, builder.fmul(builder.fneg(y.operands[0]), y.operands[1]))
    return _add(builder, x, builder.fneg(y))


def _define_operators() -> None:
    arithmetic = {
        "add": _add,
        "sub": _subtract,
        "mul": _instruction("fmul"),
        "truediv": _instruction("fdiv"),
    }
    for name, emit in arithmetic.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define_binary(function, FLOATS, FLOATS, emit)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define_binary(getattr(operator, name), FLOATS, _MASK, _instruction("fcmp_ordered", sign))
    for name, code in {"add": "add", "lshift": "shl", "rshift": "lshr", "xor": "xor"}.items():
        _define_binary(getattr(operator, name), _WORDS, _WORDS, _instruction(code))
    for name in ("and_", "or_"):
        for vector in (_WORDS, _MASK):
            _define_binary(getattr(operator, name), vector, vector, _instruction(name))
    _define_unary(operator.neg, FLOATS, _instruction("fneg"))
    _define_unary(operator.invert, _MASK, _instruction("not_"))
    _define_unary(abs, FLOATS, _float_function("fabs"))
    _define_unary(math.sqrt, FLOATS, _float_function("sqrt"))


_define_operators()


@type_callable(operator.getitem)
def _type_lane(context: Any) -> Callable:
    return lambda a, i: a.element if a == FLOATS and isinstance(i, types.Integer) else None


@lower_builtin(operator.getitem, FLOATS, types.Integer)
def _lower_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@intrinsic
def splat(typer: Any, x: Any) -> Any:
    """Repeat a number in every lane."""
    return FLOATS(x), lambda context, builder, _, v: _widen(context, builder, v[0], x, FLOATS)


@intrinsic
def lane_numbers(typer: Any) -> Any:
    """Return 0, 1, ..., 7."""
    numbers = [float(lane) for lane in range(WIDTH)]
    return FLOATS(), lambda context, *_: ir.Constant(context.get_value_type(FLOATS), numbers)


@intrinsic
def where(typer: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return `a` where `condition` holds and `b` elsewhere, for lanes or plain numbers."""
    result = FLOATS if FLOATS in (a, b) or condition == _MASK else types.float64

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        yes = _widen(context, builder, values[1], signature.args[1], result)
        no = _widen(context, builder, values[2], signature.args[2], result)
        return builder.select(values[0], yes, no)

    return result(condition, a, b), lower


@intrinsic
def any_lane(typer: Any, mask: Any) -> Any:
    """Return whether any lane is true, or one plain condition."""
    if mask != _MASK:
        return types.boolean(types.boolean), lambda _, b, __, v: v[0]
    name = f"llvm.vector.reduce.or.v{WIDTH}i1"
    return types.boolean(_MASK), lambda _, b, __, v: _call_llvm(b, name, ir.IntType(1), v[0])


@intrinsic
def reinterpret(typer: Any, x: Any) -> Any:
    """Read the bits of eight floats as unsigned integers, or the other way round."""
    other = _WORDS if x == FLOATS else FLOATS
    return other(x), lambda context, b, _, v: b.bitcast(v[0], context.get_value_type(other))


def _held(array: Any, index: Any) -> Any:
    """Return the type of ``array[index]``: lanes, unless the index has every axis."""
    n_axes = len(index) if isinstance(index, types.BaseTuple) else 1
    return array.dtype if n_axes == array.ndim else _Vector(array.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    else:
        parts = zip([values[1]], [index_type], strict=True)
    indices = [context.cast(builder, value, have, types.intp) for value, have in parts]
    first = [*indices, context.get_constant(types.intp, 0)][: array_type.ndim]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, first)
    pointer.type = ir.PointerType()  # opaque; llvmlite would drop a cast to that as needless
    return pointer


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``: a C-ordered array's last axis of `WIDTH` entries, or one number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, values), align=8, typ=held)

    return _held(array, index)(array, index), lower


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index]``, as `load` reads it, to lanes or to one number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _widen(context, builder, values[2], signature.args[2], _held(array, index))
        builder.store(lanes, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), lower


@inline
def add_to(array: np.ndarray, index: Any, value: Lanes) -> None:
    """Add to ``array[index]``, as `load` reads it."""
    store(array, index, load(array, index) + value)


def lane_array(*shape: int) -> np.ndarray:
    """Allocate zeros of shape ``(*shape, WIDTH)``, aligned so that no load spans cache lines."""
    size = math.prod(shape) * WIDTH
    buffer = np.zeros(size + WIDTH)
    start = -buffer.ctypes.data % (8 * WIDTH) // 8
    return buffer[start : start + size].reshape(*shape, WIDTH)
