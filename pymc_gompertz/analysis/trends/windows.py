"""The times over which each of the Red List's criteria measures a change.

The rules are those of criterion A in the IUCN Red List Categories and Criteria, version 3.1.
"""

from dataclasses import dataclass

import numpy as np

from pymc_gompertz._spelling import bare, spell
from pymc_gompertz.analysis.trends.periods import find_period, span
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.limits import MAX_TIMES
from pymc_gompertz.data.timing.years import (
    UNKNOWN_STEP,
    ask_for_step,
    check_positive,
    years_in_step,
)
from pymc_gompertz.errors import DataError, check_choice

CRITERIA = {"A2": "the past", "A3": "the future", "A4": "the past and the future"}
MOST_YEARS_AHEAD = 100
_YEARS_IN_MEDIAN = 3


@dataclass(frozen=True)
class Window:
    """A change over `years`, from one of the positions `starts` to that `steps` later.

    Attributes
    ----------
    step
        The years in a time step.
    last
        The position of the last count.
    limits
        The first and the last position that a median may take in.
    capped
        Whether the limit on years ahead made it shorter than three generations.
    for_want_of_counts
        Whether it is A4 only because the counts are too short for A2.
    """

    criterion: str
    years: int
    step: float
    steps: int
    starts: range
    last: int
    limits: tuple[int, int]
    capped: bool
    for_want_of_counts: bool

    def around(self, end: int) -> slice:
        """Return the three years centred on an end; near a limit, fewer, and still centred."""
        half = min(_half_median(self.step), end - self.limits[0], self.limits[1] - end)
        return slice(end - half, end + half + 1)

    def used(self, start: int) -> slice:
        """Return the positions that the change from one start depends on."""
        return slice(self.around(start).start, self.around(start + self.steps).stop)

    def horizon(self, data: CountData) -> int:
        """Return how many steps after the data's last time are needed."""
        return max(0, self.used(self.starts[-1]).stop - data.n_times)

    def log_change(self, totals: np.ndarray, start: int) -> np.ndarray:
        """Return the change from one start in totals, (..., time)."""
        before, after = (
            np.log(np.median(totals[..., self.around(end)], axis=-1))
            for end in (start, start + self.steps)
        )
        # Steps of several years may not divide the window, and the change is scaled to its length.
        return (after - before) * (1.0 if self.capped else self.years / (self.steps * self.step))


def find_window(
    data: CountData, generation_time: float, steps_per_year: float | None, criterion: str | None
) -> Window:
    """Return the window of a criterion: by default A2, or A4 if the counts are too short."""
    if criterion is not None:
        check_choice("criterion", criterion, CRITERIA)
    years, step = longer_of(10, 3, generation_time), known_step(data, steps_per_year)
    counted = find_period(data, None, "period")
    first, last, steps = counted.start, counted.stop - 1, max(1, round(years / step))
    short, furthest = last - steps < first, last + steps_ahead(MOST_YEARS_AHEAD, step)
    unasked = short and criterion is None
    criterion = criterion or ("A4" if short else "A2")
    if criterion == "A2" and short:
        raise DataError(
            f"Criterion A2 looks back {years:,} years from the last count, and the counts run only "
            f"{span(data.time[counted])}. Use {spell('criterion', 'A4')}, which begins with the "
            "counts and projects the rest."
        )
    if criterion == "A4" and not short:
        starts = _moving(last, steps, furthest, step)
    else:
        with_counts = min(first + _half_median(step), (first + last) // 2)
        start = {"A2": last - steps, "A3": last, "A4": with_counts}[criterion]
        starts = range(start, start + 1)
    if capped := starts[-1] + steps > furthest:
        steps = furthest - starts[-1]
        years = round(steps * step)
    window = Window(criterion, years, step, steps, starts, last, (first, furthest), capped, unasked)
    check_horizon(window.horizon(data))
    return window


def window_if_asked(
    data: CountData,
    generation_time: float | None,
    steps_per_year: float | None,
    criterion: str | None,
) -> Window | None:
    """Return the window for a command or the report, which give the Red List only on request."""
    if generation_time is not None:
        return find_window(data, generation_time, steps_per_year, criterion)
    if criterion is not None:
        raise DataError(
            f"The window of criterion {criterion} is three generations. Give "
            f"{spell('generation_time', text='YEARS')} too."
        )
    return None


def _moving(last: int, steps: int, furthest: int, step: float) -> range:
    """Return the starts, a year apart, of the windows that hold both the past and the future."""
    stride = max(1, round(1 / step))
    earliest, latest = last - steps + stride, min(last - 1, furthest - steps)
    return range(earliest, max(earliest, latest) + 1, stride)


def _half_median(step: float) -> int:
    return int(_YEARS_IN_MEDIAN / 2 / step + 1e-3)


def longer_of(years: int, generations: int, generation_time: float) -> int:
    """Return the longer of so many years and so many generations, in whole years."""
    check_positive("generation_time", generation_time)
    return max(years, int(generations * min(generation_time, 1e9) + 0.5))


def steps_ahead(years: float, step: float) -> int:
    """Return the number of whole steps in so many years, and at least one."""
    return max(1, int(years / step + 1e-2))


def known_step(data: CountData, steps_per_year: float | None) -> float:
    """Return the years in a time step, without which there is no window."""
    if (step := years_in_step(data.time, steps_per_year)) is None:
        raise DataError(f"{UNKNOWN_STEP} The Red List's window is in years. {ask_for_step()}")
    return step


def check_horizon(horizon: int) -> None:
    """Refuse a projection of more steps than a series may have."""
    if horizon > MAX_TIMES // 2:
        raise DataError(
            f"The Red List's window reaches over {MAX_TIMES // 2:,} time steps ahead. Give the "
            f"generation time in years, or read the counts with a longer {bare('time_step')}."
        )
