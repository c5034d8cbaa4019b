"""A series' process as the chain takes it: for eight settings of the parameters at once.

The parameters give one slope and one variance. What differs from step to step is kept by cell: a
level, an intercept, and the variance that a shock adds to σ².
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.simd.elementary import minimum
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.state.workspace import (
    ATANH_R,
    LARGEST_ATANH_R,
    LOG_VARIANCE,
    YEAR_ATANH_R,
    YEAR_SD,
    Workspace,
)


class Autoregression(NamedTuple):
    """The law of w = x − shift − θ1: w_t ~ N(intercept_t + slope w_{t−1}, variance + added_t).

    It starts from N(intercept_0, start_variance) if `stationary`. If not, θ1 has no part in the
    start, and so w_0 + θ1 has that law.
    """

    slope: Lanes
    variance: Lanes
    start_variance: Lanes
    stationary: bool


@inline
def persistence(atanh_r: Lanes) -> tuple[Lanes, Lanes]:
    """Return r and 1 − r², the second without cancellation."""
    e = math.exp(-2.0 * minimum(abs(atanh_r), 2 * LARGEST_ATANH_R))
    inverse = 1.0 / (1.0 + e)
    size = (1.0 - e) * inverse
    return where(atanh_r < 0.0, -size, size), 4.0 * e * inverse * inverse


@inline
def autoregression(
    form: np.record, open_variance: Lanes, log_variance: Lanes, atanh_r: Lanes
) -> Autoregression:
    """Return the process of this `FORM`. `open_variance` is that of a start that is not stationary.

    A walk's atanh r is 0, so that its variance parameter is σ² itself.
    """
    r, share = persistence(atanh_r)
    theta2 = math.exp(log_variance)
    start_variance = where(form.stationary, theta2, open_variance)
    return Autoregression(where(form.walk, 1.0, r), theta2 * share, start_variance, form.stationary)


@inline
def process_of(ws: Workspace, s: int, log_variance: Lanes, atanh_r: Lanes) -> Autoregression:
    """Return series s's process under these parameters."""
    return autoregression(ws.forms[s], ws.forms[s].start_variance, log_variance, atanh_r)


@inline
def current_process(ws: Workspace, s: int) -> Autoregression:
    """Return site s's process in the current state."""
    value = ws.sites[s].value
    return process_of(ws, s, value[LOG_VARIANCE], value[ATANH_R])


@inline
def year_process(ws: Workspace) -> Autoregression:
    """Return the process of the year effect's level in the current state."""
    log_variance = 2.0 * math.log(ws.shared[YEAR_SD])
    return process_of(ws, len(ws.sites), log_variance, ws.shared[YEAR_ATANH_R])


@inline
def step_variance(process: Autoregression, cells: np.ndarray, t: int) -> Lanes:
    """Return the variance of the step into time t, or of the start."""
    return where(t == 0, process.start_variance, process.variance + cells[t].added_variance)


@inline
def weight_of_next_step(process: Autoregression, cells: np.ndarray, t: int) -> Lanes:
    """Return σ² over the variance of the step out of time t. After the last time it is 0."""
    if t + 1 < len(cells) and cells[t + 1].added_variance > 0.0:
        return process.variance / step_variance(process, cells, t + 1)
    # An ordinary step costs no division. `variance` only gives the result its number of lanes.
    return where(True, 1.0 if t + 1 < len(cells) else 0.0, process.variance)


@inline
def trend_time(ws: Workspace, t: int) -> float:
    """Return what multiplies a site's trend at time t. It leaves an open start where it is."""
    middle = 0.5 * (ws.cells.shape[1] - 1)
    return t - where(ws.forms[0].stationary, middle, 0.0)


@inline
def start_offset(process: Autoregression, theta1: Lanes) -> Lanes:
    """Return how far the mean of w_0 lies below its intercept."""
    return where(process.stationary, 0.0, theta1)
