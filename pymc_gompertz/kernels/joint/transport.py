"""Transporting a path along with its parameters: the heart of the joint move.

Replace each count's likelihood by a fixed Gaussian pseudo-observation. Given the other parameters,
θ1 and the path are then jointly Gaussian, so they can be written as a function of standard normal
ε, in O(T). Holding ε, eight settings of the parameters give eight paths. Each is weighed by its
true posterior density times the Jacobian, so pseudo-observations affect only the speed of mixing.

With w = x − mean path − θ1, the path's precision is Ω / σ², where Ω is tridiagonal with pivots p.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import loglik_change
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    lane_numbers,
    load,
    mirror,
    splat,
    store,
    where,
)
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf, normal_pair
from pymc_gompertz.kernels.state.site_process import SiteProcess, start_offset, trend_time
from pymc_gompertz.kernels.state.workspace import COEF, Workspace, k_of

# Rows of the scratch array. Callers fill MEAN, and NOISE if they rotate ε; its entry after the
# last time is for θ1.
MEAN, NOISE, _INVERSE, _ROOT, _DATA, _ONES, _EPSILON = range(7)


class Setting(NamedTuple):
    """Eight settings of one site's parameters. θ1 has a normal prior; an sd of 0 fixes it."""

    process: SiteProcess
    theta1_mean: Lanes
    theta1_sd: Lanes
    cv2: Lanes
    family: int


class Move(NamedTuple):
    """How the lanes' ε differs from that of the current state, which is in `lane`.

    It is rotated by an angle towards the NOISE row, and so is θ1's. Or, with
    `redraw_theta1`, `lane` must be 0 and the others draw θ1's ε afresh in mirrored pairs.
    """

    lane: int
    cosine: Lanes
    sine: Lanes
    redraw_theta1: bool
    ignore_zeros: bool  # whether zero counts go without a pseudo-observation


@inline
def holding(lane: int, redraw_theta1: bool = False, ignore_zeros: bool = False) -> Move:
    """Return the move that holds the path's ε."""
    return Move(lane, splat(1.0), splat(0.0), redraw_theta1, ignore_zeros)


@inline
def fill_noise(ws: Workspace) -> None:
    """Draw one path of fresh noise, the same in every lane, for a rotation to turn towards."""
    n = len(ws.year) + 1
    for start in range(0, n, 2 * WIDTH):
        first, second = normal_pair(ws.stream)
        for i in range(min(2 * WIDTH, n - start)):
            store(ws.work, (start + i, NOISE), where(i < WIDTH, first, second)[i % WIDTH])


@inline
def fill_mean(ws: Workspace, s: int, r: Lanes, steeper: Lanes) -> None:
    """Write site s's mean path, less θ1, for each r, change of trend and `ws.proposed`."""
    cells, covariates = ws.cells, ws.covariates
    on_growth = ws.plan[0].on_growth
    drift, first = splat(0.0), trend_time(ws, 0)
    for t in range(cells.shape[1]):
        effect = splat(0.0)
        for k in range(covariates.shape[2]):
            change = load(ws.proposed, COEF + k) - ws.shared[COEF + k]
            effect += change * covariates[s, t, k]
        drift = r * drift + (cells[s, t].intercept + where(on_growth, effect, 0.0))
        shift = cells[s, t].shift + steeper * (first + t)
        store(ws.work, (t, MEAN), shift + drift + where(on_growth, 0.0, effect))


@inline
def _pseudo_observation(cell: np.record, cv2: Lanes, ignore_zeros: bool) -> tuple[Lanes, Lanes]:
    """Return the value and precision of a count's pseudo-observation."""
    precision = where(ignore_zeros and cell.count == 0.0, 0.0, cell.precision)
    if cell.dispersion == 0.0 or precision == 0.0:
        return splat(cell.pseudo), splat(precision)
    # As the noise shrinks from what it was in warm-up, the likelihood closes in on its own peak.
    noise = cell.counting_noise + cell.dispersion * cv2
    kept = minimum(noise * (1.0 / cell.noise), 1.0)
    pseudo = cell.anchor + kept * (cell.pseudo - cell.anchor)
    return pseudo, (1.0 + kept * (precision * cell.noise - 1.0)) / noise


