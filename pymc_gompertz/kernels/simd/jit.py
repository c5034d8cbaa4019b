"""How kernels are compiled.

On the releases of Numba that have been tried, `hooks` makes compiling quicker, cached and open to
Ctrl-C. On any other, only Numba's documented options are used, and each process compiles afresh:
Numba's own cache would run stale code after an edit to a function in another file.
"""

import logging
from collections.abc import Callable
from typing import Any

import numba

# To add a release, run the tests on it, and raise the bound in pyproject.toml.
OLDEST_TRIED, NEWEST_TRIED = (0, 62), (0, 68)
HOOKED = OLDEST_TRIED <= numba.version_info.short <= NEWEST_TRIED

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_KERNEL_OPTIONS = _OPTIONS | {"nogil": True}
_LEAN_OPTIONS, _INNER_OPTIONS = _KERNEL_OPTIONS, _OPTIONS
if HOOKED:
    from pymc_gompertz.kernels.simd import hooks

    _KERNEL_OPTIONS = _KERNEL_OPTIONS | hooks.KERNEL_OPTIONS
    _LEAN_OPTIONS = _LEAN_OPTIONS | hooks.LEAN_OPTIONS
    _INNER_OPTIONS = _INNER_OPTIONS | hooks.INNER_OPTIONS
else:
    logging.getLogger("pymc_gompertz").warning(
        "pymc_gompertz has not been tried with Numba %s, so it compiles afresh in each process, "
        "which is slow. To avoid that, install Numba %d.%d.",
        numba.__version__,
        *NEWEST_TRIED,
    )
INLINE_OPTIONS = _INNER_OPTIONS | {"forceinline": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL."""
    return _for_python(function, _KERNEL_OPTIONS)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a `kernel` that neither allocates nor returns an array, and counts no references."""
    return _for_python(function, _LEAN_OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call.

    It has no Python entry point and counts no references, which saves compile time and run
    time. So it may neither allocate nor return an array.
    """
    return _for_kernels(function, _INNER_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small `inner` function, to be merged into its callers."""
    return _for_kernels(function, INLINE_OPTIONS)


def _for_python(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(**options)(function)
    if HOOKED:
        hooks.cache_on_disk(dispatcher)
        hooks.compile_in_background(dispatcher)
    return dispatcher


def _for_kernels(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(**options)(function)
    if HOOKED:
        hooks.compile_once_per_type(dispatcher)
    return dispatcher
