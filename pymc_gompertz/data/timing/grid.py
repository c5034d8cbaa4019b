"""The regular grid behind a set of times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, Place, quote
from pymc_gompertz.data.limits import MAX_TIMES
from pymc_gompertz.data.numerals import any_number
from pymc_gompertz.data.timing.scales import Scale, date_scale, number_scale
from pymc_gompertz.data.timing.snapping import spacing_of
from pymc_gompertz.data.timing.times import Times, from_numbers, parse_times, season_label
from pymc_gompertz.errors import DataError, warn


class Grid(NamedTuple):
    """The labels of a complete grid, and the position on it of each time given."""

    labels: pd.Index
    positions: np.ndarray
    notes: tuple[str, ...] = ()
    step_given: bool = False


def read_times(labels: Any, place: Place, date_format: str | None = None) -> Times:
    """Read a flat array, an index or a `Column` as times, one for each row."""
    if not isinstance(labels, Column):
        if labels.dtype.kind in "iuf" and not pd.isna(labels).any():
            return from_numbers(np.asarray(labels, dtype=float))
        labels = Column.of(pd.Index(labels))
    codes, place = labels.codes, labels.locate(place)
    cells = [_period_start(cell) if isinstance(cell, pd.Period) else cell for cell in labels.values]
    times = parse_times(cells, lambda code: place(int(np.argmax(codes == code))), date_format)
    spans = None if times.spans is None else times.spans[codes]
    return times._replace(values=times.values[codes], spans=spans)


def make_grid(
    times: Times, place: Place, *, sites: np.ndarray | None = None, step: Any = None
) -> Grid:
    """Place times, in any order and with repeats, on a regular grid.

    `sites` holds a code for each time. Spacing is judged within sites, since a round of surveys
    may take several days.
    """
    if times.spans is not None and times.values.dtype.kind != "M":
        _check_bare_years(times, place, sites, step)
    scale = _scale(times, place, sites, step)
    distinct = np.unique(scale.positions)
    _check_gaps(distinct, scale, times, place)
    notes = (*times.notes, *scale.notes)
    labels = _labels(scale, times, np.arange(distinct[-1] + 1))
    if times.spans is not None and len(labels) > 1:
        _check_spans(times, step_of(labels) * (1.0 if labels.dtype.kind == "M" else 365.0), place)
    return Grid(labels, scale.positions, notes, step is not None)


def unlabelled_grid(length: int) -> Grid:
    """Return the grid of counts that come without times: 0, 1, 2 and so on."""
    _check_length(length)
    return Grid(pd.Index(np.arange(length)), np.arange(length))


def own_grid(labels: pd.Index) -> Grid | None:
    """Return the grid that some labels of a grid would have alone, if each has a place on it."""
    times = read_times(labels, str)
    try:
        scale = _scale(times, str, None, None)
    except DataError:
        return None
    if (np.diff(scale.positions) < 1).any() or scale.positions[-1] >= MAX_TIMES:
        return None
    return Grid(_labels(scale, times, np.arange(scale.positions[-1] + 1)), scale.positions)


def step_of(labels: pd.Index) -> float:
    """Return the mean step of a grid: in days for dates, and otherwise in the labels' unit."""
    values = read_times(labels[[0, -1]] if labels.dtype.kind == "M" else labels, str).values
    length = values[-1] - values[0]
    length = length / np.timedelta64(1, "D") if values.dtype.kind == "M" else length
    return float(f"{length / (len(labels) - 1):.6g}") if len(labels) > 1 else np.nan


