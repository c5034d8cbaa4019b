"""Weighing one site under eight settings of the shared unknowns.

A site's log variance and atanh r are transported as its path is, one level up: their likelihood
has a Gaussian approximation too, and their standardised residual ξ is held. A site with few counts
is then in effect non-centred, and one with many centred.
"""

import math

from pymc_gompertz.kernels.joint.transport import Move, Setting, adopt_path, fill_mean, weigh_paths
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.site_process import site_process


@inline
def propose_current(ws: w.Workspace) -> None:
    """Put the current shared unknowns in every lane of `ws.proposed`."""
    for place in range(len(ws.shared)):
        store(ws.proposed, place, ws.shared[place])


@inline
def _layer(ws: w.Workspace, s: int, row: int) -> tuple[Lanes, Lanes]:
    site = ws.sites[s]
    return (
        site.offset[row] + load(ws.proposed, w.MU + row),
        site.scale[row] * load(ws.proposed, w.SD + row),
    )


@inline
def transport_parameters(
    ws: w.Workspace, s: int, lane: int, redraw: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Return site s's log variance and atanh r in each lane, and their log prior with the Jacobian.

    With `redraw`, the lanes other than the current one draw ξ afresh.
    """
    site = ws.sites[s]
    mean1, sd1 = _layer(ws, s, w.LOG_VARIANCE)
    mean2, sd2 = _layer(ws, s, w.ATANH_R)
    varies1, varies2 = sd1[lane] > 0.0, sd2[lane] > 0.0
    if not (varies1 or varies2):
        return mean1, mean2, splat(0.0)

    # Each is mean + sd × raw. Raw is about normal, with precision L L' and mean L'⁻¹ (c1, c2).
    h11, h12, h22 = site.curvature[0], site.curvature[1], site.curvature[2]
    l11: Lanes = math.sqrt(1.0 + sd1 * sd1 * h11)
    l21 = sd1 * sd2 * h12 / l11
    l22: Lanes = math.sqrt(1.0 + sd2 * sd2 * h22 - l21 * l21)
    c1 = sd1 * (site.slope[0] - h11 * mean1 - h12 * mean2) / l11
    c2 = (sd2 * (site.slope[1] - h12 * mean1 - h22 * mean2) - l21 * c1) / l22
    now1 = (site.value[w.LOG_VARIANCE] - mean1[lane]) / sd1[lane] if varies1 else 0.0
    now2 = (site.value[w.ATANH_R] - mean2[lane]) / sd2[lane] if varies2 else 0.0
    xi1 = splat(l11[lane] * now1 + l21[lane] * now2 - c1[lane])
    xi2 = splat(l22[lane] * now2 - c2[lane])

    weight = -math.log(l11 * l22)
    if redraw and varies1:
        xi1 = where(lane_numbers() == lane, xi1, logistic(ws.stream))
        weight -= logistic_logpdf(xi1)
    if redraw and varies2:
        xi2 = where(lane_numbers() == lane, xi2, logistic(ws.stream))
        weight -= logistic_logpdf(xi2)
    raw2 = (c2 + xi2) / l22
    raw1 = (c1 + xi1 - l21 * raw2) / l11
    return mean1 + sd1 * raw1, mean2 + sd2 * raw2, weight - 0.5 * (raw1 * raw1 + raw2 * raw2)


@inner
def weigh_site(ws: w.Workspace, s: int, log_variance: Lanes, atanh_r: Lanes, move: Move) -> Lanes:
    """Return site s's log weights under `ws.proposed`, and keep what `adopt_site` needs."""
    plan = ws.plan[0]
    mean, sd = _layer(ws, s, w.THETA1)
    if plan.theta1_scaled:
        sd *= math.exp(0.5 * log_variance)
    cv, process = load(ws.proposed, w.CV), site_process(ws, s, log_variance, atanh_r)
    fill_mean(ws, s, process.slope)
    setting = Setting(process, mean, sd, cv * cv, plan.family)
    weight, theta1 = weigh_paths(ws, s, setting, move, ws.sites[s].value[w.THETA1])
    store(ws.site_values, (s, w.THETA1), theta1)
    store(ws.site_values, (s, w.LOG_VARIANCE), log_variance)
    store(ws.site_values, (s, w.ATANH_R), atanh_r)
    return where(abs(atanh_r) < w.LARGEST_ATANH_R, weight, -math.inf)


@inline
def adopt_site(ws: w.Workspace, s: int, lane: int) -> None:
    """Make one of site s's weighed candidates the current state."""
    for row in range(w.N_ROWS):
        ws.sites[s].value[row] = ws.site_values[s, row, lane]
    adopt_path(ws, s, lane)


@inline
def refresh_mean_path(ws: w.Workspace) -> None:
    """Add up each cell's `shift` and `intercept`, after a change to one of their parts."""
    on_growth = ws.plan[0].on_growth
    n_covariates = ws.covariates.shape[2]
    for s in range(len(ws.sites)):
        for t in range(len(ws.year)):
            cell = ws.cells[s, t]
            effect = 0.0
            for k in range(n_covariates):
                effect += ws.shared[w.COEF + k] * ws.covariates[s, t, k]
            cell.shift = cell.log_effort + cell.level + ws.year[t] + effect * (not on_growth)
            cell.intercept = cell.growth + effect * on_growth
