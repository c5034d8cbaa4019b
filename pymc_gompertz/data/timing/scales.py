"""Finding the step between times."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Place, plural, text_of
from pymc_gompertz.data.timing.snapping import (
    Line,
    collide,
    rounded,
    rounded_to,
    snapped,
    spacing_of,
    suggest_step,
)
from pymc_gompertz.errors import DataError

# The usual spacing, in days, of surveys that are meant to be one such step apart.
CALENDAR_STEPS = {
    "year": (240, np.inf),
    "quarter": (75, 110),
    "month": (24, 45),
    "fortnight": (12, 16),
    "week": (5, 9),
    "day": (0.75, 1.25),
}
_DAY = 86_400
_ONE_SECOND, _ONE_DAY, _ONE_MONTH = (
    np.timedelta64(1, "s"),
    np.timedelta64(1, "D"),
    np.timedelta64(1, "M"),
)
_MONDAY = np.datetime64("1970-01-05", "s")


class Scale(NamedTuple):
    """Each time's number of steps from the first, and the label of any such number."""

    positions: np.ndarray
    label: Callable[[np.ndarray], np.ndarray]
    notes: tuple[str, ...] = ()


def number_scale(
    values: np.ndarray, sites: np.ndarray | None, step: float | None, place: Place
) -> Scale:
    """Find the grid of numbers, with `step` if it is given."""
    distinct = np.unique(values)
    first, spacing = distinct[0], np.diff(distinct)
    whole = not (distinct % 1).any() and not (step or 0) % 1
    found = step or (_common_step(spacing.astype(np.int64)) if whole else _fractional_step(spacing))
    if found and (distinct[-1] - first) / found > 1e15:
        raise DataError(
            f"A step of {found:g} is too short for these times. Set {spell('time_step')}."
        )
    line = rounded(values, first, found) if found else None
    exact = line is not None and line.shift <= (0.0 if whole else 0.1 * line.step)
    if not (exact or whole):
        line = rounded_to(values, step) if step else snapped(values, sites)
    if line is None:
        raise _uneven(values, sites, place)

    def label(wanted: np.ndarray) -> np.ndarray:
        if whole:
            return int(first) + int(line.step) * wanted
        regular = np.round(line.origin + line.step * wanted, 12)
        # Rounded times, such as 1990.083, keep the user's digits.
        return _own_labels(values, line, wanted, regular) if exact or not step else regular

    notes = [_step_note(f"{line.step:.4g}")] if line.step != 1 else []
    if not exact:
        notes.append(_shift_note(line))
    return Scale(line.positions, label, tuple(notes))


def date_scale(
    dates: np.ndarray, sites: np.ndarray | None, step: str | None, place: Place
) -> Scale:
    """Find the grid of datetime64[s] values: regular, one survey in each period, or nearly so."""
    if step in CALENDAR_STEPS:
        return _periods(dates, step)
    if step is not None:
        return _every(dates, step)
    spacing = spacing_of(dates.astype(np.int64), sites)
    usual = np.quantile(spacing, 0.25, method="lower") if len(spacing) else 365 * _DAY
    if usual >= 0.75 * _DAY:
        dates = dates.astype("datetime64[D]").astype("datetime64[s]")
    exact = (usual >= 27 * _DAY and _same_day_of_month(dates)) or _fixed_interval(dates, usual)
    if exact:
        return exact
    days = dates.astype(np.int64) / _DAY
    name = next((k for k, (low, high) in CALENDAR_STEPS.items() if low <= usual / _DAY <= high), "")
    periods = _periods(dates, name, inferred=True) if name else None
    line = snapped(days, sites)
    # A rhythm of its own, such as the moon's, puts two surveys in some periods, or none.
    if line and (
        not periods
        or collide(days, periods.positions, sites)
        or (name != "year" and line.positions.max() < periods.positions.max())
    ):
        return _in_days(dates, line, keep_dates=True)
    if periods:
        return periods
    raise _uneven_dates(days, sites, place)


def _common_step(spacing: np.ndarray) -> int:
    """Return the step that divides all others, if it occurs; 2000, 2004, 2010 are years."""
    step = int(np.gcd.reduce(spacing))
    return step if step in spacing else 1


def _fractional_step(spacing: np.ndarray) -> float | None:
    if not len(spacing):
        return 1.0
    shortest = spacing < 1.5 * spacing.min()
    if 3 * shortest.sum() < len(spacing) or spacing.min() < 1e-9:
        return None
    return float(spacing.sum() / np.rint(spacing / spacing[shortest].mean()).sum())


def _own_labels(
    values: np.ndarray, line: Line, wanted: np.ndarray, regular: np.ndarray
) -> np.ndarray:
    """Label each position with a time that was given there, or else as is `regular`."""
    known, rows = np.unique(line.positions, return_index=True)
    at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[at] == wanted, values[rows[at]], regular)


def _every(dates: np.ndarray, step: object) -> Scale:
    match = re.fullmatch(r"([1-9]\d{0,4}) ?(day|week)s?", str(step))
    if not match:
        raise DataError(
            f'For dates, time_step must be one of {", ".join(CALENDAR_STEPS)}, or like "10 days".'
        )
    days = dates.astype("datetime64[D]").astype(float)
    line = rounded(days, days.min(), int(match[1]) * (7 if match[2] == "week" else 1))
    return _in_days(dates, line, keep_dates=False)


def _in_days(dates: np.ndarray, line: Line, *, keep_dates: bool) -> Scale:
    def label(wanted: np.ndarray) -> np.ndarray:
        unit = _DAY if line.step >= 2 else 1
        seconds = np.rint((line.origin + line.step * wanted) * _DAY / unit).astype(np.int64) * unit
        regular = seconds.astype("datetime64[s]")
        return _own_labels(dates, line, wanted, regular) if keep_dates else regular

    notes: tuple[str, ...] = (_step_note(f"{line.step:.4g} days"),)
    if line.shift:
        notes += (_shift_note(line, " days"),)
    return Scale(line.positions, label, notes)


