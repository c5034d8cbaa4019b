"""Carrying a path along with its parameters: the heart of the joint move.

Replace each count's likelihood by a fixed Gaussian stand-in. Given θ2, r and the rest, θ1 and the
path are then jointly Gaussian, so they can be written as a function of standard normal ε, in O(T).
Holding ε, eight settings of the parameters give eight paths. Each is weighed by its true posterior
density times the Jacobian, so the stand-ins affect only the speed of mixing.

With w = x − mean path − θ1, the path's precision is Ω / σ², where Ω is tridiagonal with pivots p.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import loglik_change
from pymc_gompertz.kernels.simd.elementary import minimum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import (
    Lanes,
    any_lane,
    lane_numbers,
    load,
    mirror,
    splat,
    store,
    where,
)
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf, normal
from pymc_gompertz.kernels.state.site_process import dynamics
from pymc_gompertz.kernels.state.workspace import COEF, LARGEST_ATANH_R, Memory

# Rows of the scratch array. Callers fill MEAN, and NOISE if they turn ε.
MEAN, NOISE, _INVERSE, _ROOT, _DATA, _ONES, _EPSILON = range(7)


class Setting(NamedTuple):
    """Eight settings of one site's parameters. θ1 has a normal prior; an sd of 0 fixes it."""

    theta1_mean: Lanes
    theta1_sd: Lanes
    log_theta2: Lanes
    atanh_r: Lanes
    cv2: Lanes
    blind: bool  # whether zero counts go without a stand-in


@inline
def fill_mean(memory: Memory, s: int, r: Lanes) -> None:
    """Write site s's mean path, less θ1, for each r and the coefficients in `memory.proposed`."""
    cells, covariates = memory.cells, memory.covariates
    on_growth = memory.plan[0].on_growth
    drift = splat(0.0)
    for t in range(cells.shape[1]):
        effect = splat(0.0)
        for k in range(covariates.shape[2]):
            change = load(memory.proposed, COEF + k) - memory.shared[COEF + k]
            effect += change * covariates[s, t, k]
        if t > 0:
            drift = r * drift + (cells[s, t].push + where(on_growth, effect, 0.0))
        store(memory.work, (t, MEAN), cells[s, t].shift + drift + where(on_growth, 0.0, effect))


@inline
def _stand_in(cell: np.record, setting: Setting, overdispersed: bool) -> tuple[Lanes, Lanes]:
    """Return the mean and precision of a count's stand-in."""
    precision = where(setting.blind and cell.count == 0.0, 0.0, cell.precision)
    if not overdispersed or precision == 0.0:
        return splat(cell.pseudo), splat(precision)
    # As the noise shrinks from what it was in warm-up, the likelihood closes in on its own peak.
    noise = cell.poisson_noise + cell.dispersion * setting.cv2
    kept = minimum(noise * (1.0 / cell.noise), 1.0)
    pseudo = cell.anchor + kept * (cell.pseudo - cell.anchor)
    return pseudo, (1.0 + kept * (precision * cell.noise - 1.0)) / noise


@inline
def _factor(
    cells: np.ndarray,
    r: Lanes,
    renewal: Lanes,
    sigma2: Lanes,
    setting: Setting,
    overdispersed: bool,
    work: np.ndarray,
) -> tuple[Lanes, Lanes, Lanes]:
    """Factor Ω. Return −½ log det Ω, and the stand-ins' precision and score for θ1."""
    last = len(cells) - 1
    predicted = renewal  # σ² × the precision of w_t given earlier times
    gain = data = ones = prior_ones = precision = score = log_det = splat(0.0)
    product = splat(1.0)
    for t in range(last + 1):
        cell = cells[t]
        pseudo, weight = _stand_in(cell, setting, overdispersed)
        filtered = predicted + sigma2 * weight
        inverse = 1.0 / (filtered + where(t < last, r * r, 0.0))
        predicted = filtered * inverse
        # Forward substitution on Λ (pseudo − mean), on Λ 1 and on the prior's precision times 1.
        data = gain * data + weight * (pseudo - load(work, (t, MEAN)))
        ones = gain * ones + weight
        prior_ones = gain * prior_ones + (1.0 - r) * where(0 < t < last, 1.0 - r, 1.0)
        gain = r * inverse
        precision += prior_ones * inverse * ones
        score += prior_ones * inverse * data
        root = math.sqrt(inverse)
        store(work, (t, _INVERSE), inverse)
        store(work, (t, _ROOT), root)
        store(work, (t, _DATA), data)
        store(work, (t, _ONES), ones)
        product *= root
        if t % 16 == 15 or t == last:  # before the product can underflow
            log_det += math.log(product)
            product = splat(1.0)
    return log_det, precision, score


