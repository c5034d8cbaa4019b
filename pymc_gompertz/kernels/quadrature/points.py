"""Where the grid filter puts its points.

The trapezoid rule converges geometrically for smooth integrands (Trefethen and Weideman 2014). Its
error is the integrand's Fourier transform at 2π / spacing: exp(−2π² sd² / spacing²) for a normal
density, and exp(−π² / spacing) for the factor exp(−e^z) in a count's likelihood. The spacing holds
both to about 1e-10, with sd the node's standard deviation given its neighbours.

A link is *stiff* when its σ is far below every other scale, as when |r| → 1. No grid resolves
such a link; it is crossed by interpolation instead, so the cost stays bounded.
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import cliff
from pymc_gompertz.kernels.families.poisson import CLIFF
from pymc_gompertz.kernels.quadrature.nodes import Node, count_change, sharpest_cliff
from pymc_gompertz.kernels.simd.elementary import maximum, minimum
from pymc_gompertz.kernels.simd.jit import inline, inner, kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes

MOST_POINTS = 40_000
# A link is stiff if its variance is under this share of every other.
_STIFF = 0.01
# Away from where a zero count's likelihood bends, the spacing grows e-fold over this many points.
_GROWTH = 3.0


@inline
def spacing_for(precision: float, fineness: float) -> float:
    """Return the spacing that leaves an error of exp(−fineness) on a normal density."""
    return 2 * math.pi / math.sqrt(2 * fineness * precision)


@inner
def _smooth(nodes: np.ndarray) -> None:
    """Run a Kalman filter and smoother of the variances, with each count's `pseudo_precision`."""
    variance = 0.0
    for node in nodes:
        node.predicted_variance = node.r**2 * variance + node.v
        variance = node.predicted_variance / (1.0 + node.predicted_variance * node.pseudo_precision)
    precision = 0.0
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        node.later_precision = precision
        precision += node.pseudo_precision
        node.variance = 1.0 / (1.0 / node.predicted_variance + precision)
        precision = node.r**2 * precision / (1.0 + node.v * precision)


@inner
def _below_tangent(node: Node, d: float) -> float:
    """Return how far the count's log-likelihood at d lies below its tangent at the mode."""
    return node.tilt * d - count_change(node, d)


@inner
def _grid_end(node: Node, side: float, precision: float, depth: float) -> float:
    """Return where the count and a normal density of this precision have fallen by `depth`."""
    d = side * math.sqrt(2 * depth / (precision + node.curvature))
    for _ in range(400):
        if not _below_tangent(node, d) + 0.5 * precision * d * d < depth:
            break
        d *= 1.2
    for _ in range(400):
        closer = d / 1.1
        if _below_tangent(node, closer) + 0.5 * precision * closer * closer < depth:
            break
        d = closer
    return d


@inline
def _bend_of_zero(node: Node) -> tuple[float, float]:
    """Return the d where a zero count's likelihood starts to bend, and the points until it ends."""
    _, low, high = cliff(node.family, node.y, node.prior_mean + node.w, node.k)
    return low - node.prior_mean - node.w, (high - low) / node.spacing


@inner
def position(node: Node, s: Lanes) -> tuple[Lanes, Lanes]:
    """Map a point's number to its d, and return the derivative too."""
    if node.coarse == 0:
        return node.spacing * s, node.spacing + 0.0 * s
    origin, span = _bend_of_zero(node)
    d, derivative = origin + node.spacing * s, node.spacing + 0.0 * s
    delay = math.log(node.coarse / node.spacing)
    for side, bend_end in ((-1.0, 0.0), (1.0, span)):
        x = side * (s - bend_end) / _GROWTH - delay
        softplus = maximum(x, 0.0) + math.log1p(math.exp(-abs(x)))
        d += side * node.coarse * _GROWTH * softplus
        derivative += node.coarse * math.exp(x - softplus)
    return d, derivative


@inner
def _number_of(node: Node, d: float) -> float:
    """Invert `position`."""
    if node.coarse == 0:
        return d / node.spacing
    high = abs(d - _bend_of_zero(node)[0]) / node.spacing + 10.0
    low = -high
    while high - low > 0.01 + 1e-9 * abs(high):
        middle = 0.5 * (low + high)
        if position(node, middle)[0] < d:
            low = middle
        else:
            high = middle
    return low


@inner
def _set_spacing(nodes: np.ndarray, t: int, fineness: float, sharpest: float) -> None:
    node = nodes[t]
    links, stiff = 0.0 if node.stiff else 1.0 / node.v, node.stiff
    if t + 1 < len(nodes):
        after = nodes[t + 1]
        links += 0.0 if after.stiff else after.r**2 / after.v
        stiff |= after.stiff
    node.coarse = 0.0
    if stiff:  # interpolation needs twice the points that a sum does
        node.spacing = spacing_for(links + 4.0 * (1.0 / node.variance + sharpest), fineness)
    elif math.isnan(node.y):
        node.spacing = spacing_for(links, fineness)
    else:
        node.spacing = spacing_for(links + node.curvature + node.cliff, fineness)
        if node.y == 0 and links < 0.1 * node.cliff:
            node.coarse = spacing_for(1.5 * links, fineness) - node.spacing


@kernel
def plan_grids(nodes: np.ndarray, depth: float, fineness: float, one_sided: bool) -> int:
    """Choose every node's grid, and return the blocks of points in all, or −1 if too many.

    A grid reaches to where the node's density has fallen by exp(−depth): given all the counts
    or, if `one_sided`, even given only those on one side of it.
    """
    sharpest = sharpest_cliff(nodes)
    for node in nodes:
        # Ignore a censored value's curvature when sizing the grid.
        node.pseudo_precision = 0.0 if node.cliff > CLIFF else node.curvature
    _smooth(nodes)
    for node in nodes:
        node.stiff = node.v * (1.0 / node.variance + sharpest / node.r**2) < _STIFF
    for t in range(len(nodes)):
        _set_spacing(nodes, t, fineness, sharpest)

    # A small count's likelihood has a far heavier tail than its curvature at the mode implies. So
    # use the precision of a normal density that falls as much by the grid's end.
    for _ in range(3):
        for node in nodes:
            d = math.sqrt(2 * depth * node.variance)
            if d > 0.3 and 0.0 < node.cliff <= CLIFF:
                fall = _below_tangent(node, -d)
                if node.k > 0:
                    fall = minimum(fall, _below_tangent(node, d))
                node.pseudo_precision = minimum(maximum(2 * fall / (d * d), 0.0), node.curvature)
        _smooth(nodes)

    blocks, before = 0, 0.0
    for node in nodes:
        precision = 1.0 / node.predicted_variance + node.later_precision
        if one_sided:
            precision = minimum(
                1.0 / node.predicted_variance,
                node.later_precision + 1.0 / (node.v + node.r**2 * before),
            )
            before = node.predicted_variance
        low = high = 0.0
        for side in (-1.0, 1.0):
            low, high = high, _number_of(node, _grid_end(node, side, precision, depth))
        if not 0 < high - low < MOST_POINTS:
            return -1
        node.first = blocks
        node.end = blocks = blocks + int(high - low + 1) // WIDTH + 1
        node.step = (high - low) / (WIDTH * (node.end - node.first) - 1)
        node.start = low + node.phase * node.step
    return blocks
