"""How kernels are compiled and cached.

Some of this uses Numba's private hooks. Each is looked for first, and without it the kernels are
still right, only slower to compile or to run.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit, types, version_info
from numba.core import compiler, cpu, runtime

import pymc_gompertz.kernels


def _options(**private: bool) -> dict[str, Any]:
    """Return Numba's options, with those of the private ones that it knows."""
    known = getattr(cpu, "CPUTargetOptions", None)
    private["no_cfunc_wrapper"] = True
    return {"error_model": "numpy"} | {k: v for k, v in private.items() if hasattr(known, k)}


class _ForLinking(compiler.Compiler):
    """Leaves a function's module to be optimised, and made into machine code, with its callers'.

    Numba would do both for every function, each time with all that it calls.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(func.__qualname__)
            if all(hasattr(library, name) for name in _FINISHING):
                library._optimize_final_module = lambda: None
                library._finalize_final_module = lambda: setattr(library, "_finalized", True)
                # A dispatcher knows its function by this entry point, which is never called.
                self.state.targetctx.get_executable = lambda *_: object().__sizeof__
                self.state.library = library
        return super().compile_extra(func)


_FINISHING = "_optimize_final_module", "_finalize_final_module", "_finalized"
_INNER_OPTIONS = _options(no_cpython_wrapper=True, _nrt=False)
if "no_cpython_wrapper" in _INNER_OPTIONS:
    _INNER_OPTIONS["pipeline_class"] = _ForLinking
# A later Numba's machine code might need more than `_load` prepares, and would then crash.
_NEWEST_TRIED = 0, 68
INLINE_OPTIONS = _INNER_OPTIONS | _options(forceinline=True)


@cache
def fingerprint() -> str:
    """Return a hash of the source of every kernel."""
    root, digest = Path(pymc_gompertz.kernels.__file__).parent, hashlib.sha256()
    for path in sorted(root.glob("**/[!.]*.py")):
        digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def kernel(function: Callable[..., Any], **private: bool) -> Any:
    """Compile a function that Python calls: cached on disk, and free of the GIL.

    Numba stamps a cache entry with the function's own file alone, and would run stale code after
    a callee changed. Where the stamp cannot be widened, or nothing can be written, nothing is
    cached.
    """
    compile_ = njit(nogil=True, **_options(**private))
    with suppress(RuntimeError, AttributeError):
        dispatcher = compile_(function)
        dispatcher.enable_caching()
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, fingerprint())
        if version_info.short <= _NEWEST_TRIED:
            dispatcher._cache.load_overload = partial(_load, dispatcher._cache._load_overload)
        return dispatcher
    return compile_(function)


def _load(read: Callable[..., Any], signature: Any, context: Any) -> Any:
    """Read from the cache. Numba would first import all that compiling needs, for 0.3 s."""
    runtime.rtsys.initialize(context)
    with suppress(PermissionError):  # as on Windows, while another process writes
        return read(signature, context)
    return None


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a `kernel` that neither allocates nor returns an array, and counts no references."""
    return kernel(function, _nrt=False)


def _once_per_type(dispatcher: Any) -> Any:
    """Stop Numba compiling a function anew for each literal argument that it is called with."""
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, named: resolve(
            tuple(map(types.unliteral, args)), {k: types.unliteral(v) for k, v in named.items()}
        )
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
