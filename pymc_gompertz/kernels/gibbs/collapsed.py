"""The exact draw of b, θ2 and θ1 given a path, under the conjugate prior.

With θ1 and θ2 integrated out, and n = φ1 + T/2::

    log p(r | path) = (φ1 + ½) log(1 − r) + (φ1 + 1) log(1 + r) − ½ log K(r) − n log R(r)

K is linear and R = (1 − r²)(φ2 + Q/2) is a cubic divided by K. The density can have two modes,
and one can lie very near r = ±1, so no search is trusted to find its maximum. Instead each piece of
a partition gets a bound that is proved, and a piece is cut in eight whenever a round of tries is
rejected. The draw is that of Onorati, Ruiz-Suarez and Craiu; this envelope is ours.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import largest, maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import gamma, normal, uniform
from pymc_gompertz.kernels.state import workspace as w

Sums = tuple[float, float, float, float, float, float]
Conjugate = tuple[float, float, float, float]  # φ1, φ2, η1, η2

# Scratch rows. Each level of the envelope holds eight pieces.
_LOW, _HIGH, _BOUND, _MASS = range(4)
_EDGE = 1 - 1e-14


@inner
def path_sums(cells: np.ndarray) -> Sums:
    """Return w₁, Σu, Σv, Σu², Σv² and Σuv for the path w = x − shift.

    Here u_t = w_t − intercept_t − w₁ and v_t = w_{t−1} − w₁, for t = 2..T. Measuring from w₁ keeps
    the digits of a path that varies little.
    """
    first = cells[0].x - cells[0].shift
    v = su = sv = suu = svv = suv = 0.0
    for t in range(1, len(cells)):
        now = cells[t].x - cells[t].shift - first
        u = now - cells[t].intercept
        su += u
        sv += v
        suu += u * u
        svv += v * v
        suv += u * v
        v = now
    return first, su, sv, suu, svv, suv


@inline
def _squares_in_theta1(sums: Sums, n_times: int, r: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return A, M, G such that the path's squared innovations sum to A − (1 − r)(2 M c − G c²).

    Here c = θ1 − w₁, and the first innovation is √(1 − r²) (w₁ − θ1).
    """
    _, su, sv, suu, svv, suv = sums
    return suu - r * (2.0 * suv - r * svv), su - r * sv, n_times * (1.0 - r) + 2.0 * r


@inline
def _k_and_r(r: Lanes, sums: Sums, n_times: int, prior: Conjugate) -> tuple[Lanes, Lanes]:
    _, phi2, eta1, eta2 = prior
    a, m, g = _squares_in_theta1(sums, n_times, r)
    delta = eta1 - sums[0]
    k = eta2 * g + 1.0 + r
    scaled_q = a + (1.0 - r) * ((1.0 + r) * delta * (delta * g - 2.0 * m) - eta2 * m * m) / k
    return k, phi2 * (1.0 - r) * (1.0 + r) + 0.5 * maximum(scaled_q, 0.0)


@inline
def _log_edge_factor(r: Lanes, phi1: float) -> Lanes:
    return (phi1 + 0.5) * math.log(1.0 - r) + (phi1 + 1.0) * math.log(1.0 + r)


@inline
def _log_fit_factor(k: Lanes, big_r: Lanes, n_times: int, phi1: float) -> Lanes:
    return -0.5 * math.log(k) - (phi1 + 0.5 * n_times) * math.log(big_r)


@inner
def log_density_of_r(r: Lanes, sums: Sums, n_times: int, prior: Conjugate) -> Lanes:
    """Return log p(r | path), up to a constant."""
    k, big_r = _k_and_r(r, sums, n_times, prior)
    return _log_edge_factor(r, prior[0]) + _log_fit_factor(k, big_r, n_times, prior[0])


@inner
def bound_on_piece(low: Lanes, high: Lanes, sums: Sums, n_times: int, prior: Conjugate) -> Lanes:
    """Return an upper bound of `log_density_of_r` on [low, high].

    The edge factor is concave, so it lies under a tangent. With R replaced by a line beneath it
    the fit factor is convex. Their sum is then largest at an end.
    """
    phi1, phi2 = prior[0], prior[1]
    third = (high - low) * (1 / 3)
    k0, r0 = _k_and_r(low, sums, n_times, prior)
    k1, r1 = _k_and_r(low + third, sums, n_times, prior)
    k2, r2 = _k_and_r(high - third, sums, n_times, prior)
    k3, r3 = _k_and_r(high, sums, n_times, prior)
    # K × (R − its chord) is a cubic that is 0 at both ends: its Bernstein coefficients bound it.
    d1, d2 = k1 * (r1 - (2 * r0 + r3) * (1 / 3)), k2 * (r2 - (r0 + 2 * r3) * (1 / 3))
    lowest = minimum(minimum(3 * d1 - 1.5 * d2, 3 * d2 - 1.5 * d1), 0.0)
    sag = 0.75 * lowest / minimum(k0, k3)
    positive = minimum(r0, r3) + sag > 0.0  # if not, Q ≥ 0 gives another line
    r0 = where(positive, r0 + sag, phi2 * (1.0 - low) * (1.0 + low))
    r3 = where(positive, r3 + sag, phi2 * (1.0 - high) * (1.0 + high))
    middle = 0.5 * (low + high)
    rise = 1.5 * third * ((phi1 + 1.0) / (1.0 + middle) - (phi1 + 0.5) / (1.0 - middle))
    return _log_edge_factor(middle, phi1) + maximum(
        _log_fit_factor(k0, r0, n_times, phi1) - rise, _log_fit_factor(k3, r3, n_times, phi1) + rise
    )


