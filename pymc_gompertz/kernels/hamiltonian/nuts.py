"""The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

Its integrator has two changes:

- Split HMC (Shahbaba, Lan, Johnson and Neal 2014). ε is nearly standard normal, and the flow under
  that density is a rotation, so a longer path needs no smaller step.
- WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025). A step that changes the energy too much is
  halved until it does not, so trajectories get through a funnel. It is valid only if the reverse
  step would be halved as often.

To look for a U-turn in the parameters alone is our choice. It is exact, as any rule is that depends
on a subtree's two ends and not on where the trajectory began.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.hamiltonian.density import log_density, model_logp, write_state
from pymc_gompertz.kernels.hamiltonian.jumps import JumpProposal, jump
from pymc_gompertz.kernels.hamiltonian.layout import TapedDensity
from pymc_gompertz.kernels.hamiltonian.metric import Metric
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH
from pymc_gompertz.kernels.simd.random import normal_pair, uniform

MOST_DEPTH = 16  # 65,535 steps; each level keeps a point
_DIVERGENT = 1000.0  # the rise in energy that Hoffman and Gelman give, and PyMC uses
_LARGEST_STEP = 1.4  # lengthened by a quarter, still short of 2, where the leapfrog turns unstable
# Points. 0 and 1 are the tree's earlier and later end; each unfinished subtree has a LEFTMOST.
_TRIAL, _BACK, _CANDIDATE, CURRENT, _LEFTMOST = range(2, 7)
N_POINTS = _LEFTMOST + MOST_DEPTH
# A point's rows. The parameters' momentum and force are in the metric's standard coordinates.
POSITION, _MOMENTUM, _FORCE, _STANDARD = range(N_ROWS := 4)
SETTINGS = np.dtype(
    [(name, "f8") for name in ("step_size", "target_accept", "tolerance", "gain")]
    + [(name, "i8") for name in ("max_depth", "most_halvings", "jump_tries", "jumps_accepted")]
    + [("rotate", "?"), ("renew_paths", "?")],
    align=True,
)
# A transition's statistics. All but the first have PyMC's names.
STATS = (
    "moved",
    "diverging",
    "acceptance_rate",
    "n_steps",
    "tree_depth",
    "reached_max_treedepth",
    "step_size",
    "energy",
    "model_logp",
)
MOVED, DIVERGING, _ACCEPTANCE, N_STEPS, _DEPTH, CAPPED, _STEP_SIZE, ENERGY, LOGP = range(len(STATS))
_HALVINGS_AT_A_WALL = 5  # about 60 gradients


class Sampler(NamedTuple):
    """A chain's arrays."""

    settings: np.ndarray  # (1,) SETTINGS; warm-up tunes the step size while the gain is positive
    stream: np.ndarray
    metric: Metric
    points: np.ndarray  # (N_POINTS, N_ROWS, position)
    logps: np.ndarray  # (N_POINTS,), without ε's own
    scratch: np.ndarray  # (parameters,)
    proposal: JumpProposal


