"""The package's errors and warnings."""

import sys
import warnings
from numbers import Integral
from pathlib import Path
from types import FrameType


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class ModelError(ValueError):
    """An option or a model cannot be used. The message says why, and what to write instead."""


class GompertzWarning(UserWarning):
    """Something about the data or the result needs the user's attention."""


class ConvergenceWarning(GompertzWarning):
    """A sampler or an optimiser gave a result that may not be reliable."""


def check_whole(name: str, value: object, least: int) -> int:
    """Return the option `name` as an int, if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def warn(message: str, category: type[Warning] = GompertzWarning) -> None:
    """Issue a warning that points at the first line of code outside this package."""
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
