"""Finding the step between times."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_gompertz.data.cells import Place, text_of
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


def number_scale(values: np.ndarray, step: float | None, place: Place) -> Scale:
    """Find the grid of numbers, with `step` if it is given."""
    distinct = np.unique(values)
    first, spacing = distinct[0], np.diff(distinct)
    whole = not (distinct % 1).any() and not (step or 0) % 1
    if step is None and whole:
        step = _common_step(spacing.astype(np.int64))
    elif step is None:
        step = _fractional_step(distinct, values, place)
    steps = (values - first) / step
    off = np.abs(steps - np.rint(steps)) > (0 if whole else 0.1)
    if off.any() or steps.max() > 1e15:
        raise _uneven(values, int(np.argmax(off)), place)
    positions = np.rint(steps).astype(np.int64)

    def label(wanted: np.ndarray) -> np.ndarray:
        if whole:
            return int(first) + int(step) * wanted
        # Rounded times, such as 1990.083, keep the user's digits.
        known, rows = np.unique(positions, return_index=True)
        at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[at] == wanted, values[rows[at]], np.round(first + step * wanted, 12))

    return Scale(positions, label, () if step == 1 else (_step_note(f"{step:.4g}"),))


def date_scale(
    dates: np.ndarray, sites: np.ndarray | None, step: str | None, place: Place
) -> Scale:
    """Find the grid of datetime64[s] values: exactly regular, or one survey in each period."""
    if step is not None:
        return _periods(dates, step)
    spacing = _spacing(dates, sites)
    usual = np.quantile(spacing, 0.25, method="lower") if len(spacing) else 365 * _DAY
    if usual >= 0.75 * _DAY:
        dates = dates.astype("datetime64[D]").astype("datetime64[s]")
    exact = (usual >= 27 * _DAY and _same_day_of_month(dates)) or _fixed_interval(dates, usual)
    if exact:
        return exact
    for name, (shortest, longest) in CALENDAR_STEPS.items():
        if shortest <= usual / _DAY <= longest:
            return _periods(dates, name, inferred=True)
    raise DataError(
        f"The dates from {place(0)} on are not evenly spaced (often about {usual / _DAY:.3g} days "
        f"apart), and the model needs equal steps. Choose one of {', '.join(CALENDAR_STEPS)} "
        'with time_step=, and add repeats="sum" if a step has several visits.'
    )


def _common_step(spacing: np.ndarray) -> int:
    """Return the step that divides all others, if it occurs; 2000, 2004, 2010 are years."""
    step = int(np.gcd.reduce(spacing))
    return step if step in spacing else 1


def _fractional_step(distinct: np.ndarray, values: np.ndarray, place: Place) -> float:
    spacing = np.diff(distinct)
    if not len(spacing):
        return 1.0
    shortest = spacing < 1.5 * spacing.min()
    if 3 * shortest.sum() < len(spacing) or spacing.min() < 1e-9:
        pair = distinct[np.argmin(spacing) :][:2]
        raise _uneven(values, int(np.argmax(values == pair[np.argmax(pair % 1)])), place)
    return float(spacing.sum() / np.rint(spacing / spacing[shortest].mean()).sum())


def _uneven(values: np.ndarray, row: int, place: Place) -> DataError:
    return DataError(
        f"The time at {place(row)} is {text_of(values[row])}, which is not a whole number of "
        "steps from the others. The model needs equal steps: correct it, or set time_step=."
    )


def _step_note(step: str) -> str:
    return f"The time step is {step}; b and forecasts are per step. Set time_step= to change it."


def _counted(n: int, unit: str) -> str:
    return f"{n} {unit}{'s' * (n != 1)}"


def _spacing(dates: np.ndarray, sites: np.ndarray | None) -> np.ndarray:
    """Return the seconds between one survey of a site and the next."""
    seconds = dates.astype(np.int64)
    sites = np.zeros(len(dates), dtype=int) if sites is None else sites
    order = np.lexsort((seconds, sites))
    spacing = np.diff(seconds[order])
    return spacing[(spacing > 0) & (np.diff(sites[order]) == 0)]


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
    name = _counted(step, "month") if step % 12 else _counted(step // 12, "year")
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
    name = next(_counted(step // size, unit) for unit, size in units if step % size == 0)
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
    return Scale((periods - first) // step, label, (f"{note}.", _step_note(_counted(step, name))))


def _quiet_phase(phases: np.ndarray) -> float:
    """Return the middle of a stretch of over half the period without surveys, or else 0."""
    phases = np.unique(phases)
    stretches = np.diff(phases)
    if not len(stretches) or stretches.max() <= 0.5:
        return 0.0
    return float(phases[np.argmax(stretches)] + stretches.max() / 2)
