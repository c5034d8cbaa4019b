"""Moves of the observers' effects, and of detection effects with what they can be mistaken for.

Detection effects are coefficients, and `shared_moves` changes them as it does any others. Here too
every path is transported, so it takes up as much of a change as the counts ask.

The observers' sd is interwoven (Yu and Meng 2011): it moves once with the effects held, and once
with them in proportion.
"""

import math

from pymc_gompertz.kernels.gibbs.hyper import move_sd
from pymc_gompertz.kernels.joint import sites
from pymc_gompertz.kernels.joint.shared_moves import adopt_shared, weigh_shared
from pymc_gompertz.kernels.joint.shocks import shock_log_odds
from pymc_gompertz.kernels.joint.transport import holding
from pymc_gompertz.kernels.simd.choice import choose, lattice, some_spacing, tuned_spacing
from pymc_gompertz.kernels.simd.elementary import maximum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, load, splat, store
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import year_process
from pymc_gompertz.kernels.state.priors import log_prior

# Shifts in a sweep. Each costs a pass over the counts.
_MOST_SHIFTS = 2
# A shock can explain a change of method too. This share of shifts is long enough to get there.
_CHANCE_OF_LEAP, _LEAP = 0.25, 0.3


@inline
def _move_observer(ws: w.Workspace, j: int) -> None:
    observer, sd = ws.observers[j], ws.shared[w.OBSERVER_SD]
    steps, current = lattice(min(observer.spacing, sd), ws.stream)
    store(ws.observer_change, j, steps)
    standard = (observer.effect + steps) / sd
    weight = -0.5 * standard * standard
    for i in range(observer.first_site, observer.end_site):
        s = ws.observed_sites[i]
        weight += sites.weigh_site(ws, s, sites.current_candidates(ws, s), holding(current))
    store(ws.observer_change, j, 0.0)
    lane, spread = choose(weight, current, ws.stream)
    if lane != current:
        observer.effect += steps[lane]
        for i in range(observer.first_site, observer.end_site):
            sites.adopt_site(ws, ws.observed_sites[i], lane)
    if ws.plan[0].tuning:
        observer.spacing = tuned_spacing(observer.spacing, spread, 1.0)


@inner
def _settle(ws: w.Workspace, weight: Lanes, current: int) -> tuple[int, float]:
    """Choose among changes to the shared unknowns, the observers and the year effect."""
    lane, spread = choose(weigh_shared(ws, weight, holding(current)), current, ws.stream)
    if lane != current:
        for j in range(len(ws.observers)):
            ws.observers[j].effect += ws.observer_change[j, lane]
        for t in range(len(ws.year)):
            ws.year[t] += ws.year_change[t, lane]
        adopt_shared(ws, lane)
        sites.refresh_mean_path(ws)
    for j in range(len(ws.observers)):
        store(ws.observer_change, j, 0.0)
    for t in range(len(ws.year)):
        store(ws.year_change, t, 0.0)
    return lane, spread


@inline
def _stretch_observers(ws: w.Workspace) -> None:
    """Move the sd, and every effect in proportion."""
    least = 0.2 * len(ws.observers) ** -0.5
    steps, current = lattice(some_spacing(least, 0.7, ws.stream), ws.stream)
    stretch: Lanes = math.expm1(steps)
    for j in range(len(ws.observers)):
        store(ws.observer_change, j, stretch * ws.observers[j].effect)
    sd = ws.shared[w.OBSERVER_SD] * (1.0 + stretch)
    lane = _settle(ws, log_prior(ws.priors, w.OBSERVER_SD, sd) + steps, current)[0]
    ws.shared[w.OBSERVER_SD] = sd[lane]


@inner
def update_observers(ws: w.Workspace) -> None:
    """Update each observer's effect, and their sd."""
    sites.propose_current(ws)
    squares = 0.0
    for j in range(len(ws.observers)):
        _move_observer(ws, j)
        squares += ws.observers[j].effect ** 2
    move_sd(ws, w.OBSERVER_SD, len(ws.observers), squares)
    _stretch_observers(ws)


@inline
def _weigh_level(ws: w.Workspace) -> Lanes:
    """Return the log prior of the changed year effect, with its start, noise and drift held.

    Its shocks are summed out, so they must be drawn again before they are next used.
    """
    model, process, parts = ws.model[0], year_process(ws), ws.year_parts
    level, weight = splat(ws.year[0] - parts[w.NOISE, 0]), splat(0.0)
    for t in range(1, len(ws.year)):
        expected = process.slope * level + parts[w.DRIFT, t - 1]
        level = ws.year[t] - parts[w.NOISE, t] + load(ws.year_change, t)
        innovation = level - expected
        weight -= 0.5 * innovation * innovation / process.variance
        if model.shared_shocks:
            odds = shock_log_odds(ws, innovation, process.variance)
            weight += maximum(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
    return weight


@inline
def _shift(ws: w.Workspace, i: int) -> None:
    direction, n_shared, n_observers = ws.shifts[i], len(ws.shared), len(ws.observers)
    leaps = ws.model[0].shared_shocks and uniform(ws.stream)[0] < _CHANCE_OF_LEAP
    steps, current = lattice(_LEAP if leaps else ws.shift_spacings[i], ws.stream)
    sites.propose_current(ws)
    for place in range(n_shared):
        store(ws.proposed, place, ws.shared[place] + steps * direction[place])
    weight = splat(0.0)
    for j in range(n_observers):
        change = steps * direction[n_shared + j]
        store(ws.observer_change, j, change)
        standard = (ws.observers[j].effect + change) / ws.shared[w.OBSERVER_SD]
        weight -= 0.5 * standard * standard
    if ws.model[0].free[w.YEAR_SD]:
        for t in range(len(ws.year)):
            store(ws.year_change, t, steps * direction[n_shared + n_observers + t])
        weight += _weigh_level(ws)
    spread = _settle(ws, weight, current)[1]
    if ws.plan[0].tuning and not leaps:
        ws.shift_spacings[i] = tuned_spacing(ws.shift_spacings[i], spread, 2.0)


@inner
def shift_detection(ws: w.Workspace) -> None:
    """Move along some of `ws.shifts`. These are translations (Liu and Sabatti 2000)."""
    turn = int(uniform(ws.stream)[0] * len(ws.shifts))
    for i in range(min(len(ws.shifts), _MOST_SHIFTS)):
        _shift(ws, (turn + i) % len(ws.shifts))