@inline
def _dot(x: np.ndarray, y: np.ndarray) -> float:
    a = b = c = d = 0.0  # four sums, which need not wait for each other
    for i in range(len(x) // 4):
        a, b = a + x[4 * i] * y[4 * i], b + x[4 * i + 1] * y[4 * i + 1]
        c, d = c + x[4 * i + 2] * y[4 * i + 2], d + x[4 * i + 3] * y[4 * i + 3]
    for i in range(len(x) // 4 * 4, len(x)):
        a += x[i] * y[i]
    return (a + b) + (c + d)


@inner
def _stretch(sampler: Sampler, x: np.ndarray, result: np.ndarray) -> None:
    """Multiply by the metric's low-rank factor."""
    for i in range(len(sampler.metric.scale)):
        result[i] = x[i]
    for k in range(len(sampler.metric.stretch)):
        direction = sampler.metric.directions[k]
        along = sampler.metric.stretch[k] * _dot(direction, x)
        for i in range(len(direction)):
            result[i] += along * direction[i]


@inner
def _evaluate(density: TapedDensity, sampler: Sampler, at: int) -> None:
    """Set a point's log density and force, from its position."""
    point, scratch = sampler.points[at], sampler.scratch
    sampler.logps[at] = log_density(density, point[POSITION], point[_FORCE])
    for i in range(len(scratch)):
        scratch[i] = point[_FORCE, i] * sampler.metric.scale[i]
    _stretch(sampler, scratch, point[_FORCE])


@inner
def _copy(sampler: Sampler, source: int, target: int, n: int, rows: int = N_ROWS) -> None:
    for row in range(rows):
        old, new = sampler.points[source, row], sampler.points[target, row]
        for i in range(len(sampler.metric.scale) if row == _STANDARD else n):
            new[i] = old[i]
    sampler.logps[target] = sampler.logps[source]


@inner
def _energy(sampler: Sampler, at: int) -> float:
    """Return the energy: infinite outside the support, and NaN where numbers have failed."""
    point, n = sampler.points[at], len(sampler.metric.scale)
    if sampler.logps[at] == -math.inf:
        return math.inf
    squares = _dot(point[_MOMENTUM], point[_MOMENTUM]) + _dot(
        point[POSITION, n:], point[POSITION, n:]
    )
    energy = 0.5 * squares - sampler.logps[at]
    return energy if abs(energy) < math.inf else math.nan


@inner
def _integrate(
    density: TapedDensity, sampler: Sampler, start: int, at: int, time: float, halvings: int
) -> float:
    """Go on from one point for some time, into another. Return the energy there.

    That is infinite at a wall: where the density ends, though fine steps had kept their energy.
    It is NaN if the density was lost in any other way.
    """
    n, size, step = len(sampler.metric.scale), sampler.points.shape[2], time / 2**halvings
    _copy(sampler, start, at, size)
    point, velocity = sampler.points[at], sampler.scratch
    position, momentum, force = point[POSITION], point[_MOMENTUM], point[_FORCE]
    cosine, sine, pull = math.cos(step), math.sin(step), math.sin(step)
    if not sampler.settings[0].rotate:  # the leapfrog's approximation to that rotation
        cosine, sine, pull = 1.0 - step**2 / 2, step, step - step**3 / 4
    is_fine = halvings >= _HALVINGS_AT_A_WALL
    first = _energy(sampler, at) if is_fine else math.nan
    for _ in range(2**halvings):
        is_steady = is_fine and abs(_energy(sampler, at) - first) <= sampler.settings[0].tolerance
        for i in range(size):
            momentum[i] += 0.5 * step * force[i]
        _stretch(sampler, momentum, velocity)
        for i in range(n):
            position[i] += step * sampler.metric.scale[i] * velocity[i]
            point[_STANDARD, i] += step * momentum[i]
        for i in range(np.uint64(n), np.uint64(size)):
            q, p = position[i], momentum[i]
            position[i], momentum[i] = cosine * q + sine * p, cosine * p - pull * q
        _evaluate(density, sampler, at)
        if not abs(sampler.logps[at]) < math.inf:
            return math.inf if is_steady else math.nan
        for i in range(size):
            momentum[i] += 0.5 * step * force[i]
    return _energy(sampler, at)


@inner
def _is_last_try(before: float, after: float, tolerance: float) -> bool:
    """Tell whether a step is fine enough, or has met a wall, which no halving gets through."""
    return abs(after - before) <= tolerance or after == math.inf


@inner
def _step(
    density: TapedDensity, sampler: Sampler, end: int, time: float, before: float, stats: np.ndarray
) -> tuple[float, bool]:
    """Extend one end of the tree. Return the energy there, and whether the step is valid."""
    tolerance, energy, halvings = sampler.settings[0].tolerance, math.nan, 0
    for halvings in range(sampler.settings[0].most_halvings + 1):
        energy = _integrate(density, sampler, end, _TRIAL, time, halvings)
        stats[N_STEPS] += 2**halvings
        if halvings == 0 and energy < math.inf:
            stats[_ACCEPTANCE] += math.exp(-abs(energy - before))
        if _is_last_try(before, energy, tolerance):
            break
    valid = energy < math.inf
    for fewer in range(halvings):
        if valid:
            back = _integrate(density, sampler, _TRIAL, _BACK, -time, fewer)
            stats[N_STEPS] += 2**fewer
            valid = not _is_last_try(energy, back, tolerance)
    if valid:
        _copy(sampler, _TRIAL, end, sampler.points.shape[2])
    return energy, valid


@inner
def _turned(sampler: Sampler, first: int, last: int, time: float) -> bool:
    """Return whether the parameters, or else ε, have begun to come back between two points."""
    one, other, n = sampler.points[first], sampler.points[last], len(sampler.metric.scale)
    row = _STANDARD if n > 0 else POSITION
    at_first = at_last = 0.0
    for i in range(n if n > 0 else one.shape[1]):
        distance = (other[row, i] - one[row, i]) * time
        at_first += distance * one[_MOMENTUM, i]
        at_last += distance * other[_MOMENTUM, i]
    return at_first <= 0.0 or at_last <= 0.0


@inner
def _draw_normal(stream: np.ndarray, x: np.ndarray) -> None:
    for start in range(0, len(x), 2 * WIDTH):
        first, second = normal_pair(stream)
        for i in range(min(2 * WIDTH, len(x) - start)):
            x[start + i] = first[i] if i < WIDTH else second[i - WIDTH]


@inner
def _renew_paths(density: TapedDensity, sampler: Sampler) -> None:
    """Make an independence Metropolis–Hastings step, with a standard normal proposal for ε.

    A trajectory that suits the parameters is short for ε. The proposal's density is the term that
    `log_density` leaves out, so the ratio is that of its results.
    """
    trial, n = sampler.points[_TRIAL, POSITION], len(sampler.metric.scale)
    _copy(sampler, CURRENT, _TRIAL, n, 1)
    _draw_normal(sampler.stream, trial[n:])
    sampler.logps[_TRIAL] = log_density(density, trial, trial[:0])
    change = sampler.logps[_TRIAL] - sampler.logps[CURRENT]
    if math.log(uniform(sampler.stream)[0]) < change < math.inf:
        _copy(sampler, _TRIAL, CURRENT, len(trial), 1)


@inline
def _begin(sampler: Sampler) -> float:
    """Draw a momentum, and start a tree. Return its energy."""
    point = sampler.points[CURRENT]
    _draw_normal(sampler.stream, point[_MOMENTUM])
    for i in range(len(sampler.metric.scale)):
        point[_STANDARD, i] = 0.0
    for end in range(2):
        _copy(sampler, CURRENT, end, point.shape[1])
    return _energy(sampler, CURRENT)


@inner
def _transition(density: TapedDensity, sampler: Sampler, stats: np.ndarray) -> None:
    """Double a trajectory until it turns, and choose a point of it as the current one."""
    settings, stream, size = sampler.settings[0], sampler.stream, sampler.points.shape[2]
    turning = len(sampler.metric.scale) if len(sampler.metric.scale) > 0 else size
    stats[ENERGY] = first = earlier = later = _begin(sampler)
    # A fixed step could resonate with the rotation.
    step = settings.step_size * (0.75 + 0.5 * uniform(stream)[0])
    log_weight, tried, going, depth = 0.0, 0, True, 0
    while going and depth < settings.max_depth:
        u = uniform(stream)
        end = int(u[0] < 0.5)
        time, energy = (step, later) if end else (-step, earlier)
        log_new = -math.inf
        for leaf in range(2**depth):
            energy, going = _step(density, sampler, end, time, energy, stats)
            tried += 1
            if not energy - first < _DIVERGENT:
                # To reach the edge of the support is no failure of the integrator.
                stats[DIVERGING], going = energy != math.inf, False
            if not going:
                break
            log_new = np.logaddexp(log_new, first - energy)
            if math.log(uniform(stream)[0]) < first - energy - log_new:
                _copy(sampler, end, _CANDIDATE, size, 1)
            for level in range(depth):
                if leaf % 2 ** (level + 1) == 0:
                    _copy(sampler, end, _LEFTMOST + level, turning)
                elif (leaf + 1) % 2 ** (level + 1) == 0:
                    going = going and not _turned(sampler, _LEFTMOST + level, end, time)
            if not going:
                break
        depth += 1
        if going:
            earlier, later = (earlier, energy) if end else (energy, later)
            if math.log(u[1]) < log_new - log_weight:
                _copy(sampler, _CANDIDATE, CURRENT, size, 1)
                stats[MOVED] = 1.0
            log_weight = np.logaddexp(log_weight, log_new)
            going = not _turned(sampler, 0, 1, 1.0)
    stats[_ACCEPTANCE] /= tried
    stats[_DEPTH], stats[CAPPED], stats[_STEP_SIZE] = depth, going, settings.step_size
    if settings.gain > 0.0:
        change = settings.gain * (stats[_ACCEPTANCE] - settings.target_accept)
        settings.step_size = min(settings.step_size * math.exp(change), _LARGEST_STEP)
        settings.gain /= 1.0 + 0.1 * settings.gain


@lean_kernel
def run_transitions(
    density: TapedDensity, sampler: Sampler, states: np.ndarray, stats: np.ndarray
) -> None:
    """Make a transition, then jumps, for each row of `states` and of `stats`, which holds zeros."""
    settings, position, trial = (
        sampler.settings[0],
        sampler.points[CURRENT, POSITION],
        sampler.points[_TRIAL, POSITION],
    )
    for draw in range(len(states)):
        if draw == 0:
            _evaluate(density, sampler, CURRENT)
        _transition(density, sampler, stats[draw])
        if settings.renew_paths:
            _renew_paths(density, sampler)
        if settings.jump_tries > 0:
            proposal, logp = sampler.proposal, sampler.logps[CURRENT]
            settings.jumps_accepted += jump(
                density, proposal, settings.jump_tries, sampler.stream, position, logp, trial
            )
        _evaluate(density, sampler, CURRENT)
        stats[draw, LOGP] = model_logp(density, position, sampler.logps[CURRENT])
        write_state(density, states[draw])
