"""The log density that NUTS explores, and its gradient.

A position is the model's parameters, then the ε of each value of its processes. The tape gives the
parameters' own log density, the steps of each process, and each count's offset and dispersion.
Once the paths are drawn, it gives any other term that uses them.
"""

import math

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import loglik_at_anchor, loglik_change, score_and_curvature
from pymc_gompertz.kernels.hamiltonian import layout as c
from pymc_gompertz.kernels.hamiltonian import paths, predictors
from pymc_gompertz.kernels.hamiltonian.layout import ADJOINT, VALUE, TapedDensity
from pymc_gompertz.kernels.hamiltonian.tape import FIRST, backward, forward
from pymc_gompertz.kernels.simd.elementary import LARGEST_EXPONENT, maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, add_to, load, splat, store, where

# The relative step of the finite difference in k. An error in a gradient costs only speed.
_NUDGE = 1e-5
_TINY = 1e-300  # keeps 0 / 0 from a gap


@inline
def _value(density: TapedDensity, source: int) -> Lanes:
    return load(density.sources.strips, (VALUE, source))


@inline
def _shift(density: TapedDensity, link: np.record) -> Lanes:
    """Return what a log expected count adds to w."""
    return _value(density, density.step_sources[link.step].level) + _value(density, link.offset)


@inline
def _noise(density: TapedDensity, i: int) -> Lanes:
    """Return the variance of a log count, over what it was in warm-up."""
    counts, k = density.counts.strips, _value(density, density.links[i].k)
    return (load(counts, (c.COUNTING_NOISE, i)) + k) / load(counts, (c.NOISE, i))


@inline
def _share(density: TapedDensity, i: int) -> Lanes:
    """Return a count's share in the pseudo-observation of its step, so far."""
    whole = load(density.steps.strips, (paths.PRECISION, density.links[i].step))
    return load(density.counts.strips, (c.WEIGHT, i)) / maximum(whole, _TINY)


@inner
def _filter(density: TapedDensity) -> Lanes:
    """Read the tape's results, and filter the paths. Return the log marginal likelihood."""
    steps, counts = density.steps.strips, density.counts.strips
    for i in range(len(density.source_slots)):
        density.sources.flat[VALUE, i] = density.tape.slots[density.source_slots[i]].value
        density.sources.flat[ADJOINT, i] = 0.0
    for t in range(len(density.step_sources)):
        step = density.step_sources[t]
        store(steps, (paths.INTERCEPT, t), _value(density, step.intercept))
        store(steps, (paths.SLOPE, t), _value(density, step.slope))
        store(steps, (paths.VARIANCE, t), _value(density, step.variance))
        store(steps, (paths.PSEUDO, t), 0.0)
        store(steps, (paths.PRECISION, t), 0.0)
    for i in range(len(density.links)):
        link = density.links[i]
        weight, centre = load(counts, (c.PRECISION, i)), load(counts, (c.PSEUDO, i))
        if link.k_varies:
            # As the noise shrinks, the likelihood closes in on its own peak.
            noise = _noise(density, i)
            weight /= noise
            centre += (centre - load(counts, (c.ANCHOR, i))) * (noise - 1.0) / (noise + 1.0)
        centre -= _shift(density, link)
        store(counts, (c.WEIGHT, i), weight)
        store(counts, (c.CENTRE, i), centre)
        add_to(steps, (paths.PRECISION, link.step), weight)
        if link.shares_step:
            centre = (centre - load(steps, (paths.PSEUDO, link.step))) * _share(density, i)
        add_to(steps, (paths.PSEUDO, link.step), centre)
    if len(density.predictors):
        predictors.add_pseudo_observations(density)
    return paths.filter_paths(steps)


@inline
def _weigh_counts(density: TapedDensity, gradient: bool) -> float:
    """Return the counts' log-likelihood but for `_weigh_tallies`, and keep its derivatives."""
    counts = density.counts.strips
    for i in range(len(density.links)):
        link = density.links[i]
        known = _shift(density, link) - load(counts, (c.ANCHOR, i))
        store(counts, (c.CHANGE, i), load(density.steps.strips, (paths.W, link.step)) + known)
        store(counts, (c.K, i), _value(density, link.k))
    result, eights = splat(0.0), density.counts.eights
    for i in range(len(density.kinds)):
        y, base, k = load(eights, (c.Y, i)), load(eights, (c.BASE, i)), load(eights, (c.K, i))
        change, family = load(eights, (c.CHANGE, i)), np.int64(density.kinds[i].family)
        loglik = loglik_change(family, change, y, base, k)
        result += where(base > 0.0, loglik, 0.0)
        if gradient:
            mean = base * math.exp(minimum(change, LARGEST_EXPONENT))
            store(eights, (c.SCORE, i), score_and_curvature(family, y, mean, k)[0])
        if gradient and density.kinds[i].k_varies:
            nudged = loglik_change(family, change, y, base, k * (1 + _NUDGE))
            store(eights, (c.BY_K, i), (nudged - loglik) / maximum(k * _NUDGE, _TINY))
    return total(result)


