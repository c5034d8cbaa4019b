"""`red_list`: the change over three generations, against the thresholds of criterion A."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._memory import check_room
from pymc_gompertz._spelling import bare
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.forecast import total_problem
from pymc_gompertz.analysis.own_model import read_with
from pymc_gompertz.analysis.scenario import AS_NOW, NoFutureError
from pymc_gompertz.analysis.trends.cautions import Cautions, find_cautions
from pymc_gompertz.analysis.trends.cautions.subject import RED_LIST
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.analysis.trends.windows import CRITERIA, MOST_YEARS_AHEAD, Window, find_window
from pymc_gompertz.analysis.trends.words import cautions_first, signed
from pymc_gompertz.data.totals.change import percent, with_interval

# The least decline of each category, in percent, and its words.
CATEGORIES = {
    "CR": (80, "a decline of 80% or more"),
    "EN": (50, "a decline of 50% to 80%"),
    "VU": (30, "a decline of 30% to 50%"),
    "LC": (-np.inf, "a smaller decline, or none"),
}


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
    criterion : str
        ``"A2"``, ``"A3"`` or ``"A4"``.
    cautions : tuple of str
        What could make the answer mislead.
    """

    percent_change: float
    interval: tuple[float, float]
    prob: float
    probabilities: pd.Series
    years: int
    times: pd.Index
    projected: int
    criterion: str
    cautions: tuple[str, ...]

    def __repr__(self) -> str:
        return cautions_first(self.cautions) + describe_change(self)


def describe_change(result: RedListResult) -> str:
    """Write the change, and a table of the categories."""
    lower, upper = map(signed, result.interval)
    lines = [
        f"Change over {result.years} years: {signed(result.percent_change)} "
        f"({100 * result.prob:g}% interval {lower} to {upper})",
        describe_times(result),
        f"{'':30}probability  this or worse",
    ]
    chances = result.probabilities
    for (name, p), worse in zip(chances.items(), chances.cumsum(), strict=True):
        lines.append(f"{name}  {CATEGORIES[name][1]:26}{p:11.3f}{worse:15.3f}")
    return "\n".join([*lines, caveat(result.criterion)])


def describe_times(result: RedListResult) -> str:
    """Say which times a change rests on."""
    ahead = {0: "", 1: " The last is projected."}.get(
        result.projected, f" The last {result.projected:,} are projected."
    )
    return f"It uses the times {span(result.times)}.{ahead}"


def caveat(criterion: str) -> str:
    """Say what the figures are for."""
    return (
        f"This informs an assessment under criterion {criterion}, of {CRITERIA[criterion]}, and "
        "is not one."
    )


def red_list(
    idata: Draws,
    generation_time: float,
    *,
    criterion: str | None = None,
    weights: Any = None,
    by: Any = None,
    prob: float = 0.95,
    steps_per_year: float | None = None,
    covariates: Any = None,
    model: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    log_abundance: str | None = None,
) -> Any:
    """Return the change over three generations, and the chance of each Red List category.

    The window is three generations or ten years, whichever is longer, in whole years, and reaches
    at most 100 years ahead. Each end is the median of the total over three years centred on it,
    so a window that ends at the last count takes in one projected year.

    This informs an assessment under criterion A of the IUCN, and is not one.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    generation_time : float
        In years, whatever the time step.
    criterion : {"A2", "A3", "A4"}, optional
        A2 looks back from the last count, and A3 forward from it. A4 spans both: it begins with
        the counts if they are shorter than the window, and is otherwise the window with the
        greatest median decline. The default is A2, or A4 if the counts are too short for it.
    weights, by, prob, model, log_abundance
        As in `abundance_index`.
    steps_per_year : float, optional
        Needed if the times are not years, seasons or dates: 1 for years, 12 for months.
    covariates : optional
        As in `forecast`; needed for A3 and A4 of a fit that has covariates. By default A2 holds
        them at their last values.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    RedListResult or dict
        It has the median ``percent_change``, its ``interval``, and the ``probabilities`` of
        ``CR``, ``EN``, ``VU`` and ``LC``, which exclude each other; also the ``criterion``, the
        window's ``years``, the ``times`` used, how many were ``projected``, and any ``cautions``.
        With `by`, a dict of one per group.

    Warns
    -----
    GompertzWarning
        As `population_trend` does, and if the window is not the usual one.

    Examples
    --------
    >>> idata = pg.fit_trend(pg.datasets.redstart(), random_seed=1)
    >>> pg.red_list(idata, generation_time=2.5).probabilities
    """
    rng = np.random.default_rng(random_seed)
    totals = read_totals(
        idata, read_with(idata, model, log_abundance), weights, by, rng, progressbar
    )
    window = find_window(totals.fitted.data, generation_time, steps_per_year, criterion)
    found, cautions = assess(totals, window, prob, covariates, rng, progressbar)
    cautions.warn()
    return found["all"] if by is None else found


