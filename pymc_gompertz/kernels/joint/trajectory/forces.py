"""The gradient of `weigh_block`, less that of a standard normal. It affects only speed.

What remains is the likelihood of the pseudo-observations with θ1 and the path integrated out, and
what they miss of the true one. It is differentiated in reverse: ``by_x`` is its derivative in x.
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import dispersion_score, score_and_curvature
from pymc_gompertz.kernels.joint import gaussian as g
from pymc_gompertz.kernels.joint.trajectory import blocks as b
from pymc_gompertz.kernels.simd.elementary import LARGEST_EXPONENT, minimum
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, add_to, load, splat, store, where
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import trend_time


@inline
def kick_block(ws: w.Workspace, block: b.Blocks, hyper: np.ndarray, time: float) -> None:
    """Kick the momenta, and add each site's derivatives in the hyperparameters to `ws.proposed`."""
    roles, paths = block.roles, b.colour(ws, block, hyper)
    missed, by_error = _kick_paths(ws, block, paths, time)

    mean, sd = b.layer(roles, w.THETA1, hyper)
    raw, variance = g.raw_theta1(mean, sd, paths.precision, paths.score)
    root, pull = math.sqrt(variance), (paths.score - paths.precision * mean) * variance
    noise = root * load(roles, (w.THETA1, b.POSITION))
    by_sd = raw * pull + variance * (missed * (2.0 * raw + noise) - sd * paths.precision)
    add_to(roles, (w.THETA1, b.MOMENTUM), time * missed * sd * root)
    add_to(ws.proposed, w.MU + w.THETA1, pull + missed * variance)
    add_to(ws.proposed, w.SD + w.THETA1, by_sd * load(roles, (w.THETA1, b.SCALE)))

    by_score = sd * (missed * sd * variance - noise)
    by_precision = -0.5 * sd * sd * variance - by_score * (paths.theta1 - 0.5 * sd * noise)
    by_variance, by_r, by_trend, through_pseudo = _unfactor(
        ws, block, paths, by_precision, by_score
    )
    _kick_pair(ws, roles, w.LOG_VARIANCE, hyper, (by_variance, by_r), time)
    if ws.model[0].trend or ws.model[0].free[w.CV]:
        _kick_pair(ws, roles, w.TREND, hyper, (by_trend, by_error + through_pseudo), time)


@inline
def _kick_pair(
    ws: w.Workspace, roles: np.ndarray, role: int, hyper: np.ndarray, by_values: tuple, time: float
) -> None:
    """Carry the derivatives in a pair's values back to all that they depend on, by differences."""
    pair = b.pair_at(roles, role, hyper)
    (mean1, sd1, xi1, mean2, sd2, xi2), h = pair, b.DIFFERENCE
    here = b.pair_values(roles, role, pair)

    def by(nudged: tuple) -> Lanes:
        first, second, prior = b.pair_values(roles, role, nudged)
        change = (first - here[0]) * by_values[0] + (second - here[1]) * by_values[1]
        return (change + (prior - here[2])) * (1.0 / h)

    def kick(own: int, by_mean: Lanes, by_sd: Lanes, by_xi: Lanes) -> None:
        scale, xi = load(roles, (own, b.SCALE)), load(roles, (own, b.POSITION))
        add_to(ws.proposed, b.places(own)[0], by_mean)
        add_to(ws.proposed, b.places(own)[1], by_sd * scale)
        add_to(roles, (own, b.MOMENTUM), where(scale > 0.0, time * (by_xi + xi), 0.0))

    kick(
        role,
        by((mean1 + h, sd1, xi1, mean2, sd2, xi2)),
        by((mean1, sd1 + h, xi1, mean2, sd2, xi2)),
        by((mean1, sd1, xi1 + h, mean2, sd2, xi2)),
    )
    if role == w.LOG_VARIANCE or ws.model[0].free[w.CV]:
        kick(
            b.partner(role),
            by((mean1, sd1, xi1, mean2 + h, sd2, xi2)),
            by((mean1, sd1, xi1, mean2, sd2 + h, xi2)),
            by((mean1, sd1, xi1, mean2, sd2, xi2 + h)),
        )


