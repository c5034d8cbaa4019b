"""Jumps: independence Metropolis–Hastings (Tierney 1994) for the parameters that are not effects.

NUTS is slow to cross a skewed or curved posterior, and to change a variance. A jump needs no
gradient, and lands anywhere. It holds ε and the standardised random effects, so the paths and the
effects move with the parameters.

The proposal is a Student t fitted in warm-up. Its scale is our choice: one near that of the
variable itself, where a posterior that reaches a bound has no long tail. Its density, with the
Jacobian of that scale, enters the acceptance ratio, so a poor fit costs speed and never exactness.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.hamiltonian.density import log_density
from pymc_gompertz.kernels.hamiltonian.layout import TapedDensity
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH
from pymc_gompertz.kernels.simd.random import normal_pair, uniform

# As many as one call of `normal_pair` serves. In more dimensions a jump is seldom accepted anyway.
MOST_JUMPING = 2 * WIDTH
_DOF = 4  # tails heavy enough that no region goes without proposals
# Beyond these, sigmoid(u) loses half its digits, and the cube of exp(u) nears overflow.
_LARGEST_LOGIT, _LARGEST_LOG = 20.0, 200.0
# What a coordinate u ranges over, as a variable. Its scale is u, exp(power u) or sigmoid(u).
LINE, HALF_LINE, INTERVAL = range(3)
_POWERS, _SIGMOID = np.array([0.0, 0.25, 0.5, 1.0]), -1.0


class JumpProposal(NamedTuple):
    """A Student t for the coordinates at `places`, each on the scale of its power."""

    places: np.ndarray
    powers: np.ndarray
    centre: np.ndarray
    factor: np.ndarray  # lower Cholesky factor
    scratch: np.ndarray


def no_proposal() -> JumpProposal:
    """Return a proposal for no coordinates."""
    empty = np.empty(0)
    return JumpProposal(np.empty(0, np.int64), empty, empty, np.empty((0, 0)), empty)


def _rescaled(u: np.ndarray, kind: int) -> tuple[np.ndarray, float]:
    """Return draws on the scale that suits them, and its power. That of least skew suits best."""
    if kind == INTERVAL and np.abs(u).max() < _LARGEST_LOGIT:
        return 1 / (1 + np.exp(-u)), _SIGMOID
    if kind == LINE or np.abs(u).max() > _LARGEST_LOG:
        return u, 0.0
    scales = np.array([u, *np.exp(_POWERS[1:, None] * u)])
    centred = (scales - scales.mean(axis=1, keepdims=True)) / scales.std(axis=1, keepdims=True)
    best = np.abs(np.mean(centred**3, axis=1)).argmin()
    return scales[best], _POWERS[best]


def fit_proposal(draws: np.ndarray, places: np.ndarray, ranges: np.ndarray) -> JumpProposal:
    """Fit a proposal to draws of all the coordinates."""
    columns, powers = zip(*(_rescaled(draws[:, i], ranges[i]) for i in places), strict=True)
    x = np.column_stack(columns)
    covariance = np.atleast_2d(np.cov(x.T)) + np.diag(1e-6 * x.var(axis=0))
    factor = np.ascontiguousarray(np.linalg.cholesky(covariance))
    return JumpProposal(places, np.array(powers), x.mean(axis=0), factor, np.zeros(len(places)))


@inline
def _forward(u: float, power: float) -> tuple[float, float]:
    """Return a coordinate on its scale, and the derivative."""
    if power == _SIGMOID:
        return 1.0 / (1.0 + math.exp(-u)), 0.25 / math.cosh(0.5 * u) ** 2
    return (u, 1.0) if power == 0.0 else (math.exp(power * u), power * math.exp(power * u))


@inline
def _backward(x: float, power: float) -> float:
    """Undo `_forward`; NaN beyond a bound."""
    if power == _SIGMOID:
        return math.log(x / (1.0 - x))
    return x if power == 0.0 else math.log(x) / power


@inner
def _log_proposal(proposal: JumpProposal, position: np.ndarray) -> float:
    """Return the log density of proposing a position, but for a constant."""
    squares, jacobian, standard = 0.0, 1.0, proposal.scratch
    for i in range(len(proposal.places)):
        scaled, slope = _forward(position[proposal.places[i]], proposal.powers[i])
        rest = scaled - proposal.centre[i]
        for j in range(i):
            rest -= proposal.factor[i, j] * standard[j]
        standard[i] = rest / proposal.factor[i, i]
        squares, jacobian = squares + standard[i] ** 2, jacobian * slope
    return math.log(jacobian) - 0.5 * (_DOF + len(proposal.places)) * math.log1p(squares / _DOF)


@inline
def _propose(proposal: JumpProposal, stream: np.ndarray, trial: np.ndarray) -> bool:
    """Write a candidate at its places in `trial`. Return whether it lies within the bounds."""
    u, (first, second) = uniform(stream), normal_pair(stream)
    chi_square = -2.0 * math.log(u[0] * u[1])  # of _DOF degrees
    stretch, inside = math.sqrt(_DOF / chi_square), True
    for i in range(len(proposal.places)):
        drawn = proposal.centre[i]
        for j in range(i + 1):
            noise = first[j] if j < WIDTH else second[j - WIDTH]
            drawn += proposal.factor[i, j] * stretch * noise
        trial[proposal.places[i]] = _backward(drawn, proposal.powers[i])
        inside &= abs(trial[proposal.places[i]]) < math.inf
    return inside


@inner
def jump(
    density: TapedDensity,
    proposal: JumpProposal,
    tries: int,
    stream: np.ndarray,
    position: np.ndarray,
    logp: float,
    trial: np.ndarray,
) -> int:
    """Make Metropolis–Hastings steps from `position`, in place. Return how many were accepted."""
    weight, accepted = logp - _log_proposal(proposal, position), 0
    for i in range(len(position)):
        trial[i] = position[i]
    for _ in range(tries):
        if not _propose(proposal, stream, trial):
            continue
        new = log_density(density, trial, trial[:0]) - _log_proposal(proposal, trial)
        if math.log(uniform(stream)[0]) < new - weight < math.inf:
            weight, accepted = new, accepted + 1
            for i in range(len(proposal.places)):
                position[proposal.places[i]] = trial[proposal.places[i]]
    return accepted
