"""Choosing among eight weighed candidates, one of which is the current state.

The candidates must be exchangeable: independent draws, weighed against their proposal density,
or a lattice on which the current state has a uniformly random place. The first is iterated
sampling-importance-resampling (Andrieu, Doucet and Holenstein 2010). Both are kin to multiple-try
Metropolis (Liu, Liang and Wong 2000), but need no second set of reference points.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import largest, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, where
from pymc_gompertz.kernels.simd.random import uniform


@inline
def relative_weights(log_weights: Lanes) -> tuple[Lanes, float]:
    """Return weights with a largest of 1, and the log of their scale. NaN and ∞ count as 0."""
    valid = abs(log_weights) < math.inf
    top = largest(where(valid, log_weights, -math.inf))
    return where(valid & (log_weights - top > -700.0), math.exp(log_weights - top), 0.0), top


@inline
def lane_at(weights: Lanes, share: float) -> int:
    """Return the lane in which the running sum of weights passes `share` of their total."""
    threshold = share * total(weights)
    lane, cumulative = 0, 0.0
    for i in range(WIDTH - 1):
        cumulative += weights[i]
        lane += cumulative < threshold
    return lane


@inline
def _choose_by_weight(weights: Lanes, current: int, u: Lanes) -> int:
    """Return the next lane, using the first two lanes of the uniform `u`.

    This is Liu's (1996) Metropolised Gibbs step: it proposes only the other lanes, and so moves
    more often than a draw in proportion to the weights.
    """
    others = where(lane_numbers() == current, 0.0, weights)
    lane = lane_at(others, u[0])
    reverse = total(where(lane_numbers() == lane, 0.0, weights))
    return lane if others[lane] > 0.0 and u[1] * reverse < total(others) else current


@inner
def choose(log_weights: Lanes, current: int, stream: np.ndarray) -> tuple[int, float]:
    """Return the next lane, and the effective number of lanes that had weight."""
    weights = relative_weights(log_weights)[0]
    spread = total(weights) ** 2 / max(total(weights * weights), 1.0)
    return _choose_by_weight(weights, current, uniform(stream)), spread


@inline
def lattice(spacing: float, stream: np.ndarray) -> tuple[Lanes, int]:
    """Return eight evenly spaced steps, about `spacing` apart, and the lane whose step is 0."""
    u = uniform(stream)
    lane = int(u[0] * WIDTH)
    return (lane_numbers() - lane) * (spacing * (0.6 + 0.8 * u[1])), lane


@inline
def some_spacing(least: float, most: float, stream: np.ndarray) -> float:
    """Return a spacing whose log is uniform, for a lattice that is not tuned."""
    return least * (most / least) ** uniform(stream)[0]


@inline
def tuned_spacing(spacing: float, spread: float, limit: float) -> float:
    """Nudge a lattice's spacing towards the one at which about three lanes have weight."""
    return min(max(spacing * math.exp(0.08 * (spread - 2.8)), 1e-9 * limit), limit)
