"""The Gaussian approximations that shape a `TapedDensity`'s coordinates. They affect only speed.

Each is fitted to some states, by matching the true density's average slope and curvature there.
Those of the counts are in `pseudo_observations`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.hamiltonian.density import find_positions, measure
from pymc_gompertz.kernels.hamiltonian.layout import FIELDS, TapedDensity
from pymc_gompertz.kernels.hamiltonian.tape import SLOT
from pymc_gompertz.kernels.simd.lanes import WIDTH

# Draws at which the effects' curvature is measured. It varies little, so few will do.
_PROBES = 8
# Finite differences: in an effect's coordinate, and in a predictor relative to its size.
_EFFECT_NUDGE, _PREDICTOR_NUDGE = 1e-3, 1e-5
# A value that the model cannot explain is kept within this many sds of its pseudo-observation.
_FARTHEST = 5.0
# This curvature, for each squared slope, keeps a pseudo-observation near enough not to lose digits.
_LEAST_CURVATURE = 1e-8
# Keeps a parameter that has hardly moved yet from being given a large effect.
_RIDGE = 0.1
# Newton's method for a path: its most steps, the shares of one that it tries, and the least gain.
_NEWTON_STEPS, _SHARES, _LEAST_GAIN = 50, np.r_[0.0, 0.25 ** np.arange(16)], 0.1


class Effects(NamedTuple):
    """Random effects, which are normal or nearly so given others: their `places`, then slots.

    The rest of the model is about ``exp(slope e − curvature e² / 2)`` in e = loading × value, and
    the coordinate is standardised under that and the prior. Warm-up sets those two slots.
    """

    places: np.ndarray
    loading: np.ndarray
    sd: np.ndarray
    mean: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class StandIns(NamedTuple):
    """The starts and steps of paths for which a normal stands in.

    Each has the slot of its squared residual, in units of its scale, and that of the factor by
    which warm-up widens its variance.
    """

    squares: Any
    widening: Any
    is_start: np.ndarray


class Noise(NamedTuple):
    """The slots of some predictors, and of the parameters that their likelihood has.

    Then come leaves: the parameters' means, and their effects on log sharpness and on shift.
    """

    predictors: np.ndarray
    parameters: np.ndarray
    means: np.ndarray
    sharpening: np.ndarray
    shifting: np.ndarray


class Approximations(NamedTuple):
    """What warm-up sets on a tape."""

    effects: list[Effects]
    noises: list[Noise]
    stand_ins: StandIns


class Measured(NamedTuple):
    """What `measured` finds at each position."""

    logps: np.ndarray
    gradients: np.ndarray
    slots: np.ndarray
    totals: np.ndarray
    states: np.ndarray


def positions_of(density: TapedDensity, states: np.ndarray) -> np.ndarray:
    """Return the position of each state, in the present coordinates."""
    positions = np.empty(states.shape)
    find_positions(density, np.ascontiguousarray(states), positions)
    return positions


def measured(
    density: TapedDensity,
    positions: np.ndarray,
    watched: np.ndarray | None = None,
    *,
    with_totals: bool = False,
    value_only: bool = False,
) -> Measured:
    """Evaluate the density at each position, and copy the `watched` slots."""
    at = np.array([] if watched is None else watched, np.int64)
    found = Measured(
        np.empty(len(positions)),
        np.zeros((len(positions), 0) if value_only else positions.shape),
        np.empty((len(positions), len(at)), SLOT),
        np.zeros(density.counts.flat.shape[1] * with_totals, pseudo_observations.TOTALS),
        np.empty(positions.shape),
    )
    measure(density, positions, found.logps, found.gradients, at, *found[2:])
    return found


def fit_counts(density: TapedDensity, states: np.ndarray) -> None:
    """Fit the counts' pseudo-observations."""
    counts = dict(zip(FIELDS, density.counts.flat, strict=False))
    found = measured(density, positions_of(density, states), with_totals=True, value_only=True)
    counted = np.repeat(COUNTED[density.kinds["family"]], WIDTH)
    pseudo_observations.refit(counts, found.totals, len(states), counted)
    counts["precision"] *= density.approximated


def fit_predictors(
    density: TapedDensity, noises: list[Noise], states: np.ndarray, rng: np.random.Generator
) -> None:
    """Fit the predictors' pseudo-observations. At a single state, that is a step of Newton's."""
    predictors = density.predictors
    if not predictors["approximated"].any():
        return
    positions = positions_of(density, states)
    value, score, bend = _derivatives(density, positions, rng)
    sharpness, shift = np.ones(value.shape), np.zeros(value.shape)
    for noise in noises:
        at = np.isin(predictors["slot"], noise.predictors) & bend.any(axis=0)
        if at.any():
            found = _fit_noise(density, noise, positions, value[:, at], score[:, at], bend[:, at])
            sharpness[:, at], shift[:, at] = found
    total = sharpness.sum(axis=0)
    mean, score, curvature = (
        x.sum(axis=0) / total for x in (sharpness * (value - shift), score, bend)
    )
    curvature += _LEAST_CURVATURE * score**2
    if len(states) > 1:
        loadings = measured(density, positions, predictors["loading"], value_only=True).slots
        loading, place = np.median(loadings["value"], axis=0), predictors["place"]
        pull, weight = (np.bincount(place, x) for x in (score * loading, curvature * loading**2))
        curvature *= np.fmax(pull**2 / weight / _FARTHEST**2, 1.0)[place]
    predictors["curvature"], predictors["slope"] = curvature, score + curvature * mean


