"""Local worker processes.

Diagnostics and optimisation hold the GIL, so threads would not scale. `multiprocessing` would
either fork a process that has threads or run the user's script again. These workers are plain
interpreters on pipes: they need no main guard, one that dies is replaced, and all end when their
parent does, however it ends.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WATCH_SECONDS = 0.5
# Importing and compiling make millions of lasting objects, which are slow to look through.
GC_THRESHOLDS = 200_000, 50
# Whatever a library prints goes to standard error, clear of the answers.
_START = f"""
import gc, os, pickle, sys
gc.set_threshold(*{GC_THRESHOLDS})
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve(answers, int(sys.argv[1]))
"""


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerDiedError(RuntimeError):
    """A worker ended in the middle of a task."""


class WorkerPool(ThreadPoolExecutor):
    """An executor in which each thread hands its tasks to a process of its own."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        """Run an importable function in a worker."""
        return super().submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop the workers at once."""
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        while self._workers:
            _reap(self._workers.popitem()[1])

    def _call(self, task: tuple) -> Any:
        thread = threading.get_ident()
        worker = self._workers.get(thread) or self._start(thread)
        try:
            return _ask(worker, task)
        except WorkerDiedError:
            with self._lock:
                _reap(self._workers.pop(thread))
            raise

    def _start(self, thread: int) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            # In its own session a worker misses Ctrl-C, which is for the parent to answer.
            worker = self._workers[thread] = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )
        with contextlib.suppress(WorkerDiedError):  # the task that follows finds that out
            _ask(worker, list(sys.path))
        return worker


class Helper:
    """Shares calls with one worker. Whatever that has not begun, or fails at, is done here.

    So the results never depend on the worker. With `alone`, there is none.
    """

    def __init__(self, alone: bool = False) -> None:
        self._pool = None if alone else WorkerPool(1)

    def start(self, function: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Offer a call to the worker, and return a function that gives its result."""
        if self._pool is None:
            return partial(function, *args)
        # Pickled now, as the caller goes on using the arguments.
        future = self._pool.submit(_attempt, pickle.dumps(partial(function, *args)))

        def result() -> T:
            done = [] if future.cancel() or future.exception() else future.result()
            return done[0] if done else function(*args)

        return result

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Call a function on each item: the worker from the first on, and we from the last."""
        started = [self.start(function, item) for item in items]
        return [result() for result in reversed(started)][::-1]

    def close(self) -> None:
        """Stop the worker."""
        if self._pool is not None:
            self._pool.shutdown()


def _attempt(call: bytes) -> list[Any]:
    """Return the result in a list. After an error or a warning it is empty: the user hears here."""
    with contextlib.suppress(Exception), warnings.catch_warnings(record=True) as caught:
        result = pickle.loads(call)()
        return [] if caught else [result]
    return []


def serve(answers: Any, parent: int) -> None:
    """Say that the worker is ready, then answer tasks until the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    answer = None
    while True:
        try:
            pickle.dump(answer, answers)
            answers.flush()
            function, args, kwargs = pickle.load(sys.stdin.buffer)
        except (EOFError, OSError, pickle.UnpicklingError):
            os._exit(0)
        answer = function(*args, **kwargs)


def _end_with(parent: int) -> None:
    """End this process, also in the middle of a task, once the parent has."""
    import psutil  # here, as the command's help needs none

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(0)


def _ask(worker: Any, message: Any) -> Any:
    try:
        pickle.dump(message, worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise WorkerDiedError from None


def _reap(worker: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), worker:
        worker.kill()
