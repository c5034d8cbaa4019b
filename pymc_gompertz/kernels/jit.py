"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit, types

_IMPORTED = re.compile(r"^from pymc_gompertz\.kernels\.(\w+) import", re.MULTILINE)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
INLINE_OPTIONS = {**_INNER_OPTIONS, "forceinline": True}


@cache
def _fingerprint(path: Path) -> str:
    """Hash a kernel file together with every kernel file that it imports from."""
    source = path.read_text(encoding="utf-8")
    imported = [_fingerprint(path.with_name(f"{name}.py")) for name in _IMPORTED.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    dispatcher = njit(nogil=True, **_OPTIONS, **options)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # nowhere to write: compile in each process
        return dispatcher
    # Numba watches only the function's own file, and would run stale code after a callee changed.
    dispatcher._cache._cache_file._source_stamp = _fingerprint(Path(function.__code__.co_filename))
    return dispatcher


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a `kernel` that neither allocates nor returns an array, and counts no references."""
    return kernel(function, _nrt=False)


def _once_per_type(dispatcher: Any) -> Any:
    """Stop Numba compiling a function anew for each literal argument that it is called with."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call.

    It has no Python entry point and counts no references, which saves compile time and run
    time. So it may neither allocate nor return an array.
    """
    return _once_per_type(njit(**_INNER_OPTIONS)(function))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small `inner` function, to be merged into its callers."""
    return _once_per_type(njit(**INLINE_OPTIONS)(function))


def section(function: Callable[..., Any]) -> Any:
    """Mark a long stretch of another kernel, to be pasted in before it is compiled.

    LLVM optimises each function together with all that it calls, so every level of calls above a
    large function would compile it once more.
    """
    return njit(inline="always")(function)