def continue_labels(labels: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow those of a grid."""
    times = read_times(labels, str)
    own = own_grid(labels)
    if own is not None and len(own.labels) == len(labels):
        return _labels(_scale(times, str, None, None), times, len(labels) + np.arange(horizon))
    # Snapped times, with their gaps filled in, need not show their own step.
    first, last = times.values[[0, -1]]
    return pd.Index(last + (last - first) * (np.arange(1, horizon + 1) / (len(labels) - 1)))


def _period_start(period: pd.Period) -> Any:
    return period.year if period.freqstr[0] in "YA" else period.start_time


def _scale(times: Times, place: Place, sites: np.ndarray | None, step: Any) -> Scale:
    values = times.values
    dated = values.dtype.kind == "M"
    bad = np.isnat(values) if dated else ~(np.abs(values) < 1e15)
    if bad.any():
        first = int(np.argmax(bad))
        raise DataError(f"The time at {place(first)} is {values[first]}. Correct it.")
    if dated:
        return date_scale(values, sites, None if step is None else str(step), place)
    if step == "year" and 1000 <= np.median(values) <= 2200:
        return number_scale(np.floor(values), sites, 1, place)
    if step is None or (not isinstance(step, str) and 1e-9 < any_number(step) < 1e15):
        if times.season and step is not None and step % 1:
            raise DataError(f"For seasons, time_step must be a whole number; got {step!r}.")
        return number_scale(values, sites, step, place)
    raise DataError(f"These times are numbers, so time_step must be a positive one; got {step!r}.")


def _labels(scale: Scale, times: Times, positions: np.ndarray) -> pd.Index:
    labels = scale.label(positions)
    if times.season is None:
        return pd.Index(labels)
    return pd.Index([season_label(year, times.season) for year in labels], dtype=object)


def _check_gaps(distinct: np.ndarray, scale: Scale, times: Times, place: Place) -> None:
    """Catch a mistyped time, or a wrong step, by the emptiness that it leaves."""
    n, length = len(distinct), int(distinct[-1]) + 1
    if length > n:
        at = int(np.argmax(np.diff(distinct)))
        gap = int(distinct[at + 1] - distinct[at]) - 1
        # The side of the gap with fewer times is the suspect.
        sides = distinct[[at, at + 1] if 2 * (at + 1) < n else [at + 1, at]]
        row, other = (int(np.argmax(scale.positions == side)) for side in sides)
        odd, near = (quote(_shown(times, i)) for i in (row, other))
        message = (
            f"The time {odd} at {place(row)} is far from the next, {near}, with {gap:,} empty "
            "steps between them. Correct it if it is mistyped, and write years in full. If the gap "
            "is real, list its times with missing counts; if the step is wrong, set "
            f"{spell('time_step')}."
        )
        two_digit_years = gap > 10 and {0.0, 99.0} == {times.values.min(), times.values.max()}
        if gap > max(200, 5 * n) or (two_digit_years and 98 in times.values and gap > n / 2):
            raise DataError(message)
        if gap > max(30, n):
            warn(message)
        elif length > max(60, 6 * n):
            warn(
                f"Only {n:,} of the {length:,} times on the grid are in the data. If the step is "
                f"wrong, set {spell('time_step')}."
            )
    _check_length(length)


def _check_bare_years(times: Times, place: Place, sites: np.ndarray | None, step: Any) -> None:
    """Speak up if one date without a month has made years of what may be shorter steps."""
    if isinstance(step, str):
        _check_spans(times, 365.0 if step == "year" else 0.0, place)
    elif step is None and len(spacing_of(times.values, sites)) < len(times.values) / 3:
        warn(f"{times.notes[0]} If a step is a year, say {spell('time_step', 'year')}.")


def _check_spans(times: Times, step: float, place: Place) -> None:
    """Refuse a time that could lie in any of several steps, of so many days."""
    assert times.spans is not None
    if (vague := times.spans > 1.1 * step + 1).any():
        row = int(np.argmax(vague))
        raise DataError(
            f"The time at {place(row)} leaves {times.spans[row] + 1:,.0f} days open, which is more "
            f"than one step. Give its date, remove the row, or set a longer {spell('time_step')}."
        )


def _check_length(length: int) -> None:
    if length > MAX_TIMES:
        raise DataError(
            f"The times span {length:,} steps, above the limit of {MAX_TIMES:,}. Use a longer "
            "time_step, or part of the series."
        )


def _shown(times: Times, row: int) -> Any:
    value = times.values[row]
    if times.season:
        return season_label(int(value), times.season)
    return str(value).removesuffix("T00:00:00") if isinstance(value, np.datetime64) else value
