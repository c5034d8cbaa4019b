"""The exact draw of each x_t given its neighbours.

The conditional is a count's likelihood times N(μ, τ²), and so log-concave. Its envelope is a flat
top with two exponential tails, tangent about 1.4 Laplace standard deviations either side of the
mode, which needs about 1.2 tries whatever the count. Even times are independent given odd ones,
and are drawn eight at a time.
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import loglik_change, score_and_curvature
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    lane_numbers,
    load,
    splat,
    store,
    where,
)
from pymc_gompertz.kernels.simd.random import uniform

_MEAN, _VARIANCE, _COUNT, _BASE, _ANCHOR, _K = range(6)
_LARGEST_LOG_MEAN = 600.0
_SMALLEST_LOG_MEAN = -300.0
_MOST_ROUNDS = 200


@inline
def _find_mode(y: Lanes, base: Lanes, anchor: Lanes, k: Lanes, mu: Lanes, tau2: Lanes) -> tuple:
    """Return a point near the mode, the mean, slope and curvature there, and where that worked.

    Newton's method in a bracket. It stops within a quarter of a standard deviation and of a log
    unit, which is close enough that the envelope's tangents slope opposite ways.
    """
    precision = 1.0 / tau2
    weight = y / (1.0 + y * k)
    x = mu + (anchor - mu) * (weight / (weight + precision))
    low, high = minimum(mu, -tau2) - 1.0, maximum(mu, anchor)
    iteration = 0
    while True:
        bounded = minimum(maximum(x, _SMALLEST_LOG_MEAN), _LARGEST_LOG_MEAN)
        mean = where(base > 0.0, math.exp(bounded), 0.0)
        slope, curvature = score_and_curvature(y, mean, k)
        slope -= (x - mu) * precision
        curvature += precision
        step = slope / curvature
        found = step * step * maximum(curvature, 1.0) < 1 / 16
        if not any_lane(~found) or iteration == _MOST_ROUNDS:
            return x, mean, slope, curvature, found
        low, high = where(slope > 0.0, x, low), where(slope > 0.0, high, x)
        newton = x + step
        # Newton crawls down an exponential, so it soon takes turns with bisection.
        trusted = (newton >= low) & (newton <= high) & (iteration < 3 or iteration % 2 == 0)
        x = where(found, x, where(trusted, newton, 0.5 * (low + high)))
        iteration += 1


@inline
def _log_density(d: Lanes, site: tuple, overdispersed: bool) -> Lanes:
    y, mean, below, k, distance, precision = site
    loglik = loglik_change(where(mean > 0.0, d - below, 0.0), y, mean, k, overdispersed) + y * below
    return loglik - d * (0.5 * d + distance) * precision


@inline
def _slope(d: Lanes, site: tuple) -> Lanes:
    y, mean, below, k, distance, precision = site
    moved = minimum(mean * math.exp(where(mean > 0.0, d - below, 0.0)), 1e280)
    return score_and_curvature(y, moved, k)[0] - (d + distance) * precision


@inline
def draw_conditional(work: np.ndarray, i: int, overdispersed: bool, stream: np.ndarray) -> tuple:
    """Draw from the eight conditionals described in ``work[i]``; also return the tries of each.

    A draw is NaN where the conditional is beyond what floating point can describe.
    """
    y, k = load(work, (i, _COUNT)), load(work, (i, _K))
    mu, tau2 = load(work, (i, _MEAN)), load(work, (i, _VARIANCE))
    mode, mean, slope, curvature, found = _find_mode(
        y, load(work, (i, _BASE)), load(work, (i, _ANCHOR)), k, mu, tau2
    )
    # A mode so low that its mean would underflow lies this far below the point that `mean` is at.
    below = maximum(_SMALLEST_LOG_MEAN - mode, 0.0)
    site = (y, mean, below, k, mode - mu, 1.0 / tau2)

    left = -math.sqrt(2.0 / curvature)
    # Under a wide prior, a small count ends the density at a cliff near a mean of 1.
    right = where(mean > 0.0, minimum(-left, 1.5 + maximum(-mode, 0.0) + 2.0 * k), -left)
    left_height, left_slope = _log_density(left, site, overdispersed), _slope(left, site)
    right_height, right_slope = _log_density(right, site, overdispersed), _slope(right, site)
    # The top is where the tangent near the mode meets the one on its uphill side.
    rising = slope > 0.0
    intercept = where(rising, right_height - right_slope * right, left_height - left_slope * left)
    top = slope * intercept / (slope - where(rising, right_slope, left_slope))
    left_mass, right_mass = 1.0 / left_slope, -1.0 / right_slope
    start = left + (top - left_height) * left_mass
    width = right - (top - right_height) * right_mass - start

    draw, tries, pending = splat(0.0), splat(0.0), found
    for _ in range(_MOST_ROUNDS):
        # Two tries between checks: they overlap, and a mispredicted branch costs more.
        for _ in range(2):
            place = uniform(stream) * (left_mass + width + right_mass) - left_mass
            flat = minimum(maximum(place, 0.0), width)
            before = place < 0.0
            depth = 1.0 + (place - flat) * where(before, left_slope, right_slope)
            drop = math.log(maximum(depth, 1e-300))
            d = start + flat + drop * where(before, left_mass, -right_mass)
            draw = where(pending, d, draw)
            tries += where(pending, 1.0, 0.0)
            excess = top + drop - _log_density(d, site, overdispersed)
            pending = pending & (math.log(uniform(stream)) > -excess)
        if not any_lane(pending):
            break
    return where(found & ~pending, mode + draw, math.nan), tries


@inner
def update_latent(
    cells: np.ndarray,
    theta1: float,
    r: float,
    sigma2: float,
    cv2: float,
    overdispersed: bool,
    work: np.ndarray,
    stream: np.ndarray,
) -> float:
    """Redraw x at every time of one series, and return the number of tries."""
    last = len(cells) - 1
    interior = 1.0 / (1.0 + r * r)
    tries = splat(0.0)
    for parity in range(2):
        n = (last - parity) // 2 + 1
        blocks = (n + WIDTH - 1) // WIDTH
        for j in range(blocks * WIDTH):
            t = 2 * min(j, n - 1) + parity  # spare lanes repeat the last time
            cell = cells[t]
            pull = 0.0
            if t > 0:
                pull += r * (cells[t - 1].x - cells[t - 1].shift - theta1) + cell.push
            if t < last:
                pull += r * (cells[t + 1].x - cells[t + 1].shift - theta1 - cells[t + 1].push)
            shrink = interior if 0 < t < last else 1.0
            block, lane = j >> 3, j & 7
            work[block, _MEAN, lane] = cell.shift + theta1 + pull * shrink
            work[block, _VARIANCE, lane] = sigma2 * shrink
            work[block, _COUNT, lane] = cell.count
            work[block, _BASE, lane] = cell.base
            work[block, _ANCHOR, lane] = cell.anchor
            work[block, _K, lane] = cell.dispersion * cv2
        for block in range(blocks):
            x, used = draw_conditional(work, block, overdispersed, stream)
            store(work, (block, _MEAN), x)
            tries += where(lane_numbers() < n - block * WIDTH, used, 0.0)
        for j in range(n):
            # Failure does not depend on the old value, so keeping that is a valid update too.
            drawn = work[j >> 3, _MEAN, j & 7]
            if not math.isnan(drawn):
                cells[2 * j + parity].x = drawn
    return total(tries)
