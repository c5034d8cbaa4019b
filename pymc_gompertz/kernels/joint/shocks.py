"""Which steps have a shock.

Given the path, they are independent draws (Carter and Kohn 1994). That alone is slow, because a
path that does not jump never calls for a shock. So a few at a time are also switched on or off with
the path transported or integrated out, as Gerlach, Carter and Kohn (2000) do for one at a time.
"""

import math

from pymc_gompertz.kernels.joint import sites
from pymc_gompertz.kernels.joint.transport import holding
from pymc_gompertz.kernels.simd.choice import choose
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, load, splat
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.state.autoregression import current_process
from pymc_gompertz.kernels.state.workspace import THETA1, Workspace

# The 8 lanes hold every way to switch 3 steps.
_SWITCHED = 3
# Such sets in a sweep of one series. Each costs a pass over its counts.
_OWN_FLIPS = 2
# Where `redraw_shocks` finds the innovations: time t is in lane t % 8 of row t // 8.
_INNOVATION = 0


@inline
def note_innovation(ws: Workspace, t: int, innovation: float) -> None:
    """Tell `redraw_shocks` how far the step into time t is from the mean of an ordinary one."""
    ws.work[t // WIDTH, _INNOVATION, t % WIDTH] = innovation


@inline
def shock_log_odds(ws: Workspace, innovation: Lanes, variance: float) -> Lanes:
    """Return those of a shock in a step, given its innovation and an ordinary step's variance."""
    model = ws.model[0]
    wider, beyond = variance + model.shock_variance, innovation - model.shock_mean
    misfit = beyond * beyond / wider - innovation * innovation / variance
    return model.shock_log_odds - 0.5 * (math.log(wider / variance) + misfit)


@inner
def redraw_shocks(ws: Workspace, variance: float) -> None:
    """Draw every step's shock, given the noted innovations and an ordinary step's variance."""
    n_times = len(ws.shock)
    for first in range(0, n_times, WIDTH):
        e, u = load(ws.work, (first // WIDTH, _INNOVATION)), uniform(ws.stream)
        margin = shock_log_odds(ws, e, variance) - math.log(u / (1.0 - u))
        for t in range(max(first, 1), min(first + WIDTH, n_times)):
            ws.shock[t] = margin[t - first] > 0.0


@inner
def propose_flips(ws: Workspace) -> Lanes:
    """Switch three steps every way in `ws.proposed_shock`, and return the lanes' log priors.

    Lane 0 stays as it is. The steps tend to be near each other, so that a shock can move.
    """
    n_steps, u, prior = len(ws.shock) - 1, uniform(ws.stream), splat(0.0)
    start, along = int(u[0] * n_steps), 0
    for bit in range(_SWITCHED):
        if along >= n_steps:  # it has come round again, and the remaining lanes repeat others
            break
        t = 1 + (start + along) % n_steps
        for lane in range(WIDTH):
            ws.proposed_shock[t, lane] = abs(ws.shock[t] - ((lane >> bit) & 1))
        prior += load(ws.proposed_shock, t) * ws.model[0].shock_log_odds
        along += 1 + int(-math.log(u[1 + bit]))
    return prior


@inline
def adopt_shocks(ws: Workspace, lane: int) -> None:
    """Make one lane's shocks the current ones."""
    for t in range(len(ws.shock)):
        ws.shock[t] = ws.proposed_shock[t, lane]


@inner
def redraw_own_shocks(ws: Workspace) -> None:
    """Draw the only series' shocks given its path."""
    cells, theta1, process = ws.cells[0], ws.sites[0].value[THETA1], current_process(ws, 0)
    for t in range(1, len(cells)):
        now, before = cells[t].x - cells[t].shift, cells[t - 1].x - cells[t - 1].shift
        ordinary = cells[t].intercept - ws.shock[t] * ws.model[0].shock_mean
        note_innovation(ws, t, now - theta1 - process.slope * (before - theta1) - ordinary)
    redraw_shocks(ws, process.variance)
    sites.refresh_mean_path(ws)


@inner
def flip_own_shocks(ws: Workspace) -> None:
    """Switch some of the only series' shocks, and transport its path along."""
    for _ in range(_OWN_FLIPS):
        sites.propose_current(ws)
        weight = propose_flips(ws)
        weight += sites.weigh_site(ws, 0, sites.current_candidates(ws, 0), holding(0))
        lane = choose(weight, 0, ws.stream)[0]
        if lane != 0:
            adopt_shocks(ws, lane)
            sites.adopt_site(ws, 0, lane)
            sites.refresh_mean_path(ws)
