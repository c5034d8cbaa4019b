"""Darwin Core's dates, which follow ISO 8601: a year, a month or a day, or an interval of them."""

import re

import numpy as np

_CLOCK = r"(?:T[\d:.]+(?:Z|[+-]\d\d:?\d\d)?)?"
# The end may leave out what it shares with the start: 2007-11-13/15, 2001-05/06.
_INTERVAL = re.compile(
    rf"(\d{{4}}-\d\d(?:-\d\d)?)({_CLOCK})/(?:(\d{{4}}(?:-\d\d){{1,2}}|\d\d(?:-\d\d)?){_CLOCK}"
    r"|\d\d:[\d:.Z+-]+)"
)
YEAR, MONTH = re.compile(r"\d{4}"), re.compile(r"\d{4}-(?:0[1-9]|1[0-2])")
DAY = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")


def start_of(text: str) -> str:
    """Return the start of an interval, and any other text as it is."""
    return match[1] + match[2] if (match := _INTERVAL.fullmatch(text)) else text


def days_in(text: str) -> float:
    """Return the days between the ends of an interval: 0 for other text, NaN if invalid."""
    if not (match := _INTERVAL.fullmatch(text)):
        return 0.0
    start, end = match[1], match[3] or match[1]
    if not re.match(r"\d{4}", end):
        end = start[: len(start) - len(end)] + end
    try:
        days = (np.datetime64(end, "D") - np.datetime64(start, "D")) / np.timedelta64(1, "D")
    except ValueError:
        return np.nan
    return float(days) if days >= 0 else np.nan
