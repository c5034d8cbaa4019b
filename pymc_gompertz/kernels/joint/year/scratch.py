"""The arrays that the update of the year effect works in. None is read by a later update."""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_array
from pymc_gompertz.kernels.state.workspace import COEF

TIME = np.dtype(
    [
        (name, "f8")
        for name in (
            # The sites' steps into this time: their precision for the δ before it and for its own,
            # and their linear terms.
            *("before2", "cross", "now2", "before", "now"),
            # The counts at this time: the δ where they are expanded, the weight that it averages
            # with, and their slope and curvature there.
            *("centre", "weight", "slope", "curvature"),
            # The observation that stands for both: y = p δ_{t−1} + q δ_t + N(0, 1).
            *("y", "p", "q"),
            # The draw: first its disturbances, then their sums.
            *("level", "drift", "noise", "residual", "delta"),
            "old_shock",
        )
    ]
)
# The columns of `YearScratch.counts`, and of `YearScratch.gains`.
WHEN, SHARE, DISTANCE, COUNT, BASE, K, CHANGE = range(_N_COLUMNS := 7)
OF_LEVEL, OF_DRIFT, OF_YEAR, PRECISION = range(_N_GAINS := 4)


class YearScratch(NamedTuple):
    """For S sites and T times."""

    times: np.ndarray  # (T + 1,) TIME; the last row observes the last δ alone
    shares: np.ndarray  # (S, T)
    counts: np.ndarray  # (blocks, columns, 8) the counts whose means move, packed
    gains: np.ndarray  # (T + 1, gains, 8) of the Kalman filter
    old_shared: np.ndarray  # (COEF,)


def new_scratch(n_sites: int, n_times: int, n_visits: int) -> YearScratch:
    """Allocate it."""
    return YearScratch(
        times=np.zeros(n_times + 1, TIME),
        shares=np.zeros((n_sites, n_times)),
        counts=lane_array(n_visits // WIDTH + 1, _N_COLUMNS),
        gains=lane_array(n_times + 1, _N_GAINS),
        old_shared=np.zeros(COEF),
    )
