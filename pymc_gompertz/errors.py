"""The package's errors and warnings."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import FrameType
from typing import Any

# Python's own filters are shared by all threads, so one would collect or hide another's warnings.
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class ModelError(ValueError):
    """An option or a model cannot be used. The message says why, and what to write instead."""


class GompertzWarning(UserWarning):
    """Something about the data or the result needs the user's attention."""


class ConvergenceWarning(GompertzWarning):
    """A sampler or an optimiser gave a result that may not be reliable."""


class InterruptedWarning(GompertzWarning):
    """Ctrl-C cut a fit short."""


class ShortOfMemoryError(ModelError):
    """The result would not fit in the memory that is free now."""


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the option `name`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(", ".join(f'"{choice}"' for choice in choices).rsplit(", ", 1))
        raise ModelError(f"{name} must be {listed}; got {value!r}.")
    return value


def check_share(name: str, value: Any) -> None:
    """Raise unless the option `name` is a probability, and neither 0 nor 1."""
    if not 0 < value < 1:
        raise ModelError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")


def check_whole(name: str, value: object, least: int) -> int:
    """Return the option `name` as an int, if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def warn(message: str, category: type[Warning] = GompertzWarning) -> None:
    """Issue a warning that points at the first line of code outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        if message not in collected:
            collected.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Keep back this thread's warnings of ours, and yield a list that holds each once."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
