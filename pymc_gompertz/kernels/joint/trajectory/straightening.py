"""The hyperparameters' coordinates, in which a curved ridge of the posterior is straight.

In short series, sites may differ because their θ1 do or because they wander slowly, and the counts
fix only the total. So write the sd between sites as ρ tanh ψ, and that within them as ρ / cosh ψ.
Then log ρ stands for the mean log variance and ψ for the sd of θ1, while the mean atanh r is less
half the mean log variance, which roughly holds σ². This change of variables is ours, and is exact
with its Jacobian. Each function works in place.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.state import workspace as w

BETWEEN, WITHIN, PERSISTENCE = w.SD + w.THETA1, w.MU + w.LOG_VARIANCE, w.MU + w.ATANH_R
_SPREAD = w.SD + w.LOG_VARIANCE


@inline
def _spread(ws: w.Workspace, hyper: np.ndarray) -> float:
    return hyper[_SPREAD] if ws.model[0].free[_SPREAD] else 0.0


@inline
def straighten(ws: w.Workspace, hyper: np.ndarray) -> None:
    """Turn the hyperparameters into their coordinates."""
    if ws.plan[0].straightening:
        between, within = (
            hyper[BETWEEN],
            math.exp(0.5 * hyper[WITHIN] + 0.25 * _spread(ws, hyper) ** 2),
        )
        hyper[PERSISTENCE] -= 0.5 * hyper[WITHIN]
        hyper[WITHIN] = math.log(math.hypot(between, within))
        hyper[BETWEEN] = math.asinh(between / within)


@inline
def bend(ws: w.Workspace, point: np.ndarray) -> float:
    """Turn coordinates into the hyperparameters, and return the log Jacobian up to a constant."""
    if not ws.plan[0].straightening:
        return 0.0
    log_rho, psi = point[WITHIN], point[BETWEEN]
    point[WITHIN] = 2.0 * (log_rho - math.log(math.cosh(psi))) - 0.5 * _spread(ws, point) ** 2
    point[BETWEEN] = math.exp(log_rho) * math.tanh(psi)
    point[PERSISTENCE] += 0.5 * point[WITHIN]
    return log_rho


@inline
def carry_back(ws: w.Workspace, point: np.ndarray, gradient: np.ndarray) -> None:
    """Turn a gradient in the hyperparameters into that in the coordinates, with the Jacobian's."""
    if not ws.plan[0].straightening:
        return
    share, by_variance = math.tanh(point[BETWEEN]), gradient[WITHIN] + 0.5 * gradient[PERSISTENCE]
    by_share = gradient[BETWEEN] * math.exp(point[WITHIN])
    gradient[WITHIN] = by_share * share + 2.0 * by_variance + 1.0
    gradient[BETWEEN] = by_share * (1.0 - share * share) - 2.0 * share * by_variance
    gradient[_SPREAD] -= _spread(ws, point) * by_variance
