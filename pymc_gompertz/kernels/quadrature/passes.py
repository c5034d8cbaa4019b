"""The grid filter's backward and forward passes."""

import math

import numpy as np

from pymc_gompertz.kernels.quadrature.links import (
    BACKWARD,
    FACTOR,
    FORWARD,
    FUTURE,
    LOG_MESSAGE,
    LOG_WEIGHT,
    MASS,
    MESSAGE,
    POINT,
    XI,
    XI_BEFORE,
    XI_SQUARED,
    arrive,
)
from pymc_gompertz.kernels.quadrature.nodes import Node, count_change
from pymc_gompertz.kernels.quadrature.points import position
from pymc_gompertz.kernels.simd.elementary import largest, maximum, total
from pymc_gompertz.kernels.simd.jit import inner, kernel
from pymc_gompertz.kernels.simd.lanes import (
    WIDTH,
    lane_numbers,
    load,
    splat,
    store,
)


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


@inner
def _weigh(node: Node, cells: np.ndarray) -> float:
    """Fill in the posterior probability of each point, and return that of the two ends."""
    mass = splat(0.0)
    for block in range(node.first, node.end):
        part = load(cells, (block, MESSAGE + FORWARD)) * math.exp(load(cells, (block, FUTURE)))
        store(cells, (block, MASS), part)
        mass += part
    node.total = total(mass)
    for block in range(node.first, node.end):
        store(cells, (block, MASS), load(cells, (block, MASS)) * (1.0 / node.total))
    return cells[node.first, MASS, 0] + cells[node.end - 1, MASS, WIDTH - 1]


@kernel
def run_passes(
    nodes: np.ndarray, cells: np.ndarray, depth: float, one_sided: bool
) -> tuple[float, float, float]:
    """Return the log-likelihood and two signs of its error.

    They are the largest posterior probability at any grid's end, and the difference between
    what the two passes make of the log-likelihood.
    """
    n = len(nodes)
    loglik = edge = mismatch = 0.0
    # All the work on a node is done in two visits, as a long series outgrows the cache.
    for direction in range(BACKWARD, FORWARD - 1, -1):
        for i in range(n):
            t = i if direction == FORWARD else n - 1 - i
            node, band = nodes[t], math.sqrt(2 * depth) + 0.5
            if one_sided:  # without later counts, an innovation is centred on 0, not on the mode
                link = nodes[min(t + direction, n - 1)]
                band += 1.0 + abs(link.pull) * math.sqrt(link.v)
            if direction == BACKWARD:
                _lay_points(node, cells)
            _send(nodes, cells, t, direction, band)
            if t > 0:
                mismatch += node.scale * (1 - 2 * direction)
            if direction == FORWARD:
                edge = maximum(_weigh(node, cells), edge)
                loglik += node.constant + node.scale
    mismatch += math.log(nodes[n - 1].total / nodes[0].total)
    return loglik + math.log(nodes[n - 1].total), edge, abs(mismatch)
