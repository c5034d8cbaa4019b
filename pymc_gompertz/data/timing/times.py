"""Time labels as people write them, to numbers or dates."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Place, is_blank, quote, text_of
from pymc_gompertz.data.numerals import any_number, is_number, to_number
from pymc_gompertz.data.timing import intervals
from pymc_gompertz.errors import DataError

_SEASON = re.compile(r"(\d{4})( ?[/_–-] ?)(\d{4}|\d\d)")
_NUMBERED = re.compile(r"([^\W\d]+[ ._-]?)(\d{1,9})")
_QUARTER = re.compile(r"(\d{4})[ -]?[Qq]([1-4])")
_WEEK = re.compile(r"(\d{4})-?W(\d\d)")
_CLOCK = re.compile(r"[T ]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z| ?[+-]\d\d:?\d\d)?$")
_ZONE = re.compile(r"(?<=:\d\d)(?:\.\d+)?(?:Z| ?[+-]\d\d:?\d\d)$")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"\d{1,4}([/.-])\d{1,2}\1\d{1,4}|\d{4}[/-]\d{1,2}|\d{1,2}[/-]\d{4}"
    rf"|(?:\d{{1,4}}[ -])?{_MONTH}[ -](?:\d{{1,2}},? )?\d{{2,4}}|\d{{4}}[ -]{_MONTH}",
    re.IGNORECASE,
)
_DAY_FIRST, _MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"
# Tried on text whose dashes between numbers have become slashes, and other marks spaces.
_FORMATS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", _DAY_FIRST, _MONTH_FIRST, "%Y/%m", "%m/%Y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b"),
)


class Times(NamedTuple):
    """Floats or datetime64 values. For seasons, the first years and a label to imitate.

    If some are intervals, or less exact than others, `spans` has the days that each leaves open.
    """

    values: np.ndarray
    season: str | None = None
    notes: tuple[str, ...] = ()
    spans: np.ndarray | None = None


def season_label(year: int, example: str) -> str:
    """Write the season that starts in `year` in the style of `example`."""
    separator, end = _SEASON.findall(example)[0][1:]
    return f"{year}{separator}{str(year + 1)[-len(end) :]}"


def is_calendar_time(cell: Any) -> bool:
    """Tell whether a cell is, by itself, recognisably a year, a season or a date."""
    if isinstance(cell, datetime.date | np.datetime64 | pd.Period):
        return True
    if is_number(cell):
        return 1500 <= any_number(cell) <= 2200 and any_number(cell) % 1 == 0
    text = _CLOCK.sub("", intervals.start_of(str(cell)))
    return any(pattern.fullmatch(text) for pattern in (_SEASON, _DATE, _QUARTER, _WEEK))


def is_time(cell: Any) -> bool:
    """Tell whether a cell could be a time label."""
    return is_number(cell) or is_calendar_time(cell) or bool(_NUMBERED.fullmatch(str(cell)))


def parse_times(cells: Sequence[Any], place: Place, date_format: str | None = None) -> Times:
    """Read tidy cells, all of one kind, as times."""
    texts = [text_of(cell) for cell in cells]
    if date_format is not None:
        return Times(_with_format(cells, texts, place, date_format))
    for i, cell in enumerate(cells):
        if is_blank(cell):
            raise DataError(f"The time at {place(i)} is empty. Fill it in, or remove the row.")
        if not is_time(cell):
            raise _unreadable(cell, place(i))
    # A spreadsheet may group the digits of a year too.
    grouped = all(isinstance(c, str) and re.fullmatch(r"1\.[89]\d\d|2\.0\d\d", c) for c in cells)
    numbers = np.array([to_number(cell, ",") if grouped else any_number(cell) for cell in cells])
    if not np.isnan(numbers).any():
        return from_numbers(numbers)
    if mixed := _of_mixed_precision(texts, place):
        return mixed
    if 2 * np.isnan(numbers).sum() < len(numbers):
        odd = int(np.argmax(np.isnan(numbers)))
        raise _unreadable(cells[odd], place(odd))
    return _seasons(texts, place) or _numbered(texts) or _dates(texts, place)


def _of_mixed_precision(texts: list[str], place: Place) -> Times | None:
    """Read ISO dates among which are intervals, or bare years or months, by their starts."""
    starts, spans = [*map(intervals.start_of, texts)], np.array([*map(intervals.days_in, texts)])
    forms = (intervals.YEAR, intervals.MONTH, intervals.DAY)
    years, months, days = (np.array([bool(x.fullmatch(s)) for s in starts]) for x in forms)
    if starts == texts and (months.all() or days.all() or not (years | months | days).all()):
        return None
    if np.isnan(spans).any():
        odd = int(np.argmax(np.isnan(spans)))
        raise _unreadable(texts[odd], place(odd))
    if years.any() and (years | months | days).all():
        note = (
            f"Used only the years of the dates, since {place(int(np.argmax(years)))} has no more."
        )
        numbers = np.array([float(start[:4]) for start in starts])
        return Times(numbers, notes=(note,), spans=np.where(years, 364.0, spans))
    if months.any() and days.any():
        starts = [f"{x}-01" if bare else x for x, bare in zip(starts, months, strict=True)]
        spans = np.where(months, np.maximum(spans, 27.0), spans)
    return _dates(starts, place)._replace(spans=spans)


def from_numbers(numbers: np.ndarray) -> Times:
    """Take numbers as they are, unless all spell dates such as 19990131 or 199901."""
    low, high = numbers.min(), numbers.max()
    for scale, form in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if low >= 1500 * scale and high <= 2200 * scale and (numbers % 1 == 0).all():
            dates = pd.to_datetime(numbers.astype(int).astype(str), format=form, errors="coerce")
            if not dates.hasnans:
                return Times(_seconds(dates), notes=(f"Read {low:.0f} as {dates.min().date()}.",))
    return Times(numbers)


def _seasons(texts: list[str], place: Place) -> Times | None:
    matches = [_SEASON.fullmatch(text) for text in texts]
    valid = [m is not None and str(int(m[1]) + 1).endswith(m[3]) for m in matches]
    if all(valid):
        return Times(np.array([float(text[:4]) for text in texts]), season=min(texts))
    # 2001-02 is also a month, but few months look like seasons.
    if 2 * sum(valid) > len(valid):
        raise _unreadable(texts[valid.index(False)], place(valid.index(False)))
    return None


def _numbered(texts: list[str]) -> Times | None:
    """Read y1999, y2000, ... as their numbers."""
    matches = [m for text in texts if (m := _NUMBERED.fullmatch(text)) and not _DATE.match(text)]
    if len(matches) < len(texts) or len({m[1].casefold() for m in matches}) > 1:
        return None
    return Times(np.array([float(m[2]) for m in matches]))


def _dates(texts: list[str], place: Place) -> Times:
    days, clocks = zip(*map(_split_date, texts), strict=True)
    readings = {form: pd.to_datetime(days, format=form, errors="coerce") for form in _FORMATS}
    # Years of two digits could belong to any century, or be days.
    failed = {form: np.asarray(~(dates.year >= 1000)) for form, dates in readings.items()}
    best = min(_FORMATS, key=lambda form: failed[form].sum())
    if failed[best].any():
        odd = int(np.argmax(failed[best]))
        raise _unreadable(texts[odd], place(odd))
    dates, notes = readings[best], []
    if best == _DAY_FIRST and not failed[_MONTH_FIRST].any():
        other = readings[_MONTH_FIRST]
        if dates.year.is_unique and not dates.equals(other):
            note = "Used only the years of the dates, whose day and month cannot be told apart."
            return Times(dates.year.to_numpy(float), notes=(note,))
        dates = _day_or_month_first(dates, other, texts, place)
    if best in (_DAY_FIRST, _MONTH_FIRST):
        notes.append(f"Read {quote(texts[-1])} as {dates[-1].date()}.")
    values = _seconds(dates)
    if any(clocks):
        moments = pd.to_datetime(
            [f"2000-01-01 {clock or '0:00'}" for clock in clocks], format="mixed", errors="coerce"
        )
        values = values + (_seconds(moments) - np.datetime64("2000-01-01"))
    return Times(values, notes=tuple(notes))


def _split_date(text: str) -> tuple[str, str]:
    """Return a date in one of `_FORMATS`, and its time on the local clock."""
    text = _ZONE.sub("", text)
    day = _CLOCK.sub("", text)
    clock = text[len(day) + 1 :]
    if quarter := _QUARTER.fullmatch(day):
        return f"{quarter[1]}/{3 * int(quarter[2]) - 2}", clock
    if week := _WEEK.fullmatch(day):
        monday = pd.to_datetime(f"{week[1]} {week[2]} 1", format="%G %V %u", errors="coerce")
        day = str(monday)[:10]
    if re.search(_MONTH, day, re.IGNORECASE):
        return re.sub(r"[ ,-]+", " ", re.sub(r"([a-zA-Z]{3})[a-zA-Z]+", r"\1", day)), clock
    return day.replace("-", "/"), clock


def _day_or_month_first(
    day_first: pd.DatetimeIndex, month_first: pd.DatetimeIndex, texts: list[str], place: Place
) -> pd.DatetimeIndex:
    if day_first.equals(month_first):
        return day_first
    # Years of counts on the 1st of every month, not on 1 to 12 January.
    for dates in (day_first, month_first):
        if dates.day.nunique() == 1 and dates.month.nunique() == 12 and len(dates) > 12:
            return dates
    i = int(np.argmax(day_first != month_first))
    raise DataError(
        f"The date at {place(i)} is {quote(texts[i])}, which is ambiguous: {day_first[i].date()} "
        f"or {month_first[i].date()}. Give its form, such as "
        f"{spell('date_format', text=repr(_DAY_FIRST))} or "
        f"{spell('date_format', text=repr(_MONTH_FIRST))}."
    )


def _with_format(cells: Sequence[Any], texts: list[str], place: Place, form: str) -> np.ndarray:
    given = [c if isinstance(c, datetime.date) else t for c, t in zip(cells, texts, strict=True)]
    try:
        dates = pd.to_datetime(given, format=form, errors="coerce").tz_localize(None)
    except (ValueError, re.error) as error:
        raise DataError(
            f"{spell('date_format', text=repr(form))} cannot be used: {error}"
        ) from None
    if dates.hasnans:
        i = int(np.argmax(dates.isna()))
        raise DataError(
            f"The time at {place(i)} is {quote(texts[i])}, which does not match "
            f"{spell('date_format', text=repr(form))}. Correct one of the two."
        )
    return _seconds(dates)


def _seconds(dates: pd.DatetimeIndex) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[s]")


def _unreadable(cell: Any, where: str) -> DataError:
    return DataError(
        f"The time at {where} is {quote(cell)}, which cannot be read like the others. Times are "
        "all numbers (1998), all seasons (1998/99) or all dates with the year in full "
        f"(1998-05-31). Correct it, or describe the dates with {spell('date_format')}."
    )
