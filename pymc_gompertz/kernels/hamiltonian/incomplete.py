"""SciPy's incomplete gamma and beta functions, which censored and truncated counts need.

They are called by address, since a kernel that held one could not be cached.
"""

import ctypes
import math
from functools import cache
from typing import Any

from numba import types
from numba.extending import intrinsic

from pymc_gompertz.kernels.simd.jit import inner

# The relative step of the finite difference in a shape. An error in a gradient costs only speed.
_NUDGE = 1e-6


@cache
def addresses() -> tuple[int, int, int]:
    """Return where gammainc, gammaincc and betainc are, in double precision."""
    from scipy.special import cython_special

    def api(name: str, *kinds: Any) -> Any:
        return ctypes.PYFUNCTYPE(*kinds)((name, ctypes.pythonapi))

    signature_of = api("PyCapsule_GetName", ctypes.c_char_p, ctypes.py_object)
    pointer_of = api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)

    def address(name: str) -> int:
        for key, capsule in cython_special.__pyx_capi__.items():
            fused = key.startswith("__pyx_fuse_") and key.endswith(name)
            if (key == name or fused) and signature_of(capsule).startswith(b"double"):
                return pointer_of(capsule, signature_of(capsule))
        raise LookupError(f"This SciPy has no compiled {name}.")

    return address("gammainc"), address("gammaincc"), address("betainc")


@intrinsic
def _call(typer: Any, address: Any, numbers: Any) -> Any:
    # Cython adds a last argument, which these functions do not read.
    kinds = types.float64(*numbers, types.intc)
    function_type = types.ExternalFunctionPointer(kinds, get_pointer=int)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], context.get_function_pointer_type(function_type))
        arguments = [builder.extract_value(values[1], i) for i in range(len(numbers))]
        unread = context.get_constant(types.intc, 0)
        return context.call_function_pointer(builder, function, [*arguments, unread])

    return types.float64(types.int64, numbers), lower


@inner
def incomplete_gamma(
    address: int, a: float, x: float, shape_varies: bool
) -> tuple[float, float, float]:
    """Return either tail of the gamma law, its derivative in a, and the density at x."""
    value, by_a = _call(address, (a, x)), 0.0
    if shape_varies:
        by_a = (_call(address, (a * (1 + _NUDGE), x)) - value) / (a * _NUDGE)
    inside = 0.0 < x < math.inf
    return value, by_a, math.exp((a - 1.0) * math.log(x) - x - math.lgamma(a)) if inside else 0.0


@inner
def incomplete_beta(
    address: int, a: float, b: float, x: float, shape_varies: bool
) -> tuple[float, float, float]:
    """Return the lower tail of the beta law, its derivative in a, and the density at x."""
    value, by_a = _call(address, (a, b, x)), 0.0
    if shape_varies:
        by_a = (_call(address, (a * (1 + _NUDGE), b, x)) - value) / (a * _NUDGE)
    log_density = (a - 1.0) * math.log(x) + (b - 1.0) * math.log1p(-x)
    log_density += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return value, by_a, math.exp(log_density) if 0.0 < x < 1.0 else 0.0
