"""Lengths of time as people write them, in hours."""

import datetime
import math
import re
from typing import Any

import numpy as np
import pandas as pd

_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_UNITS = re.compile(
    rf"P?(?:{_NUMBER} ?d(?:ays?)?)?[T ]?(?:{_NUMBER} ?h(?:ours?|rs?)?)? ?"
    rf"(?:{_NUMBER} ?m(?:in(?:ute)?s?)?)? ?(?:{_NUMBER} ?s(?:ec(?:ond)?s?)?)?",
    re.IGNORECASE,
)
_HOURS_IN = (24.0, 1.0, 1 / 60, 1 / 3600)


def hours_of(cell: Any) -> float:
    """Return a tidy cell such as 1:30, 20:00:00, 2h 30m, 90 min or PT1H30M in hours; else NaN."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell).total_seconds() / 3600
    if isinstance(cell, datetime.time):
        cell = cell.isoformat()
    match = isinstance(cell, str) and (_CLOCK.fullmatch(cell) or _UNITS.fullmatch(cell))
    # 500 m is a distance.
    if not match or not any(match.groups()) or re.fullmatch(r"[\d., ]+m", cell, re.IGNORECASE):
        return math.nan
    parts = zip(match.groups("0"), _HOURS_IN, strict=True)
    return sum(float(number.replace(",", ".")) * hours for number, hours in parts)


def is_duration(cell: Any) -> bool:
    """Tell whether `hours_of` can read a cell."""
    return not math.isnan(hours_of(cell))
