"""The year effect u: a process like a site's, which is added to every site's log rate.

Its updates are interwoven (Yu and Meng 2011), because each is slow where another is fast:

- Holding the sites' z, u is one series that pools their counts. This suits small counts.
- Holding the log rates x = z + u, u is Gaussian. This suits large counts.
- A constant can pass between u and the sites' θ1, and a line between u and their trends, without
  changing any rate. These level shifts are translation moves (Liu and Sabatti 2000).
"""

import math

import numpy as np

from pymc_gompertz.kernels.families import pool, pooled
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.sites import refresh_mean_path
from pymc_gompertz.kernels.joint.transport import (
    Setting,
    adopt_path,
    fill_mean,
    holding,
    weigh_paths,
)
from pymc_gompertz.kernels.simd.choice import choose, lattice
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, load, splat, store, where
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import (
    Autoregression,
    current_process,
    process_of,
    start_offset,
    step_variance,
    trend_time,
)
from pymc_gompertz.kernels.state.priors import log_prior

# Scratch rows of the Gaussian update: the two bands of its precision, and its linear term. These
# are of the sites alone, and then with u's own prior, factored.
_DIAGONAL, _BELOW, _LINEAR, _PIVOT, _COUPLING, _SOLVED = range(6)
# Level shifts and parameter updates in a sweep. Each holds the other back, and both cost little
# beside a pass over the sites.
_ROUNDS = 16


@inline
def _process(ws: w.Workspace, sd: Lanes, atanh_r: Lanes) -> Autoregression:
    return process_of(ws, len(ws.sites), 2.0 * math.log(sd), atanh_r)


@inline
def _current(ws: w.Workspace) -> Autoregression:
    return _process(ws, ws.shared[w.YEAR_SD], ws.shared[w.YEAR_ATANH_R])


@inner
def _propose_parameters(ws: w.Workspace) -> tuple[Autoregression, Lanes, int]:
    """Put a lattice of u's parameters in `ws.proposed`, in a random direction and at random scale.

    Return their processes, their log priors and the current lane.
    """
    u = uniform(ws.stream)
    steps, lane = lattice(0.1 * 10.0 ** u[0], ws.stream)
    angle = math.pi * u[1] if ws.model[0].free[w.YEAR_ATANH_R] else 0.0
    sd = ws.shared[w.YEAR_SD] * math.exp(steps * math.cos(angle))
    atanh_r = ws.shared[w.YEAR_ATANH_R] + steps * math.sin(angle)
    store(ws.proposed, w.YEAR_SD, sd)
    store(ws.proposed, w.YEAR_ATANH_R, atanh_r)
    prior = log_prior(ws.priors, w.YEAR_SD, sd) + log_prior(ws.priors, w.YEAR_ATANH_R, atanh_r)
    prior = where(abs(atanh_r) < w.LARGEST_ATANH_R, prior + math.log(sd), -math.inf)
    return _process(ws, sd, atanh_r), prior, lane


@inline
def _choose_parameters(ws: w.Workspace, weight: Lanes, current: int) -> int:
    """Go to one of the lanes of `_propose_parameters`, and return which."""
    lane = choose(weight, current, ws.stream)[0]
    for place in (w.YEAR_SD, w.YEAR_ATANH_R):
        ws.shared[place] = ws.proposed[place, lane]
    return lane


@inline
def _innovation(ws: w.Workspace, process: Autoregression, t: int) -> Lanes:
    """Return how far u_t is from its mean, given u_{t−1}."""
    previous = ws.year[t - 1] if t > 0 else 0.0
    return ws.year[t] - ws.cells[len(ws.sites), t].intercept - process.slope * previous


@inline
def _pool_sites(ws: w.Workspace, t: int) -> tuple[float, float]:
    """Return the log mean and k of time t's pooled value. What this draws is then forgotten."""
    n_sites, work, family = len(ws.sites), ws.work, ws.model[0].family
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
    """Update u and its parameters as one series' would be, given the pooled counts."""
    n_sites, year, zero = len(ws.sites), ws.year, splat(0.0)
    series, family = ws.cells[n_sites], ws.model[0].pools_as
    for t in range(len(year)):
        series[t].x, series[t].dispersion = _pool_sites(ws, t)
        series[t].shift = series[t].x - year[t]
    update_latent(ws, n_sites, _current(ws), theta1=0.0, family=family, cv2=1.0)
    for _ in range(2):
        candidates, prior, current = _propose_parameters(ws)
        fill_mean(ws, n_sites, candidates.slope, zero)
        setting = Setting(candidates, zero, theta1_sd=zero, cv2=splat(1.0), family=family)
        weight = weigh_paths(ws, n_sites, setting, holding(current), theta1=0.0)[0]
        adopt_path(ws, n_sites, _choose_parameters(ws, prior + weight, current))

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
        cells, theta1, process = ws.cells[s], ws.sites[s].value[w.THETA1], current_process(ws, s)
        r, previous = process.slope, 0.0
        for t in range(len(year)):
            now = cells[t].x - cells[t].shift + year[t] - theta1
            expected = r * previous if t > 0 else -start_offset(process, theta1)
            precision = 1.0 / step_variance(process, cells, t)
            pull = (now - expected - cells[t].intercept) * precision
            work[t, _DIAGONAL, 0] += precision
            work[t, _LINEAR, 0] += pull
            if t > 0:
                work[t - 1, _DIAGONAL, 0] += r * r * precision
                work[t - 1, _LINEAR, 0] -= r * pull
                work[t, _BELOW, 0] -= r * precision
            previous = now


