"""A proposal for a series' one or two shared unknowns that follows their posterior's skew and bend.

Each axis is standardised by the proposal's factor. A second is then shifted and scaled as its
conditional is: ``ws.bends`` holds that mean and sd at the middle of each bin of the first. What is
left is squeezed into (0, 1) by the distribution function of a t with 2 degrees of freedom, where
its density is constant in each bin. ``ws.shapes`` holds its distribution function at their edges.
"""

import math

import numpy as np

from pymc_gompertz.kernels.joint.gaussian import NOISE
from pymc_gompertz.kernels.joint.shared_moves import coordinate, unshear, weigh_shared
from pymc_gompertz.kernels.joint.sites import propose_current
from pymc_gompertz.kernels.joint.transport import Move
from pymc_gompertz.kernels.simd.choice import relative_weights
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    lane_numbers,
    load,
    mirror,
    splat,
    store,
    where,
)
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.state.workspace import BINS, Workspace

# The share of each axis that is spread evenly, so that no bin is left out.
_EVEN = 0.02
_MOST_TRIES = 8
_FIRST, _MEAN, _SD = range(3)


@inline
def _standard(v: Lanes) -> tuple[Lanes, Lanes]:
    """Return the quantile of the t at v, and its derivative."""
    inverse: Lanes = 1.0 / math.sqrt(2.0 * v * (1.0 - v))
    return (2.0 * v - 1.0) * inverse, inverse * inverse * inverse


@inline
def _squeezed(standard: Lanes) -> Lanes:
    """Return the distribution function of the t."""
    return 0.5 + 0.5 * standard / math.sqrt(2.0 + standard * standard)


@inline
def _place(ws: Workspace, axis: int, standard: Lanes) -> None:
    """Add one standardised axis's part to `ws.proposed`."""
    for i in range(axis, len(ws.axes)):
        place = ws.axes[i].place
        store(ws.proposed, place, load(ws.proposed, place) + ws.factor[i, axis] * standard)


@inline
def _propose_centre(ws: Workspace) -> None:
    propose_current(ws)
    for i in range(len(ws.axes)):
        store(ws.proposed, ws.axes[i].place, ws.axes[i].centre)


@inner
def _slice(ws: Workspace, first: Lanes, second: Lanes) -> Lanes:
    """Return the log posterior at standardised points, but −∞ in the current state's lane, 0.

    It is the mean at two opposite ε of typical size, which the NOISE row holds.
    """
    weight = splat(0.0)
    for sign in (1.0, -1.0):
        _propose_centre(ws)
        _place(ws, 0, first)
        _place(ws, 1, second)
        unshear(ws)
        move = Move(0, splat(0.0), splat(sign), redraw_theta1=False, ignore_zeros=False)
        weight += 0.5 * weigh_shared(ws, splat(0.0), move)
    return where(lane_numbers() == 0.0, -math.inf, weight)


@inline
def _follow(ws: Workspace, bend: np.ndarray) -> float:
    """Improve a guess at one conditional's mean and sd, and return the log of its mass."""
    steps, mass = lane_numbers() - 4.0, -math.inf
    for _ in range(_MOST_TRIES):
        slice_ = _slice(ws, splat(bend[_FIRST]), bend[_MEAN] + bend[_SD] * steps)
        weights, top = relative_weights(slice_)
        if not total(weights) > 0.0:
            break
        mass = top + math.log(total(weights) * bend[_SD])
        mean = total(weights * steps) / total(weights)
        sd = math.sqrt(total(weights * (steps - mean) * (steps - mean)) / total(weights))
        bend[_MEAN] += mean * bend[_SD]
        bend[_SD] *= max(sd, 0.5) if abs(mean) < 2.0 else 1.0
        if abs(mean) < 0.5 and 0.8 < sd < 1.2:
            break
    return mass