def _derivatives(
    density: TapedDensity, positions: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return each predictor's values, and the slopes and curvatures there; or else zeros."""
    predictors = density.predictors
    found = measured(density, positions, predictors["slot"]).slots
    size = _PREDICTOR_NUDGE * (1 + np.abs(np.nan_to_num(found["value"], posinf=0, neginf=0)).max(0))
    bends = []
    for nudge in (size.max(), size * rng.choice([-1.0, 1.0], len(size))):
        predictors["nudge"] = nudge * predictors["approximated"]
        nudged = measured(density, positions, predictors["slot"]).slots
        bends.append((found["adjoint"] - nudged["adjoint"]) / nudge)
    predictors["nudge"] = 0.0
    # Where a likelihood curves upwards, as at an outlier, the size is the weight of IRLS.
    together, bend = np.abs(bends)
    # The two differ if predictors act through each other, as in w − w.mean(). A pseudo-observation
    # would then be too sharp in some direction, which is far worse than having none.
    alone = np.abs(together - bend).sum(axis=0) <= 0.5 * bend.sum(axis=0)
    parts = found["value"], found["adjoint"], bend
    usable = alone & np.isfinite(parts).all(axis=(0, 1)) & (predictors["approximated"] > 0)
    return [np.where(usable, x, 0.0) for x in parts]


def _fit_noise(
    density: TapedDensity,
    noise: Noise,
    positions: np.ndarray,
    value: np.ndarray,
    score: np.ndarray,
    bend: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Regress the sharpness and the shift on the parameters, and return them for each draw."""
    x = measured(density, positions, noise.parameters, value_only=True).slots["value"]
    means = x.mean(axis=0)

    def regress(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        root = np.sqrt(weights / weights.mean())
        centred = root[:, None] * (x - np.average(x, axis=0, weights=weights))
        gram = centred.T @ centred + _RIDGE * np.eye(len(means))
        return np.linalg.solve(gram, centred.T @ (root * (y - np.average(y, weights=weights))))

    usual = np.median(bend, axis=0) + 1e-300
    sharpening = regress(np.log(np.median(bend / usual, axis=1) + 1e-300), np.ones(len(x)))
    sharpness = np.exp((x - means) @ sharpening)[:, None]
    curvature = bend.sum(axis=0) / sharpness.sum()
    # Where each draw's own slope would put the peak. The sharper, the more that matters.
    peaks = (value * curvature + score / sharpness).sum(axis=1) / curvature.sum()
    shifting = regress(peaks, sharpness[:, 0])
    density.tape.slots["value"][np.array(noise[2:])] = means, sharpening, shifting
    return sharpness, ((x - means) @ shifting)[:, None]


def fit_stand_ins(density: TapedDensity, stand_ins: StandIns, states: np.ndarray) -> None:
    """Make each as wide as it has been; but a start as its scale, and a step as most, at least."""
    if len(stand_ins.squares) == 0:
        return
    found = measured(density, positions_of(density, states), stand_ins.squares, value_only=True)
    squares, is_start = found.slots["value"].mean(axis=0), stand_ins.is_start
    usual = np.median(squares[~is_start]) if len(states) > 1 and not is_start.all() else 1.0
    widths = np.maximum(squares, np.where(is_start, 1.0, usual))
    density.tape.slots["value"][stand_ins.widening] = np.where(widths > 0, widths, 1.0)


def approach_mode(
    density: TapedDensity, parts: Approximations, state: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a state with its paths near their mode, and leave the approximations fitted there.

    This is Newton's method with a line search: ε = 0 is the mode of the approximation.
    """
    n = len(density.parameters)
    for _ in range(_NEWTON_STEPS):
        fit_stand_ins(density, parts.stand_ins, state[None])
        fit_predictors(density, [], state[None], rng)
        positions = np.tile(positions_of(density, state[None]), (len(_SHARES), 1))
        positions[:, n:] *= 1 - _SHARES[:, None]
        found = measured(density, positions, value_only=True)
        logps = np.nan_to_num(
            found.logps - 0.5 * np.sum(positions[:, n:] ** 2, axis=1), nan=-np.inf
        )
        if not logps.max() > logps[0] + _LEAST_GAIN:
            break
        state = found.states[logps.argmax()]
    return state


def fit_effects(
    density: TapedDensity, effects: Effects, states: np.ndarray, rng: np.random.Generator
) -> None:
    """Measure the curvature along each coordinate, by nudging them all with random signs."""
    places, slots = effects.places, density.tape.slots["value"]
    own = density.parameters[places]
    positions = positions_of(density, states[:: math.ceil(len(states) / _PROBES)])
    watched = np.concatenate(
        [own["value"], own["scale"], effects.loading, effects.sd, effects.mean]
    )
    found = measured(density, positions, watched)
    value, scale, loading, sd, mean = np.split(found.slots["value"], 5, axis=1)
    nudge = _EFFECT_NUDGE * rng.choice([-1.0, 1.0], value.shape)
    positions[:, places] += nudge
    gradient = found.gradients[:, places]
    bend = (gradient - measured(density, positions).gradients[:, places]) / nudge
    unit = scale * loading
    curvature = np.sum(bend - (scale / sd) ** 2, axis=0) / np.sum(unit**2, axis=0)
    curvature = np.maximum(curvature, 0.0)
    by_effect = (gradient + scale * (value - mean) / sd**2) * unit
    slope = np.sum(by_effect + curvature * loading * value * unit**2, axis=0)
    slope /= np.sum(unit**2, axis=0)
    usable = np.isfinite(curvature + slope) & (curvature > 0)
    slots[effects.curvature] = np.where(usable, curvature, 0.0)
    slots[effects.slope] = np.where(usable, slope, 0.0)