@inline
def _factor(cells: np.ndarray, setting: Setting, move: Move, work: np.ndarray) -> tuple:
    """Factor Ω. Return −½ log det Ω, and the pseudo-observations' precision and score for θ1."""
    last = len(cells) - 1
    r, sigma2, start_variance, stationary = setting.process
    predicted = sigma2 / start_variance  # σ² × the precision of w_t given earlier times
    # A start that is not stationary observes θ1 + w_0, just as a pseudo-observation does.
    ones = where(stationary, 0.0, 1.0 / start_variance)
    prior_ones = (1.0 - r) * where(stationary, r, -1.0)
    data = precision = score = log_det = splat(0.0)
    gain = product = splat(1.0)
    for t in range(last + 1):
        pseudo, weight = _pseudo_observation(cells[t], setting.cv2, move.ignore_zeros)
        filtered = predicted + sigma2 * weight
        inverse = 1.0 / (filtered + where(t < last, r * r, 0.0))
        predicted = filtered * inverse
        # Forward substitution on Λ (pseudo − mean), on Λ 1 and on the prior's precision times 1.
        data = gain * data + weight * (pseudo - load(work, (t, MEAN)))
        ones = gain * ones + weight
        prior_ones = gain * prior_ones + (1.0 - r) * where(t < last, 1.0 - r, 1.0)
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
    return log_det, maximum(precision, 0.0), score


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
def weigh_paths(ws: Workspace, s: int, setting: Setting, move: Move, theta1: float) -> tuple:
    """Transport series s's path and `theta1` to eight settings; return the log weights and θ1s.

    The paths go to ``ws.paths``. A weight is the density of counts, path and θ1 in the coordinates
    ε, less the family's `loglik_at_anchor`.
    """
    cells, work, stream, lane = ws.cells[s], ws.work, ws.stream, move.lane
    r, sigma2, start_variance, _ = setting.process
    weight, precision, score = _factor(cells, setting, move, work)
    _whiten(cells, lane, theta1, r[lane], sigma2[lane], work)

    # θ1 = its prior mean + its prior sd × raw.
    mean, sd = setting.theta1_mean, setting.theta1_sd
    raw_variance = 1.0 / (1.0 + sd * sd * precision)
    raw = sd * (score - precision * mean) * raw_variance
    raw_sd: Lanes = math.sqrt(raw_variance)
    if sd[lane] > 0.0:
        epsilon = splat(((theta1 - mean[lane]) / sd[lane] - raw[lane]) / raw_sd[lane])
        if move.redraw_theta1:
            epsilon = mirror(where(lane_numbers() == 0.0, epsilon, logistic(stream)))
            weight -= logistic_logpdf(epsilon)
        elif total(abs(move.sine)) > 0.0:
            epsilon = move.cosine * epsilon + move.sine * load(work, (len(cells), NOISE))
            weight += 0.5 * epsilon * epsilon
        raw += raw_sd * epsilon
    theta1s = mean + sd * raw
    weight += 0.5 * (math.log(raw_variance * sigma2 / start_variance) - raw * raw)

    sigma = math.sqrt(sigma2)
    w = squares = epsilon_squares = splat(0.0)
    for t in range(len(cells) - 1, -1, -1):
        cell = cells[t]
        noise = where(move.sine == 0.0, 0.0, load(work, (t, NOISE)))  # unused, it may hold anything
        epsilon = move.cosine * work[t, _EPSILON, 0] + move.sine * noise
        epsilon_squares += epsilon * epsilon
        inverse = load(work, (t, _INVERSE))
        pull = sigma2 * (load(work, (t, _DATA)) - theta1s * load(work, (t, _ONES)))
        following = w
        w = (pull * inverse + sigma * load(work, (t, _ROOT)) * epsilon) + (r * inverse) * following
        innovation = where(t < len(cells) - 1, following - r * w, 0.0)
        squares += innovation * innovation
        x = load(work, (t, MEAN)) + theta1s + w
        store(ws.paths, (s, t), x)
        if cell.base > 0.0:
            k = k_of(cell, setting.cv2)
            weight += loglik_change(setting.family, x - cell.anchor, cell.count, cell.base, k)
    start = w + start_offset(setting.process, theta1s)
    weight += 0.5 * (epsilon_squares - squares / sigma2 - start * start / start_variance)
    return weight, theta1s


@inline
def adopt_path(ws: Workspace, s: int, lane: int) -> None:
    """Make one of series s's weighed paths the current one."""
    for t in range(len(ws.year)):
        ws.cells[s, t].x = ws.paths[s, t, lane]
