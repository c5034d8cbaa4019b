"""Growth or decline without regulation: a random walk whose steps have the mean `trend`."""

from collections.abc import Mapping
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.dynamics.gompertz_trend import TREND, trend_prior
from pymc_gompertz.model.dynamics.random_walk import SIGMA2, RandomWalk
from pymc_gompertz.model.prior_forms import Prior


class Exponential(RandomWalk):
    """Stochastic exponential growth."""

    name = label = "exponential"
    parameters = (SIGMA2, TREND)

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        return super().process(values, time).plus(growth=values["trend"])

    def priors(self, settings: Any) -> list[Prior]:
        return [*super().priors(settings), trend_prior(settings)]


DYNAMICS = Exponential()
