"""Threads that Ctrl-C need not wait for.

Python answers Ctrl-C only in the main thread, and only between calls to compiled code. So work
that may be long goes to another thread, which the main one can leave behind. Those of
`ThreadPoolExecutor` will not do, as Python waits for them before it exits.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
# On Windows a wait with no time limit cannot be interrupted.
_WAKE_SECONDS = 0.1


def start(function: Callable[[], T]) -> "Future[T]":
    """Call a function in a new daemon thread."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def result(future: "Future[T]") -> T:
    """Wait for a result, unless Ctrl-C comes first."""
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()
