"""Options that mean something else when they are left out."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def none_if_omitted(
    *names: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Pass None for each of these keyword-only options that the caller leaves out.

    The signature goes on showing the released default, which is what None usually comes to.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def call(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            for name in names:
                options.setdefault(name, None)
            return function(*args, **options)

        return call

    return decorate
