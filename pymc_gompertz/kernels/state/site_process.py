"""The stationary AR(1): its parametrisation, and the sums that its density depends on."""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import minimum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.state.workspace import LARGEST_ATANH_R

Sums = tuple[float, float, float, float, float, float]


@inline
def persistence(atanh_r: Lanes) -> tuple[Lanes, Lanes]:
    """Return r and 1 − r², the second without cancellation."""
    e = math.exp(-2.0 * minimum(abs(atanh_r), 2 * LARGEST_ATANH_R))
    inverse = 1.0 / (1.0 + e)
    size = (1.0 - e) * inverse
    return where(atanh_r < 0.0, -size, size), 4.0 * e * inverse * inverse


@inline
def dynamics(log_theta2: Lanes, atanh_r: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return r, 1 − r² and σ²."""
    r, renewal = persistence(atanh_r)
    return r, renewal, math.exp(log_theta2) * renewal


@inner
def path_sums(cells: np.ndarray) -> Sums:
    """Return w₁, Σu, Σv, Σu², Σv² and Σuv for the path w = x − shift.

    Here u_t = w_t − push_t − w₁ and v_t = w_{t−1} − w₁, for t = 2..T. Measuring from w₁ keeps
    the digits of a path that varies little.
    """
    first = cells[0].x - cells[0].shift
    v = su = sv = suu = svv = suv = 0.0
    for t in range(1, len(cells)):
        w = cells[t].x - cells[t].shift - first
        u = w - cells[t].push
        su += u
        sv += v
        suu += u * u
        svv += v * v
        suv += u * v
        v = w
    return first, su, sv, suu, svv, suv


@inline
def squares_in_theta1(sums: Sums, n_times: int, r: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return A, M, G such that the path's squared innovations sum to A − (1 − r)(2 M c − G c²).

    Here c = θ1 − w₁, and the first innovation is √(1 − r²) (w₁ − θ1).
    """
    _, su, sv, suu, svv, suv = sums
    return suu - r * (2.0 * suv - r * svv), su - r * sv, n_times * (1.0 - r) + 2.0 * r
