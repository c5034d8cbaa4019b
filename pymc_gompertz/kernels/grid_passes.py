"""The grid filter's backward and forward passes.

`cells` has shape (block, row, lane): eight grid points a block, and the rows named below.
A message is the joint density summed over every node on one side, times the node's own factor.
"""

import math

import numpy as np

from pymc_gompertz.kernels.elementary import largest, maximum, minimum, total
from pymc_gompertz.kernels.grid_nodes import Node, count_change
from pymc_gompertz.kernels.grid_points import position
from pymc_gompertz.kernels.jit import inline, inner, kernel
from pymc_gompertz.kernels.lanes import WIDTH, Lanes, lane_numbers, load, splat, store, where

FORWARD, BACKWARD = 0, 1
# Add a direction to these two: a message's log, and the message times the quadrature weight.
LOG_MESSAGE, MESSAGE = 0, 2
# The point d; its log weight and log factor; the log of what comes from later nodes; its
# posterior probability; and given it, E ξ, E ξ² − 1 and E ξ d_{t−1}, where ξ is the
# standardised innovation (d_t − r d_{t−1}) / √v.
POINT, LOG_WEIGHT, FACTOR, FUTURE, MASS, XI, XI_SQUARED, XI_BEFORE = range(4, 12)
ROWS = 12

# Beyond this many standard deviations a normal density underflows.
WIDEST_BAND = 37.0
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_HERMITE_POINTS, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_TAPS = 8
# The denominators of Lagrange's polynomials on 2, 4, 6 and 8 equally spaced points.
_LAGRANGE = np.array(
    [
        [(-1) ** (n - 1 - i) * math.comb(n - 1, i) / math.factorial(n - 1) for i in range(_TAPS)]
        for n in range(2, _TAPS + 1, 2)
    ]
)


@inline
def cell(cells: np.ndarray, row: int, i: int) -> float:
    """Return a row's value at the i-th of all points."""
    return cells[i >> 3, row, i & 7]


