"""Fluctuation around a level that rises or falls steadily: Z_t − trend (t − t̄) is Gompertz."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model import parameters
from pymc_gompertz.model.dynamics.gompertz import CAPACITY, SIGMA2, THETA1, THETA2, A, B, Gompertz
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.prior_forms import Direct, Prior

TREND = parameters.Parameter(
    "trend",
    "steady change in log abundance in each time step: -0.05 is a fall of about 5%",
    "Trend in log abundance per step",
    role=parameters.TREND,
    pooled=("trend", "mean over sites of the trend", "how much sites differ in trend"),
)
_MIDDLE = "at the middle time"


def trend_prior(settings: Any) -> Direct:
    """Return a prior for a modest trend, with tails that let the counts show a steep one."""
    return Direct(TREND, Law("StudentT", (3.0, 0.0, settings.trend_scale)))


class GompertzTrend(Gompertz):
    """The Gompertz model around a line in time."""

    name, label = "gompertz_trend", "trending Gompertz"
    parameters = (
        replace(THETA1, meaning=f"mean of log abundance {_MIDDLE}"),
        replace(
            THETA2, meaning="variance of log abundance around the trend, without counting error"
        ),
        B,
        TREND,
    )
    derived = (
        replace(A, meaning=f"{A.meaning}, {_MIDDLE} and without the trend"),
        SIGMA2,
        replace(CAPACITY, meaning=f"{CAPACITY.meaning}, {_MIDDLE}"),
    )

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        return super().process(values, time).plus(level=values["trend"] * time)

    def priors(self, settings: Any) -> list[Prior]:
        return [*super().priors(settings), trend_prior(settings)]


DYNAMICS = GompertzTrend()
