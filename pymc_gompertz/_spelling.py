"""Options in messages, spelled as their reader would type them: in Python, or in a command.

A message names an option through `spell`, as the message is made and never at import. So finished
text, which may quote the user's own, is never rewritten.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FOR_COMMAND = ContextVar("for_command", default=False)


@contextmanager
def spelling(*, for_command: bool) -> Iterator[None]:
    """Choose the spelling of the messages that this thread makes meanwhile."""
    token = _FOR_COMMAND.set(for_command)
    try:
        yield
    finally:
        _FOR_COMMAND.reset(token)


def is_for_command() -> bool:
    """Return the present choice, which must be handed on to other threads and processes."""
    return _FOR_COMMAND.get()


def either(*, python: str, command: str) -> str:
    """Return the words that suit the reader."""
    return command if is_for_command() else python


def spell(name: str, value: str | int | None = None, *, text: str = "", flag: str = "") -> str:
    """Return ``time_step="year"`` or ``--time-step year``; with no value, the name alone.

    `text` is a value that is written alike for both. `flag` is the command's name for the option,
    if it has another.
    """
    flag = flag or f"--{name.replace('_', '-')}"
    if value is True:
        return either(python=f"{name}=True", command=flag)
    if value is False:
        return either(python=f"{name}=False", command=flag.replace("--", "--no-"))
    in_python = in_command = text if value is None else str(value)
    if isinstance(value, str):
        in_python = f'"{value}"'
        in_command = value if re.fullmatch(r"\w+", value) else in_python
    return either(python=f"{name}={in_python}", command=f"{flag} {in_command}".rstrip())


def bare(name: str) -> str:
    """Return an option as a word of a sentence: ``year_effect`` or ``--year-effect``."""
    return either(python=name, command=spell(name))


def in_reader() -> str:
    """Say, after an option, that it is one of reading. A command takes all its options together."""
    return either(python=" in read_counts", command="")


def batch_call() -> str:
    """Name what fits every series alone."""
    return either(python="fit_many", command="the batch command")


def fit_call() -> str:
    """Name what draws from the posterior."""
    return either(python="fit()", command="the fit command")


def advised_call() -> str:
    """Name what fits the advised model."""
    return either(
        python="fit_trend", command="the trend or forecast command's own model (fit_trend)"
    )
