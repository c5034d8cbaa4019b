"""Weighing one site under eight settings of the shared unknowns.

A site's log variance, atanh r and trend are transported as its path is, one level up: their
likelihood has a Gaussian approximation too, and their standardised residual ξ is held. A site with
few counts is then in effect non-centred, and one with many centred.
"""

import math
from typing import NamedTuple

from pymc_gompertz.kernels.joint.transport import Move, Setting, adopt_path, fill_mean, weigh_paths
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.site_process import site_process, trend_time


class Candidates(NamedTuple):
    """Eight values of each of a site's parameters but θ1, which moves with the path."""

    log_variance: Lanes
    atanh_r: Lanes
    trend: Lanes


@inline
def current_candidates(ws: w.Workspace, s: int) -> Candidates:
    """Return site s's current parameters in every lane."""
    value = ws.sites[s].value
    return Candidates(splat(value[w.LOG_VARIANCE]), splat(value[w.ATANH_R]), splat(value[w.TREND]))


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
) -> tuple[Candidates, Lanes]:
    """Return site s's parameters in each lane, and their log prior with the Jacobian.

    With `redraw`, the lanes other than the current one draw ξ afresh.
    """
    log_variance, atanh_r, weight = _transport_fluctuation(ws, s, lane, redraw)
    trend, sd = _layer(ws, s, w.TREND)
    if sd[lane] > 0.0:
        site = ws.sites[s]
        root: Lanes = math.sqrt(1.0 + sd * sd * site.trend_curvature)
        centre = sd * (site.trend_slope - site.trend_curvature * trend) / root
        xi = splat(root[lane] * (site.value[w.TREND] - trend[lane]) / sd[lane] - centre[lane])
        if redraw:
            xi, weight = _redraw(ws, xi, lane, weight)
        raw = (centre + xi) / root
        trend, weight = trend + sd * raw, weight - math.log(root) - 0.5 * raw * raw
    return Candidates(log_variance, atanh_r, trend), weight


@inline
def _redraw(ws: w.Workspace, xi: Lanes, lane: int, weight: Lanes) -> tuple[Lanes, Lanes]:
    xi = where(lane_numbers() == lane, xi, logistic(ws.stream))
    return xi, weight - logistic_logpdf(xi)


@inline
def _transport_fluctuation(
    ws: w.Workspace, s: int, lane: int, redraw: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Transport the log variance and atanh r, whose likelihood ties them together."""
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
        xi1, weight = _redraw(ws, xi1, lane, weight)
    if redraw and varies2:
        xi2, weight = _redraw(ws, xi2, lane, weight)
    raw2 = (c2 + xi2) / l22
    raw1 = (c1 + xi1 - l21 * raw2) / l11
    return mean1 + sd1 * raw1, mean2 + sd2 * raw2, weight - 0.5 * (raw1 * raw1 + raw2 * raw2)


@inner
def weigh_site(ws: w.Workspace, s: int, candidates: Candidates, move: Move) -> Lanes:
    """Return site s's log weights under `ws.proposed`, and keep what `adopt_site` needs."""
    plan, (log_variance, atanh_r, trend) = ws.plan[0], candidates
    mean, sd = _layer(ws, s, w.THETA1)
    if plan.theta1_scaled:
        sd *= math.exp(0.5 * log_variance)
    cv, process = load(ws.proposed, w.CV), site_process(ws, s, log_variance, atanh_r)
    fill_mean(ws, s, process.slope, trend - ws.sites[s].value[w.TREND])
    setting = Setting(process, mean, sd, cv * cv, plan.family)
    weight, theta1 = weigh_paths(ws, s, setting, move, ws.sites[s].value[w.THETA1])
    store(ws.site_values, (s, w.THETA1), theta1)
    store(ws.site_values, (s, w.LOG_VARIANCE), log_variance)
    store(ws.site_values, (s, w.ATANH_R), atanh_r)
    store(ws.site_values, (s, w.TREND), trend)
    return where(abs(atanh_r) < w.LARGEST_ATANH_R, weight, -math.inf)


@inline
def adopt_site(ws: w.Workspace, s: int, lane: int) -> None:
    """Make one of site s's weighed candidates the current state."""
    for row in range(w.N_ROWS):
        ws.sites[s].value[row] = ws.site_values[s, row, lane]
    adopt_path(ws, s, lane)
    if ws.plan[0].trend:
        _refresh_site(ws, s)


@inner
def _refresh_site(ws: w.Workspace, s: int) -> None:
    on_growth, trend = ws.plan[0].on_growth, ws.sites[s].value[w.TREND]
    for t in range(len(ws.year)):
        cell = ws.cells[s, t]
        effect = 0.0
        for k in range(ws.covariates.shape[2]):
            effect += ws.shared[w.COEF + k] * ws.covariates[s, t, k]
        level = cell.level + trend * trend_time(ws, t)
        cell.shift = cell.log_effort + level + ws.year[t] + effect * (not on_growth)
        cell.intercept = cell.growth + effect * on_growth


@inline
def refresh_mean_path(ws: w.Workspace) -> None:
    """Add up each cell's `shift` and `intercept`, after a change to one of their parts."""
    for s in range(len(ws.sites)):
        _refresh_site(ws, s)
