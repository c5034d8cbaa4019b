"""A trend in a sentence, for the command and the report."""

from collections.abc import Iterable

import pandas as pd

from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.totals.change import IF_YEARLY
from pymc_gompertz.data.totals.smoothing import RISING, spans


def describe_trend(row: pd.Series, prob: float, what: str = "abundance") -> str:
    """Say what a row of `population_trend` holds."""

    def estimate(name: str, unit: str) -> str:
        median, lower, upper = (signed(row[name + end]) for end in ("", "_lower", "_upper"))
        return f"{median}{unit} ({100 * prob:g}% interval {lower} to {upper})"

    yearly = pd.notna(row["percent_per_year"])
    rate = ("percent_per_year", " a year") if yearly else ("percent_per_step", " a time step")
    return (
        f"The trend {span(pd.Index([row['start'], row['end']]))} is {estimate(*rate)}: "
        f"{row['trend_class']}{IF_YEARLY * (not yearly)}.\n"
        f"The chance that it is downward is {chance(row['p_decline'])}. From the first time to "
        f"the last, {what} changed by {estimate('percent_change', '')}."
    )


def rate_columns(trends: pd.DataFrame) -> list[str]:
    """Name the columns of the change a year or, if a step's length is unknown, a step."""
    rate = "percent_per_year" if trends["percent_per_year"].notna().all() else "percent_per_step"
    return [rate, f"{rate}_lower", f"{rate}_upper"]


def describe_spans(index: pd.DataFrame) -> str:
    """Say when a smoothed index, by time, clearly rose and fell."""
    found = [
        f"{'rose' if name == RISING else 'fell'} "
        + (
            f"around {pd.Index([first]).astype(str)[0]}"
            if first == last
            else span(pd.Index([first, last]))
        )
        for name, first, last in spans(index["direction"])
    ]
    if not found:
        return "The smoothed index shows no clear rise or fall."
    return f"The smoothed index clearly {' and '.join(', '.join(found).rsplit(', ', 1))}."


def cautions_first(cautions: Iterable[str]) -> str:
    """Write the paragraphs that go before an answer."""
    return "".join(f"Caution: {sentence}\n\n" for sentence in cautions)


def signed(percent: float) -> str:
    """Write a change in percent."""
    return f"{percent:+,.1f}%" if abs(percent) < 1e6 else f"{percent:+.2g}%"


def chance(p: float) -> str:
    """Write a probability, without claiming certainty."""
    if p < 0.01:
        return "under 1%"
    return "over 99%" if p > 0.99 else f"{p:.0%}"
