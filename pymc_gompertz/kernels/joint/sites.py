"""Weighing one site under eight settings of the shared unknowns.

A site's log variance, atanh r and trend are transported as its path is, one level up: their
likelihood has a Gaussian approximation too, and their standardised residual ξ is held. A site with
few counts is then in effect non-centred, and one with many centred.
"""

import math
from typing import NamedTuple

from pymc_gompertz.kernels.joint.pooling import likelihood, pool, raws, residuals
from pymc_gompertz.kernels.joint.transport import Move, Setting, adopt_path, fill_steps, weigh_paths
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import process_of, trend_time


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
    """Put the current shared unknowns and shocks in every lane of the proposals."""
    for place in range(len(ws.shared)):
        store(ws.proposed, place, ws.shared[place])
    if ws.model[0].own_shocks or ws.model[0].shared_shocks:
        for t in range(len(ws.shock)):
            store(ws.proposed_shock, t, ws.shock[t])


@inline
def _layer(ws: w.Workspace, s: int, role: int) -> tuple[Lanes, Lanes]:
    site = ws.sites[s]
    return (
        site.offset[role] + load(ws.proposed, w.MU + role),
        site.scale[role] * load(ws.proposed, w.SD + role),
    )


@inline
def transport_parameters(
    ws: w.Workspace, s: int, lane: int, redraw: bool
) -> tuple[Candidates, Lanes]:
    """Return site s's parameters in each lane, and their log prior with the Jacobian.

    With `redraw`, the lanes other than the current one draw ξ afresh.
    """
    log_variance, atanh_r, weight = _transport_pair(ws, s, w.LOG_VARIANCE, lane, redraw)
    trend, _, prior = _transport_pair(ws, s, w.TREND, lane, redraw)
    return Candidates(log_variance, atanh_r, trend), weight + prior


@inline
def _redraw(ws: w.Workspace, xi: Lanes, lane: int, weight: Lanes) -> tuple[Lanes, Lanes]:
    xi = where(lane_numbers() == lane, xi, logistic(ws.stream))
    return xi, weight - logistic_logpdf(xi)


@inline
def _transport_pair(
    ws: w.Workspace, s: int, role: int, lane: int, redraw: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Transport the log variance with atanh r, which its likelihood ties to it; or the trend."""
    site, alone = ws.sites[s], role == w.TREND
    mean1, sd1 = _layer(ws, s, role)
    mean2, sd2 = (splat(0.0), splat(0.0)) if alone else _layer(ws, s, w.ATANH_R)
    varies1, varies2 = sd1[lane] > 0.0, sd2[lane] > 0.0
    if not (varies1 or varies2):
        return mean1, mean2, splat(0.0)

    factor = pool(mean1, sd1, mean2, sd2, likelihood(site, role))
    now1 = (site.value[role] - mean1[lane]) / sd1[lane] if varies1 else 0.0
    now2 = (site.value[w.ATANH_R] - mean2[lane]) / sd2[lane] if varies2 else 0.0
    xi1, xi2 = residuals(factor, now1, now2)
    xi1, xi2, weight = splat(xi1[lane]), splat(xi2[lane]), splat(0.0)
    if redraw and varies1:
        xi1, weight = _redraw(ws, xi1, lane, weight)
    if redraw and varies2:
        xi2, weight = _redraw(ws, xi2, lane, weight)
    raw1, raw2, prior = raws(factor, xi1, xi2)
    return mean1 + sd1 * raw1, mean2 + sd2 * raw2, weight + prior


@inner
def weigh_site(ws: w.Workspace, s: int, candidates: Candidates, move: Move) -> Lanes:
    """Return site s's log weights under `ws.proposed`, and keep what `adopt_site` needs."""
    model, (log_variance, atanh_r, trend) = ws.model[0], candidates
    mean, sd = _layer(ws, s, w.THETA1)
    if model.theta1_scaled:
        sd *= math.exp(0.5 * log_variance)
    cv = load(ws.proposed, w.CV)
    process = process_of(ws, s, log_variance, atanh_r)
    fill_steps(ws, s, process, trend - ws.sites[s].value[w.TREND])
    setting = Setting(process, mean, sd, cv * cv, model.family)
    weight, theta1 = weigh_paths(ws, s, setting, move, ws.sites[s].value[w.THETA1])
    store(ws.site_values, (s, w.THETA1), theta1)
    store(ws.site_values, (s, w.LOG_VARIANCE), log_variance)
    store(ws.site_values, (s, w.ATANH_R), atanh_r)
    store(ws.site_values, (s, w.TREND), trend)
    return where(abs(atanh_r) < w.LARGEST_ATANH_R, weight, -math.inf)


@inline
def adopt_site(ws: w.Workspace, s: int, lane: int) -> None:
    """Make one of site s's weighed candidates the current state."""
    for role in range(w.N_ROLES):
        ws.sites[s].value[role] = ws.site_values[s, role, lane]
    adopt_path(ws, s, lane)
    if ws.model[0].trend:
        _refresh_site(ws, s)


@inner
def _refresh_site(ws: w.Workspace, s: int) -> None:
    model, trend = ws.model[0], ws.sites[s].value[w.TREND]
    on_growth = model.on_growth
    for t in range(ws.cells.shape[1]):
        cell = ws.cells[s, t]
        effect = 0.0
        for k in range(ws.covariates.shape[2]):
            effect += ws.shared[w.COEF + k] * ws.covariates[s, t, k]
        level = cell.level + trend * trend_time(ws, t)
        cell.shift = cell.log_effort + level + ws.year[t] + where(on_growth, 0.0, effect)
        shock = where(model.own_shocks, ws.shock[t], 0.0)
        cell.intercept = cell.growth + where(on_growth, effect, 0.0) + shock * model.shock_mean
        cell.added_variance = shock * model.shock_variance


@inline
def refresh_mean_path(ws: w.Workspace) -> None:
    """Add up each cell's `shift` and `intercept`, after a change to one of their parts."""
    for s in range(len(ws.sites)):
        _refresh_site(ws, s)
