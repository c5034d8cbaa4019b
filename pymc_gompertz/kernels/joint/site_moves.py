"""Joint moves within one site, with the shared unknowns held.

Each expects the current shared unknowns in every lane of `ws.proposed`.
"""

import math

import numpy as np

from pymc_gompertz.kernels.joint.errors import weigh_change
from pymc_gompertz.kernels.joint.sites import (
    Candidates,
    adopt_site,
    current_candidates,
    transport_parameters,
    weigh_site,
)
from pymc_gompertz.kernels.joint.transport import Move, fill_noise, holding
from pymc_gompertz.kernels.simd.choice import choose, lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_numbers, load, where
from pymc_gompertz.kernels.state.workspace import (
    ATANH_R,
    CV,
    ERROR_RATIO_SD,
    LOG_VARIANCE,
    TREND,
    Workspace,
)

# The finite-difference step of `measure_site`.
_STEP = 0.1


@inner
def move_site(ws: Workspace, s: int) -> bool:
    """Propose seven sets of parameters for site s, with its path. Return whether it moved."""
    candidates, weight = transport_parameters(ws, s, lane=0, redraw=True)
    weight += weigh_site(ws, s, candidates, holding(0, redraw_theta1=True))
    lane = choose(weight, 0, ws.stream)[0]
    if lane != 0:
        adopt_site(ws, s, lane)
    return lane != 0


@inner
def rotate_path(ws: Workspace, s: int, spacing: float, ignore_zeros: bool) -> float:
    """Rotate site s's whole ε towards fresh noise, as Neal (1998) and Murray et al. (2010) do.

    The latent draw moves one time given its neighbours, and so crosses a long gap or a run of zeros
    only slowly. Return the spacing of angles to use next time.
    """
    fill_noise(ws)
    angle, current = lattice(spacing, ws.stream)
    for lane in range(WIDTH):
        ws.site_values[s, 0, lane] = math.cos(angle[lane])
        ws.site_values[s, 1, lane] = math.sin(angle[lane])
    cosine, sine = load(ws.site_values, (s, 0)), load(ws.site_values, (s, 1))
    move = Move(current, cosine, sine, redraw_theta1=False, ignore_zeros=ignore_zeros)
    weight = weigh_site(ws, s, current_candidates(ws, s), move)
    lane, spread = choose(weight, current, ws.stream)
    if lane != current:
        adopt_site(ws, s, lane)
    return tuned_spacing(spacing, spread, math.pi / 6) if ws.plan[0].tuning else spacing


@inner
def measure_site(ws: Workspace, s: int, totals: np.record) -> None:
    """Add site s's parameters, and its likelihood's derivatives there, to `totals`."""
    value = ws.sites[s].value
    # Lane 0 is the centre. Lanes 1 to 6 step forth and back along each axis, then along both.
    i = lane_numbers()
    step = where((i == 1.0) | (i == 3.0) | (i == 5.0), _STEP, where(i == 0.0, 0.0, -_STEP))
    log_variance = value[LOG_VARIANCE] + where((i < 3.0) | (i > 4.0), step, 0.0)
    atanh_r = value[ATANH_R] + where(i > 2.0, step, 0.0)
    now = current_candidates(ws, s)
    f = weigh_site(ws, s, Candidates(log_variance, atanh_r, now.trend), holding(0))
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
    if ws.sites[s].scale[TREND] > 0.0:
        small = 1.0 / ws.cells.shape[1]  # a step that moves the ends of the line by _STEP / 2
        steeper = Candidates(now.log_variance, now.atanh_r, now.trend + step * small)
        f = weigh_site(ws, s, steeper, holding(0))
        if abs(f[1] + f[2]) < math.inf:
            totals.trend += value[TREND]
            totals.by_trend += (f[1] - f[2]) / (2 * _STEP * small)
            totals.trend_curvature += (2 * f[0] - f[1] - f[2]) / (_STEP * small) ** 2
    if ws.model[0].free[ERROR_RATIO_SD]:
        f = weigh_change(ws, s, step, 0)
        if abs(f[1] + f[2]) < math.inf:
            totals.error += math.log(ws.shared[CV]) + ws.sites[s].log_error_ratio
            totals.by_error += (f[1] - f[2]) / (2 * _STEP)
            totals.error_curvature += (2 * f[0] - f[1] - f[2]) / _STEP**2
