"""The move itself: u's parameters and shocks, then u with c and g, then one Metropolis test.

The parameters and shocks go by a random sequence of reversible steps, under the Gaussian
observations. The test then corrects for those, as in Liu's (2001) surrogate transitions.
"""

import math

from pymc_gompertz.kernels.joint import pooling, shocks
from pymc_gompertz.kernels.joint.sites import propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.year.likelihood import (
    QUICK,
    SLOW,
    choose_shares,
    left_out,
    observe,
)
from pymc_gompertz.kernels.joint.year.scratch import YearScratch
from pymc_gompertz.kernels.joint.year.smoother import Shifts, draw_year, integrate_out
from pymc_gompertz.kernels.simd.choice import choose, lattice
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, splat, store, where
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import year_process
from pymc_gompertz.kernels.state.priors import log_prior

# Steps for each of u's parameters, and for its shocks. Each costs little beside a pass over sites.
_ROUNDS = 3
# The chance of acceptance that the windows are tuned for.
_ACCEPTED = 0.6
# A shift's normal prior may stand in badly for its true one, so some moves go without.
_CHANCE_OF_SHIFTS = 0.9


@inline
def _redraw_shocks(ws: w.Workspace) -> None:
    process, year, parts = year_process(ws), ws.year, ws.year_parts
    for t in range(1, len(year)):
        expected = process.slope * (year[t - 1] - parts[w.NOISE, t - 1]) + parts[w.DRIFT, t - 1]
        shocks.note_innovation(ws, t, year[t] - parts[w.NOISE, t] - expected)
    shocks.redraw_shocks(ws, process.variance)


@inline
def _stand_in(ws: w.Workspace, role: int) -> tuple[float, float]:
    """Return the mean and precision of a normal prior that stands in for that of a role's mean."""
    prior = ws.priors[w.MU + role]
    return prior.mean, max(prior.precision, 1e-4)


@inline
def _prior_of_shift(ws: w.Workspace, role: int) -> tuple[float, float]:
    """Return the mean and sd of a number that is added to every site's θ1 or trend."""
    if ws.model[0].free[w.MU + role]:  # their mean goes with them
        mean, precision = _stand_in(ws, role)
        return mean - ws.shared[w.MU + role], precision**-0.5
    pull = precision = 0.0
    for s in range(len(ws.sites)):
        site = ws.sites[s]
        variance = (site.scale[role] * ws.shared[w.SD + role]) ** 2
        if role == w.THETA1 and ws.model[0].theta1_scaled:
            variance *= math.exp(site.value[w.LOG_VARIANCE])
        if variance == 0.0:
            return 0.0, 0.0
        pull += (site.offset[role] - site.value[role]) / variance
        precision += 1.0 / variance
    return pull / precision, precision**-0.5


@inline
def _left_out_of_prior(ws: w.Workspace, role: int, shift: float) -> float:
    """Return the change in the log prior of a role's mean, less that of `_stand_in`."""
    place = w.MU + role
    if shift == 0.0 or not ws.model[0].free[place]:
        return 0.0
    now, (mean, precision) = ws.shared[place], _stand_in(ws, role)
    change = log_prior(ws.priors, place, now + shift) - log_prior(ws.priors, place, now)
    return change + precision * shift * (now - mean + 0.5 * shift)


@inline
def _propose_parameters(ws: w.Workspace) -> tuple[Lanes, int]:
    """Put a lattice of u's parameters in `ws.proposed`, in a random direction and at random scale.

    Return their log priors and the current lane.
    """
    steps, lane = lattice(1.0, ws.stream)
    direction, prior = normal(ws.stream) * math.exp(-3.0 * uniform(ws.stream)), splat(0.0)
    for place in range(w.YEAR_SD, w.COEF):
        if ws.model[0].free[place]:
            change = steps * direction[place - w.YEAR_SD]
            if ws.priors[place].positive:
                value = ws.shared[place] * math.exp(change)
                prior += change
            else:
                value = ws.shared[place] + change
                prior = where(abs(value) < w.LARGEST_ATANH_R, prior, -math.inf)
            store(ws.proposed, place, value)
            prior += log_prior(ws.priors, place, value)
    return prior, lane


