"""A trend in a sentence, for the command and the report."""

from collections.abc import Iterable

import pandas as pd

from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.totals.change import IF_YEARLY


def describe_trend(row: pd.Series, prob: float) -> str:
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
        f"the last, abundance changed by {estimate('percent_change', '')}."
    )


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
