"""The joint move for any model: independent proposals for its few free-standing parameters.

NUTS is slow to cross a skewed or curved posterior, and to change a variance. A jump needs no
gradient, and lands anywhere. It holds ε, and how far each random effect is from where the jumping
parameters would put it. The proposal is a mixture of eight Student t's, one in each lane.
It is on a scale near that of the variable itself, where a posterior that reaches a bound has no
long tail.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.hamiltonian.density import log_density
from pymc_gompertz.kernels.hamiltonian.layout import Density
from pymc_gompertz.kernels.simd.choice import lane_at
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, load, splat, store
from pymc_gompertz.kernels.simd.random import normal_pair, uniform

MOST_JUMPING = 2 * WIDTH
_DOF = 4  # the draw below is for this value
_EM_ROUNDS = 8
# In draws: how far a component's shape is drawn towards that of the whole.
_SHRINKAGE = 3.0
_WHOLE_SHARE = 0.1
# What a coordinate u ranges over, as a variable. Its scale is u, exp(power u) or sigmoid(u).
LINE, HALF_LINE, INTERVAL = range(3)
_POWERS, _SIGMOID = np.array([0.0, 0.25, 0.5, 1.0]), -1.0


class Proposal(NamedTuple):
    """A mixture for the coordinates at `places`; the last axis is the components'."""

    places: np.ndarray
    powers: np.ndarray
    weights: np.ndarray  # (2, 8): each component's share, and that over its factor's determinant
    centres: np.ndarray  # (places, 8)
    factors: np.ndarray  # (places, places, 8) lower Cholesky factors
    follow: np.ndarray  # (places, parameters): how the other coordinates change with each
    scratch: np.ndarray  # (places, 8)
    scaled: np.ndarray  # (2, places): the present point and a candidate, on their scales


def no_proposal() -> Proposal:
    """Return a proposal for no coordinates."""
    lanes = np.empty((0, WIDTH))
    return Proposal(
        np.empty(0, np.int64), np.empty(0), lanes, lanes, np.empty((0, 0, WIDTH)), *[lanes] * 3
    )


def _rescaled(u: np.ndarray, kind: int) -> tuple[np.ndarray, float]:
    """Return draws on the scale that suits them, and its power."""
    if kind == INTERVAL and np.abs(u).max() < 20:
        return 1 / (1 + np.exp(-u)), _SIGMOID
    if kind == LINE or np.abs(u).max() > 200:
        return u, 0.0
    scales = np.array([u, *np.exp(_POWERS[1:, None] * u)])
    centred = (scales - scales.mean(axis=1, keepdims=True)) / scales.std(axis=1, keepdims=True)
    best = np.abs(np.mean(centred**3, axis=1)).argmin()
    return scales[best], _POWERS[best]


def fit_proposal(
    draws: np.ndarray, places: np.ndarray, ranges: np.ndarray, covariance: np.ndarray
) -> Proposal:
    """Fit a mixture to draws of all the coordinates, by EM. `covariance` has the `places`' rows.

    The last component covers the whole, so that no part of the posterior goes without proposals.
    """
    columns, powers = zip(*(_rescaled(draws[:, i], ranges[i]) for i in places), strict=True)
    x, n, d = np.column_stack(columns), len(draws), len(places)
    whole = np.atleast_2d(np.cov(x.T)) + np.diag(1e-6 * x.var(axis=0))
    standard = np.linalg.solve(np.linalg.cholesky(whole), (x - x.mean(axis=0)).T).T
    # The components begin along the direction in which the draws are most skewed or heavy-tailed.
    tilt = np.linalg.eigh((standard.T * np.sum(standard**2, axis=1)) @ standard)[1][:, -1]
    k = int(np.clip(n // (20 * d), 1, WIDTH - 1))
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
    factors = np.array([*(0.9 * factors), *[1.3 * np.linalg.cholesky(whole)] * (WIDTH - k)])
    log_sizes = np.linalg.slogdet(factors)[1]
    follow = np.linalg.solve(covariance[:, places], covariance)
    follow *= (draws[:, places].std(axis=0) / x.std(axis=0))[:, None]
    return Proposal(
        places=places,
        powers=np.array(powers),
        weights=np.array([share, share * np.exp(log_sizes[-1] - log_sizes)]),
        centres=centres.T.copy(),
        factors=factors.transpose(1, 2, 0).copy(),
        follow=follow.copy(),
        scratch=np.zeros((d, WIDTH)),
        scaled=np.zeros((2, d)),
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
def _log_proposal(proposal: Proposal, position: np.ndarray, scaled: np.ndarray) -> float:
    """Return the log density of proposing a position, and write it on the proposal's scale."""
    squares, jacobian = splat(0.0), 1.0
    for i in range(len(proposal.places)):
        scaled[i], slope = _forward(position[proposal.places[i]], proposal.powers[i])
        rest = scaled[i] - load(proposal.centres, i)
        for j in range(i):
            rest -= load(proposal.factors, (i, j)) * load(proposal.scratch, j)
        rest /= load(proposal.factors, (i, i))
        store(proposal.scratch, i, rest)
        squares, jacobian = squares + rest * rest, jacobian * slope
    logs = -0.5 * (_DOF + len(proposal.places)) * math.log(1.0 + squares / _DOF)
    return math.log(total(load(proposal.weights, 1) * math.exp(logs)) * jacobian)


@inline
def _propose(
    proposal: Proposal, stream: np.ndarray, position: np.ndarray, trial: np.ndarray, n: int
) -> bool:
    """Write a candidate's parameters to `trial`. Return whether it lies within their bounds."""
    u, (first, second), now = uniform(stream), normal_pair(stream), proposal.scaled[0]
    lane = lane_at(load(proposal.weights, 0), u[0])
    stretch, drawn = math.sqrt(-2.0 / math.log(u[1] * u[2])), proposal.scaled[1]
    for i in range(n):
        trial[i] = position[i]
    for i in range(len(now)):
        drawn[i] = proposal.centres[i, lane]
        for j in range(i + 1):
            noise = first[j] if j < WIDTH else second[j - WIDTH]
            drawn[i] += proposal.factors[i, j, lane] * stretch * noise
        for j in range(n):
            trial[j] += proposal.follow[i, j] * (drawn[i] - now[i])
    inside = True
    for i in range(len(now)):
        trial[proposal.places[i]] = _backward(drawn[i], proposal.powers[i])
        inside &= abs(trial[proposal.places[i]]) < math.inf
    return inside


@inner
def jump(
    density: Density,
    proposal: Proposal,
    tries: int,
    stream: np.ndarray,
    position: np.ndarray,
    logp: float,
    trial: np.ndarray,
) -> int:
    """Make Metropolis–Hastings steps from `position`, in place. Return how many were accepted."""
    n, accepted, now, drawn = len(density.parameters), 0, proposal.scaled[0], proposal.scaled[1]
    weight = logp - _log_proposal(proposal, position, now)
    for i in range(len(position)):
        trial[i] = position[i]
    for _ in range(tries):
        if not _propose(proposal, stream, position, trial, n):
            continue
        new = log_density(density, trial, trial[:0]) - _log_proposal(proposal, trial, drawn)
        if math.log(uniform(stream)[0]) < new - weight < math.inf:
            weight, accepted = new, accepted + 1
            for i in range(n):
                position[i] = trial[i]
            for i in range(len(now)):
                now[i] = drawn[i]
    return accepted