@inline
def _kick_paths(ws: w.Workspace, block: b.Blocks, paths: b.Paths, time: float) -> tuple:
    """Kick ε by what the pseudo-observations miss.

    Return the derivative of that in θ1, and of the counts' likelihood in the log cv.
    """
    cells, work, process = block.cells, block.work, paths.process
    family, has_error = ws.model[0].family, ws.model[0].free[w.CV]
    carried = gain = by_theta1 = by_error = splat(0.0)
    kick = time * math.sqrt(process.variance)
    for t in range(len(cells)):
        x, inverse = b.log_mean(work, t, paths.theta1), load(work, (t, g.INVERSE))
        missed = load(cells, (t, g.PRECISION)) * (x - load(cells, (t, g.PSEUDO)))
        for row in range(block.first_row[t], block.first_row[t + 1]):
            change, count, base, k = b.count_at(block, row, x)
            mean = base * math.exp(minimum(change, LARGEST_EXPONENT))
            missed += where(base > 0.0, score_and_curvature(family, count, mean, k)[0], 0.0)
            if has_error:
                score = dispersion_score(family, count, mean, k) * load(
                    block.counts, (row, b.WIDER)
                )
                by_error += where(base > 0.0, score, 0.0)
        carried, gain = gain * carried + missed, process.slope * inverse
        store(work, (t, b.MISSED), missed)
        store(work, (t, b.CARRIED), carried)
        add_to(cells, (t, b.MOMENTUM), kick * load(work, (t, g.ROOT)) * carried)
        by_theta1 += missed - carried * process.variance * load(work, (t, g.ONES)) * inverse
    return by_theta1, by_error


@inline
def _unfactor(
    ws: w.Workspace, block: b.Blocks, paths: b.Paths, by_precision: Lanes, by_score: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Run `factor` backwards.

    Return the derivatives in the log variance, atanh r and the trend, and that in the log cv by way
    of the pseudo-observations.
    """
    cells, work, theta1 = block.cells, block.work, paths.theta1
    r, sigma2, start_variance, stationary = paths.process
    sigma, first, last = math.sqrt(sigma2), trend_time(ws, 0), len(cells) - 1
    by_data = by_ones = by_pivot = by_drift = following = splat(0.0)
    by_log_sigma2 = by_r = by_trend = by_error = splat(0.0)
    for t in range(last, -1, -1):
        data, ones, inverse = (
            load(work, (t, g.DATA)),
            load(work, (t, g.ONES)),
            load(work, (t, g.INVERSE)),
        )
        carried, weight = load(work, (t, b.CARRIED)), load(cells, (t, g.PRECISION))
        error, spread, gain = data - theta1 * ones, sigma2 * inverse, r * inverse
        by_spread = error * (0.5 * error + carried) - ones * (by_precision * ones + by_score * data)
        noise = sigma * load(work, (t, g.ROOT)) * load(cells, (t, b.POSITION))
        by_log_spread = spread * by_spread + 0.5 * carried * noise
        by_gain = carried * following + by_data * data + by_ones * ones - r * by_pivot
        by_r += inverse * by_gain - gain * by_pivot
        by_pivot = -inverse * (0.5 + by_log_spread + gain * by_gain)
        by_r += where(t < last, 2.0 * r, 0.0) * by_pivot
        by_log_sigma2 += by_log_spread + by_pivot * sigma2 * weight
        by_data = gain * by_data + spread * (error + carried - by_score * ones)
        by_own_ones = theta1 * (error + carried) + 2.0 * by_precision * ones + by_score * data
        by_ones = gain * by_ones - spread * by_own_ones

        residual = load(cells, (t, g.PSEUDO)) - load(work, (t, g.MEAN)) - theta1
        by_mean = load(work, (t, b.MISSED)) + weight * (residual - by_data - by_score)
        by_drift = r * by_drift + by_mean
        by_r += by_drift * load(work, (t, b.DRIFT))
        by_trend += by_mean * (first + t)
        following = load(work, (t, b.W))
        if ws.model[0].free[w.CV]:
            by_pull = by_data + by_score
            by_weight = by_ones + by_precision + by_pivot * sigma2 + by_pull * (residual + theta1)
            by_weight += following * (0.5 * following - residual)
            by_error += by_weight * load(work, (t, b.FIRMER))
            by_error += (by_pull - following) * load(work, (t, b.HIGHER))
    by_log_ratio = 0.5 + by_pivot * sigma2 / start_variance
    by_atanh_r = by_r * (1.0 - r * r) - 2.0 * r * (by_log_sigma2 + by_log_ratio)
    return by_log_sigma2 + where(stationary, 0.0, by_log_ratio), by_atanh_r, by_trend, by_error
