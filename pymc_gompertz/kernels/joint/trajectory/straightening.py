"""Coordinates of the hyperparameters in which a curved ridge of the posterior is straight.

In short series, sites may differ because their θ1 do or because they wander slowly, and the counts
fix only the total. So write the sd between sites as ρ tanh ψ, and that within them as ρ / cosh ψ.
Then log ρ stands for the mean log variance and ψ for the sd of θ1, while the mean atanh r is less
half the mean log variance, which roughly holds σ². This change of variables is ours, and is exact
with its Jacobian. The hyperparameters are the lanes of one value.
"""

import math

from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, where
from pymc_gompertz.kernels.state import workspace as w

BETWEEN, WITHIN, PERSISTENCE = w.SD + w.THETA1, w.MU + w.LOG_VARIANCE, w.MU + w.ATANH_R
_SPREAD = w.SD + w.LOG_VARIANCE


@inline
def _spread(ws: w.Workspace, hyper: Lanes) -> float:
    return hyper[_SPREAD] if ws.model[0].free[_SPREAD] else 0.0


@inline
def _replace(values: Lanes, variance: float, r: float, between: float) -> Lanes:
    i = lane_numbers()
    return where(
        i == WITHIN, variance, where(i == PERSISTENCE, r, where(i == BETWEEN, between, values))
    )


@inline
def straighten(ws: w.Workspace, hyper: Lanes) -> Lanes:
    """Return the coordinates of the hyperparameters."""
    if not ws.plan[0].straightening:
        return hyper
    within = math.exp(0.5 * hyper[WITHIN] + 0.25 * _spread(ws, hyper) ** 2)
    log_rho, psi = (
        math.log(math.hypot(hyper[BETWEEN], within)),
        math.asinh(hyper[BETWEEN] / within),
    )
    return _replace(hyper, log_rho, hyper[PERSISTENCE] - 0.5 * hyper[WITHIN], psi)


@inline
def bend(ws: w.Workspace, place: Lanes) -> tuple[Lanes, float]:
    """Return the hyperparameters at these coordinates, and the log Jacobian up to a constant."""
    if not ws.plan[0].straightening:
        return place, 0.0
    log_rho, psi = place[WITHIN], place[BETWEEN]
    variance = 2.0 * (log_rho - math.log(math.cosh(psi))) - 0.5 * _spread(ws, place) ** 2
    between = math.exp(log_rho) * math.tanh(psi)
    return _replace(place, variance, place[PERSISTENCE] + 0.5 * variance, between), log_rho


@inline
def gradient_in_coordinates(ws: w.Workspace, place: Lanes, gradient: Lanes) -> Lanes:
    """Carry a gradient in the hyperparameters back through `bend`, with its Jacobian's."""
    if not ws.plan[0].straightening:
        return gradient
    share, by_variance = math.tanh(place[BETWEEN]), gradient[WITHIN] + 0.5 * gradient[PERSISTENCE]
    by_share = gradient[BETWEEN] * math.exp(place[WITHIN])
    by_log_rho = by_share * share + 2.0 * by_variance + 1.0
    by_psi = by_share * (1.0 - share * share) - 2.0 * share * by_variance
    gradient -= where(lane_numbers() == _SPREAD, _spread(ws, place) * by_variance, 0.0)
    return _replace(gradient, by_log_rho, gradient[PERSISTENCE], by_psi)
