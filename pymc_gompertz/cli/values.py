"""The text of an option to its value."""

import csv
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

from pymc_gompertz.data.limits import MAX_TIMES

TRUE = "true"


def names(text: str) -> list[str]:
    """Split at commas, except inside double quotes."""
    if re.fullmatch(r"'.*\*.*'", text):  # cmd.exe passes on the quotes that other shells remove
        text = text[1:-1]
    return next(csv.reader([text.replace("\n", " ").replace("\r", " ")], skipinitialspace=True), [])


def whole(least: int) -> Callable[[str], int]:
    """Return a reader of whole numbers from `least` up."""

    def read(text: str) -> int:
        if not re.fullmatch(r"\d{1,18}", text) or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number, {least} or more; got {text!r}")
        return int(text)

    return read


def between(low: float, high: float) -> Callable[[str], float]:
    """Return a reader of numbers strictly between two others."""

    def read(text: str) -> float:
        values = numbers(text)
        if len(values) != 1 or not low < values[0] < high:
            rule = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
            raise ArgumentTypeError(f"must be a number {rule}; got {text!r}")
        return values[0]

    return read


def numbers(text: str) -> list[float]:
    """Read one finite number, or several with commas between."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ArgumentTypeError(f"must be a number, or several such as 1.5,2; got {text!r}")
    return values


def condition(text: str) -> tuple[str, list[Any]]:
    """Read COLUMN=VALUE, or COLUMN=FIRST..LAST."""
    column, value = _assignment(text, "COLUMN=VALUE")
    span = re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", value)
    if span and 0 <= int(span[2]) - int(span[1]) < MAX_TIMES:
        return column, list(range(int(span[1]), int(span[2]) + 1))
    return column, [value]


def period(text: str) -> list[str | None]:
    """Read one time, or FIRST..LAST, of which either may be left out."""
    if text.count("..") > 1 or not text.strip(". "):
        raise ArgumentTypeError(f"must be like 1990..2010; got {text!r}")
    return [end.strip() or None for end in text.split("..")]


def future_covariate(text: str) -> str | tuple[str, list[float]]:
    """Read NAME=VALUES, or the word mean or trend."""
    if text in ("mean", "trend"):
        return text
    name, values = _assignment(text, "NAME=VALUES, mean or trend")
    return name, numbers(values)


def pooling(text: str) -> str | dict[str, str]:
    """Read one word for all parameters, or such as b=shared,theta2=separate."""
    return dict(_assignment(part, "b=shared") for part in names(text)) if "=" in text else text


def year_effect(text: str) -> bool | str:
    """Read walk, or the word that stands for the bare flag."""
    if text not in ("walk", TRUE):
        raise ArgumentTypeError(f"must be followed by walk, or by nothing; got {text!r}")
    return text if text == "walk" else True


def priors(text: str) -> str | list[float] | dict[str, Any]:
    """Read a preset's name, the four numbers of a `Priors`, or such as theta1_mu=0:20,year_sd=2."""
    if text in ("auto", "paper"):
        return text
    if "=" in text:
        pairs = (_assignment(part, "theta1_sd=5") for part in names(text))
        settings = {name: numbers(value.replace(":", ",")) for name, value in pairs}
        return {name: x[0] if len(x) == 1 else tuple(x) for name, x in settings.items()}
    if text.count(",") != 3:
        raise ArgumentTypeError(
            f"must be auto, paper, PHI1,PHI2,ETA1,ETA2 or NAME=VALUE; got {text!r}"
        )
    return numbers(text)


def time_step(text: str) -> float | str:
    """Read a number, or leave such as month or 10 days."""
    return text if text[-1:].isalpha() else between(0, math.inf)(text)


def header(text: str) -> int:
    """Read a row number, or none."""
    return False if text == "none" else whole(1)(text)


def delimiter(text: str) -> str:
    """Read a character, or the name of one that is hard to type."""
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _assignment(text: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise ArgumentTypeError(f"must be like {form}; got {text!r}")
    return name, value