def _uneven(values: np.ndarray, sites: np.ndarray | None, place: Place) -> DataError:
    step, shared = suggest_step(values, sites)
    steps = (values - values.min()) / np.median(np.diff(np.unique(values)))
    whole = values % 1 == 0
    row = int(np.argmin(whole) if whole.mean() > 0.5 else np.argmax(np.abs(steps - np.rint(steps))))
    return DataError(
        f"The time at {place(row)} is {text_of(values[row])}, which is not a whole number of "
        "steps from the others. The model needs equal steps: correct it, or round the times with "
        f"{spell('time_step', text=format(step, 'g'))}{_and_sum(shared)}."
    )


def _and_sum(shared: bool) -> str:
    return (
        f" and {spell('repeats', 'sum')}, as some steps then hold several visits" if shared else ""
    )


def _uneven_dates(days: np.ndarray, sites: np.ndarray | None, place: Place) -> DataError:
    apart, seasons = np.median(spacing_of(days, sites)), np.diff(np.unique(days)) > 150
    if seasons.sum() >= max(2, 0.5 * np.ptp(days) // 365):
        step, shared = "year", True
    else:
        length = int(suggest_step(days, sites, least=1)[0])
        step = plural(length, "day")
        shared = collide(days, _every((days * _DAY).astype("datetime64[s]"), step).positions, sites)
    return DataError(
        f"The dates from {place(0)} on are not evenly spaced (often about {apart:.3g} days apart), "
        f"and the model needs equal steps. Try {spell('time_step', step)}{_and_sum(shared)}. A "
        f"step can be a {', '.join(CALENDAR_STEPS)}, or any number of days."
    )


def _shift_note(line: Line, unit: str = "") -> str:
    return (
        f"Each time was moved to the nearest step. The largest shift is {line.shift:.3g}{unit}, "
        f"or {line.shift / line.step:.0%} of a step."
    )


def _step_note(step: str) -> str:
    return (
        f"The time step is {step}; b and forecasts are per step. Set {spell('time_step')} to "
        "change it."
    )


def _same_day_of_month(dates: np.ndarray) -> Scale | None:
    months = dates.astype("datetime64[M]")

    def on_day(months: np.ndarray, day: int) -> np.ndarray:
        last = months + _ONE_MONTH - _ONE_DAY
        return np.minimum(months + day * _ONE_DAY, last).astype("datetime64[s]")

    latest = int((dates.astype("datetime64[D]") - months).astype(int).max())
    day = next((day for day in (30, latest) if (on_day(months, day) == dates).all()), None)
    if day is None:
        return None
    first = months.min()
    offsets = (months - first).astype(np.int64)
    spacing = np.diff(np.unique(offsets))
    step = _common_step(spacing) if (spacing % 12).any() else 12 * _common_step(spacing // 12)
    if step == 1 and spacing.min() >= 8:  # yearly surveys, of which only the month is recorded
        return None
    name = plural(step, "month") if step % 12 else plural(step // 12, "year")
    return Scale(
        offsets // step, lambda k: on_day(first + step * k * _ONE_MONTH, day), (_step_note(name),)
    )


def _fixed_interval(dates: np.ndarray, usual: float) -> Scale | None:
    first = dates.min()
    seconds = (dates - first).astype(np.int64)
    step = int(np.gcd.reduce(seconds))
    # Surveys 52 weeks apart, on the same weekday, are yearly.
    if not usual / 3 <= step <= 180 * _DAY:
        return None
    units = (("week", 7 * _DAY), ("day", _DAY), ("hour", 3600), ("minute", 60), ("second", 1))
    name = next(plural(step // size, unit) for unit, size in units if step % size == 0)
    return Scale(seconds // step, lambda k: first + step * k * _ONE_SECOND, (_step_note(name),))


def _periods(dates: np.ndarray, name: str, *, inferred: bool = False) -> Scale:
    """Assign each date to its year, month or other period, which becomes its label."""
    months = {"year": 12, "quarter": 3, "month": 1}.get(name)
    seconds = _DAY * {"fortnight": 14, "week": 7}.get(name, 1)
    if months:
        month = dates.astype("datetime64[M]")
        length = (month + _ONE_MONTH).astype("datetime64[s]") - month
        elapsed = (month.astype(np.int64) + (dates - month) / length) / months
    else:
        elapsed = (dates - _MONDAY).astype(np.int64) / seconds
    # A midwinter count on 2 January belongs with those of the December before.
    cut = _quiet_phase(elapsed % 1) if inferred or name == "year" else 0.0
    periods = np.floor(elapsed - cut).astype(np.int64)
    first = periods.min()
    step = _common_step(np.diff(np.unique(periods))) if inferred else 1

    def label(positions: np.ndarray) -> np.ndarray:
        period = first + step * positions
        if name == "year":
            return 1970 + period
        if months:
            return (period * months).astype("datetime64[M]").astype("datetime64[s]")
        return _MONDAY + period * seconds * _ONE_SECOND

    note = f"Each date stands for its {name}"
    if cut:
        note += f" or, early in one, for the {name} before"
    return Scale((periods - first) // step, label, (f"{note}.", _step_note(plural(step, name))))


def _quiet_phase(phases: np.ndarray) -> float:
    """Return the middle of a stretch of over half the period without surveys, or else 0."""
    phases = np.unique(phases)
    stretches = np.diff(phases)
    if not len(stretches) or stretches.max() <= 0.5:
        return 0.0
    return float(phases[np.argmax(stretches)] + stretches.max() / 2)