def assess(
    totals: TotalDraws,
    window: Window,
    prob: float,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[dict[Any, RedListResult], Cautions]:
    """Return the result of `red_list` for each group, and the cautions of them all."""
    window, times, draws, said = _extend(totals, window, covariates, rng, progressbar)
    # One window for all the draws: each draw's own worst would find a decline in mere noise.
    medians = [np.median(window.log_change(draws, start), axis=0) for start in window.starts]
    starts = [window.starts[k] for k in np.argmin(medians, axis=0)]
    past = [slice(window.used(start).start, window.last + 1) for start in starts]
    whole = totals.subject(RED_LIST, past[np.argmin(starts)], window.step)
    cautions = find_cautions(whole, past)
    cautions.general += [*_about_window(window, times), *said]
    found = {}
    for code, (label, start) in enumerate(zip(totals.groups.labels, starts, strict=True)):
        change, used = percent(window.log_change(draws[:, code], start)), window.used(start)
        median, lower, upper = map(float, with_interval("", change, prob).values())
        or_worse = [np.sum(-change >= least) for least, _ in CATEGORIES.values()]
        found[label] = RedListResult(
            median,
            (lower, upper),
            prob,
            pd.Series(np.diff(or_worse, prepend=0) / len(change), list(CATEGORIES)),
            window.years,
            times[used],
            used.stop - 1 - window.last,
            window.criterion,
            cautions.of(label),
        )
    return found, cautions


def _about_window(window: Window, times: pd.Index) -> Iterator[str]:
    """Say how the window differs from the one that the user will expect."""
    if window.for_want_of_counts:
        yield (
            "The counts are too short to look back three generations or ten years, so this is "
            f"criterion A4, and the total was projected {span(times[window.last + 1 :])}. That "
            "assumes that the same dynamics hold."
        )
    if window.capped:
        yield (
            f"The Red List looks at most {MOST_YEARS_AHEAD} years ahead, so the change is over "
            f"{window.years:,} years, which is less than three generations."
        )


def _extend(
    totals: TotalDraws, window: Window, covariates: Any, rng: np.random.Generator, progressbar: bool
) -> tuple[Window, pd.Index, np.ndarray, list[str]]:
    """Return the window that can be had, the times and totals to its end, and what to beware of."""
    data, draws = totals.fitted.data, totals.draws
    if not (horizon := window.horizon(data)):
        return window, data.time[: window.used(window.starts[-1]).stop], draws, []
    ahead, looks_back = data.future_times(horizon), window.criterion == "A2"
    if looks_back and covariates is None:
        covariates = AS_NOW
    try:
        future, problem = _project(totals, ahead, covariates, rng, progressbar)
    except NoFutureError:
        window = replace(window, limits=(window.limits[0], data.n_times - 1))
        reason = (
            "This model cannot be run forward as it is, so the window ends on the last count, and "
            "not on a median of three years around it. For that, give what a forecast "
            f"needs, such as future {bare('covariates')}."
        )
        return window, data.time, draws, [reason]
    said = [problem] if problem and not looks_back else []
    return window, data.time.append(ahead), np.concatenate([draws, future], axis=-1), said


def _project(
    totals: TotalDraws,
    times: pd.Index,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[np.ndarray, str | None]:
    fitted, groups = totals.fitted, totals.groups
    shape = (fitted.n_draws, len(groups.labels), len(times))
    what = f"Projecting {len(times):,} time steps"
    check_room(24.0 * np.prod(shape), what, lambda room: "Use fewer draws, or fewer groups.")
    future, last = np.empty(shape), np.empty((fitted.n_draws, fitted.data.n_sites))
    for rows, block, _, logs, _ in fitted.run_forward(times, covariates, rng, progressbar):
        future[rows, :, block], last[rows] = groups.add_up(logs), logs[..., -1]
    return future, total_problem(fitted, abundance_of(last))
