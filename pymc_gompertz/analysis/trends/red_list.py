"""`red_list`: the change over three generations, against the thresholds of criterion A2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._memory import check_room
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.forecast import total_problem
from pymc_gompertz.analysis.trends.cautions import warn_of
from pymc_gompertz.analysis.trends.periods import find_period, span
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.analysis.trends.words import signed
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.limits import MAX_TIMES
from pymc_gompertz.data.timing.years import (
    UNKNOWN_STEP,
    ask_for_step,
    check_positive,
    years_in_step,
)
from pymc_gompertz.data.totals.change import percent, with_interval
from pymc_gompertz.data.totals.groups import add_up
from pymc_gompertz.errors import DataError, warn

# The least decline of each category, in percent, and its words.
CATEGORIES = {
    "CR": (80, "a decline of 80% or more"),
    "EN": (50, "a decline of 50% to 80%"),
    "VU": (30, "a decline of 30% to 50%"),
    "LC": (-np.inf, "a smaller decline, or none"),
}
CAVEAT = "This informs an assessment under criterion A2, and is not one."


@dataclass(frozen=True, repr=False, eq=False)
class RedListResult:
    """The change in a total over three generations or ten years. Print it for a summary.

    Attributes
    ----------
    percent_change : float
        The median; −50 is a halving.
    interval : (float, float)
        Its credible interval, of probability `prob`.
    probabilities : pandas.Series
        Of ``CR``, ``EN``, ``VU`` and ``LC``. They exclude each other and add up to 1, so
        ``probabilities.cumsum()`` is the probability of each category or a worse one.
    years : int
        The length of the window.
    times : pandas.Index
        The times used: the window, and those that the medians at its ends add.
    projected : int
        How many of those come after the last count.
    """

    percent_change: float
    interval: tuple[float, float]
    prob: float
    probabilities: pd.Series
    years: int
    times: pd.Index
    projected: int

    def __repr__(self) -> str:
        lower, upper = map(signed, self.interval)
        ahead = f" The last {self.projected:,} are projected." if self.projected else ""
        lines = [
            f"Change over {self.years} years: {signed(self.percent_change)} "
            f"({100 * self.prob:g}% interval {lower} to {upper})",
            f"It uses the times {span(self.times)}.{ahead}",
            f"{'':30}probability  this or worse",
        ]
        for (name, p), worse in zip(
            self.probabilities.items(), self.probabilities.cumsum(), strict=True
        ):
            lines.append(f"{name}  {CATEGORIES[name][1]:26}{p:11.3f}{worse:15.3f}")
        return "\n".join([*lines, CAVEAT])


def red_list(
    idata: Draws,
    generation_time: float,
    *,
    weights: Any = None,
    by: Any = None,
    prob: float = 0.95,
    steps_per_year: float | None = None,
    covariates: Any = None,
    model: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Return the change over three generations, and the chance of each Red List category.

    The window is the last three generations or ten years, whichever is longer, in whole years.
    The change is between the medians of the total over three years at either end. If the counts
    are too short for that, the window begins with them and the total is projected forward.

    This informs an assessment under criterion A2 of the IUCN, and is not one.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    generation_time : float
        In years, whatever the time step.
    weights, by, prob, model
        As in `abundance_index`.
    steps_per_year : float, optional
        Needed if the times are not years, seasons or dates: 1 for years, 12 for months.
    covariates : optional
        As in `forecast`; needed only to project a fit that has covariates.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    RedListResult or dict
        It has the median ``percent_change``, its ``interval``, and the ``probabilities`` of
        ``CR``, ``EN``, ``VU`` and ``LC``, which exclude each other; also the window's ``years``,
        the ``times`` used, and how many were ``projected``. With `by`, a dict of one per group.

    Warns
    -----
    GompertzWarning
        As `abundance_index` does, and if the total was projected.

    Examples
    --------
    >>> idata = pg.fit(pg.datasets.redstart(), dynamics="average", random_seed=1)
    >>> pg.red_list(idata, generation_time=2.5).probabilities
    """
    rng = np.random.default_rng(random_seed)
    totals = read_totals(idata, model, weights, by, rng, progressbar)
    found = assess(totals, generation_time, prob, steps_per_year, covariates, rng, progressbar)
    return found["all"] if by is None else found


def find_window(
    data: CountData, generation_time: float, steps_per_year: float | None
) -> tuple[int, float, slice, int]:
    """Return the window in years and in steps, the times used, and the number in each median."""
    check_positive("generation_time", generation_time)
    if (step := years_in_step(data.time, steps_per_year)) is None:
        raise DataError(f"{UNKNOWN_STEP} The Red List's window is in years. {ask_for_step()}")
    if max(3 * generation_time, 10) > step * MAX_TIMES / 2:
        raise DataError(
            f"Three generations or ten years are over {MAX_TIMES // 2:,} time steps. Give the "
            "generation time in years, or use a longer time_step."
        )
    years, width = max(int(3 * generation_time + 0.5), 10), max(1, round(3 / step))
    counted, length = find_period(data, None, "period"), max(1, round(years / step)) + width
    first = max(counted.start, counted.stop - length)
    return years, years / step, slice(first, first + length), width


def assess(
    totals: TotalDraws,
    generation_time: float,
    prob: float,
    steps_per_year: float | None,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> dict[Any, RedListResult]:
    """Return the result of `red_list` for each group."""
    data, draws = totals.fitted.data, totals.draws
    years, steps, used, width = find_window(data, generation_time, steps_per_year)
    times, counted = data.time, find_period(data, None, "period")
    if (horizon := used.stop - data.n_times) > 0:
        times = times.append(data.future_times(horizon))
        future = _project(totals, times[-horizon:], covariates, rng, progressbar)
        draws = np.concatenate([draws, future], axis=-1)
    warn_of(totals, slice(used.start, counted.stop))
    if projected := used.stop - counted.stop:
        warn(
            f"The counts are too short for a change over {years} years between three-year medians, "
            f"so the total was projected {span(times[counted.stop : used.stop])}. That assumes "
            "that the same dynamics hold."
        )
    draws = draws[..., used]
    before, after = (np.log(np.median(x, -1)) for x in (draws[..., :width], draws[..., -width:]))
    # Steps of several years may not divide the window, and the change is scaled to its length.
    changes = percent((after - before) * steps / (draws.shape[-1] - width))
    found = {}
    for label, change in zip(totals.groups.labels, changes.T, strict=True):
        median, lower, upper = map(float, with_interval("", change, prob).values())
        or_worse = [np.sum(-change >= least) for least, _ in CATEGORIES.values()]
        chances = pd.Series(np.diff(or_worse, prepend=0) / len(change), list(CATEGORIES))
        found[label] = RedListResult(
            median, (lower, upper), prob, chances, years, times[used], projected
        )
    return found


def _project(
    totals: TotalDraws,
    times: pd.Index,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> np.ndarray:
    fitted, matrix = totals.fitted, totals.groups.matrix
    shape = (fitted.n_draws, len(matrix), len(times))
    what = f"Projecting {len(times):,} time steps"
    check_room(24.0 * np.prod(shape), what, lambda room: "Use fewer draws, or fewer groups.")
    future, last = np.empty(shape), np.empty((fitted.n_draws, fitted.data.n_sites))
    for rows, block, _, logs, _ in fitted.run_forward(times, covariates, rng, progressbar):
        future[rows, :, block], last[rows] = add_up(matrix, logs), logs[..., -1]
    if problem := total_problem(fitted, abundance_of(last)):
        warn(problem)
    return future
