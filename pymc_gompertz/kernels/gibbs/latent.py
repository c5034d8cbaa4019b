"""The exact draw of each x_t given its neighbours.

The conditional is a count's likelihood times N(μ, τ²), and so log-concave. Its envelope is a flat
top with two exponential tails, tangent about 1.4 Laplace standard deviations either side of the
mode, which needs about 1.2 tries whatever the count. Even times are independent given odd ones,
and are drawn eight at a time.

The draw is that of Onorati, Ruiz-Suarez and Craiu. Their normal envelope needs more tries the
larger the count; this one is the usual envelope of a log-concave density (Devroye 1986, VII.2).

A time with several visits has no such envelope here, and gets a Metropolis step instead.
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import POISSON, loglik_change, score_and_curvature
from pymc_gompertz.kernels.simd import lanes
from pymc_gompertz.kernels.simd.choice import choose
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, load, splat, store, where
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf, uniform
from pymc_gompertz.kernels.state.autoregression import (
    Autoregression,
    start_offset,
    weight_of_next_step,
)
from pymc_gompertz.kernels.state.visits import (
    approximate_cell,
    fill_offsets,
    proposed_visits,
    weigh_cell,
)
from pymc_gompertz.kernels.state.workspace import Workspace, k_of

_MEAN, _VARIANCE, _COUNT, _BASE, _ANCHOR, _K, _OFFSET, _DRAW = range(8)
_LARGEST_LOG_MEAN = 600.0
_SMALLEST_LOG_MEAN = -300.0
_MOST_ROUNDS = 200


@inline
def _find_mode(family: int, count: tuple, mu: Lanes, tau2: Lanes) -> tuple:
    """Return a point near the mode, the mean, slope and curvature there, and where that worked.

    Newton's method in a bracket. It stops within a quarter of a standard deviation and of a log
    unit, which is close enough that the envelope's tangents slope opposite ways.
    """
    y, base, anchor, k = count
    precision = 1.0 / tau2
    weight = score_and_curvature(family, y, y, k)[1]
    x = mu + (anchor - mu) * (weight / (weight + precision))
    low, high = minimum(mu, -tau2) - 1.0, maximum(mu, anchor)
    iteration = 0
    while True:
        bounded = minimum(maximum(x, _SMALLEST_LOG_MEAN), _LARGEST_LOG_MEAN)
        mean = where(base > 0.0, math.exp(bounded), 0.0)
        slope, curvature = score_and_curvature(family, y, mean, k)
        slope -= (x - mu) * precision
        curvature += precision
        step = slope / curvature
        found = step * step * maximum(curvature, 1.0) < 1 / 16
        if not lanes.any_lane(~found) or iteration == _MOST_ROUNDS:
            return x, mean, slope, curvature, found
        low, high = where(slope > 0.0, x, low), where(slope > 0.0, high, x)
        newton = x + step
        # Newton crawls down an exponential, so it soon takes turns with bisection.
        trusted = (newton >= low) & (newton <= high) & (iteration < 3 or iteration % 2 == 0)
        x = where(found, x, where(trusted, newton, 0.5 * (low + high)))
        iteration += 1


@inline
def _log_density(d: Lanes, conditional: tuple) -> Lanes:
    family, y, mean, below, k, distance, precision = conditional
    loglik = loglik_change(family, where(mean > 0.0, d - below, 0.0), y, mean, k) + y * below
    return loglik - d * (0.5 * d + distance) * precision


@inline
def _slope(d: Lanes, conditional: tuple) -> Lanes:
    family, y, mean, below, k, distance, precision = conditional
    moved = minimum(mean * math.exp(where(mean > 0.0, d - below, 0.0)), 1e280)
    return score_and_curvature(family, y, moved, k)[0] - (d + distance) * precision


@inline
def draw_conditional(work: np.ndarray, i: int, family: int, stream: np.ndarray) -> tuple:
    """Draw from the eight conditionals described in ``work[i]``; also return the tries of each.

    A draw is NaN where the conditional is beyond what floating point can describe.
    """
    y, k = load(work, (i, _COUNT)), load(work, (i, _K))
    mu, tau2 = load(work, (i, _MEAN)), load(work, (i, _VARIANCE))
    count = y, load(work, (i, _BASE)), load(work, (i, _ANCHOR)), k
    mode, mean, slope, curvature, found = _find_mode(family, count, mu, tau2)
    # A mode so low that its mean would underflow lies this far below the point that `mean` is at.
    below = maximum(_SMALLEST_LOG_MEAN - mode, 0.0)
    conditional = (family, y, mean, below, k, mode - mu, 1.0 / tau2)

    left = -math.sqrt(2.0 / curvature)
    # Under a wide prior, a small count ends the density at a cliff near a mean of 1.
    right = where(mean > 0.0, minimum(-left, 1.5 + maximum(-mode, 0.0) + 2.0 * k), -left)
    left_slope = _slope(left, conditional)
    for _ in range(_MOST_ROUNDS):
        # Below a sharp cliff, the density is much wider than the curvature at its edge says.
        short = found & (left * left_slope > -0.25)
        if not lanes.any_lane(short):
            break
        left = where(short, 3.0 * left, left)
        left_slope = _slope(left, conditional)
    left_height = _log_density(left, conditional)
    right_height, right_slope = _log_density(right, conditional), _slope(right, conditional)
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
            excess = top + drop - _log_density(d, conditional)
            pending = pending & (math.log(uniform(stream)) > -excess)
        if not lanes.any_lane(pending):
            break
    return where(found & ~pending, mode + draw, math.nan), tries


@inner
def _move_among_visits(ws: Workspace, cell: np.record, mu: float, tau2: float, cv2: float) -> None:
    """Try seven values of x from around the conditional that the pseudo-observations give."""
    made = proposed_visits(ws)
    slope, precision = approximate_cell(made, cell, splat(mu), splat(cv2), False)
    variance = 1.0 / (precision + 1.0 / tau2)
    centre, sd = slope * variance, math.sqrt(variance)
    epsilon = where(lanes.lane_numbers() == 0.0, (cell.x - mu - centre) / sd, logistic(ws.stream))
    d = centre + sd * epsilon
    weight = weigh_cell(made, cell, mu + d, splat(cv2), ws.model[0].family)
    lane = choose(weight - 0.5 * d * d / tau2 - logistic_logpdf(epsilon), 0, ws.stream)[0]
    if lane != 0:
        cell.x = mu + d[lane]


@inline
def _describe_count(
    work: np.ndarray, block: int, lane: int, cell: np.record, visits: np.ndarray, cv2: float
) -> None:
    """Put a cell's only count in a lane, whose variable is then that count's log mean."""
    if cell.end_visit - cell.first_visit != 1:
        for row in range(_COUNT, _DRAW):
            work[block, row, lane] = 0.0
        return
    visit = visits[cell.first_visit]
    work[block, _MEAN, lane] += visit.offset
    work[block, _OFFSET, lane], work[block, _K, lane] = visit.offset, k_of(visit, cv2)
    work[block, _COUNT, lane], work[block, _BASE, lane] = visit.count, visit.base
    work[block, _ANCHOR, lane] = visit.anchor


@inner
def update_latent(
    ws: Workspace, s: int, process: Autoregression, theta1: float, family: int, cv2: float
) -> float:
    """Redraw x at every time of series s, and return the number of tries."""
    cells, visits, work, stream = ws.cells[s], ws.visits, ws.work, ws.stream
    last, r = len(cells) - 1, process.slope
    start_weight = process.variance / process.start_variance
    start_pull = start_weight * (cells[0].intercept - start_offset(process, theta1))
    tries = splat(0.0)
    fill_offsets(ws, s)
    for parity in range(2):
        n = (last - parity) // 2 + 1
        blocks = (n + WIDTH - 1) // WIDTH
        for j in range(blocks * WIDTH):
            t = 2 * min(j, n - 1) + parity  # spare lanes repeat the last time
            cell = cells[t]
            into, pull = start_weight, start_pull
            if t > 0:
                into = weight_of_next_step(process, cells, t - 1)
                pull = into * (r * (cells[t - 1].x - cells[t - 1].shift - theta1) + cell.intercept)
            onward = r * weight_of_next_step(process, cells, t)
            if t < last:
                after = cells[t + 1]
                pull += onward * (after.x - after.shift - theta1 - after.intercept)
            shrink = 1.0 / (into + r * onward)
            block, lane = j // WIDTH, j % WIDTH
            work[block, _MEAN, lane] = cell.shift + theta1 + pull * shrink
            work[block, _VARIANCE, lane] = process.variance * shrink
            _describe_count(work, block, lane, cell, visits, cv2)
        for block in range(blocks):
            if family == POISSON:  # a constant family lets the compiler halve the time
                x, used = draw_conditional(work, block, POISSON, stream)
            else:
                x, used = draw_conditional(work, block, family, stream)
            store(work, (block, _DRAW), x - load(work, (block, _OFFSET)))
            tries += where(lanes.lane_numbers() < n - block * WIDTH, used, 0.0)
        for j in range(n):
            cell, block, lane = cells[2 * j + parity], j // WIDTH, j % WIDTH
            if cell.end_visit - cell.first_visit > 1:
                mu, tau2 = work[block, _MEAN, lane], work[block, _VARIANCE, lane]
                _move_among_visits(ws, cell, mu, tau2, cv2)
            # Failure does not depend on the old value, so keeping that is a valid update too.
            elif not math.isnan(work[block, _DRAW, lane]):
                cell.x = work[block, _DRAW, lane]
    return total(tries)