@inline
def _add_level(work: np.ndarray, level: int, low: float, high: float, conditional: tuple) -> float:
    """Cut [low, high] into eight bounded pieces, and weigh every piece. Return the total mass."""
    i, width = lane_numbers(), (high - low) / WIDTH
    lows, highs = low + i * width, where(i == WIDTH - 1, high, low + (i + 1.0) * width)
    store(work, (level, _LOW), lows)
    store(work, (level, _HIGH), highs)
    store(work, (level, _BOUND), bound_on_piece(lows, highs, *conditional))
    top, whole = -math.inf, 0.0
    for j in range(level + 1):
        top = max(top, largest(load(work, (j, _BOUND))))
    for j in range(level + 1):
        height = load(work, (j, _BOUND)) - top
        widths = load(work, (j, _HIGH)) - load(work, (j, _LOW))
        mass = where(height > -700.0, widths * math.exp(height), 0.0)
        store(work, (j, _MASS), mass)
        whole += total(mass)
    return whole


@inline
def _pick_pieces(work: np.ndarray, n_levels: int, mass: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the number, ends and bound of the piece where the running sum passes each `mass`."""
    number = low = high = bound = splat(0.0)
    for level in range(n_levels):
        for piece in range(WIDTH):
            if work[level, _MASS, piece] > 0.0:
                reached = mass >= 0.0
                number = where(reached, level * WIDTH + piece, number)
                low = where(reached, work[level, _LOW, piece], low)
                high = where(reached, work[level, _HIGH, piece], high)
                bound = where(reached, work[level, _BOUND, piece], bound)
                mass -= work[level, _MASS, piece]
    return number, low, high, bound


@inner
def draw_r(ws: w.Workspace, support: tuple, sums: Sums, n_times: int, prior: Conjugate) -> float:
    """Draw r given the path, under a prior that is uniform on `support`: eight tries at a time.

    Return NaN for a path so degenerate that no draw is accepted.
    """
    work, stream, conditional = ws.work, ws.stream, (sums, n_times, prior)
    low, high = max(support[0], -_EDGE), min(support[1], _EDGE)
    for level in range(w.ENVELOPE_LEVELS):
        whole = _add_level(work, level, low, high, conditional)
        if not whole > 0.0:
            break
        numbers, lows, highs, bounds = _pick_pieces(work, level + 1, whole * uniform(stream))
        r = lows + uniform(stream) * (highs - lows)
        excess = log_density_of_r(r, *conditional) - bounds - math.log(uniform(stream))
        for lane in range(WIDTH):
            if excess[lane] > 0.0:
                return r[lane]
        its_level, piece = divmod(int(numbers[0]), WIDTH)
        work[its_level, _BOUND, piece] = -math.inf  # its parts take its place
        low, high = lows[0], highs[0]
    return math.nan


@inner
def draw_thetas(
    r: float, sums: Sums, n_times: int, prior: Conjugate, stream: np.ndarray
) -> tuple[float, float]:
    """Draw θ1 and θ2 given r and the path."""
    phi1, _, eta1, eta2 = prior
    k, big_r = _k_and_r(r, sums, n_times, prior)
    theta2 = big_r / ((1.0 - r) * (1.0 + r)) / gamma(stream, splat(phi1 + 0.5 * n_times))[0]
    m = _squares_in_theta1(sums, n_times, r)[1]
    mean = sums[0] + (eta2 * m + (1.0 + r) * (eta1 - sums[0])) / k
    return mean + math.sqrt(theta2 * eta2 * (1.0 + r) / k) * normal(stream)[0], theta2


@inner
def update_conjugate(ws: w.Workspace) -> None:
    """Update b, θ2 and θ1 given the path."""
    site, shared, cells = ws.sites[0], ws.shared, ws.cells[0]
    of_theta2, of_r = ws.priors[w.MU + w.LOG_VARIANCE], ws.priors[w.MU + w.ATANH_R]
    prior = (-of_theta2.power, of_theta2.rate, site.offset[w.THETA1], site.scale[w.THETA1] ** 2)
    sums = path_sums(cells)
    r = math.tanh(site.value[w.ATANH_R])
    if ws.model[0].free[w.MU + w.ATANH_R]:
        support = math.tanh(of_r.lower), math.tanh(of_r.upper)
        r = draw_r(ws, support, sums, len(cells), prior)
        if math.isnan(r):
            return
        shared[w.MU + w.ATANH_R] = site.value[w.ATANH_R] = math.atanh(r)
    site.value[w.THETA1], theta2 = draw_thetas(r, sums, len(cells), prior, ws.stream)
    shared[w.MU + w.LOG_VARIANCE] = site.value[w.LOG_VARIANCE] = math.log(theta2)
