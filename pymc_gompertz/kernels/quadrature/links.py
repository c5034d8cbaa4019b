"""Passing a message of the grid filter across one link.

`grid` has shape (block, row, lane): eight grid points a block, and the rows named below.
A message is the joint density summed over every node on one side, times the node's own factor.
"""

import math

import numpy as np

from pymc_gompertz.kernels.quadrature.nodes import Node
from pymc_gompertz.kernels.simd.elementary import maximum, minimum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, any_lane, lane_numbers, splat, where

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
# Adding this, and taking it away again, rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52
_HERMITE_POINTS, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@inline
def at_point(grid: np.ndarray, row: int, i: int) -> float:
    """Return a row's value at the i-th of all points."""
    return grid[i >> 3, row, i & 7]


@inner
def _differences(grid: np.ndarray, row: int, places: Lanes, room: Lanes) -> tuple:
    """Return a row's value at each place and its 2nd, 4th and 6th central differences.

    A difference that would reach further than `room` points is 0.
    """
    value = second = fourth = sixth = splat(0.0)
    for lane in range(WIDTH):
        i, reach, here = int(places[lane]), int(room[lane]), lane_numbers() == lane
        middle = at_point(grid, row, i)
        value = where(here, middle, value)
        if reach >= 1:
            one = at_point(grid, row, i - 1) + at_point(grid, row, i + 1) - 2 * middle
            second = where(here, one, second)
            if reach >= 2:
                two = at_point(grid, row, i - 2) + at_point(grid, row, i + 2) - 2 * middle
                fourth = where(here, two - 4 * one, fourth)
                if reach >= 3:
                    three = at_point(grid, row, i - 3) + at_point(grid, row, i + 3) - 2 * middle
                    sixth = where(here, three - 6 * two + 15 * one, sixth)
    return value, second, fourth, sixth


@inline
def _everett(p: Lanes, differences: tuple) -> Lanes:
    """Return one point's term in Everett's interpolation formula, p steps from the other point."""
    value, second, fourth, sixth = differences
    higher = fourth + (p * p - 9.0) * (1 / 42) * sixth
    return p * (value + (p * p - 1.0) * (1 / 6) * (second + (p * p - 4.0) * (1 / 20) * higher))


@inner
def _cross_stiff(grid: np.ndarray, source: Node, row: int, own: Lanes, other: float) -> tuple:
    """Integrate over ξ by Gauss–Hermite, interpolating the log message on its even grid.

    Return a log scale, and on that scale the integrals of 1, ξ, ξ² and ξ × the source's d.
    """
    start, size = WIDTH * source.first, WIDTH * (source.end - source.first)
    spacing = source.spacing * source.step
    place = (-own / other - at_point(grid, POINT, start)) / spacing
    nearest = (where(place > 1.0, minimum(place, size - 2.0), 1.0) + _ROUNDER) - _ROUNDER
    room = where((place > 0.0) & (place < size - 1.0), minimum(nearest, size - 1.0 - nearest), 0.0)
    below = _differences(grid, row, start + nearest - 1.0, room - 1.0)
    middle = _differences(grid, row, start + nearest, room)
    above = _differences(grid, row, start + nearest + 1.0, room - 1.0)
    # A polynomial would overshoot next to a point where the message has underflowed.
    level = maximum(maximum(below[0], above[0]), middle[0])
    mass = first = second = cross = splat(0.0)
    for i in range(len(_HERMITE_POINTS)):
        xi = _HERMITE_POINTS[i]
        p = place - nearest + xi / (other * spacing)
        # Each point must use the interval that it lies in, or errors build up along the series.
        side = where(p < 0.0, _everett(-p, below), _everett(p, above))
        value = _everett(1.0 - abs(p), middle) + side
        term = _HERMITE_WEIGHTS[i] * math.exp(minimum(value - level, 5.0))
        mass, first = mass + term, first + term * xi
        second, cross = second + term * (xi * xi), cross + term * (xi / other) * (xi - own)
    return level - math.log(abs(other)), mass, first, second, cross


@inner
def _search(grid: np.ndarray, source: Node, d: float) -> int:
    """Return the number, among all points, of the node's first point at or beyond d."""
    low, high = WIDTH * source.first, WIDTH * source.end
    while low < high:
        middle = (low + high) >> 1
        if at_point(grid, POINT, middle) < d:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def incoming(
    nodes: np.ndarray, grid: np.ndarray, t: int, direction: int, d: Lanes, band: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Pass the neighbour's message across the link to any ascending points d of node t.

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
        row = LOG_MESSAGE + direction
        level, mass, first, second, cross = _cross_stiff(grid, source, row, own, other)
    else:
        low, high = WIDTH * source.first, WIDTH * source.end
        ends = at_point(grid, POINT, low) * other, at_point(grid, POINT, high - 1) * other
        if abs(ends[1] - ends[0]) > 2 * band:
            a, b = -own[0] / other, -own[WIDTH - 1] / other
            low = _search(grid, source, minimum(a, b) - band / abs(other))
            high = _search(grid, source, maximum(a, b) + band / abs(other))
        # Along an even grid, two products take the normal density from one point to the next.
        stride = other * source.spacing * source.step
        density = ratio = zero
        decay, afresh = math.exp(-stride * stride), True
        for i in range(low, high):
            point = at_point(grid, POINT, i)
            xi = own + other * point
            if afresh:
                density = math.exp(-0.5 * xi * xi)
                afresh = source.coarse > 0 or any_lane(abs(xi) > WIDEST_BAND)
                if not afresh:
                    ratio = math.exp(-stride * (xi + 0.5 * stride))
            else:
                density, ratio = density * ratio, ratio * decay
            term = at_point(grid, MESSAGE + direction, i) * density
            mass, term = mass + term, term * xi
            first, second, cross = first + term, second + term * xi, cross + term * point
    mass = maximum(mass, 1e-300)
    log_mass = math.log(mass) + level - (_LOG_ROOT_2PI + math.log(sd))
    share = 1.0 / mass
    return log_mass, first * share, second * share - 1.0, cross * share
