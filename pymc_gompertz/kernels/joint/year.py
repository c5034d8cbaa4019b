"""The year effect u: a zero-mean stationary AR(1) in every site's log rate.

Three updates are interwoven, because each is slow where another is fast:

- Holding the sites' z, u is one series that pools their counts. This suits small counts.
- Holding the log rates x = z + u, u is Gaussian. This suits large counts.
- A constant can pass between u and the sites' θ1, and a line between u and their trends, without
  changing any rate.
"""

import math

from pymc_gompertz.kernels.families import pool, pooled
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.gaussian import MEAN
from pymc_gompertz.kernels.joint.sites import refresh_mean_path
from pymc_gompertz.kernels.joint.transport import Setting, adopt_path, holding, weigh_paths
from pymc_gompertz.kernels.simd.choice import choose, lattice
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.priors import log_prior
from pymc_gompertz.kernels.state.site_process import (
    current_process,
    start_offset,
    stationary_process,
    trend_time,
)

# Scratch rows of the Gaussian update: its precision's two bands and its linear term, then
# their factors.
_DIAGONAL, _BELOW, _LINEAR, _PIVOT, _SOLVED = range(5)
# Of trades, each with an update of u's parameters: these hold each other back, and cost little.
_ROUNDS = 16


@inline
def _own_process(ws: w.Workspace) -> tuple:
    return stationary_process(2.0 * math.log(ws.shared[w.YEAR_SD]), ws.shared[w.YEAR_ATANH_R])


@inner
def _propose_dynamics(ws: w.Workspace) -> tuple[Lanes, Lanes, Lanes, int]:
    """Return a lattice of log θ2 and atanh r for u, their log priors, and the current lane."""
    u = uniform(ws.stream)
    steps, lane = lattice(0.1 * 10.0 ** u[0], ws.stream)
    angle = math.pi * u[1]
    sd = ws.shared[w.YEAR_SD] * math.exp(steps * math.cos(angle))
    atanh_r = ws.shared[w.YEAR_ATANH_R] + steps * math.sin(angle)
    prior = log_prior(ws.priors, w.YEAR_SD, sd) + log_prior(ws.priors, w.YEAR_ATANH_R, atanh_r)
    prior = where(abs(atanh_r) < w.LARGEST_ATANH_R, prior + math.log(sd), -math.inf)
    return 2.0 * math.log(sd), atanh_r, prior, lane


@inline
def _adopt_dynamics(ws: w.Workspace, log_variance: float, atanh_r: float) -> None:
    ws.shared[w.YEAR_SD], ws.shared[w.YEAR_ATANH_R] = math.exp(0.5 * log_variance), atanh_r


@inline
def _pool_sites(ws: w.Workspace, t: int) -> tuple[float, float]:
    """Return the log mean and k of time t's pooled value. What this draws is then forgotten."""
    n_sites, work, family = len(ws.sites), ws.work, ws.plan[0].family
    cv2 = ws.shared[w.CV] ** 2
    first = second = splat(0.0)
    for start in range(0, n_sites, WIDTH):
        for lane in range(WIDTH):
            cell = ws.cells[min(start + lane, n_sites - 1), t]
            work[0, 0, lane], work[0, 1, lane] = cell.count, cell.x
            work[0, 2, lane] = w.k_of(cell, cv2)
            work[0, 3, lane] = cell.base > 0.0 and start + lane < n_sites
        terms = pool(family, load(work, (0, 0)), load(work, (0, 1)), load(work, (0, 2)), ws.stream)
        seen = load(work, (0, 3)) > 0.0
        first, second = first + where(seen, terms[0], 0.0), second + where(seen, terms[1], 0.0)
    return pooled(family, total(first), total(second))


@inner
def _update_holding_z(ws: w.Workspace) -> None:
    n_sites, year, stream = len(ws.sites), ws.year, ws.stream
    series, family = ws.cells[n_sites], ws.plan[0].pools_as
    for t in range(len(year)):
        series[t].x, series[t].dispersion = _pool_sites(ws, t)
        series[t].shift = series[t].x - year[t]
    update_latent(ws, n_sites, _own_process(ws), theta1=0.0, family=family, cv2=1.0)

    zero = splat(0.0)
    for t in range(len(year)):
        store(ws.work, (t, MEAN), series[t].shift)
    for _ in range(2):
        log_variance, atanh_r, prior, current = _propose_dynamics(ws)
        candidates = stationary_process(log_variance, atanh_r)
        setting = Setting(candidates, zero, theta1_sd=zero, cv2=splat(1.0), family=family)
        weight = weigh_paths(ws, n_sites, setting, holding(current), theta1=0.0)[0]
        lane = choose(prior + weight, current, stream)[0]
        _adopt_dynamics(ws, log_variance[lane], atanh_r[lane])
        adopt_path(ws, n_sites, lane)

    for t in range(len(year)):
        change = series[t].x - series[t].shift - year[t]
        year[t] += change
        for s in range(n_sites):
            ws.cells[s, t].x += change
            ws.cells[s, t].shift += change


@inline
def _collect_sites(ws: w.Workspace) -> None:
    """Write the densities of the sites' paths as one quadratic form in u, with x held."""
    work, year = ws.work, ws.year
    for t in range(len(year)):
        work[t, _DIAGONAL, 0] = work[t, _BELOW, 0] = work[t, _LINEAR, 0] = 0.0
    for s in range(len(ws.sites)):
        theta1, process = ws.sites[s].value[w.THETA1], current_process(ws, s)
        r, precision, previous = process.slope, 1.0 / process.variance, 0.0
        for t in range(len(year)):
            cell = ws.cells[s, t]
            now = cell.x - cell.shift + year[t] - theta1
            if t == 0:
                work[0, _DIAGONAL, 0] += 1.0 / process.start_variance
                start = now + start_offset(process, theta1) - cell.intercept
                work[0, _LINEAR, 0] += start / process.start_variance
            else:
                innovation = (now - r * previous - cell.intercept) * precision
                work[t, _DIAGONAL, 0] += precision
                work[t - 1, _DIAGONAL, 0] += r * r * precision
                work[t, _BELOW, 0] -= r * precision
                work[t, _LINEAR, 0] += innovation
                work[t - 1, _LINEAR, 0] -= r * innovation
            previous = now


