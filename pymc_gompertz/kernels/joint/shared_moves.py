"""Joint moves of the shared unknowns, with every site and path carried along.

For one series the shared unknowns are its θ2, b, coefficients and α. Proposals live in coordinates
in which log σ² stands for log θ2, because the counts pin σ² down far better.
"""

import math

from pymc_gompertz.kernels.families import loglik_at_anchor
from pymc_gompertz.kernels.joint.ridges import propose_noise_ridge, propose_site_ridge
from pymc_gompertz.kernels.joint.sites import (
    adopt_site,
    carry_dynamics,
    propose_current,
    refresh_mean_path,
    weigh_site,
)
from pymc_gompertz.kernels.joint.transport import no_turn
from pymc_gompertz.kernels.simd.choice import choose, lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import inline, inner, section
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, mirror, splat, store, where
from pymc_gompertz.kernels.simd.random import normal_pair, uniform
from pymc_gompertz.kernels.state.priors import log_prior
from pymc_gompertz.kernels.state.site_process import persistence
from pymc_gompertz.kernels.state.workspace import ATANH_R, CV, LOG_THETA2, MU, SD, THETA1, Memory


@inline
def _shear(memory: Memory, atanh_r: Lanes) -> Lanes:
    """Return log σ² − log θ2 if both are free, else 0. The Jacobian is 1."""
    free = memory.plan[0].free
    if free[MU + LOG_THETA2] and free[MU + ATANH_R]:
        return math.log(persistence(atanh_r)[1])
    return 0.0 * atanh_r


@inline
def coordinate(memory: Memory, axis: int) -> float:
    """Return the current state's coordinate along one axis of the proposals."""
    place = memory.axes[axis].place
    shear = _shear(memory, memory.shared[MU + ATANH_R]) if place == MU + LOG_THETA2 else 0.0
    return memory.shared[place] + shear


@inline
def _propose_independently(memory: Memory) -> Lanes:
    """Put draws from a Student t with 4 degrees of freedom in lanes 1 to 7; return −log q.

    They come in mirrored pairs, the current state's included, which makes the chain a little
    antithetic.
    """
    n_axes = len(memory.axes)
    stream, work = memory.stream, memory.work
    stretch = math.sqrt(-2.0 / math.log(uniform(stream) * uniform(stream)))
    radius2 = spare = splat(0.0)
    for i in range(n_axes):
        if i % 2 == 0:
            noise, spare = normal_pair(stream)
        else:
            noise = spare
        value = splat(memory.axes[i].centre)
        for j in range(i):
            value += memory.factor[i, j] * load(work, (j, 0))
        current = (coordinate(memory, i) - value[0]) / memory.factor[i, i]
        standard = mirror(where(lane_numbers() == 0.0, current, noise * stretch))
        store(work, (i, 0), standard)
        store(memory.proposed, memory.axes[i].place, value + memory.factor[i, i] * standard)
        radius2 += standard * standard
    return 0.5 * (4 + n_axes) * math.log(1.0 + 0.25 * radius2)


@inline
def _propose_on_line(memory: Memory, line: int) -> int:
    """Put a lattice along one column of the proposal's factor in the lanes; return the current."""
    steps, lane = lattice(memory.spacings[line], memory.stream)
    for i in range(len(memory.axes)):
        value = coordinate(memory, i) + steps * memory.factor[i, line]
        store(memory.proposed, memory.axes[i].place, value)
    return lane


@inner
def settle_shared(
    memory: Memory, weight: Lanes, current: int, redraw_theta1: bool, blind: bool
) -> tuple[bool, float]:
    """Choose among the lanes of `memory.proposed`, whose proposal's log weight is `weight`.

    Return whether the state moved, and the effective number of lanes.
    """
    proposed = memory.proposed
    for i in range(len(memory.axes)):
        place = memory.axes[i].place
        # The round trip through the coordinates must not move the current state.
        value = where(lane_numbers() == current, memory.shared[place], load(proposed, place))
        store(proposed, place, value)
        weight += log_prior(memory.priors, place, value)
    cv = load(proposed, CV)
    for i in range(len(memory.tallies)):
        k = memory.tallies[i, 1] * cv * cv
        weight += memory.tallies[i, 2] * loglik_at_anchor(memory.tallies[i, 0], k)
    for s in range(len(memory.sites)):
        log_theta2, atanh_r, prior = carry_dynamics(memory, s, current, False)
        weight += prior
        weight += weigh_site(
            memory, s, current, log_theta2, atanh_r, redraw_theta1, no_turn(), blind
        )

    lane, spread = choose(weight, current, memory.stream)
    if lane != current:
        for i in range(len(memory.axes)):
            memory.shared[memory.axes[i].place] = proposed[memory.axes[i].place, lane]
        for s in range(len(memory.sites)):
            adopt_site(memory, s, lane)
        if memory.covariates.shape[2] > 0:
            refresh_mean_path(memory)
    return lane != current, spread


@section
def move_shared(memory: Memory, line: int) -> bool:
    """Move along one line or, if `line` is −1, to an independent draw. Return whether it moved."""
    propose_current(memory)
    if line < 0:
        weight, current = _propose_independently(memory), 0
    elif line < len(memory.axes):
        weight, current = splat(0.0), _propose_on_line(memory, line)
    elif memory.plan[0].free[SD + THETA1]:
        weight, current = propose_site_ridge(memory, memory.spacings[line])
    else:
        weight, current = propose_noise_ridge(memory, memory.spacings[line])
    if line < len(memory.axes):
        shear = _shear(memory, load(memory.proposed, MU + ATANH_R))
        store(memory.proposed, MU + LOG_THETA2, load(memory.proposed, MU + LOG_THETA2) - shear)
    redraw_theta1 = line < 0 and len(memory.sites) == 1
    moved, spread = settle_shared(memory, weight, current, redraw_theta1, False)
    if memory.plan[0].tuning and line >= 0:
        memory.spacings[line] = tuned_spacing(memory.spacings[line], spread, 10.0)
    return moved
