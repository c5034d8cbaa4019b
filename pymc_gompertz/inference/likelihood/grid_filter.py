"""The exact likelihood of one series, from the kernels of the grid filter."""

import math
from operator import mul
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import CODES
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.kernels.quadrature.links import ROWS
from pymc_gompertz.kernels.quadrature.nodes import NODE, centre_nodes
from pymc_gompertz.kernels.quadrature.passes import run_passes
from pymc_gompertz.kernels.quadrature.points import plan_grids
from pymc_gompertz.kernels.quadrature.score import score
from pymc_gompertz.kernels.simd.lanes import lane_array

# Grids end where the density has fallen by exp(−depth), and alias by exp(−fineness).
DEPTH, FINENESS = 24.0, 23.0
_MOST_BLOCKS = 8_000_000


class StateSpace(NamedTuple):
    """The `Process.steps` of one series' log rate, and its counts' kernel family and dispersion."""

    steps: np.ndarray
    family: str
    k: float


class Gradient(NamedTuple):
    """The log-likelihood's derivatives in a `StateSpace`, and in a constant `Process`'s fields."""

    by_steps: np.ndarray
    by_log_k: float
    by_field: tuple[float, ...]

    def along(self, process: Process) -> float:
        """Return the change that the imaginary part of a process makes."""
        change = sum(map(mul, process, self.by_field))
        if isinstance(change, np.ndarray):  # some field varies in time
            steps = Process(*map(np.imag, process)).steps(self.by_steps.shape[1])
            return float(np.vdot(self.by_steps, steps))
        return change.imag


class GridFilter:
    """The working memory for integrating Z out of one series.

    Parameters
    ----------
    given
        By time.
    wanted
        The times that get a grid, at least one; by default those with a count.
    """

    def __init__(self, given: Observations, wanted: np.ndarray | None = None) -> None:
        self.times = np.flatnonzero(~np.isnan(given.y) if wanted is None else wanted)
        self.nodes = np.zeros(len(self.times), NODE)
        self.nodes["time"], self.nodes["y"] = self.times, given.y[self.times]
        self.nodes["log_unit"] = given.log_unit[self.times]
        self.nodes["known_variance"] = given.variance[self.times]
        self.points = lane_array(0, ROWS)

    def centre(self, model: StateSpace) -> bool:
        """Find the most likely path, and say whether that worked."""
        return centre_nodes(self.nodes, model.steps, CODES[model.family], float(model.k))

    def integrate(self, depth: float, fineness: float, *, one_sided: bool) -> tuple[float, ...]:
        """Return what `run_passes` does, on one set of grids; NaN if they would be too large."""
        blocks = plan_grids(self.nodes, depth, fineness, one_sided)
        if not 0 < blocks <= _MOST_BLOCKS:
            return math.nan, math.nan, math.nan
        if blocks > len(self.points):
            self.points = lane_array(blocks + blocks // 4, ROWS)
        return run_passes(self.nodes, self.points, depth, one_sided)

    def loglik(self, model: StateSpace, fineness: float = FINENESS, digits: float = 9) -> float:
        """Return the log-likelihood, or NaN if no grid of bounded size passes its checks.

        Each count's term is good to about so many `digits`.
        """
        if not self.centre(model):
            return math.nan
        depth, fineness, tolerance = DEPTH * digits / 9, fineness * digits / 9, 10.0**-digits
        for _ in range(5):
            value, edge, mismatch = self.integrate(depth, fineness, one_sided=False)
            if not math.isfinite(value):
                break
            if not edge < tolerance:
                depth *= 2
            elif not mismatch < tolerance * (100 + len(self.nodes)):
                fineness *= 3
            else:
                return value
        return math.nan

    def gradient(self, model: StateSpace) -> Gradient:
        """Return the gradient at the model last integrated."""
        by_steps = np.zeros(model.steps.shape)
        return Gradient(by_steps, *score(self.nodes, self.points, model.steps, by_steps))
