"""The log-likelihood's gradient, by Fisher's identity (Cappé, Moulines and Rydén 2005).

It is the posterior mean of the gradient of the joint log density of the counts and the path.
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import loglik_at_anchor, loglik_change, score_and_curvature
from pymc_gompertz.kernels.process import INTERCEPT, LEVEL, SLOPE, VARIANCE
from pymc_gompertz.kernels.quadrature.links import MASS, POINT, XI, XI_BEFORE, XI_SQUARED
from pymc_gompertz.kernels.quadrature.nodes import Node, take_step
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner, kernel
from pymc_gompertz.kernels.simd.lanes import load, splat

_LOG_K_STEP = 1e-4


@inner
def _expect(node: Node, grid: np.ndarray, row: int) -> float:
    result = splat(0.0)
    for block in range(node.first, node.end):
        result += load(grid, (block, MASS)) * load(grid, (block, row))
    return total(result)


@inner
def _expected_slope(node: Node, grid: np.ndarray) -> float:
    result = splat(0.0)
    for block in range(node.first, node.end):
        mean = node.mean * math.exp(minimum(load(grid, (block, POINT)) + node.shift, 400.0))
        slope = score_and_curvature(node.family, node.y, minimum(mean, 1e100), node.k)[0]
        result += load(grid, (block, MASS)) * slope
    return total(result)


@inner
def _dispersion_score(node: Node, grid: np.ndarray) -> float:
    """Differentiate in log k by a central difference: digammas would cancel as k → 0."""
    n = maximum(node.y, 1.0)
    mode = node.prior_mean + node.w - math.log(n)
    result = 0.0
    for side in (-1.0, 1.0):
        k = node.k * (1.0 + side * _LOG_K_STEP)
        change = splat(0.0)
        for block in range(node.first, node.end):
            d = load(grid, (block, POINT)) + mode
            change += load(grid, (block, MASS)) * loglik_change(node.family, d, node.y, n, k)
        result += side * (total(change) + loglik_at_anchor(node.family, node.y, k))
    return result / (2 * _LOG_K_STEP)


@inner
def _link_score(nodes: np.ndarray, grid: np.ndarray, t: int) -> tuple[float, float]:
    """Return the derivatives in the slope and the variance of node t's link; set `mean_pull`."""
    node, before = nodes[t], nodes[max(t - 1, 0)]  # the first link has slope 0, whatever its score
    sd = math.sqrt(node.v)
    xi = _expect(node, grid, XI) / sd
    node.mean_pull = node.pull + xi
    by_r = before.w * node.mean_pull + node.pull * _expect(before, grid, POINT)
    by_v = node.pull * (node.pull + 2 * xi) + _expect(node, grid, XI_SQUARED) / node.v
    return by_r + _expect(node, grid, XI_BEFORE) / sd, 0.5 * by_v


@inline
def _sum(rows: np.ndarray, row: int, first: int) -> float:
    """Add up a row. Numba's own `sum` would import SciPy whenever the cache is read."""
    result = 0.0
    for time in range(first, rows.shape[1]):
        result += rows[row, time]
    return result


@kernel
def score(nodes: np.ndarray, grid: np.ndarray, steps: np.ndarray, by_steps: np.ndarray) -> tuple:
    """Fill in the derivatives in `steps`, which must start as 0, after `run_passes`.

    Return that in log k, and those in the fields of a `Process` that is the same at all times.
    Every node must have a count.
    """
    arriving = np.empty((nodes[-1].time + 1, 3))  # what `take_step` was given at each time
    after, mean = 0, 0.0
    for node in nodes:
        r, v = 1.0, 0.0
        for time in range(after, node.time + 1):
            arriving[time, 0], arriving[time, 1], arriving[time, 2] = mean, r, v
            mean, r, v = take_step(steps, time, mean, r, v)
        after = node.time + 1

    by_log_k = by_mean = onward = 0.0
    next_v = math.inf
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        by_r, by_v = _link_score(nodes, grid, t)
        if node.k > 0:
            by_log_k += _dispersion_score(node, grid) * (1.0 - node.known_variance / node.k)
        # The links and the count give the same derivative; the less curved has less error.
        if node.curvature * minimum(node.v, next_v) > 1.0:
            by_steps[LEVEL, node.time] = node.mean_pull - onward
        else:
            by_steps[LEVEL, node.time] = _expected_slope(node, grid)
        onward, next_v = node.r * node.mean_pull, node.v
        by_mean += by_steps[LEVEL, node.time]
        for time in range(node.time, nodes[t - 1].time if t else -1, -1):  # `take_step`, in reverse
            mean, r, v = arriving[time, 0], arriving[time, 1], arriving[time, 2]
            slope = steps[SLOPE, time]
            by_steps[INTERCEPT, time], by_steps[VARIANCE, time] = by_mean, by_v
            by_steps[SLOPE, time] = by_mean * mean + by_r * r + 2.0 * by_v * slope * v
            by_mean, by_r, by_v = by_mean * slope, by_r * slope, by_v * slope**2
    later = _sum(by_steps, INTERCEPT, 1), _sum(by_steps, SLOPE, 1), _sum(by_steps, VARIANCE, 1)
    start = by_steps[INTERCEPT, 0], by_steps[VARIANCE, 0]
    return by_log_k, (*start, *later, _sum(by_steps, LEVEL, 0))
