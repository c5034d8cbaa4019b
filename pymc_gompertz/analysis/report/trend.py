"""The trend, the index and the Red List change with which the report begins."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.trends import red_list, tables
from pymc_gompertz.analysis.trends.totals import read_totals
from pymc_gompertz.analysis.trends.windows import Window
from pymc_gompertz.analysis.trends.words import describe_trend

# Beyond this it takes too long to draw z again.
_CELLS_REDRAWN = 2000


class Trend(NamedTuple):
    """The trend in words, what to beware of in it, and the tables behind the page."""

    words: str
    cautions: list[str]
    table: pd.DataFrame | None = None
    change: red_list.RedListResult | None = None


def work_out_trend(
    idata: Draws,
    fitted: Fitted,
    window: Window | None,
    steps_per_year: float | None,
    rng: np.random.Generator,
) -> Trend:
    """Take the whole scheme over all its times, with any weights that `fit` was given."""
    data, change = fitted.data, None
    kept = "z" in fitted.posterior or "total" in groups_of(idata).get("totals", ())
    if not (kept or data.site is None or window) and data.counts.size > _CELLS_REDRAWN:
        return Trend("This fit kept no totals, so use population_trend, which takes a while.", [])
    if np.atleast_2d(data.observed).any(axis=0).sum() < 2:
        return Trend("All the counts were made at one time, so they show no trend.", [])
    totals = read_totals(idata, None, None, None, rng, False)
    trend, of_trend = tables.trend_table(totals, None, 0.95, steps_per_year)
    index, of_index = tables.index_table(totals, None, 0.95)
    words, cautions = describe_trend(trend.iloc[0], 0.95), of_trend.all() + of_index.all()
    if window is not None:
        ahead = "trend" if data.covariate_names and window.criterion != "A2" else None
        change = red_list.assess(totals, window, 0.95, ahead, rng, False)[0]["all"]
        cautions += change.cautions
    if np.ptp(totals.groups.weights):
        words += " The sites have the weights that were given to the fit."
    if fitted.spec.averaged:
        words += " This is averaged over five dynamics."
    if fitted.spec.shocks and fitted.spec.family.parameters:
        words += " It allows for error in the counts, and for sudden shocks."
    return Trend(words, list(dict.fromkeys(cautions)), index, change)
