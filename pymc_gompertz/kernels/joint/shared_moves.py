"""Joint moves of the shared unknowns, with every site and path transported.

For one series the shared unknowns are its θ2, b, coefficients and cv. Proposals live in
coordinates in which log σ² stands for log θ2, because the counts fix σ² far better. One vectorised
evaluation of the density weighs the current state and seven candidates; see ``simd/choice.py``.
"""

import math

from pymc_gompertz.kernels.joint import sites
from pymc_gompertz.kernels.joint.errors import weigh_tallies
from pymc_gompertz.kernels.joint.transport import Move, holding
from pymc_gompertz.kernels.simd.choice import choose, lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal_pair, uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import persistence
from pymc_gompertz.kernels.state.priors import log_prior


@inline
def _shear(ws: w.Workspace, atanh_r: Lanes) -> Lanes:
    """Return log σ² − log θ2 if both are free, else 0. The Jacobian is 1."""
    free = ws.model[0].free
    if free[w.MU + w.LOG_VARIANCE] and free[w.MU + w.ATANH_R]:
        return math.log(persistence(atanh_r)[1])
    return 0.0 * atanh_r


@inline
def _unshear(ws: w.Workspace) -> None:
    """Turn `ws.proposed` from the proposals' coordinates into the unknowns themselves."""
    shear = _shear(ws, load(ws.proposed, w.MU + w.ATANH_R))
    store(ws.proposed, w.MU + w.LOG_VARIANCE, load(ws.proposed, w.MU + w.LOG_VARIANCE) - shear)


@inline
def coordinate(ws: w.Workspace, axis: int) -> float:
    """Return the current state's coordinate along one axis of the proposals."""
    place = ws.axes[axis].place
    shear = _shear(ws, ws.shared[w.MU + w.ATANH_R]) if place == w.MU + w.LOG_VARIANCE else 0.0
    return ws.shared[place] + shear


@inline
def _propose_independently(ws: w.Workspace) -> Lanes:
    """Put draws from a Student t with 4 degrees of freedom in lanes 1 to 7; return −log q."""
    n_axes = len(ws.axes)
    stream, work = ws.stream, ws.work
    stretch = math.sqrt(-2.0 / math.log(uniform(stream) * uniform(stream)))
    radius2 = spare = splat(0.0)
    for i in range(n_axes):
        if i % 2 == 0:
            noise, spare = normal_pair(stream)
        else:
            noise = spare
        value = splat(ws.axes[i].centre)
        for j in range(i):
            value += ws.factor[i, j] * load(work, (j, 0))
        current = (coordinate(ws, i) - value[0]) / ws.factor[i, i]
        standard = where(lane_numbers() == 0.0, current, noise * stretch)
        store(work, (i, 0), standard)
        store(ws.proposed, ws.axes[i].place, value + ws.factor[i, i] * standard)
        radius2 += standard * standard
    return 0.5 * (4 + n_axes) * math.log(1.0 + 0.25 * radius2)


@inner
def weigh_shared(ws: w.Workspace, weight: Lanes, move: Move) -> Lanes:
    """Return the log weights of the lanes of `ws.proposed`, given those of their proposal."""
    proposed, current = ws.proposed, move.lane
    for i in range(len(ws.axes)):
        place = ws.axes[i].place
        # The round trip through the coordinates must not move the current state.
        value = where(lane_numbers() == current, ws.shared[place], load(proposed, place))
        store(proposed, place, value)
        weight += log_prior(ws.priors, place, value)
    weight += weigh_tallies(ws, 0, len(ws.tallies), load(proposed, w.CV))
    for s in range(len(ws.sites)):
        candidates, prior = sites.transport_parameters(ws, s, current, redraw=False)
        weight += prior + sites.weigh_site(ws, s, candidates, move)
    return weight


@inner
def adopt_shared(ws: w.Workspace, lane: int) -> None:
    """Make one of the lanes that `weigh_shared` weighed the current state."""
    for i in range(len(ws.axes)):
        ws.shared[ws.axes[i].place] = ws.proposed[ws.axes[i].place, lane]
    for s in range(len(ws.sites)):
        sites.adopt_site(ws, s, lane)
    if ws.covariates.shape[2] > 0:
        sites.refresh_mean_path(ws)


@inner
def settle_shared(ws: w.Workspace, weight: Lanes, move: Move) -> tuple[bool, float]:
    """Choose among the lanes. Return whether the state moved, and their effective number."""
    current = move.lane
    lane, spread = choose(weigh_shared(ws, weight, move), current, ws.stream)
    if lane != current:
        adopt_shared(ws, lane)
    return lane != current, spread


@inner
def move_independently(ws: w.Workspace) -> bool:
    """Try seven independent draws of all the shared unknowns. Return whether the state moved."""
    sites.propose_current(ws)
    weight = _propose_independently(ws)
    _unshear(ws)
    return settle_shared(ws, weight, holding(0, redraw_theta1=len(ws.sites) == 1))[0]


@inner
def move_along_line(ws: w.Workspace, line: int) -> bool:
    """Try a lattice along one column of the proposal's factor. Return whether the state moved."""
    sites.propose_current(ws)
    steps, current = lattice(ws.spacings[line], ws.stream)
    for i in range(len(ws.axes)):
        store(ws.proposed, ws.axes[i].place, coordinate(ws, i) + steps * ws.factor[i, line])
    _unshear(ws)
    moved, spread = settle_shared(ws, splat(0.0), holding(current))
    if ws.plan[0].tuning:
        ws.spacings[line] = tuned_spacing(ws.spacings[line], spread, 10.0)
    return moved