@inline
def _weigh_tallies(density: TapedDensity, gradient: bool) -> float:
    """Return the part of the log-likelihood that depends on k alone."""
    slots, tallies, rows = density.tape.slots, density.tallies, density.tally_rows
    result = splat(0.0)
    for i in range(len(tallies) // WIDTH):
        for lane in range(WIDTH):
            rows[c.K, i, lane] = slots[tallies[i * WIDTH + lane].k].value
        y, number, k = load(rows, (c.Y, i)), load(rows, (c.BASE, i)), load(rows, (c.K, i))
        family = np.int64(tallies[i * WIDTH].family)
        loglik = loglik_at_anchor(family, y, k)
        result += number * loglik
        if gradient:
            change = loglik_at_anchor(family, y, k * (1 + _NUDGE)) - loglik
            by_k = number * change / maximum(k * _NUDGE, _TINY)
            for lane in range(WIDTH):
                slots[tallies[i * WIDTH + lane].k].adjoint += by_k[lane]
    return total(result)


@inline
def _pass_back(density: TapedDensity) -> None:
    """Take the gradient through the paths, to ε and to the tape's results."""
    steps, counts, sources = density.steps.strips, density.counts.strips, density.sources.strips
    for i in range(len(density.links)):
        add_to(steps, (paths.BY_W, density.links[i].step), load(counts, (c.SCORE, i)))
    paths.differentiate(steps)
    if len(density.predictors):
        predictors.pass_back_predictors(density)
    for t in range(len(density.step_sources)):
        step = density.step_sources[t]
        add_to(sources, (ADJOINT, step.intercept), load(steps, (paths.BY_INTERCEPT, t)))
        add_to(sources, (ADJOINT, step.slope), load(steps, (paths.BY_SLOPE, t)))
        add_to(sources, (ADJOINT, step.variance), load(steps, (paths.BY_VARIANCE, t)))
    for i in range(len(density.links)):
        link = density.links[i]
        by_centre = load(steps, (paths.BY_PSEUDO, link.step))
        if link.shares_step:
            by_centre *= _share(density, i)
        by_shift = load(counts, (c.SCORE, i)) - by_centre
        add_to(sources, (ADJOINT, link.offset), by_shift)
        add_to(sources, (ADJOINT, density.step_sources[link.step].level), by_shift)
        if link.k_varies:
            noise, apart = _noise(density, i), load(counts, (c.CENTRE, i))
            apart -= load(steps, (paths.PSEUDO, link.step))
            by_log = load(steps, (paths.BY_PRECISION, link.step)) * load(counts, (c.WEIGHT, i))
            distance = load(counts, (c.PSEUDO, i)) - load(counts, (c.ANCHOR, i))
            by_noise = by_centre * 2.0 * distance / ((noise + 1.0) * (noise + 1.0))
            by_noise -= (by_log + by_centre * apart) / noise
            by_k = load(counts, (c.BY_K, i)) + by_noise / load(counts, (c.NOISE, i))
            add_to(sources, (ADJOINT, link.k), by_k)
    slots = density.tape.slots
    slots[density.logp].adjoint += 1.0
    for i in range(len(density.source_slots)):
        slots[density.source_slots[i]].adjoint += density.sources.flat[ADJOINT, i]


@inner
def log_density(density: TapedDensity, position: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log density and, if it has room, write the gradient; both without ε's −ε² / 2."""
    slots, parameters, n = density.tape.slots, density.parameters, len(density.parameters)
    for i in range(n):
        slots[parameters[i].coordinate].value = position[i]
    forward(density.tape, FIRST, density.tape.n_early)
    result, wanted, epsilon = slots[density.logp].value, len(gradient) > 0, position[n:]
    if not abs(result) < math.inf:
        return result
    for i in range(len(epsilon)):
        density.steps.flat[paths.EPSILON, i] = epsilon[i]
    by_strip = _filter(density) + paths.colour(density.steps.strips)
    result += total(splat(by_strip)) / (WIDTH if density.steps.strips.ndim == 2 else 1)
    result += _weigh_counts(density, wanted) + _weigh_tallies(density, wanted)
    if len(density.predictors):
        predictors.run_late(density, wanted)
    else:  # any late terms have cancelled their path
        slots[density.late_logp].adjoint += 1.0
    result += slots[density.late_logp].value
    if wanted:
        _pass_back(density)
        backward(density.tape, FIRST, density.tape.n_early)
        by_epsilon = gradient[n:]
        for i in range(len(epsilon)):
            by_epsilon[i] = density.steps.flat[paths.BY_EPSILON, i]
        for i in range(n):
            gradient[i] = slots[parameters[i].coordinate].adjoint
    return result


@inner
def model_logp(density: TapedDensity, position: np.ndarray, logp: float) -> float:
    """Turn the last result of `log_density` into the log density of the parameters and z.

    That is to take out the Jacobian, and to put in ε's own density and the terms that never change.
    """
    slots, n, eights = density.tape.slots, len(density.parameters), density.counts.eights
    for i in range(n):
        logp -= math.log(slots[density.parameters[i].scale].value)
    for i in range(len(position) - n):
        logp -= 0.5 * position[n + i] ** 2 + math.log(density.steps.flat[paths.SD, i])
    for i in range(len(density.kinds)):
        if not density.kinds[i].k_varies:
            y, base, k = load(eights, (c.Y, i)), load(eights, (c.BASE, i)), load(eights, (c.K, i))
            loglik = loglik_at_anchor(np.int64(density.kinds[i].family), y, k)
            logp += total(where(base > 0.0, loglik, 0.0))
    return logp


@inline
def _add_level(density: TapedDensity, sign: float) -> None:
    """Turn w into z, or back."""
    for t in range(len(density.step_sources)):
        level = _value(density, density.step_sources[t].level)
        add_to(density.steps.strips, (paths.W, t), sign * level)


@inline
def write_state(density: TapedDensity, state: np.ndarray) -> None:
    """Write the parameters' values and z, once, at the last position given to `log_density`."""
    n = len(density.parameters)
    for i in range(n):
        state[i] = density.tape.slots[density.parameters[i].value].value
    _add_level(density, 1.0)
    for i in range(len(state) - n):
        state[n + i] = density.steps.flat[paths.W, i]


@lean_kernel
def find_positions(density: TapedDensity, states: np.ndarray, positions: np.ndarray) -> None:
    """Undo `write_state` for each row."""
    slots, parameters, n = density.tape.slots, density.parameters, len(density.parameters)
    for row in range(len(states)):
        for _ in range(density.rounds):
            for i in range(n):
                centre, scale = slots[parameters[i].centre].value, slots[parameters[i].scale].value
                positions[row, i] = (states[row, i] - centre) / scale
            for i in range(n):
                slots[parameters[i].coordinate].value = positions[row, i]
            forward(density.tape, FIRST, density.tape.n_early)
        _filter(density)
        for i in range(states.shape[1] - n):
            density.steps.flat[paths.W, i] = states[row, n + i]
        _add_level(density, -1.0)
        paths.whiten(density.steps.strips)
        for i in range(states.shape[1] - n):
            positions[row, n + i] = density.steps.flat[paths.EPSILON, i]


@lean_kernel
def measure(
    density: TapedDensity,
    positions: np.ndarray,
    logps: np.ndarray,
    gradients: np.ndarray,
    watched: np.ndarray,
    slots: np.ndarray,
    totals: np.ndarray,
    states: np.ndarray,
) -> None:
    """Evaluate each row, copy the `watched` slots, add to the counts' totals, and write states."""
    counts = density.counts.flat
    for row in range(len(positions)):
        logps[row] = log_density(density, positions[row], gradients[row])
        for i in range(len(watched)):
            slots[row, i] = density.tape.slots[watched[i]]
        for i in range(len(totals)):
            family, count = np.int64(density.kinds[i // WIDTH].family), counts[c.Y, i]
            change, k = counts[c.CHANGE, i], counts[c.K, i]
            pseudo_observations.accumulate(totals[i], family, count, change, k)
        write_state(density, states[row])