@inner
def _propose(ws: w.Workspace, scratch: YearScratch, shifts: Shifts) -> tuple[float, float]:
    """Move u's parameters and shocks, draw u into the scratch, and return c and g."""
    flips = ws.model[0].shared_shocks and ws.plan[0].shock_flips
    n_kinds = int(flips)
    for place in range(w.YEAR_SD, w.COEF):
        n_kinds += ws.model[0].free[place]
    lane, c, g = 0, 0.0, 0.0
    for left in range(_ROUNDS * n_kinds, 0, -1):
        propose_current(ws)
        if flips and uniform(ws.stream)[0] * n_kinds < 1.0:
            prior, current = shocks.propose_flips(ws), 0
        else:
            prior, current = _propose_parameters(ws)
        weight, factor = integrate_out(ws, scratch, shifts)
        lane = choose(prior + weight, current, ws.stream)[0]
        for place in range(w.YEAR_SD, w.COEF):
            ws.shared[place] = ws.proposed[place, lane]
        shocks.adopt_shocks(ws, lane)
        if left == 1:
            fresh = normal(ws.stream)
            raw1, raw2, _ = pooling.raws(factor, fresh[0], fresh[1])
            c, g = shifts.mean1 + shifts.sd1 * raw1[lane], shifts.mean2 + shifts.sd2 * raw2[lane]
    draw_year(ws, scratch, lane, c, g)
    return c, g


@inline
def _adopt(ws: w.Workspace, scratch: YearScratch, c: float, g: float) -> None:
    for t in range(len(ws.year)):
        row = scratch.times[t]
        ws.year[t] = row.level + row.noise
        ws.year_parts[w.NOISE, t], ws.year_parts[w.DRIFT, t] = row.noise, row.drift
    for s in range(len(ws.sites)):
        ws.sites[s].value[w.THETA1] += c
        ws.sites[s].value[w.TREND] += g
        for t in range(len(ws.year)):
            ws.cells[s, t].x += scratch.shares[s, t] * scratch.times[t].delta
    ws.shared[w.MU + w.THETA1] += c * ws.model[0].free[w.MU + w.THETA1]
    ws.shared[w.MU + w.TREND] += g * ws.model[0].free[w.MU + w.TREND]
    refresh_mean_path(ws)


@inner
def _move(ws: w.Workspace, scratch: YearScratch, pace: int) -> None:
    plan, n_times, u = ws.plan[0], len(ws.year), uniform(ws.stream)
    for place in range(w.YEAR_SD, w.COEF):
        scratch.old_shared[place] = ws.shared[place]
    for t in range(n_times):
        scratch.times[t].old_shock = ws.shock[t]
    shifts = Shifts(0.0, 0.0, 0.0, 0.0)
    if plan.year_shifts and u[0] < _CHANCE_OF_SHIFTS:
        of_c, of_g = _prior_of_shift(ws, w.THETA1), _prior_of_shift(ws, w.TREND)
        shifts = Shifts(of_c[0], of_c[1], of_g[0], of_g[1])

    choose_shares(ws, scratch, pace)
    n_counts = observe(ws, scratch)
    c, g = _propose(ws, scratch, shifts)
    log_ratio = left_out(ws, scratch, n_counts)
    log_ratio += _left_out_of_prior(ws, w.THETA1, c) + _left_out_of_prior(ws, w.TREND, g)
    accepted = math.log(u[1]) < log_ratio
    if accepted:
        _adopt(ws, scratch, c, g)
    else:
        for place in range(w.YEAR_SD, w.COEF):
            ws.shared[place] = scratch.old_shared[place]
        for t in range(n_times):
            ws.shock[t] = scratch.times[t].old_shock
    if plan.tuning:
        longer = ws.windows[pace] * math.exp(0.1 * (accepted - _ACCEPTED))
        ws.windows[pace] = min(max(longer, 1.0), 2.0 * n_times)


@inner
def update_year(ws: w.Workspace, scratch: YearScratch) -> None:
    """Update the year effect, with its parameters and shocks."""
    if ws.model[0].shared_shocks:
        _redraw_shocks(ws)
    if ws.plan[0].year_slow:
        _move(ws, scratch, SLOW)
    if ws.plan[0].year_quick:
        _move(ws, scratch, QUICK)
