"""Gompertz steps from a start that may be far from the equilibrium: a recovery, or a crash."""

from collections.abc import Mapping
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.dynamics.gompertz import Gompertz


class GompertzTransient(Gompertz):
    """The Gompertz model on its way to its equilibrium."""

    name, label, stationary = "gompertz_transient", "transient Gompertz", False

    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        # With an intercept and no level, it keeps its digits as b nears 0 and θ1 runs away.
        step, intercept = super().process(values, time), -values["b"] * values["theta1"]
        start = values["start_mean"], values["start_sd"] ** 2
        return Process(*start, intercept, step.slope, step.variance, 0.0)


DYNAMICS = GompertzTransient()
