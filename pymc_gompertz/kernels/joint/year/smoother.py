"""The year effect given Gaussian observations of δ: its likelihood, and a draw.

A Kalman filter on the level, the drift and u takes eight settings of the parameters and shocks at
once. It filters the columns of c and g beside the data (de Jong 1991), so that they are integrated
out too. The draw is Durbin and Koopman's (2002): a draw from the prior, corrected by the smoother.
"""

import math
from typing import NamedTuple

from pymc_gompertz.kernels.joint import pooling
from pymc_gompertz.kernels.joint.year import scratch as y
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import Autoregression, process_of, trend_time


class Law(NamedTuple):
    """The law of u, as in `SharedProcess`, under eight settings of its parameters."""

    level: Autoregression
    noise_variance: Lanes
    drift_variance: Lanes


class Shifts(NamedTuple):
    """The normal priors of c and g. An sd of 0 rules a shift out."""

    mean1: float
    sd1: float
    mean2: float
    sd2: float


@inline
def proposed_law(ws: w.Workspace) -> Law:
    """Return the law under `ws.proposed`."""
    free, proposed = ws.model[0].free, ws.proposed
    log_variance = 2.0 * math.log(load(proposed, w.YEAR_SD))
    level = process_of(ws, len(ws.sites), log_variance, load(proposed, w.YEAR_ATANH_R))
    noise = where(free[w.YEAR_NOISE_SD] > 0, load(proposed, w.YEAR_NOISE_SD), 0.0)
    drift = where(free[w.YEAR_DRIFT_SD] > 0, load(proposed, w.YEAR_DRIFT_SD), 0.0)
    return Law(level, noise * noise, drift * drift)


