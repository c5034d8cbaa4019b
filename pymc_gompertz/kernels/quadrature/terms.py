"""The predictive probability of each count, given the earlier counts or given all the others."""

import math

import numpy as np

from pymc_gompertz.kernels.families import loglik_at_anchor, loglik_change, threshold_range
from pymc_gompertz.kernels.quadrature import links
from pymc_gompertz.kernels.quadrature.nodes import Node, sharpest_cliff
from pymc_gompertz.kernels.quadrature.points import MOST_POINTS, spacing_for
from pymc_gompertz.kernels.simd.elementary import largest, maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner, kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, splat, where


def _legendre_panel() -> np.ndarray:
    """Return Gauss–Legendre points and weights on (0, 1), then each point's running integral."""
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(WIDTH)
    basis = np.linalg.inv(legendre.legvander(points, WIDTH - 1))
    running = legendre.legval(points, legendre.legint(basis, lbnd=-1))
    return np.ascontiguousarray(np.vstack([points + 1, weights, running]) / 2)


_PANEL = _legendre_panel()
_PANEL_SDS = 2.5
_TAIL = 25.0


@inner
def _filter(node: Node, grid: np.ndarray, untilt: float) -> tuple[float, float, float, float]:
    """Return the filtering density's log normaliser, the ends of its range, and its variance.

    That density is the forward message times exp(−untilt d), which undoes the centring.
    """
    top = splat(-math.inf)
    for block in range(node.first, node.end):
        top = maximum(_log_filter(grid, block, untilt), top)
    level = largest(top)
    mass = first = second = splat(0.0)
    low = high = splat(-math.inf)
    for block in range(node.first, node.end):
        d, value = load(grid, (block, links.POINT)), _log_filter(grid, block, untilt) - level
        part = math.exp(value)
        mass, first, second = mass + part, first + part * d, second + part * d * d
        low = where(value > -_TAIL, maximum(-d, low), low)
        high = where(value > -_TAIL, maximum(d, high), high)
    whole = total(mass)
    variance = total(second) / whole - (total(first) / whole) ** 2
    return level + math.log(whole), -largest(low), largest(high), variance


@inline
def _log_filter(grid: np.ndarray, block: int, untilt: float) -> Lanes:
    weighted = load(grid, (block, links.LOG_MESSAGE + links.FORWARD)) + load(
        grid, (block, links.LOG_WEIGHT)
    )
    return weighted - untilt * load(grid, (block, links.POINT))


@inner
def _probability_below(
    nodes: np.ndarray,
    grid: np.ndarray,
    t: int,
    y: float,
    before: tuple[float, ...],
    sharpest: float,
) -> float:
    """Return P(Y < y | earlier counts), given `_filter`'s result for the node before.

    It is the chance that the log rate is below the G of `threshold_range`, so no incomplete
    gamma or beta function is needed, at any count. The integral is by Gauss–Legendre panels, short
    enough for the narrower of the two densities.
    """
    node = nodes[t]
    log_before, low, high, variance = before
    sd, centre = math.sqrt(node.v), -node.v * node.pull
    margin = math.sqrt(2 * _TAIL) * sd
    rate_low = centre + minimum(node.r * low, node.r * high) - margin
    rate_high = centre + maximum(node.r * low, node.r * high) + margin
    rate_step = _PANEL_SDS * math.sqrt(node.v + node.r**2 / (1.0 / variance + sharpest))
    log_scale = -0.5 * node.v * node.pull**2 - log_before

    peak = math.log(y) - node.prior_mean - node.w
    below, above, precision = threshold_range(node.family, y, node.k, _TAIL)
    g_low, g_high, g_step = peak - below, peak + above, _PANEL_SDS / math.sqrt(precision)
    if rate_high <= g_low or g_high <= rate_low:
        return 1.0 if rate_high <= g_low else 0.0
    log_peak = math.log(y) + loglik_at_anchor(node.family, y, node.k)

    at, result, survival = minimum(rate_low, g_low), 0.0, 1.0
    for _ in range(MOST_POINTS):
        if at >= minimum(rate_high, g_high):
            return minimum(maximum(result, 0.0), 1.0)
        end = minimum(
            at + rate_step if at >= rate_low else rate_low, at + g_step if at >= g_low else g_low
        )
        d, weights = at + (end - at) * load(_PANEL, 0), (end - at) * load(_PANEL, 1)
        surviving = splat(survival)
        if at >= g_low:
            density: Lanes = math.exp(log_peak + loglik_change(node.family, d - peak, y, y, node.k))
            survival -= total(weights * density)
            for lane in range(WIDTH):
                surviving -= (end - at) * density[lane] * load(_PANEL, 2 + lane)
        if at >= rate_low:
            value = links.incoming(
                nodes, grid, t, np.int64(links.FORWARD), d, np.float64(links.WIDEST_BAND)
            )[0]
            result += total(weights * surviving * math.exp(value - node.pull * d + log_scale))
        at = end
    return math.nan


@kernel
def one_step_terms(nodes: np.ndarray, grid: np.ndarray, asked: np.ndarray, out: np.ndarray) -> None:
    """Fill two rows, a column a node: log p(y_t | earlier) and P(Y_t < asked_t | earlier)."""
    before, sharpest = (0.0, 0.0, 0.0, 0.0), sharpest_cliff(nodes)
    for t in range(len(nodes)):
        node = nodes[t]
        out[1, t] = 0.0
        if asked[t] > 0:
            out[1, t] = _probability_below(nodes, grid, t, asked[t], before, sharpest)
        now = _filter(node, grid, node.pull - node.tilt)
        out[0, t] = node.constant + node.scale + now[0] - before[0]
        before = now


@kernel
def leave_one_out_terms(
    nodes: np.ndarray, grid: np.ndarray, depth: float, fineness: float, out: np.ndarray
) -> None:
    """Fill one row, a column a node, with log p(y_t | every other count).

    Without its count a node is far less certain, so it gets a grid of its own.
    """
    sharpest = sharpest_cliff(nodes)
    for t in range(len(nodes)):
        node = nodes[t]
        from_links = 1.0 / node.v
        if t + 1 < len(nodes):
            from_links += nodes[t + 1].r ** 2 / nodes[t + 1].v
        precision = 1.0 / node.predicted_variance + node.later_precision
        centre = -node.tilt / precision
        reach = math.sqrt(2 * depth / precision)
        spacing = spacing_for(minimum(from_links, 3.0 * precision + sharpest), fineness)
        out[0, t] = math.nan
        if not 2 * reach / spacing < MOST_POINTS:
            continue
        level, mass = -math.inf, 0.0
        for block in range(int(2 * reach / spacing) // WIDTH + 1):
            d = centre - reach + spacing * (lane_numbers() + WIDTH * block)
            value = -node.tilt * d
            for direction in range(links.FORWARD, links.BACKWARD + 1):
                band = np.float64(links.WIDEST_BAND)
                value += links.incoming(nodes, grid, t, direction, d, band)[0]
            higher = maximum(largest(value), level)
            mass = mass * math.exp(level - higher) + total(math.exp(value - higher))
            level = higher
        at_mode = node.constant + 0.5 * node.v * node.pull**2
        out[0, t] = at_mode + node.scale + math.log(node.total / (mass * spacing)) - level