@inline
def _whiten(
    cells: np.ndarray, lane: int, theta1: float, r: float, sigma2: float, work: np.ndarray
) -> None:
    """Find the ε of the current path, whose parameters are in `lane`."""
    following = 0.0
    scale = 1.0 / math.sqrt(sigma2)
    for t in range(len(cells) - 1, -1, -1):
        w = cells[t].x - work[t, MEAN, lane] - theta1
        pull = sigma2 * (work[t, _DATA, lane] - theta1 * work[t, _ONES, lane]) + r * following
        work[t, _EPSILON, 0] = (w - pull * work[t, _INVERSE, lane]) * scale / work[t, _ROOT, lane]
        following = w


@inner
def weigh_paths(
    cells: np.ndarray,
    setting: Setting,
    lane: int,
    theta1: float,
    redraw_theta1: bool,
    turn: tuple[Lanes, Lanes],
    overdispersed: bool,
    work: np.ndarray,
    paths: np.ndarray,
    stream: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """Carry one site's path and θ1 to eight settings; return the log weights and the θ1s.

    `lane` holds the current setting, with the current `theta1`. The paths go to `paths`. A weight
    is the density of counts, path and θ1 in the coordinates ε, less the negative binomial's
    constants. With `redraw_theta1`, `lane` must be 0, and the others draw θ1's ε afresh in
    mirrored pairs. `turn` is the cosine and sine of an angle by which each lane's ε is rotated
    towards the NOISE row, and θ1's towards fresh noise.
    """
    r, renewal, sigma2 = dynamics(setting.log_theta2, setting.atanh_r)
    weight, precision, score = _factor(cells, r, renewal, sigma2, setting, overdispersed, work)
    _whiten(cells, lane, theta1, r[lane], sigma2[lane], work)

    # θ1 = its prior mean + its prior sd × raw.
    mean, sd = setting.theta1_mean, setting.theta1_sd
    raw_variance = 1.0 / (1.0 + sd * sd * precision)
    raw = sd * (score - precision * mean) * raw_variance
    raw_sd: Lanes = math.sqrt(raw_variance)
    if sd[lane] > 0.0:
        epsilon = splat(((theta1 - mean[lane]) / sd[lane] - raw[lane]) / raw_sd[lane])
        if redraw_theta1:
            epsilon = mirror(where(lane_numbers() == 0.0, epsilon, logistic(stream)))
            weight -= logistic_logpdf(epsilon)
        elif any_lane(abs(turn[1]) > 0.0):
            epsilon = turn[0] * epsilon + turn[1] * normal(stream)[0]
            weight += 0.5 * epsilon * epsilon
        raw += raw_sd * epsilon
    theta1s = mean + sd * raw
    weight += 0.5 * (math.log(raw_variance * renewal) - raw * raw)

    sigma = math.sqrt(sigma2)
    w = squares = epsilon_squares = splat(0.0)
    for t in range(len(cells) - 1, -1, -1):
        cell = cells[t]
        noise = where(turn[1] == 0.0, 0.0, load(work, (t, NOISE)))  # unused, it may hold anything
        epsilon = turn[0] * work[t, _EPSILON, 0] + turn[1] * noise
        epsilon_squares += epsilon * epsilon
        inverse = load(work, (t, _INVERSE))
        pull = sigma2 * (load(work, (t, _DATA)) - theta1s * load(work, (t, _ONES)))
        following = w
        w = (pull * inverse + sigma * load(work, (t, _ROOT)) * epsilon) + (r * inverse) * following
        innovation = where(t < len(cells) - 1, following - r * w, 0.0)
        squares += innovation * innovation
        x = load(work, (t, MEAN)) + theta1s + w
        store(paths, t, x)
        if cell.base > 0.0:
            k = cell.dispersion * setting.cv2
            weight += loglik_change(x - cell.anchor, cell.count, cell.base, k, overdispersed)
    weight += 0.5 * (epsilon_squares - (squares + renewal * w * w) / sigma2)
    return where(abs(setting.atanh_r) < LARGEST_ATANH_R, weight, -math.inf), theta1s


@inline
def no_turn() -> tuple[Lanes, Lanes]:
    """Return the `turn` that holds ε."""
    return splat(1.0), splat(0.0)


@inline
def adopt_path(cells: np.ndarray, paths: np.ndarray, lane: int) -> None:
    """Make one of the weighed paths the current one."""
    for t in range(len(cells)):
        cells[t].x = paths[t, lane]
