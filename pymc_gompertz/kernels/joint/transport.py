"""Transporting a path along with its parameters: the heart of the joint move.

Replace each count's likelihood by a fixed Gaussian pseudo-observation. Given the other parameters,
θ1 and the path are then jointly Gaussian, so they can be written as a function of standard normal
ε, in O(T). Holding ε, eight settings of the parameters give eight paths. Each is weighed by its
true posterior density times the Jacobian, so pseudo-observations affect only the speed of mixing.

This is a partially non-centred parameterisation (Papaspiliopoulos, Roberts and Sköld 2007), with
the transport map of Osmundsen, Kleppe and Liesenfeld (2021) in Metropolis steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.joint.gaussian import (
    EPSILON,
    MEAN,
    NOISE,
    ONWARD,
    factor,
    log_prior_and_scale,
    raw_theta1,
    step_back,
)
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    add_to,
    lane_numbers,
    load,
    splat,
    store,
    where,
)
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf, normal_pair
from pymc_gompertz.kernels.state.autoregression import Autoregression, trend_time
from pymc_gompertz.kernels.state.visits import (
    adopt_offsets,
    fill_offsets,
    proposed_visits,
    weigh_cell,
)
from pymc_gompertz.kernels.state.workspace import COEF, Workspace


class Setting(NamedTuple):
    """Eight settings of one site's parameters. θ1 has a normal prior; an sd of 0 fixes it."""

    process: Autoregression
    theta1_mean: Lanes
    theta1_sd: Lanes
    cv2: Lanes
    family: int


class Move(NamedTuple):
    """How the lanes' ε differs from that of the current state, which is in `lane`.

    It is rotated by an angle towards the NOISE row, and θ1's towards that row's entry after the
    last time. Or, with `redraw_theta1`, `lane` must be 0 and the others draw θ1's ε afresh.
    """

    lane: int
    cosine: Lanes
    sine: Lanes
    redraw_theta1: bool
    ignore_zeros: bool  # whether zero counts go without a pseudo-observation


@inline
def holding(lane: int, redraw_theta1: bool = False, ignore_zeros: bool = False) -> Move:
    """Return the move that holds the path's ε."""
    return Move(lane, splat(1.0), splat(0.0), redraw_theta1, ignore_zeros)


@inline
def fill_noise(ws: Workspace) -> None:
    """Draw one path of fresh noise, the same in every lane, for a rotation to turn towards."""
    n = ws.cells.shape[1] + 1
    for start in range(0, n, 2 * WIDTH):
        first, second = normal_pair(ws.stream)
        for i in range(min(2 * WIDTH, n - start)):
            store(ws.work, (start + i, NOISE), where(i < WIDTH, first, second)[i % WIDTH])


@inline
def fill_steps(ws: Workspace, s: int, process: Autoregression, steeper: Lanes) -> None:
    """Write site s's mean path, less θ1, the weights of its steps, and its visits' offsets.

    They are for each process and change of trend, with the proposed coefficients and shocks.
    """
    cells, covariates, model = ws.cells, ws.covariates, ws.model[0]
    drift, first, on_growth = splat(0.0), trend_time(ws, 0), model.on_growth
    for t in range(cells.shape[1]):
        effect = splat(0.0)
        for k in range(covariates.shape[2]):
            change = load(ws.proposed, COEF + k) - ws.shared[COEF + k]
            effect += change * covariates[s, t, k]
        drift = process.slope * drift + (cells[s, t].intercept + where(on_growth, effect, 0.0))
        store(ws.work, (t, ONWARD), 1.0 if t + 1 < cells.shape[1] else 0.0)
        if model.own_shocks and t > 0:
            shock = load(ws.proposed_shock, t)
            drift += (shock - ws.shock[t]) * model.shock_mean
            variance = process.variance + shock * model.shock_variance
            store(ws.work, (t - 1, ONWARD), process.variance / variance)
        shift = cells[s, t].shift + steeper * (first + t)
        store(ws.work, (t, MEAN), shift + drift + where(on_growth, 0.0, effect))
    if model.offsets:
        fill_offsets(ws, s)
        for t in range(cells.shape[1]):
            add_to(ws.work, (t, MEAN), load(ws.year_change, t))


@inline
def _whiten(
    cells: np.ndarray, lane: int, theta1: float, process: Autoregression, work: np.ndarray
) -> None:
    """Find the ε of the current path, whose parameters are in `lane`."""
    following = 0.0
    scale = 1.0 / math.sqrt(process.variance[lane])
    for t in range(len(cells) - 1, -1, -1):
        w = cells[t].x - work[t, MEAN, lane] - theta1
        centre, spread = step_back(work, t, process, theta1, following)
        work[t, EPSILON, 0] = (w - centre[lane]) * scale / spread[lane]
        following = w


@inner
def weigh_paths(ws: Workspace, s: int, setting: Setting, move: Move, theta1: float) -> tuple:
    """Transport series s's path and `theta1` to eight settings; return the log weights and θ1s.

    The paths go to ``ws.paths``. A weight is the density of counts, path and θ1 in the coordinates
    ε, less the family's `loglik_at_anchor`.
    """
    cells, work, stream, lane = ws.cells[s], ws.work, ws.stream, move.lane
    process, mean, sd = setting.process, setting.theta1_mean, setting.theta1_sd
    made = proposed_visits(ws)
    weight, precision, score = factor(made, cells, process, setting.cv2, move.ignore_zeros, work)
    _whiten(cells, lane, theta1, process, work)

    raw, raw_variance = raw_theta1(mean, sd, precision, score)
    raw_sd: Lanes = math.sqrt(raw_variance)
    if sd[lane] > 0.0:
        epsilon = splat(((theta1 - mean[lane]) / sd[lane] - raw[lane]) / raw_sd[lane])
        if move.redraw_theta1:
            epsilon = where(lane_numbers() == 0.0, epsilon, logistic(stream))
            weight -= logistic_logpdf(epsilon)
        elif total(abs(move.sine)) > 0.0:
            epsilon = move.cosine * epsilon + move.sine * load(work, (len(cells), NOISE))
            weight += 0.5 * epsilon * epsilon
        raw += raw_sd * epsilon
    theta1s = mean + sd * raw

    sigma = math.sqrt(process.variance)
    w = squares = epsilon_squares = splat(0.0)
    for t in range(len(cells) - 1, -1, -1):
        noise = where(move.sine == 0.0, 0.0, load(work, (t, NOISE)))  # unused, it may hold anything
        epsilon = move.cosine * work[t, EPSILON, 0] + move.sine * noise
        epsilon_squares += epsilon * epsilon
        centre, spread = step_back(work, t, process, theta1s, w)
        following, w = w, centre + sigma * spread * epsilon
        innovation = following - process.slope * w
        squares += load(work, (t, ONWARD)) * innovation * innovation
        x = load(work, (t, MEAN)) + theta1s + w
        store(ws.paths, (s, t), x)
        weight += weigh_cell(made, cells[t], x, setting.cv2, setting.family)
    weight += log_prior_and_scale(process, theta1s, raw, raw_variance, w, squares)
    return weight + 0.5 * epsilon_squares, theta1s


@inline
def adopt_path(ws: Workspace, s: int, lane: int) -> None:
    """Make one of series s's weighed paths the current one."""
    for t in range(ws.cells.shape[1]):
        ws.cells[s, t].x = ws.paths[s, t, lane]
    adopt_offsets(ws, s, lane)
