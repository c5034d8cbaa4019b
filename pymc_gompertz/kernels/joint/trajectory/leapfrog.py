"""A Hamiltonian trajectory of the hyperparameters, with every site's parameters and path.

With hundreds of sites, the small errors of their Gaussian approximations add up, and a transport
goes only a short way. A trajectory corrects them as it goes. It is split HMC (Shahbaba et al.
2014): the sites' coordinates turn exactly as standard normals would, and are kicked by what that
misses.

An sd that reaches 0 bounces (Neal 2011). The sites see it pass through, as its sign and those of
their coordinates cancel. The end is accepted by the true density, so the forces affect only speed.
"""

import math

import numpy as np

from pymc_gompertz.kernels.joint.sites import adopt_site, propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.trajectory import blocks as b
from pymc_gompertz.kernels.joint.trajectory.forces import kick_block
from pymc_gompertz.kernels.joint.trajectory.straightening import (
    bend,
    gradient_in_coordinates,
    straighten,
)
from pymc_gompertz.kernels.simd.elementary import largest, total
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.simd.reference import by_reference
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.priors import log_prior

assert w.N_HYPERPARAMETERS == WIDTH, "The hyperparameters must be the lanes of one value."
_DIFFERENCE = 1e-7


@inner
def _prior(ws: w.Workspace, hyper: Lanes) -> tuple[float, Lanes]:
    """Return the hyperparameters' log prior, and its gradient."""
    weight, gradient = 0.0, splat(0.0)
    for place in range(w.N_HYPERPARAMETERS):
        if ws.model[0].free[place]:
            near = hyper[place] + _DIFFERENCE * lane_numbers()
            prior = log_prior(ws.priors, place, abs(near) if ws.priors[place].positive else near)
            weight += prior[0]
            gradient = where(lane_numbers() == place, (prior[1] - prior[0]) / _DIFFERENCE, gradient)
    return weight, gradient


@inline
def _is_site(ws: w.Workspace, i: int) -> Lanes:
    """Return which lanes of block i do not repeat the last site."""
    return lane_numbers() < len(ws.sites) - WIDTH * i


@inline
def _log_density(ws: w.Workspace, blocks: b.Blocks, hyper: Lanes, momentum: Lanes) -> float:
    """Return minus the energy."""
    weight = _prior(ws, hyper)[0] - 0.5 * total(momentum * momentum)
    for i in range(len(blocks.cells)):
        block = b.block_at(blocks, i)
        weights = b.weigh_block(ws, block, WIDTH * i, hyper)
        for part in (block.cells, block.roles):
            for j in range(len(part)):
                weights -= 0.5 * load(part, (j, b.MOMENTUM)) * load(part, (j, b.MOMENTUM))
        weight += total(where(_is_site(ws, i), weights, 0.0))
    return weight


@inline
def _turn(part: np.ndarray, cosine: float, sine: float) -> None:
    for i in range(len(part)):
        position, momentum = load(part, (i, b.POSITION)), load(part, (i, b.MOMENTUM))
        store(part, (i, b.POSITION), cosine * position + sine * momentum)
        store(part, (i, b.MOMENTUM), cosine * momentum - sine * position)


@inline
def _turn_and_kick(
    ws: w.Workspace, blocks: b.Blocks, hyper: Lanes, angle: float, time: float
) -> Lanes:
    """Move the sites, and return the gradient in the hyperparameters."""
    gradient, cosine, sine = _prior(ws, hyper)[1], math.cos(angle), math.sin(angle)
    for place in range(w.N_HYPERPARAMETERS):
        store(ws.proposed, place, 0.0)
    for i in range(len(blocks.cells) - 1, -1, -1):
        block = b.block_at(blocks, i)
        _turn(block.cells, cosine, sine)
        _turn(block.roles, cosine, sine)
        kick_block(ws, block, hyper, time)
        if i == len(blocks.cells) - 1:  # it comes first, so that its repeats can be taken out
            for place in range(w.N_HYPERPARAMETERS):
                store(ws.proposed, place, where(_is_site(ws, i), load(ws.proposed, place), 0.0))
    for place in range(w.N_HYPERPARAMETERS):
        if ws.model[0].free[place]:
            gradient += where(lane_numbers() == place, total(load(ws.proposed, place)), 0.0)
    return gradient