@inner
def tabulate(ws: Workspace) -> None:
    """Fill in the bends, from the middle outwards, and then the shapes."""
    last, bends, middle = len(ws.axes) - 1, ws.bends, BINS // 2
    for t in range(len(ws.year) + 1):
        store(ws.work, (t, NOISE), 1.0 if t % 4 < 2 else -1.0)
    for k in range(BINS * last):
        row = middle + k if k < middle else BINS - 1 - k
        bend, guess = bends[row], bends[row - 1 if row > middle else row + 1]
        bend[_FIRST], slope = _standard((row + 0.5) / BINS)
        bend[_MEAN], bend[_SD] = (guess[_MEAN], guess[_SD]) if k else (0.0, 1.0)
        ws.shapes[0, row + 1] = _follow(ws, bend) + math.log(slope)
    for start in range(0, BINS, WIDTH - 1):
        standard, slopes = _standard((start + lane_numbers() - 0.5) / BINS)
        first = where(last > 0, bends[middle, _FIRST], standard)
        weight = _slice(ws, first, bends[middle, _MEAN] + bends[middle, _SD] * standard)
        weight += math.log(slopes)
        for k in range(start, min(start + WIDTH - 1, BINS)):
            ws.shapes[last, k + 1] = weight[k - start + 1]
    for axis in range(last + 1):
        _cumulate(ws.shapes[axis])


@inline
def _cumulate(shape: np.ndarray) -> None:
    """Turn the bins' log weights, from ``shape[1]`` on, into a distribution function."""
    top, whole = -1e300, 0.0
    for k in range(1, BINS + 1):
        shape[k] = shape[k] if abs(shape[k]) < math.inf else -math.inf
        top = max(top, shape[k])
    for k in range(1, BINS + 1):
        shape[k] = math.exp(shape[k] - top) + 1e-200
        whole += shape[k]
    for k in range(1, BINS + 1):
        shape[k] = shape[k - 1] + (1.0 - _EVEN) * shape[k] / whole + _EVEN / BINS


@inline
def _bend(ws: Workspace, first: Lanes) -> tuple[Lanes, Lanes]:
    """Return the second axis's mean and sd given the first, on lines between the tabulated ones."""
    bends, work = ws.bends, ws.work
    rows = BINS * _squeezed(first) - 0.5
    for lane in range(WIDTH):
        row = int(min(rows[lane], BINS - 2.0)) if rows[lane] > 0.0 else 0
        low, high = bends[row], bends[row + 1]
        share = (first[lane] - low[_FIRST]) / (high[_FIRST] - low[_FIRST])
        work[0, 0, lane] = low[_MEAN] + share * (high[_MEAN] - low[_MEAN])
        work[0, 1, lane] = low[_SD] + min(max(share, 0.0), 1.0) * (high[_SD] - low[_SD])
    return load(work, (0, 0)), load(work, (0, 1))


@inner
def propose_tabulated(ws: Workspace) -> Lanes:
    """Put draws in lanes 1 to 3, and in 4 to 7 the opposite quantiles of 0 to 3; return −log q."""
    work, first, jacobian = ws.work, splat(0.0), splat(1.0)
    _propose_centre(ws)
    for axis in range(len(ws.axes)):
        mean, sd = _bend(ws, first) if axis else (splat(0.0), splat(1.0))
        now = (coordinate(ws, axis) - ws.proposed[ws.axes[axis].place, 0]) / ws.factor[axis, axis]
        at, edges = BINS * _squeezed((now - mean[0]) / sd[0]), ws.shapes[axis]
        k = min(int(at), BINS - 1)
        current = edges[k] + (at - k) * (edges[k + 1] - edges[k])
        shares = 0.5 + mirror(where(lane_numbers() == 0.0, current, uniform(ws.stream)) - 0.5)
        for lane in range(WIDTH):
            k, step = 0, BINS // 2
            while step:
                k += step * (edges[k + step] <= shares[lane])
                step >>= 1
            work[0, 0, lane], work[0, 1, lane], work[0, 2, lane] = k, edges[k], edges[k + 1]
        below, mass = load(work, (0, 1)), load(work, (0, 2)) - load(work, (0, 1))
        standard, slope = _standard((load(work, (0, 0)) + (shares - below) / mass) / BINS)
        _place(ws, axis, mean + sd * standard)
        first, jacobian = standard, jacobian * (sd * slope / (BINS * mass))
    unshear(ws)
    return math.log(jacobian)
