"""The year effect u: a zero-mean stationary AR(1) in every site's log rate.

Three updates are interwoven, because each is slow where another is fast:

- Holding the sites' z, u is one series with the summed counts. This suits small counts.
- Holding the log rates x = z + u, u is Gaussian. This suits large counts.
- A constant can pass between u and the sites' θ1 without changing any rate.
"""

import math

from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.sites import refresh_mean_path
from pymc_gompertz.kernels.joint.transport import MEAN, Setting, adopt_path, no_turn, weigh_paths
from pymc_gompertz.kernels.simd.choice import choose, lattice
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner, section
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, load, splat, store, where
from pymc_gompertz.kernels.simd.random import gamma, normal, uniform
from pymc_gompertz.kernels.state.priors import log_prior
from pymc_gompertz.kernels.state.site_process import dynamics, persistence
from pymc_gompertz.kernels.state.workspace import (
    ATANH_R,
    CV,
    LARGEST_ATANH_R,
    LOG_THETA2,
    MU,
    SD,
    THETA1,
    YEAR_ATANH_R,
    YEAR_SD,
    Memory,
)

# Scratch rows of the Gaussian update: its precision's two bands and its linear term, then
# their factors.
_DIAGONAL, _BELOW, _LINEAR, _PIVOT, _SOLVED = range(5)


@inner
def _propose_dynamics(memory: Memory) -> tuple[Lanes, Lanes, Lanes, int]:
    """Return a lattice of log θ2 and atanh r for u, their log priors, and the current lane."""
    u = uniform(memory.stream)
    steps, lane = lattice(0.1 * 10.0 ** u[0], memory.stream)
    angle = math.pi * u[1]
    sd = memory.shared[YEAR_SD] * math.exp(steps * math.cos(angle))
    atanh_r = memory.shared[YEAR_ATANH_R] + steps * math.sin(angle)
    prior = log_prior(memory.priors, YEAR_SD, sd) + log_prior(memory.priors, YEAR_ATANH_R, atanh_r)
    prior = where(abs(atanh_r) < LARGEST_ATANH_R, prior + math.log(sd), -math.inf)
    return 2.0 * math.log(sd), atanh_r, prior, lane


@inline
def _adopt_dynamics(memory: Memory, log_theta2: float, atanh_r: float) -> None:
    memory.shared[YEAR_SD], memory.shared[YEAR_ATANH_R] = math.exp(0.5 * log_theta2), atanh_r


@inline
def _summed_effort(memory: Memory, t: int) -> float:
    """Return the sum of time t's expected counts.

    A negative binomial count is Poisson given a gamma factor, which is drawn here and forgotten.
    """
    n_sites, work = len(memory.sites), memory.work
    cv2 = memory.shared[CV] ** 2
    result = splat(0.0)
    for start in range(0, n_sites, WIDTH):
        for lane in range(WIDTH):
            cell = memory.cells[min(start + lane, n_sites - 1), t]
            work[0, 0, lane], work[0, 1, lane] = cell.x, cell.count
            work[0, 2, lane] = cell.base > 0.0 and start + lane < n_sites
            work[0, 3, lane] = 1.0 / max(cell.dispersion * cv2, 1e-20)
        mean = math.exp(load(work, (0, 0)))
        if memory.plan[0].overdispersed:
            alpha = load(work, (0, 3))
            mean *= gamma(memory.stream, alpha + load(work, (0, 1))) / (alpha + mean)
        result += where(load(work, (0, 2)) > 0.0, mean, 0.0)
    return total(result)


@section
def _update_holding_z(memory: Memory) -> None:
    n_sites, year, stream = len(memory.sites), memory.year, memory.stream
    series, paths = memory.cells[n_sites], memory.paths[n_sites]
    for t in range(len(year)):
        series[t].x = math.log(max(_summed_effort(memory, t), 1e-300))
        series[t].shift = series[t].x - year[t]
    r, _, sigma2 = dynamics(2.0 * math.log(memory.shared[YEAR_SD]), memory.shared[YEAR_ATANH_R])
    update_latent(series, 0.0, r, sigma2, 0.0, False, memory.work, stream)

    zero = splat(0.0)
    for t in range(len(year)):
        store(memory.work, (t, MEAN), series[t].shift)
    for _ in range(2):
        log_theta2, atanh_r, prior, current = _propose_dynamics(memory)
        setting = Setting(zero, zero, log_theta2, atanh_r, zero, False)
        weight = weigh_paths(
            series, setting, current, 0.0, False, no_turn(), False, memory.work, paths, stream
        )[0]
        lane = choose(prior + weight, current, stream)[0]
        _adopt_dynamics(memory, log_theta2[lane], atanh_r[lane])
        adopt_path(series, paths, lane)

    for t in range(len(year)):
        change = series[t].x - series[t].shift - year[t]
        year[t] += change
        for s in range(n_sites):
            memory.cells[s, t].x += change
            memory.cells[s, t].shift += change