@inner
def _interpolate(cells: np.ndarray, source: Node, row: int, d: Lanes) -> Lanes:
    """Interpolate a log message on its even grid, with fewer points towards the ends."""
    first, size = WIDTH * source.first, WIDTH * (source.end - source.first)
    places = (d - cell(cells, POINT, first)) / (source.spacing * source.step)
    result = splat(0.0)
    for lane in range(WIDTH):
        place = places[lane]
        left = int(minimum(maximum(place, 0.0), size - 2.0)) if place == place else 0
        half = min(_TAPS // 2, min(left + 1, size - 1 - left))
        value, product = 0.0, 1.0
        for tap in range(2 * half):
            i = left - half + 1 + tap
            value *= place - i
            value += product * _LAGRANGE[half - 1, tap] * cell(cells, row, first + i)
            product *= place - i
        # A polynomial would overshoot next to a point where the message has underflowed.
        cap = maximum(cell(cells, row, first + left), cell(cells, row, first + left + 1)) + 1.0
        result = where(lane_numbers() == lane, minimum(value, cap), result)
    return result


@inner
def _search(cells: np.ndarray, source: Node, d: float) -> int:
    """Return the number, among all points, of the node's first point at or beyond d."""
    low, high = WIDTH * source.first, WIDTH * source.end
    while low < high:
        middle = (low + high) >> 1
        if cell(cells, POINT, middle) < d:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def arrive(
    nodes: np.ndarray, cells: np.ndarray, t: int, direction: int, d: Lanes, band: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Carry the neighbour's message across the link to any ascending points d of node t.

    Return its log and the three moments of ξ. Innovations beyond `band` sds are left out.
    """
    zero = splat(0.0)
    if direction == BACKWARD and t == len(nodes) - 1:
        return zero, zero, zero, zero
    link = nodes[t + direction]
    sd = math.sqrt(link.v)
    if direction == FORWARD and t == 0:
        xi = d / sd
        return -0.5 * xi * xi - (_LOG_ROOT_2PI + math.log(sd)), xi, xi * xi - 1.0, zero
    source = nodes[t + 2 * direction - 1]
    # ξ = own + other × (the neighbour's d)
    own, other = (d / sd, -link.r / sd) if direction == FORWARD else (d * (-link.r / sd), 1.0 / sd)
    mass = first = second = cross = level = zero
    if link.stiff:
        for i in range(len(_HERMITE_POINTS)):
            xi = splat(_HERMITE_POINTS[i])
            u = (xi - own) / other
            value = _interpolate(cells, source, LOG_MESSAGE + direction, u)
            if i == 0:
                level = value
            term = _HERMITE_WEIGHTS[i] * math.exp(minimum(value - level, 300.0))
            mass, first = mass + term, first + term * xi
            second, cross = second + term * xi * xi, cross + term * xi * u
        level -= math.log(abs(other))
    else:
        low, high = WIDTH * source.first, WIDTH * source.end
        ends = cell(cells, POINT, low) * other, cell(cells, POINT, high - 1) * other
        if abs(ends[1] - ends[0]) > 2 * band:
            a, b = -own[0] / other, -own[WIDTH - 1] / other
            low = _search(cells, source, minimum(a, b) - band / abs(other))
            high = _search(cells, source, maximum(a, b) + band / abs(other))
        for i in range(low, high):
            point = cell(cells, POINT, i)
            xi = own + other * point
            term = cell(cells, MESSAGE + direction, i) * math.exp(-0.5 * xi * xi)
            mass, term = mass + term, term * xi
            first, second, cross = first + term, second + term * xi, cross + term * point
    mass = maximum(mass, 1e-300)
    log_mass = math.log(mass) + level - (_LOG_ROOT_2PI + math.log(sd))
    share = 1.0 / mass
    return log_mass, first * share, second * share - 1.0, cross * share


@inner
def _lay_points(node: Node, cells: np.ndarray) -> None:
    for block in range(node.first, node.end):
        numbers = lane_numbers() + WIDTH * (block - node.first)
        d, derivative = position(node, node.start + node.step * numbers)
        store(cells, (block, POINT), d)
        store(cells, (block, LOG_WEIGHT), math.log(derivative * node.step))
        store(cells, (block, FACTOR), maximum(count_change(node, d) - node.tilt * d, -1e30))


@inner
def _send(nodes: np.ndarray, cells: np.ndarray, t: int, direction: int, band: float) -> None:
    """Compute node t's message in one direction, scaled so that its top is 1."""
    node = nodes[t]
    top = splat(-math.inf)
    for block in range(node.first, node.end):
        d = load(cells, (block, POINT))
        value, xi, xi_squared, xi_before = arrive(nodes, cells, t, direction, d, band)
        if direction == BACKWARD:
            store(cells, (block, FUTURE), value)
        else:
            store(cells, (block, XI), xi)
            store(cells, (block, XI_SQUARED), xi_squared)
            store(cells, (block, XI_BEFORE), xi_before)
        value += load(cells, (block, FACTOR))
        store(cells, (block, LOG_MESSAGE + direction), value)
        top = maximum(value, top)
    node.scale = largest(top)
    for block in range(node.first, node.end):
        value = load(cells, (block, LOG_MESSAGE + direction)) - node.scale
        store(cells, (block, LOG_MESSAGE + direction), value)
        weighted = math.exp(value + load(cells, (block, LOG_WEIGHT)))
        store(cells, (block, MESSAGE + direction), weighted)


@kernel
def run_passes(
    nodes: np.ndarray, cells: np.ndarray, depth: float, one_sided: bool
) -> tuple[float, float]:
    """Return the log-likelihood, and the largest posterior probability at any grid's end."""
    n = len(nodes)
    for node in nodes:
        _lay_points(node, cells)
    for direction in range(BACKWARD, FORWARD - 1, -1):
        for i in range(n):
            t = i if direction == FORWARD else n - 1 - i
            band = math.sqrt(2 * depth) + 0.5
            if one_sided:  # without later counts, an innovation is centred on 0, not on the mode
                link = nodes[min(t + direction, n - 1)]
                band += 1.0 + abs(link.pull) * math.sqrt(link.v)
            _send(nodes, cells, t, direction, band)

    loglik = edge = 0.0
    for node in nodes:
        mass = splat(0.0)
        for block in range(node.first, node.end):
            part = load(cells, (block, MESSAGE + FORWARD)) * math.exp(load(cells, (block, FUTURE)))
            store(cells, (block, MASS), part)
            mass += part
        node.total = total(mass)
        for block in range(node.first, node.end):
            store(cells, (block, MASS), load(cells, (block, MASS)) * (1.0 / node.total))
        edge = maximum(cells[node.first, MASS, 0] + cells[node.end - 1, MASS, WIDTH - 1], edge)
        loglik += node.constant + node.scale
    return loglik + math.log(nodes[n - 1].total), edge
