"""A Hamiltonian trajectory of the hyperparameters, with every site's parameters and path.

With hundreds of sites, the small errors of their Gaussian approximations add up, and a transport
goes only a short way. A trajectory corrects them as it goes. It is split HMC (Shahbaba et al.
2014): the sites' coordinates turn exactly as standard normals would, and are kicked by what that
misses.

An sd that reaches 0 bounces (Neal 2011). The sites see it pass through, as its sign and those of
their coordinates cancel. The end is accepted by the true density, so the forces affect only speed.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.joint.errors import add_to_log_ratio
from pymc_gompertz.kernels.joint.sites import adopt_site, propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.trajectory import blocks as b
from pymc_gompertz.kernels.joint.trajectory.forces import kick_block
from pymc_gompertz.kernels.joint.trajectory.straightening import bend, carry_back, straighten
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, store, where
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.simd.reference import by_reference
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.priors import log_prior

_N = w.N_HYPERPARAMETERS


class Particle(NamedTuple):
    """The hyperparameters in flight. Each array has an entry for each, but `scale`."""

    scale: np.ndarray  # each row is the velocity for one unit of one momentum
    point: np.ndarray  # their coordinates
    momentum: np.ndarray
    velocity: np.ndarray
    signs: np.ndarray  # −1 for an sd that has bounced an odd number of times
    hyper: np.ndarray  # as the sites see them
    gradient: np.ndarray  # in the coordinates
    first_point: np.ndarray
    first_gradient: np.ndarray


def new_particle() -> Particle:
    """Allocate one that does not move."""
    return Particle(np.zeros((_N, _N)), *np.zeros((len(Particle._fields) - 1, _N)))


@inline
def _is_sd(place: int) -> bool:
    return place >= w.SD and place != w.CV


@inner
def _settle(ws: w.Workspace, particle: Particle) -> float:
    """Find the hyperparameters at the point. Return their log prior with the Jacobian.

    The gradient becomes the prior's, in the hyperparameters as the sites see them.
    """
    hyper = particle.hyper
    for place in range(_N):
        hyper[place] = particle.point[place]
    weight = bend(ws, hyper)
    for place in range(_N):
        hyper[place] *= particle.signs[place]
        particle.gradient[place] = 0.0
        if ws.model[0].free[place]:
            near = hyper[place] + b.DIFFERENCE * lane_numbers()
            if place == w.CV:
                prior = log_prior(ws.priors, place, math.exp(near)) + near
            else:
                prior = log_prior(ws.priors, place, abs(near) if _is_sd(place) else near)
            weight += prior[0]
            particle.gradient[place] = (prior[1] - prior[0]) / b.DIFFERENCE
    return weight


@inline
def _is_site(ws: w.Workspace, i: int) -> Lanes:
    """Return which lanes of block i do not repeat the last site."""
    return lane_numbers() < len(ws.sites) - WIDTH * i


@inner
def _log_density(ws: w.Workspace, blocks: b.Blocks, particle: Particle) -> float:
    """Return minus the energy."""
    weight = _settle(ws, particle)
    for place in range(_N):
        weight -= 0.5 * particle.momentum[place] ** 2
    for i in range(len(blocks.cells)):
        block = b.block_at(blocks, i)
        weights = b.weigh_block(ws, block, WIDTH * i, particle.hyper)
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
    ws: w.Workspace, blocks: b.Blocks, particle: Particle, angle: float, time: float
) -> bool:
    """Move the sites, and kick the hyperparameters. Return whether the forces were finite."""
    _settle(ws, particle)
    gradient, cosine, sine = particle.gradient, math.cos(angle), math.sin(angle)
    for place in range(_N):
        store(ws.proposed, place, 0.0)
    for i in range(len(blocks.cells) - 1, -1, -1):
        block = b.block_at(blocks, i)
        _turn(block.cells, cosine, sine)
        _turn(block.roles, cosine, sine)
        kick_block(ws, block, particle.hyper, time)
        if i == len(blocks.cells) - 1:  # it comes first, so that its repeats can be taken out
            for place in range(_N):
                store(ws.proposed, place, where(_is_site(ws, i), load(ws.proposed, place), 0.0))
    for place in range(_N):
        if ws.model[0].free[place]:
            gradient[place] += total(load(ws.proposed, place))
            gradient[place] *= particle.signs[place]
    carry_back(ws, particle.point, gradient)
    size = 0.0
    for place in range(_N):
        size += abs(gradient[place])
        for j in range(_N):
            particle.momentum[j] += time * particle.scale[j, place] * gradient[place]
    return size < math.inf


@inline
def _drift(particle: Particle, time: float) -> None:
    """Move the hyperparameters. An sd reflects at 0: to take its size would not be reversible."""
    scale, point, momentum, velocity = particle[:4]
    while True:
        wait, wall = time, -1
        for place in range(_N):
            velocity[place] = 0.0
            for j in range(_N):
                velocity[place] += momentum[j] * scale[j, place]
            if _is_sd(place) and velocity[place] < 0.0 and -point[place] / velocity[place] < wait:
                wait, wall = -point[place] / velocity[place], place
        for place in range(_N):
            point[place] += wait * velocity[place]
        if wall < 0:
            return
        squares, time = 0.0, time - wait
        for j in range(_N):
            squares += scale[j, wall] ** 2
        for j in range(_N):
            momentum[j] -= 2.0 * velocity[wall] * scale[j, wall] / squares
        particle.signs[wall] *= -1.0


@inline
def _launch(ws: w.Workspace, blocks: b.Blocks, particle: Particle) -> None:
    """Find the coordinates of the current state, and draw their momenta."""
    stream, point = ws.stream, particle.point
    for place in range(_N):
        point[place] = math.log(ws.shared[place]) if place == w.CV else ws.shared[place]
        particle.momentum[place], particle.signs[place] = normal(stream)[0], 1.0
    for i in range(len(blocks.cells)):
        block = b.block_at(blocks, i)
        b.gather(ws, block, WIDTH * i, point)
        for t in range(len(block.cells)):
            store(block.cells, (t, b.MOMENTUM), normal(stream))
        for role in range(len(block.roles)):  # a site without a value of its own stays at 0
            own = load(block.roles, (role, b.SCALE)) > 0.0
            store(block.roles, (role, b.MOMENTUM), where(own, normal(stream), 0.0))
    straighten(ws, point)


@inline
def _adopt(ws: w.Workspace, blocks: b.Blocks, hyper: np.ndarray) -> None:
    """Make the trajectory's end the current state."""
    for place in range(_N):
        if ws.model[0].free[place]:
            value = math.exp(hyper[place]) if place == w.CV else hyper[place]
            ws.shared[place] = abs(value) if _is_sd(place) else value
    for s in range(len(ws.sites)):
        adopt_site(ws, s, 0)
        if ws.model[0].free[w.ERROR_RATIO_SD]:
            log_ratio = blocks.roles[s // WIDTH, b.ERROR, b.VALUE, s % WIDTH] - hyper[w.CV]
            add_to_log_ratio(ws, s, log_ratio - ws.sites[s].log_error_ratio)


@lean_kernel
def follow_trajectory(
    ws: w.Workspace, blocks: b.Blocks, particle: Particle, step: float, n_steps: int
) -> float:
    """Take `n_steps` leapfrog steps, and accept their end or not. Return the chance that it had."""
    ws = by_reference(ws)
    refresh_mean_path(ws)
    propose_current(ws)
    _launch(ws, blocks, particle)
    before = _log_density(ws, blocks, particle)
    for i in range(n_steps + 1):
        angle, time = step * (i > 0), step * (1.0 if 0 < i < n_steps else 0.5)
        _drift(particle, angle)
        finite = _turn_and_kick(ws, blocks, particle, angle, time)
        if i == 0:
            for place in range(_N):
                particle.first_point[place] = particle.point[place]
                particle.first_gradient[place] = particle.gradient[place]
        if not finite:
            return 0.0

    change = _log_density(ws, blocks, particle) - before
    chance = math.exp(min(change, 0.0)) if abs(change) < math.inf else 0.0
    if uniform(ws.stream)[0] < chance:
        _adopt(ws, blocks, particle.hyper)
    return chance
