"""A site's `Process` as the chain takes it: for eight settings of the parameters at once.

The level and the intercepts go by cell. The slope and the variance are the same at every step,
so that the loops over time keep them in registers.
"""

import math
from typing import NamedTuple

from pymc_gompertz.kernels.simd.elementary import minimum
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.state.workspace import ATANH_R, LARGEST_ATANH_R, LOG_VARIANCE, Workspace


class SiteProcess(NamedTuple):
    """The law of w = x − shift − θ1, whose step is w_t ~ N(intercept_t + slope w_{t−1}, variance).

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
def stationary_process(log_theta2: Lanes, atanh_r: Lanes) -> SiteProcess:
    """Return the stationary AR(1)."""
    r, renewal = persistence(atanh_r)
    theta2 = math.exp(log_theta2)
    return SiteProcess(r, theta2 * renewal, theta2, True)


@inline
def site_process(
    ws: Workspace, open_variance: Lanes, log_variance: Lanes, atanh_r: Lanes
) -> SiteProcess:
    """Return the process of the `Target`'s dynamics; `open_variance` is that of any open start."""
    plan = ws.plan[0]
    r, variance, theta2, _ = stationary_process(log_variance, atanh_r)
    start_variance = where(plan.stationary, theta2, open_variance)
    return SiteProcess(where(plan.walk, 1.0, r), variance, start_variance, plan.stationary)


@inline
def current_process(ws: Workspace, s: int) -> SiteProcess:
    """Return site s's process in the current state."""
    site = ws.sites[s]
    return site_process(ws, site.start_variance, site.value[LOG_VARIANCE], site.value[ATANH_R])


@inline
def trend_time(ws: Workspace, t: int) -> float:
    """Return what multiplies the trend at time t. It leaves an open start where it is."""
    return t - 0.5 * (len(ws.year) - 1) * ws.plan[0].stationary


@inline
def start_offset(process: SiteProcess, theta1: Lanes) -> Lanes:
    """Return how far the mean of w_0 lies below its intercept."""
    return where(process.stationary, 0.0, theta1)
