"""The three probabilities of extinction that the Red List's criterion E asks for.

The years and the probabilities are those of the IUCN Red List Categories and Criteria, version 3.1.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.analysis.forecast import risk_of_totals
from pymc_gompertz.analysis.trends.cautions import Cautions
from pymc_gompertz.analysis.trends.totals import TotalDraws
from pymc_gompertz.analysis.trends.windows import (
    MOST_YEARS_AHEAD,
    check_horizon,
    known_step,
    longer_of,
    steps_ahead,
)
from pymc_gompertz.data.counts import CountData


class _Rule(NamedTuple):
    years: int
    generations: int
    probability: float


_RULES = {"CR": _Rule(10, 3, 0.5), "EN": _Rule(20, 5, 0.2), "VU": _Rule(100, 0, 0.1)}


def find_horizons(
    data: CountData, generation_time: float | None, steps_per_year: float | None
) -> pd.DataFrame:
    """Return each category's ``years`` and ``steps`` ahead."""
    step, years = known_step(data, steps_per_year), []
    for rule in _RULES.values():
        longer = longer_of(rule.years, rule.generations, generation_time or 1)
        years.append(min(longer, MOST_YEARS_AHEAD))
    steps = [steps_ahead(x, step) for x in years]
    check_horizon(max(steps))
    return pd.DataFrame({"years": years, "steps": steps}, list(_RULES))


def assess(
    totals: TotalDraws,
    threshold: float,
    generation_time: float | None,
    steps_per_year: float | None,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[pd.DataFrame, Cautions]:
    """Return a row for each group and category, and the cautions."""
    fitted, groups = totals.fitted, totals.groups
    horizons = find_horizons(fitted.data, generation_time, steps_per_year)
    times, ends = fitted.data.future_times(int(horizons["steps"].max())), horizons["steps"] - 1
    risk, cautions = risk_of_totals(fitted, groups, threshold, times, covariates, rng, progressbar)
    if generation_time is None:
        cautions.general.append(
            "Criterion E's 10 and 20 years hold only for generations of up to 3.3 and 4 years. "
            f"For longer ones, give {spell('generation_time', text='YEARS')}."
        )
    rows = [
        {
            "category": name,
            "years": horizons["years"][name],
            "end": times[ends[name]],
            "threshold": threshold,
            "probability": of_group[ends[name]],
            "needed": rule.probability,
            "met": bool(of_group[ends[name]] >= rule.probability),
        }
        for of_group in risk
        for name, rule in _RULES.items()
    ]
    return pd.DataFrame(rows, groups.labels.repeat(len(_RULES))), cautions
