"""Jumps: independence Metropolis–Hastings (Tierney 1994) for the parameters that are not effects.

NUTS is slow to cross a skewed or curved posterior, and to change a variance. A jump needs no
gradient, and lands anywhere. It holds ε and the standardised random effects, so the paths and the
effects move with the parameters.

The proposal is ours: a mixture of up to eight Student t's, one in each lane, on a scale near that
of the variable itself, where a posterior that reaches a bound has no long tail. It is fixed after
warm-up, and its density, with the Jacobian of that scale, enters the acceptance ratio. So a poor
fit costs speed and never exactness.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.hamiltonian.density import log_density
from pymc_gompertz.kernels.hamiltonian.layout import TapedDensity
from pymc_gompertz.kernels.simd.choice import lane_at
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, load, splat, store
from pymc_gompertz.kernels.simd.random import normal_pair, uniform

# As many as one call of `normal_pair` serves. In more dimensions a jump is seldom accepted anyway.
MOST_JUMPING = 2 * WIDTH
# The last lane holds a wide component, with this share, so that no region goes without proposals.
MOST_COMPONENTS, _WHOLE_SHARE = WIDTH - 1, 0.1
# A t of this many degrees has twice the variance of the normal that was fitted: so the narrowing.
_DOF, _NARROWING, _WIDENING = 4, 0.9, 1.3
# A rough fit will do. A component needs some draws for each dimension to have a shape.
_EM_ROUNDS, _DRAWS_PER_DIMENSION = 8, 20
# In draws: how far a component's shape is drawn towards that of the whole.
_SHRINKAGE = 3.0
# Beyond these, sigmoid(u) loses half its digits, and the cube of exp(u) nears overflow.
_LARGEST_LOGIT, _LARGEST_LOG = 20.0, 200.0
# What a coordinate u ranges over, as a variable. Its scale is u, exp(power u) or sigmoid(u).
LINE, HALF_LINE, INTERVAL = range(3)
_POWERS, _SIGMOID = np.array([0.0, 0.25, 0.5, 1.0]), -1.0


class JumpProposal(NamedTuple):
    """A mixture for the coordinates at `places`; the last axis is the components'."""

    places: np.ndarray
    powers: np.ndarray
    weights: np.ndarray  # (2, 8): each component's share, and that over its factor's determinant
    centres: np.ndarray  # (places, 8)
    factors: np.ndarray  # (places, places, 8) lower Cholesky factors
    scratch: np.ndarray  # (places, 8)


def no_proposal() -> JumpProposal:
    """Return a proposal for no coordinates."""
    lanes = np.empty((0, WIDTH))
    factors = np.empty((0, 0, WIDTH))
    return JumpProposal(np.empty(0, np.int64), np.empty(0), lanes, lanes, factors, lanes)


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


def fit_proposal(
    draws: np.ndarray, places: np.ndarray, ranges: np.ndarray, most_components: int
) -> JumpProposal:
    """Fit a mixture to draws of all the coordinates, by EM for a mixture of normals."""
    columns, powers = zip(*(_rescaled(draws[:, i], ranges[i]) for i in places), strict=True)
    x, n, d = np.column_stack(columns), len(draws), len(places)
    whole = np.atleast_2d(np.cov(x.T)) + np.diag(1e-6 * x.var(axis=0))
    standard = np.linalg.solve(np.linalg.cholesky(whole), (x - x.mean(axis=0)).T).T
    # The components begin along the direction in which the draws are most skewed or heavy-tailed.
    tilt = np.linalg.eigh((standard.T * np.sum(standard**2, axis=1)) @ standard)[1][:, -1]
    k = int(np.clip(n // (_DRAWS_PER_DIMENSION * d), 1, most_components))
    shares = np.eye(k)[(standard @ tilt).argsort().argsort() * k // n].T
    for _ in range(_EM_ROUNDS):
        sizes = shares.sum(axis=1) + 1e-9
        centres = shares @ x / sizes[:, None]
        residuals = x - centres[:, None]
        spread = (residuals.mT * shares[:, None]) @ residuals + _SHRINKAGE * whole / k
        factors = np.linalg.cholesky(spread / (sizes + _SHRINKAGE)[:, None, None])
        squares = np.sum((np.linalg.inv(factors) @ residuals.mT) ** 2, axis=1)
        logs = (np.log(sizes) - np.linalg.slogdet(factors)[1])[:, None] - 0.5 * squares
        shares = np.exp(logs - logs.max(axis=0))
        shares /= shares.sum(axis=0)
    share = np.r_[(1 - _WHOLE_SHARE) * sizes / sizes.sum(), np.zeros(WIDTH - 1 - k), _WHOLE_SHARE]
    centres = np.array([*centres, *[x.mean(axis=0)] * (WIDTH - k)])
    wide = _WIDENING * np.linalg.cholesky(whole)
    factors = np.array([*(_NARROWING * factors), *[wide] * (WIDTH - k)])
    log_sizes = np.linalg.slogdet(factors)[1]
    return JumpProposal(
        places=places,
        powers=np.array(powers),
        weights=np.array([share, share * np.exp(log_sizes[-1] - log_sizes)]),
        centres=centres.T.copy(),
        factors=factors.transpose(1, 2, 0).copy(),
        scratch=np.zeros((d, WIDTH)),
    )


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
    squares, jacobian = splat(0.0), 1.0
    for i in range(len(proposal.places)):
        scaled, slope = _forward(position[proposal.places[i]], proposal.powers[i])
        rest = scaled - load(proposal.centres, i)
        for j in range(i):
            rest -= load(proposal.factors, (i, j)) * load(proposal.scratch, j)
        rest /= load(proposal.factors, (i, i))
        store(proposal.scratch, i, rest)
        squares, jacobian = squares + rest * rest, jacobian * slope
    logs = -0.5 * (_DOF + len(proposal.places)) * math.log(1.0 + squares / _DOF)
    return math.log(total(load(proposal.weights, 1) * math.exp(logs)) * jacobian)


@inline
def _propose(proposal: JumpProposal, stream: np.ndarray, trial: np.ndarray) -> bool:
    """Write a candidate at its places in `trial`. Return whether it lies within the bounds."""
    u, (first, second) = uniform(stream), normal_pair(stream)
    lane = lane_at(load(proposal.weights, 0), u[0])
    chi_square = -2.0 * math.log(u[1] * u[2])  # of _DOF degrees
    stretch, inside = math.sqrt(_DOF / chi_square), True
    for i in range(len(proposal.places)):
        drawn = proposal.centres[i, lane]
        for j in range(i + 1):
            noise = first[j] if j < WIDTH else second[j - WIDTH]
            drawn += proposal.factors[i, j, lane] * stretch * noise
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
