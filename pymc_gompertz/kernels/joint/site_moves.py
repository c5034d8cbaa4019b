"""Joint moves within one site, with the shared unknowns held.

Each expects the current shared unknowns in every lane of `ws.proposed`.
"""

import math

import numpy as np

from pymc_gompertz.kernels.joint.sites import adopt_site, transport_parameters, weigh_site
from pymc_gompertz.kernels.joint.transport import NOISE, Move, holding
from pymc_gompertz.kernels.simd.choice import choose, lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import inner, section
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal_pair
from pymc_gompertz.kernels.state.workspace import ATANH_R, LOG_VARIANCE, Workspace

# The finite-difference step of `measure_site`.
_STEP = 0.1


@section
def move_site(ws: Workspace, s: int) -> bool:
    """Propose seven new (θ1, θ2, b) for site s, and transport its path. Return whether it moved."""
    log_variance, atanh_r, weight = transport_parameters(ws, s, lane=0, redraw=True)
    weight += weigh_site(ws, s, log_variance, atanh_r, holding(0, redraw_theta1=True))
    lane = choose(weight, 0, ws.stream)[0]
    if lane != 0:
        adopt_site(ws, s, lane)
    return lane != 0


@inner
def move_path(ws: Workspace, s: int, spacing: float, ignore_zeros: bool) -> float:
    """Rotate site s's whole ε towards fresh noise, as in elliptical slice sampling.

    One time at a time, a path crosses a long gap or a run of zeros only slowly. Return the
    spacing of angles to use next time.
    """
    n_times = len(ws.year)
    for start in range(0, n_times, 2 * WIDTH):
        first, second = normal_pair(ws.stream)
        for i in range(min(2 * WIDTH, n_times - start)):
            store(ws.work, (start + i, NOISE), where(i < WIDTH, first, second)[i % WIDTH])
    angle, current = lattice(spacing, ws.stream)
    for lane in range(WIDTH):
        ws.site_values[s, 0, lane] = math.cos(angle[lane])
        ws.site_values[s, 1, lane] = math.sin(angle[lane])
    cosine, sine = load(ws.site_values, (s, 0)), load(ws.site_values, (s, 1))
    move = Move(current, cosine, sine, redraw_theta1=False, ignore_zeros=ignore_zeros)
    value = ws.sites[s].value
    log_variance, atanh_r = splat(value[LOG_VARIANCE]), splat(value[ATANH_R])
    weight = weigh_site(ws, s, log_variance, atanh_r, move)
    lane, spread = choose(weight, current, ws.stream)
    if lane != current:
        adopt_site(ws, s, lane)
    return tuned_spacing(spacing, spread, math.pi / 6) if ws.plan[0].tuning else spacing


@section
def measure_site(ws: Workspace, s: int, totals: np.record) -> None:
    """Add site s's (log variance, atanh r), and its likelihood's derivatives there, to `totals`."""
    value = ws.sites[s].value
    # Lane 0 is the centre. Lanes 1 to 6 step forth and back along each axis, then along both.
    i = lane_numbers()
    step = where((i == 1.0) | (i == 3.0) | (i == 5.0), _STEP, where(i == 0.0, 0.0, -_STEP))
    log_variance = value[LOG_VARIANCE] + where((i < 3.0) | (i > 4.0), step, 0.0)
    atanh_r = value[ATANH_R] + where(i > 2.0, step, 0.0)
    f = weigh_site(ws, s, log_variance, atanh_r, holding(0))
    h11, h22, both = 2 * f[0] - f[1] - f[2], 2 * f[0] - f[3] - f[4], 2 * f[0] - f[5] - f[6]
    if not abs(h11 + h22 + both) < math.inf:
        return
    totals.n += 1.0
    totals.u1 += value[LOG_VARIANCE]
    totals.u2 += value[ATANH_R]
    totals.by_u1 += (f[1] - f[2]) / (2 * _STEP)
    totals.by_u2 += (f[3] - f[4]) / (2 * _STEP)
    totals.c11 += h11 / _STEP**2
    totals.c12 += 0.5 * (both - h11 - h22) / _STEP**2
    totals.c22 += h22 / _STEP**2