@inner
def _update_holding_x(ws: w.Workspace) -> None:
    """Update u's parameters with u integrated out, then draw u."""
    work, year, stream = ws.work, ws.year, ws.stream
    last = len(year) - 1
    _collect_sites(ws)
    lane, coupling = 0, splat(0.0)
    for _ in range(3):
        log_variance, atanh_r, weight, current = _propose_dynamics(ws)
        r, sigma2, theta2, _ = stationary_process(log_variance, atanh_r)
        coupling = r / sigma2
        weight -= 0.5 * (math.log(theta2) + last * math.log(sigma2))
        pivot, solved = splat(math.inf), splat(0.0)
        for t in range(last + 1):
            below = work[t, _BELOW, 0] - coupling
            solved = work[t, _LINEAR, 0] - below / pivot * solved
            own = where(0 < t < last, 1.0 + r * r, 1.0) / sigma2
            pivot = work[t, _DIAGONAL, 0] + own - below * below / pivot
            weight += 0.5 * (solved * solved / pivot - math.log(pivot))
            store(work, (t, _PIVOT), pivot)
            store(work, (t, _SOLVED), solved)
        lane = choose(weight, current, stream)[0]
        _adopt_dynamics(ws, log_variance[lane], atanh_r[lane])

    pull, noise = 0.0, splat(0.0)
    for t in range(last, -1, -1):
        if t == last or t % WIDTH == WIDTH - 1:
            noise = normal(stream)
        precision = work[t, _PIVOT, lane]
        year[t] = (work[t, _SOLVED, lane] - pull) / precision + noise[t % WIDTH] / precision**0.5
        pull = (work[t, _BELOW, 0] - coupling[lane]) * year[t]


@inner
def _trade(ws: w.Workspace, row: int) -> None:
    """Take a constant from every site's θ1 or trend, and from their mean, and add its path to u."""
    plan, shared, year = ws.plan[0], ws.shared, ws.year
    r, sigma2, theta2, _ = _own_process(ws)
    origin, slope = (trend_time(ws, 0), 1.0) if row == w.TREND else (1.0, 0.0)
    first, second = origin * year[0] * sigma2 / theta2, origin**2 * sigma2 / theta2
    for t in range(1, len(year)):
        innovation = (1.0 - r) * (origin + slope * t) + r * slope
        first += innovation * (year[t] - r * year[t - 1])
        second += innovation**2
    changes, current = lattice(math.sqrt(sigma2 / second), ws.stream)
    weight = -changes * (first + 0.5 * second * changes) / sigma2
    for s in range(0 if plan.stationary else len(ws.sites)):
        cell = ws.cells[s, 0]
        start = cell.x - cell.shift - cell.intercept - origin * changes
        weight -= 0.5 * start * start / ws.sites[s].start_variance
    n_changed = 0 if plan.walk and row == w.THETA1 else len(ws.sites)
    if plan.free[w.MU + row]:
        weight += log_prior(ws.priors, w.MU + row, shared[w.MU + row] - changes)
    else:
        for s in range(n_changed):
            site = ws.sites[s]
            sd = site.scale[row] * shared[w.SD + row]
            if plan.theta1_scaled and row == w.THETA1:
                sd *= math.exp(0.5 * site.value[w.LOG_VARIANCE])
            raw = (site.value[row] - site.offset[row] - changes) / sd  # no weight if fixed
            weight -= 0.5 * raw * raw
    change = changes[choose(weight, current, ws.stream)[0]]
    for t in range(len(year)):
        year[t] += change * (origin + slope * t)
    for s in range(n_changed):
        ws.sites[s].value[row] -= change
    for s in range(0 if plan.stationary or row == w.TREND else len(ws.sites)):
        ws.cells[s, 0].shift += change  # the next trade reads the start
    if plan.free[w.MU + row]:
        shared[w.MU + row] -= change


@inline
def _update_given_year(ws: w.Workspace) -> None:
    """Update u's parameters, holding u."""
    year = ws.year
    log_variance, atanh_r, weight, current = _propose_dynamics(ws)
    r, sigma2, theta2, _ = stationary_process(log_variance, atanh_r)
    squares = year[0] * year[0] * sigma2 / theta2
    for t in range(1, len(year)):
        squares += (year[t] - r * year[t - 1]) * (year[t] - r * year[t - 1])
    weight -= 0.5 * (log_variance + (len(year) - 1) * math.log(sigma2) + squares / sigma2)
    lane = choose(weight, current, ws.stream)[0]
    _adopt_dynamics(ws, log_variance[lane], atanh_r[lane])


@inner
def update_year(ws: w.Workspace) -> None:
    """Update the year effect and its parameters."""
    _update_holding_z(ws)
    _update_holding_x(ws)
    if not ws.plan[0].stationary:
        refresh_mean_path(ws)
    for _ in range(_ROUNDS):
        for row in (w.THETA1, w.TREND):
            if row == w.THETA1 or ws.plan[0].trend:
                _trade(ws, row)
        _update_given_year(ws)
    refresh_mean_path(ws)