@inline
def _drift(point: Lanes, momentum: Lanes, signs: Lanes, scale: np.ndarray, time: float) -> tuple:
    """Move the hyperparameters. An sd reflects at 0: to take its size would not be reversible."""
    i = lane_numbers()
    is_sd = i >= w.SD
    while True:
        velocity = wall = splat(0.0)
        for j in range(WIDTH):
            velocity += momentum[j] * load(scale, j)
        waits = where(is_sd & (velocity < 0.0), -point / velocity, math.inf)
        wait = -largest(-waits)
        if not wait < time:
            return point + time * velocity, momentum, signs
        place = int(largest(where(waits == wait, i, 0.0)))
        for j in range(WIDTH):
            wall = where(i == j, scale[j, place], wall)
        point, time = point + wait * velocity, time - wait
        momentum -= (2.0 * velocity[place] / total(wall * wall)) * wall
        signs = where(i == place, -signs, signs)


@lean_kernel
def follow_trajectory(
    ws: w.Workspace,
    blocks: b.Blocks,
    scale: np.ndarray,
    step: float,
    n_steps: int,
    start: np.ndarray,
) -> float:
    """Take `n_steps` leapfrog steps, and accept their end or not. Return the chance that it had.

    Each row of `scale` is the hyperparameters' velocity for one unit of momentum. Their first
    coordinates and gradient go to the rows of `start`.
    """
    ws = by_reference(ws)
    refresh_mean_path(ws)
    propose_current(ws)
    stream, hyper, momentum = ws.stream, splat(0.0), normal(ws.stream)
    for place in range(w.N_HYPERPARAMETERS):
        hyper = where(lane_numbers() == place, ws.shared[place], hyper)
    for i in range(len(blocks.cells)):
        block = b.block_at(blocks, i)
        b.gather(ws, block, WIDTH * i, hyper)
        for t in range(len(block.cells)):
            store(block.cells, (t, b.MOMENTUM), normal(stream))
        for role in range(w.N_ROLES):  # a site without a value of its own stays at 0
            own = load(block.roles, (role, b.SCALE)) > 0.0
            store(block.roles, (role, b.MOMENTUM), where(own, normal(stream), 0.0))
    point, signs = straighten(ws, hyper), splat(1.0)
    hyper, jacobian = bend(ws, point)
    before = _log_density(ws, blocks, hyper, momentum) + jacobian

    for i in range(n_steps + 1):
        angle, time = step * (i > 0), step * (1.0 if 0 < i < n_steps else 0.5)
        point, momentum, signs = _drift(point, momentum, signs, scale, angle)
        hyper, jacobian = bend(ws, point)
        gradient = signs * _turn_and_kick(ws, blocks, signs * hyper, angle, time)
        gradient = gradient_in_coordinates(ws, point, gradient)
        if i == 0:
            store(start, 0, point)
            store(start, 1, gradient)
        if not abs(total(gradient)) < math.inf:
            return 0.0
        for j in range(WIDTH):
            momentum += where(lane_numbers() == j, time * total(gradient * load(scale, j)), 0.0)

    change = _log_density(ws, blocks, signs * hyper, momentum) + jacobian - before
    chance = math.exp(min(change, 0.0)) if abs(change) < math.inf else 0.0
    if uniform(stream)[0] < chance:
        for place in range(w.N_HYPERPARAMETERS):
            ws.shared[place] = abs(hyper[place]) if ws.priors[place].positive else hyper[place]
        for s in range(len(ws.sites)):
            adopt_site(ws, s, 0)
    return chance