@inline
def _disturbances(ws: w.Workspace, law: Law, t: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return the mean and variance of what time t adds to the level, and the drift's variance."""
    model = ws.model[0]
    if t == 0:
        return splat(model.year_start_mean), law.level.start_variance, law.drift_variance
    shock = load(ws.proposed_shock, min(t, len(ws.year) - 1))  # nothing observes the extra time
    variance = law.level.variance + shock * model.shock_variance
    return shock * model.shock_mean, variance, law.drift_variance * (1 - model.drift_persistence**2)


@inline
def _row(ws: w.Workspace, scratch: y.YearScratch, t: int) -> tuple[float, float, float]:
    """Return what p u_{t−1} + q u_t is seen to be, and what c and g would each take from that."""
    row, last = scratch.times[t], len(ws.year) - 1
    before, time_before = (ws.year[t - 1], trend_time(ws, t - 1)) if t > 0 else (0.0, 0.0)
    seen = row.y + row.p * before + row.q * ws.year[min(t, last)]
    return seen, row.p + row.q, row.p * time_before + row.q * trend_time(ws, t)


@inline
def _filter_mean(mean: tuple, seen: float, added: tuple, step: tuple, gains: tuple) -> tuple:
    """Take the mean of (level, drift, u) through one time. Also return the error of prediction."""
    r, persistence, p, q = step
    level, drift = r * mean[0] + mean[1] + added[0], persistence * mean[1] + added[1]
    year = level + added[2]
    error = seen - p * mean[2] - q * year
    return (level + gains[0] * error, drift + gains[1] * error, year + gains[2] * error), error


@inner
def integrate_out(
    ws: w.Workspace, scratch: y.YearScratch, shifts: Shifts
) -> tuple[Lanes, pooling.Factor]:
    """Return the log-likelihood of the proposed parameters and shocks, and the law of c and g."""
    law, phi, zero = proposed_law(ws), ws.model[0].drift_persistence, splat(0.0)
    r, nothing = law.level.slope, (0.0, 0.0, 0.0)
    data = ones = times = (zero, zero, zero)
    ll = ld = dd = lu = du = uu = zero  # covariances of the level, the drift and u
    misfit = slope1 = slope2 = h11 = h12 = h22 = zero
    product = splat(1.0)
    for t in range(len(scratch.times)):
        p, q = scratch.times[t].p, scratch.times[t].q
        intercept, level_variance, drift_variance = _disturbances(ws, law, t)
        level_before, drift_before = r * lu + du, phi * du  # covariances with the u before
        ll, ld = r * (r * ll + 2.0 * ld) + dd + level_variance, phi * (r * ld + dd)
        dd = phi * phi * dd + drift_variance
        now = ll + law.noise_variance
        kl, kd, ku = (
            p * level_before + q * ll,
            p * drift_before + q * ld,
            p * level_before + q * now,
        )
        precision = 1.0 / (1.0 + p * (p * uu + q * level_before) + q * ku)
        gains = kl * precision, kd * precision, ku * precision
        lu, du, uu = ll - gains[0] * ku, ld - gains[1] * ku, now - gains[2] * ku
        ll, ld, dd = ll - gains[0] * kl, ld - gains[0] * kd, dd - gains[1] * kd
        for column in range(3):
            store(scratch.gains, (t, column), gains[column])
        store(scratch.gains, (t, y.PRECISION), precision)

        (seen, one, time), step = _row(ws, scratch, t), (r, phi, p, q)
        data, error = _filter_mean(data, seen, (intercept, 0.0, 0.0), step, gains)
        ones, by_c = _filter_mean(ones, one, nothing, step, gains)
        times, by_g = _filter_mean(times, time, nothing, step, gains)
        error -= shifts.mean1 * by_c + shifts.mean2 * by_g
        misfit += precision * error * error
        slope1, slope2 = slope1 + precision * error * by_c, slope2 + precision * error * by_g
        h11, h12 = h11 + precision * by_c * by_c, h12 + precision * by_c * by_g
        h22 += precision * by_g * by_g
        product *= precision
        if t % 8 == 7:  # before the product can underflow
            misfit, product = misfit - math.log(product), splat(1.0)
    f = pooling.pool(0.0, shifts.sd1, 0.0, shifts.sd2, (slope1, slope2, h11, h12, h22))
    fit = f.c1 * f.c1 + f.c2 * f.c2 - misfit + math.log(product)
    return 0.5 * fit - math.log(f.l11 * f.l22), f


@inner
def draw_year(ws: w.Workspace, scratch: y.YearScratch, lane: int, c: float, g: float) -> None:
    """Draw the level, drift, noise and δ under one lane of the last `integrate_out`."""
    law, phi, gains, rows = (
        proposed_law(ws),
        ws.model[0].drift_persistence,
        scratch.gains,
        scratch.times,
    )
    r, noise_variance = law.level.slope[lane], law.noise_variance[lane]
    mean = (0.0, 0.0, 0.0)
    for t in range(len(rows)):
        row, fresh = rows[t], normal(ws.stream)
        intercept, level_variance, drift_variance = _disturbances(ws, law, t)
        row.level = intercept[lane] + math.sqrt(level_variance[lane]) * fresh[0]
        row.drift = math.sqrt(drift_variance[lane]) * fresh[1]
        row.noise = math.sqrt(noise_variance) * fresh[2]
        seen, one, time = _row(ws, scratch, t)
        mean, row.residual = _filter_mean(
            mean,
            seen - c * one - g * time + fresh[3],
            (row.level, row.drift, row.noise),
            (r, phi, row.p, row.q),
            (gains[t, y.OF_LEVEL, lane], gains[t, y.OF_DRIFT, lane], gains[t, y.OF_YEAR, lane]),
        )

    by_level = by_drift = by_year = 0.0  # the slopes of the later rows' log-likelihood
    for t in range(len(rows) - 1, -1, -1):
        row = rows[t]
        pull = row.residual * gains[t, y.PRECISION, lane] - by_level * gains[t, y.OF_LEVEL, lane]
        pull -= by_drift * gains[t, y.OF_DRIFT, lane] + by_year * gains[t, y.OF_YEAR, lane]
        by_year += row.q * pull
        by_level += by_year
        _, level_variance, drift_variance = _disturbances(ws, law, t)
        row.level += level_variance[lane] * by_level
        row.drift += drift_variance[lane] * by_drift
        row.noise += noise_variance * by_year
        by_level, by_drift, by_year = r * by_level, by_level + phi * by_drift, row.p * pull

    for t in range(len(ws.year)):
        row = rows[t]
        if t > 0:
            row.level += r * rows[t - 1].level + rows[t - 1].drift
            row.drift += phi * rows[t - 1].drift
        row.delta = row.level + row.noise - ws.year[t] + c + g * trend_time(ws, t)