@inline
def _integrate_out(work: np.ndarray, series: np.ndarray, process: Autoregression) -> Lanes:
    """Join u's prior to `_collect_sites`, and factor it. Return the log marginal likelihood."""
    r, weight, pivot, solved = process.slope, splat(0.0), splat(math.inf), splat(0.0)
    for t in range(len(series)):
        variance, intercept = step_variance(process, series, t), series[t].intercept
        diagonal = work[t, _DIAGONAL, 0] + 1.0 / variance
        linear = work[t, _LINEAR, 0] + intercept / variance
        if t + 1 < len(series):
            onward = r / step_variance(process, series, t + 1)
            diagonal += r * onward
            linear -= series[t + 1].intercept * onward
        coupling = work[t, _BELOW, 0] - r / variance
        solved = linear - coupling / pivot * solved
        pivot = diagonal - coupling * coupling / pivot
        fit = solved * solved / pivot - intercept * intercept / variance
        weight += 0.5 * (fit - math.log(pivot * variance))
        store(work, (t, _PIVOT), pivot)
        store(work, (t, _COUPLING), coupling)
        store(work, (t, _SOLVED), solved)
    return weight


@inner
def _update_holding_x(ws: w.Workspace) -> None:
    """Update u's parameters with u integrated out, then draw u (Rue 2001)."""
    work, year, lane = ws.work, ws.year, 0
    _collect_sites(ws)
    for _ in range(3):
        candidates, prior, current = _propose_parameters(ws)
        weight = _integrate_out(work, ws.cells[len(ws.sites)], candidates)
        lane = _choose_parameters(ws, prior + weight, current)

    last, pull, noise = len(year) - 1, 0.0, splat(0.0)
    for t in range(last, -1, -1):
        if t == last or t % WIDTH == WIDTH - 1:
            noise = normal(ws.stream)
        precision = work[t, _PIVOT, lane]
        year[t] = (work[t, _SOLVED, lane] - pull) / precision + noise[t % WIDTH] / precision**0.5
        pull = work[t, _COUPLING, lane] * year[t]


@inline
def _shifted_path(ws: w.Workspace, role: int, t: int) -> float:
    """Return what one unit of a site's θ1 or trend adds to its log rate."""
    return trend_time(ws, t) if role == w.TREND else 1.0


@inline
def _shift_changes_sites(ws: w.Workspace, role: int) -> bool:
    """Return whether the sites have a parameter in this role. A walk has no θ1."""
    return role == w.TREND or not ws.forms[0].walk


@inline
def _cost_of_shift(ws: w.Workspace, role: int) -> tuple[float, float]:
    """Return a and b such that a shift by c adds −a c − b c² / 2 to the normal log densities."""
    process, series = _current(ws), ws.cells[len(ws.sites)]
    first = second = previous = 0.0
    for t in range(len(series)):
        path = _shifted_path(ws, role, t)
        change, variance = path - process.slope * previous, step_variance(process, series, t)
        first += change * _innovation(ws, process, t) / variance
        second += change * change / variance
        previous = path
    if role == w.THETA1 and not ws.forms[0].stationary:  # an open start stays where it is
        for s in range(len(ws.sites)):
            cell, precision = ws.cells[s, 0], 1.0 / ws.forms[s].start_variance
            first -= (cell.x - cell.shift - cell.intercept) * precision
            second += precision
    if _shift_changes_sites(ws, role) and not ws.model[0].free[w.MU + role]:
        for s in range(len(ws.sites)):
            site = ws.sites[s]
            variance = (site.scale[role] * ws.shared[w.SD + role]) ** 2
            if role == w.THETA1 and ws.model[0].theta1_scaled:
                variance *= math.exp(site.value[w.LOG_VARIANCE])
            first -= (site.value[role] - site.offset[role]) / variance
            second += 1.0 / variance
    return first, second


@inner
def _shift(ws: w.Workspace, role: int) -> None:
    """Take a constant from every site's θ1 or trend, and from their mean, and add its path to u."""
    first, second = _cost_of_shift(ws, role)
    if not second < math.inf:  # some site's value is fixed
        return
    place = w.MU + role
    changes, current = lattice((second + ws.priors[place].precision) ** -0.5, ws.stream)
    weight = log_prior(ws.priors, place, ws.shared[place] - changes)  # flat if it is not free
    weight -= changes * (first + 0.5 * second * changes)
    change = changes[choose(weight, current, ws.stream)[0]]
    for t in range(len(ws.year)):
        ws.year[t] += change * _shifted_path(ws, role, t)
    if ws.model[0].free[place]:
        ws.shared[place] -= change
    if _shift_changes_sites(ws, role):
        for s in range(len(ws.sites)):
            ws.sites[s].value[role] -= change
    if role == w.THETA1 and not ws.forms[0].stationary:
        for s in range(len(ws.sites)):
            ws.cells[s, 0].shift += change  # the next shift reads the start


@inline
def _update_given_year(ws: w.Workspace) -> None:
    """Update u's parameters, holding u."""
    candidates, weight, current = _propose_parameters(ws)
    for t in range(len(ws.year)):
        variance = step_variance(candidates, ws.cells[len(ws.sites)], t)
        innovation = _innovation(ws, candidates, t)
        weight -= 0.5 * (math.log(variance) + innovation * innovation / variance)
    _choose_parameters(ws, weight, current)


@inner
def update_year(ws: w.Workspace) -> None:
    """Update the year effect and its parameters."""
    plan = ws.plan[0]
    if plan.year_given_z:
        _update_holding_z(ws)
    if plan.year_given_x:
        _update_holding_x(ws)
    if plan.year_shifts:
        if not ws.forms[0].stationary:  # a shift reads the starts
            refresh_mean_path(ws)
        for _ in range(_ROUNDS):
            _shift(ws, w.THETA1)
            if ws.model[0].trend:
                _shift(ws, w.TREND)
            _update_given_year(ws)
    refresh_mean_path(ws)
