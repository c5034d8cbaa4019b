"""The log-likelihood's gradient, by Fisher's identity: the posterior mean of the joint's."""

import math

import numpy as np

from pymc_gompertz.kernels.families import loglik_at_anchor, loglik_change, score_and_curvature
from pymc_gompertz.kernels.quadrature.links import MASS, POINT, XI, XI_BEFORE, XI_SQUARED
from pymc_gompertz.kernels.quadrature.nodes import Node
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inner, kernel
from pymc_gompertz.kernels.simd.lanes import load, splat

_LOG_K_STEP = 1e-4


@inner
def _expect(node: Node, cells: np.ndarray, row: int) -> float:
    result = splat(0.0)
    for block in range(node.first, node.end):
        result += load(cells, (block, MASS)) * load(cells, (block, row))
    return total(result)


@inner
def _expected_slope(node: Node, cells: np.ndarray) -> float:
    result = splat(0.0)
    for block in range(node.first, node.end):
        mean = node.mean * math.exp(minimum(load(cells, (block, POINT)) + node.shift, 400.0))
        slope = score_and_curvature(node.y, minimum(mean, 1e100), node.k)[0]
        result += load(cells, (block, MASS)) * slope
    return total(result)


@inner
def _dispersion_score(node: Node, cells: np.ndarray) -> float:
    """Differentiate in log k by a central difference: digammas would cancel as k → 0."""
    n = maximum(node.y, 1.0)
    mode = node.prior_mean + node.w - math.log(n)
    result = 0.0
    for side in (-1.0, 1.0):
        k = node.k * (1.0 + side * _LOG_K_STEP)
        change = splat(0.0)
        for block in range(node.first, node.end):
            d = load(cells, (block, POINT)) + mode
            change += load(cells, (block, MASS)) * loglik_change(d, node.y, n, k, k > 0)
        result += side * (total(change) + loglik_at_anchor(node.y, k))
    return result / (2 * _LOG_K_STEP)


@kernel
def score(
    nodes: np.ndarray,
    cells: np.ndarray,
    growth: np.ndarray,
    r: float,
    by_offset: np.ndarray,
    by_growth: np.ndarray,
) -> tuple[float, float, float, float]:
    """Return the derivatives in θ2, r, σ² and log k, and fill in those in offset and growth.

    They are partial derivatives in the arguments of `centre_nodes`, after `run_passes`. Every
    node must have a count.
    """
    by_theta2 = by_r = by_sigma2 = by_log_k = before_w = before_d = 0.0
    for node in nodes:
        sd = math.sqrt(node.v)
        d = xi = xi_squared = xi_before = 0.0
        for row in (POINT, XI, XI_SQUARED, XI_BEFORE):
            d, xi, xi_squared, xi_before = xi, xi_squared, xi_before, _expect(node, cells, row)
        node.mean_pull = node.pull + xi / sd
        by_v = 0.5 * (node.pull * (node.pull + 2 * xi / sd) + xi_squared / node.v)
        by_carry = before_w * node.mean_pull + node.pull * before_d + xi_before / sd
        by_theta2 += by_v * node.dv_dtheta2
        by_sigma2 += by_v * node.dv_dsigma2
        by_r += by_v * node.dv_dr + by_carry * node.dr_dr
        if node.k > 0:
            by_log_k += _dispersion_score(node, cells)
        before_w, before_d = node.w, d

    for time in range(len(by_offset)):
        by_offset[time] = 0.0
    onward, next_v = 0.0, math.inf
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        # The links and the count give the same derivative; the flatter gives it more exactly.
        if node.curvature * minimum(node.v, next_v) > 1.0:
            by_offset[node.time] = node.mean_pull - onward
        else:
            by_offset[node.time] = _expected_slope(node, cells)
        onward, next_v = node.r * node.mean_pull, node.v

    later = path = 0.0
    for time in range(len(growth) - 1, -1, -1):
        later = by_growth[time] = by_offset[time] + r * later
    for time in range(len(growth)):
        by_r += by_growth[time] * path
        path = r * path + growth[time]
    return by_theta2, by_r, by_sigma2, by_log_k
