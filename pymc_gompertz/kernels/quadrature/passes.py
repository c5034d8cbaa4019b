"""The grid filter's backward and forward passes."""

import math

import numpy as np

from pymc_gompertz.kernels.quadrature import links
from pymc_gompertz.kernels.quadrature.nodes import Node, count_change
from pymc_gompertz.kernels.quadrature.points import position
from pymc_gompertz.kernels.simd.elementary import largest, maximum, total
from pymc_gompertz.kernels.simd.jit import inner, kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_numbers, load, splat, store


@inner
def _place_points(node: Node, grid: np.ndarray) -> None:
    for block in range(node.first, node.end):
        numbers = lane_numbers() + WIDTH * (block - node.first)
        d, derivative = position(node, node.start + node.step * numbers)
        store(grid, (block, links.POINT), d)
        store(grid, (block, links.LOG_WEIGHT), math.log(derivative * node.step))
        store(grid, (block, links.FACTOR), maximum(count_change(node, d) - node.tilt * d, -1e30))


@inner
def _compute_message(
    nodes: np.ndarray, grid: np.ndarray, t: int, direction: int, band: float
) -> None:
    """Compute node t's message in one direction, scaled so that its maximum is 1."""
    node = nodes[t]
    top = splat(-math.inf)
    for block in range(node.first, node.end):
        d = load(grid, (block, links.POINT))
        value, xi, xi_squared, xi_before = links.incoming(nodes, grid, t, direction, d, band)
        if direction == links.BACKWARD:
            store(grid, (block, links.FUTURE), value)
        else:
            store(grid, (block, links.XI), xi)
            store(grid, (block, links.XI_SQUARED), xi_squared)
            store(grid, (block, links.XI_BEFORE), xi_before)
        value += load(grid, (block, links.FACTOR))
        store(grid, (block, links.LOG_MESSAGE + direction), value)
        top = maximum(value, top)
    node.scale = largest(top)
    for block in range(node.first, node.end):
        value = load(grid, (block, links.LOG_MESSAGE + direction)) - node.scale
        store(grid, (block, links.LOG_MESSAGE + direction), value)
        weighted = math.exp(value + load(grid, (block, links.LOG_WEIGHT)))
        store(grid, (block, links.MESSAGE + direction), weighted)


@inner
def _set_probabilities(node: Node, grid: np.ndarray) -> float:
    """Fill in the posterior probability of each point, and return that of the two ends."""
    mass = splat(0.0)
    for block in range(node.first, node.end):
        part = load(grid, (block, links.MESSAGE + links.FORWARD)) * math.exp(
            load(grid, (block, links.FUTURE))
        )
        store(grid, (block, links.MASS), part)
        mass += part
    node.total = total(mass)
    for block in range(node.first, node.end):
        store(grid, (block, links.MASS), load(grid, (block, links.MASS)) * (1.0 / node.total))
    return grid[node.first, links.MASS, 0] + grid[node.end - 1, links.MASS, WIDTH - 1]


@kernel
def run_passes(
    nodes: np.ndarray, grid: np.ndarray, depth: float, one_sided: bool
) -> tuple[float, float, float]:
    """Return the log-likelihood and two checks of its error.

    They are the largest posterior probability at any grid's end, and the difference between
    the two passes' values of the log-likelihood.
    """
    n = len(nodes)
    loglik = edge = mismatch = 0.0
    # All the work on a node is done in two visits, as a long series outgrows the CPU's cache.
    for direction in range(links.BACKWARD, links.FORWARD - 1, -1):
        for i in range(n):
            t = i if direction == links.FORWARD else n - 1 - i
            node, band = nodes[t], math.sqrt(2 * depth) + 0.5
            if one_sided:  # without later counts, an innovation is centred on 0, not on the mode
                link = nodes[min(t + direction, n - 1)]
                band += 1.0 + abs(link.pull) * math.sqrt(link.v)
            if direction == links.BACKWARD:
                _place_points(node, grid)
            _compute_message(nodes, grid, t, direction, band)
            if t > 0:
                mismatch += node.scale * (1 - 2 * direction)
            if direction == links.FORWARD:
                edge = maximum(_set_probabilities(node, grid), edge)
                loglik += node.constant + node.scale
    mismatch += math.log(nodes[n - 1].total / nodes[0].total)
    return loglik + math.log(nodes[n - 1].total), edge, abs(mismatch)
