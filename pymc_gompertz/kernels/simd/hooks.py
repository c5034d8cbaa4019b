"""All that replaces private parts of Numba. `jit` imports it only on releases that were tried."""

import atexit
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite.binding import ffi
from numba import types
from numba.core import caching, compiler, runtime, serialize

from pymc_gompertz import _threads
from pymc_gompertz.kernels.simd import cache


class _ForLinking(compiler.Compiler):
    """Leaves a function's module to be optimised, and made into machine code, with its callers'.

    Numba would do both for every function, each time with all that it calls.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # A dispatcher knows its function by this entry point, which is never called.
        self.state.targetctx.get_executable = lambda *_: object().__sizeof__
        self.state.library = library
        return super().compile_extra(func)


KERNEL_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True}
LEAN_OPTIONS = KERNEL_OPTIONS | {"_nrt": False}
INNER_OPTIONS = LEAN_OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _ForLinking}


def compile_once_per_type(dispatcher: Any) -> None:
    """Stop Numba compiling a function anew for each literal argument that it is called with."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: resolve(
        tuple(map(types.unliteral, args)), {k: types.unliteral(v) for k, v in named.items()}
    )


class _CheckedCache(caching.FunctionCache):
    """Keeps a kernel in the folder that Numba chooses, in the files of `cache`."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        contents = cache.read(self._path(signature, context.codegen()))
        if contents is None:
            return None
        # Numba would also import all that compiling needs, for 0.3 s.
        runtime.rtsys.initialize(context)
        return self._impl.rebuild(context, pickle.loads(contents))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._impl.check_cachable(compiled):
            contents = serialize.dumps(self._impl.reduce(compiled))
            cache.write(self._path(signature, compiled.codegen), contents)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Name the file by all but the source, so that an edit replaces it."""
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        key = repr((str(signature), codegen.magic_tuple(), versions)).encode()
        module = self._py_func.__module__.rpartition(".")[2]
        name = f"{module}.{self._py_func.__qualname__}-{hashlib.sha256(key).hexdigest()[:16]}.nbc"
        return Path(self.cache_path, name)


def cache_on_disk(dispatcher: Any) -> None:
    """Cache a kernel, unless no folder can be written, or it depends on more than is hashed."""
    function = dispatcher.py_func
    if function.__closure__ or not Path(inspect.getfile(function)).is_relative_to(cache.SOURCE):
        return
    cache.source_hash()  # now, as the files may be edited between importing and compiling
    with suppress(RuntimeError):
        dispatcher._cache = _CheckedCache(function)


_compiling: set[Future] = set()


def compile_in_background(dispatcher: Any) -> None:
    """Have another thread compile a kernel, while its caller waits.

    Ctrl-C ends only the wait. In the compiler it would go unheard for seconds, or leave Numba's
    tables half filled. The thread goes on, and a later call finds its result.
    """
    compile_for = dispatcher._compile_for_args

    def wait_for_compiler(*args: Any, **kwargs: Any) -> Any:
        future = _threads.start(partial(compile_for, *args, **kwargs))
        _compiling.add(future)
        future.add_done_callback(_compiling.discard)
        return _threads.result(future)

    dispatcher._compile_for_args = wait_for_compiler


def _finish_compiling() -> None:
    """Wait before a fork: its child would get the compiler's lock, and no thread to free it."""
    wait(_compiling.copy())


def _keep_out_of_llvm() -> None:
    """Take LLVM's lock for good: a thread that is inside LLVM would crash as it is unloaded.

    After an uncaught Ctrl-C nothing is unloaded, as Python ends itself by that signal.
    """
    if _compiling and not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        ffi.lib._lock.__enter__()


atexit.register(_keep_out_of_llvm)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_compiling)