@inline
def _collect_sites(memory: Memory) -> None:
    """Write the sites' AR(1) densities as one quadratic form in u, with x held."""
    work, year = memory.work, memory.year
    for t in range(len(year)):
        work[t, _DIAGONAL, 0] = work[t, _BELOW, 0] = work[t, _LINEAR, 0] = 0.0
    for s in range(len(memory.sites)):
        value = memory.sites[s].value
        r, renewal, sigma2 = dynamics(value[LOG_THETA2], value[ATANH_R])
        precision, previous = 1.0 / sigma2, 0.0
        for t in range(len(year)):
            cell = memory.cells[s, t]
            w = cell.x - cell.shift + year[t] - value[THETA1]
            if t == 0:
                work[0, _DIAGONAL, 0] += renewal * precision
                work[0, _LINEAR, 0] += renewal * precision * w
            else:
                innovation = (w - r * previous - cell.push) * precision
                work[t, _DIAGONAL, 0] += precision
                work[t - 1, _DIAGONAL, 0] += r * r * precision
                work[t, _BELOW, 0] -= r * precision
                work[t, _LINEAR, 0] += innovation
                work[t - 1, _LINEAR, 0] -= r * innovation
            previous = w


@section
def _update_holding_x(memory: Memory) -> None:
    """Update u's parameters with u integrated out, then draw u."""
    work, year, stream = memory.work, memory.year, memory.stream
    last = len(year) - 1
    _collect_sites(memory)
    lane, coupling = 0, splat(0.0)
    for _ in range(3):
        log_theta2, atanh_r, weight, current = _propose_dynamics(memory)
        r, renewal, sigma2 = dynamics(log_theta2, atanh_r)
        coupling = r / sigma2
        weight += 0.5 * (math.log(renewal) - len(year) * math.log(sigma2))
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
        _adopt_dynamics(memory, log_theta2[lane], atanh_r[lane])

    pull, noise = 0.0, splat(0.0)
    for t in range(last, -1, -1):
        if t == last or t % WIDTH == WIDTH - 1:
            noise = normal(stream)
        precision = work[t, _PIVOT, lane]
        year[t] = (work[t, _SOLVED, lane] - pull) / precision + noise[t % WIDTH] / precision**0.5
        pull = (work[t, _BELOW, 0] - coupling[lane]) * year[t]


@inline
def _trade_with_theta1(memory: Memory) -> None:
    """Add a constant to u and take it from every θ1, and from their mean if that is free."""
    plan, shared, year = memory.plan[0], memory.shared, memory.year
    r, renewal = persistence(shared[YEAR_ATANH_R])
    first, second = renewal * year[0], renewal
    for t in range(1, len(year)):
        first += (1.0 - r) * (year[t] - r * year[t - 1])
        second += (1.0 - r) ** 2
    sigma2 = shared[YEAR_SD] ** 2 * renewal
    changes, current = lattice(math.sqrt(sigma2 / second), memory.stream)
    weight = -changes * (first + 0.5 * second * changes) / sigma2
    if plan.free[MU + THETA1]:
        weight += log_prior(memory.priors, MU + THETA1, shared[MU + THETA1] - changes)
    else:
        for s in range(len(memory.sites)):
            site = memory.sites[s]
            sd = site.scale[THETA1] * shared[SD + THETA1]
            if plan.theta1_scaled:
                sd *= math.exp(0.5 * site.value[LOG_THETA2])
            raw = (site.value[THETA1] - site.offset[THETA1] - changes) / sd  # no weight if fixed
            weight -= 0.5 * raw * raw
    change = changes[choose(weight, current, memory.stream)[0]]
    for t in range(len(year)):
        year[t] += change
    for s in range(len(memory.sites)):
        memory.sites[s].value[THETA1] -= change
    if plan.free[MU + THETA1]:
        shared[MU + THETA1] -= change


@inner
def update_year(memory: Memory) -> None:
    """Update the year effect and its parameters."""
    _update_holding_z(memory)
    _update_holding_x(memory)
    _trade_with_theta1(memory)
    refresh_mean_path(memory)
