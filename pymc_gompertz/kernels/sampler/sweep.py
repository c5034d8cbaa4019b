"""One sweep of every update, and runs of sweeps."""

import math

import numpy as np

from pymc_gompertz.kernels.families import score_and_curvature
from pymc_gompertz.kernels.gibbs.collapsed import draw_r, draw_thetas, step_r
from pymc_gompertz.kernels.gibbs.hyper import update_hyperparameters
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.shared_moves import coordinate, move_shared
from pymc_gompertz.kernels.joint.site_moves import measure_site, move_path, move_site
from pymc_gompertz.kernels.joint.sites import propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.year import update_year
from pymc_gompertz.kernels.joint.zeros import move_blind_to_zeros
from pymc_gompertz.kernels.simd.jit import inline, lean_kernel, section
from pymc_gompertz.kernels.state.site_process import dynamics, path_sums
from pymc_gompertz.kernels.state.workspace import (
    ATANH_R,
    CV,
    LOG_THETA2,
    MU,
    THETA1,
    Memory,
    Record,
    Totals,
)


@section
def _update_conjugate(memory: Memory, exact: bool) -> bool:
    """Update b, θ2 and θ1 given the path. Return whether b moved."""
    site, shared, cells = memory.sites[0], memory.shared, memory.cells[0]
    of_theta2, of_r = memory.priors[MU + LOG_THETA2], memory.priors[MU + ATANH_R]
    prior = (-of_theta2.power, of_theta2.rate, site.offset[THETA1], site.scale[THETA1] ** 2)
    sums = path_sums(cells)
    r = before = math.tanh(site.value[ATANH_R])
    if memory.plan[0].free[MU + ATANH_R]:
        low, high = math.tanh(of_r.lower), math.tanh(of_r.upper)
        if exact:
            r = draw_r(low, high, sums, len(cells), prior, memory.work, memory.stream)
        else:
            guess = memory.axes[1].centre, math.hypot(memory.factor[1, 0], memory.factor[1, 1])
            r = step_r(
                site.value[ATANH_R], guess, (low, high), sums, len(cells), prior, memory.stream
            )
        if math.isnan(r):
            return False
        shared[MU + ATANH_R] = site.value[ATANH_R] = math.atanh(r)
    site.value[THETA1], theta2 = draw_thetas(r, sums, len(cells), prior, memory.stream)
    shared[MU + LOG_THETA2] = site.value[LOG_THETA2] = math.log(theta2)
    return abs(r - before) > 1e-12


@section
def _update_site(memory: Memory, totals: Totals, s: int) -> tuple[float, bool]:
    plan, value = memory.plan[0], memory.sites[s].value
    tries, moved = 0.0, False
    if plan.update_latent:
        r, _, sigma2 = dynamics(value[LOG_THETA2], value[ATANH_R])
        tries = update_latent(
            memory.cells[s],
            value[THETA1],
            r,
            sigma2,
            memory.shared[CV] ** 2,
            plan.overdispersed,
            memory.work,
            memory.stream,
        )
    if plan.move_paths:
        memory.turns[s] = move_path(memory, s, memory.turns[s], False)
    if plan.move_sites:
        moved = move_site(memory, s)
        if plan.tuning:
            measure_site(memory, s, totals.sites)
    return tries, moved


@inline
def _accumulate(memory: Memory, totals: Totals) -> None:
    totals.events[0] += 1.0
    totals.events[2] += memory.shared[CV] ** 2
    for s in range(len(memory.sites)):
        for t in range(len(memory.year)):
            cell = memory.cells[s, t]
            totals.cells[s, t, 0] += cell.x - cell.anchor
            totals.cells[s, t, 1] += (cell.x - cell.anchor) ** 2
            mean = math.exp(min(cell.x, 50.0))
            k = cell.dispersion * memory.shared[CV] ** 2
            score, curvature = score_and_curvature(cell.count, mean, k)
            noise = 1.0 / (cell.count + 0.5) + k  # or the sweeps with the least would dominate
            totals.cells[s, t, 2] += mean
            totals.cells[s, t, 3] += score * noise
            totals.cells[s, t, 4] += curvature * noise
            totals.cells[s, t, 5] += noise
    for i in range(len(memory.axes)):
        memory.work[i, 0, 0] = coordinate(memory, i)
        totals.first[i] += memory.work[i, 0, 0]
        for j in range(i + 1):
            totals.second[i, j] += memory.work[i, 0, 0] * memory.work[j, 0, 0]


@section
def _sweep(memory: Memory, totals: Totals, year: np.ndarray | None) -> tuple[float, float]:
    """Make every update in the plan; return tries per latent draw, and the share of joint moves."""
    plan, n_sites = memory.plan[0], len(memory.sites)
    tries = moved = 0.0
    propose_current(memory)
    for s in range(n_sites):
        site_tries, site_moved = _update_site(memory, totals, s)
        tries += site_tries / (n_sites * len(memory.year))
        moved += site_moved / n_sites
    exact = plan.collapse_every > 0 and plan.sweeps % plan.collapse_every == 0
    if exact or plan.pinned:
        changed = _update_conjugate(memory, exact)
        moved += changed and plan.pinned
    if plan.move_blind:
        move_blind_to_zeros(memory)
    if year is not None:
        update_year(memory)
    if plan.move_shared and not plan.pinned:
        for row in range(3):
            update_hyperparameters(memory, row)
        for i in range(plan.lines + 1):
            line = (plan.sweeps * plan.lines + i) % len(memory.spacings) if i < plan.lines else -1
            moved = move_shared(memory, line)
    if plan.tuning:
        totals.events[1] += moved
        _accumulate(memory, totals)
    plan.sweeps += 1
    return tries, moved


@lean_kernel
def run_sweeps(
    memory: Memory, totals: Totals, n_draws: int, thin: int, record: Record, year: np.ndarray | None
) -> None:
    """Make `n_draws` × `thin` sweeps, and write every `thin`-th while `record` has room.

    `year` is None without a year effect, whose update is then not even compiled.
    """
    refresh_mean_path(memory)
    for draw in range(n_draws):
        tries = moved = 0.0
        for _ in range(thin):
            sweep_tries, sweep_moved = _sweep(memory, totals, year)
            tries += sweep_tries / thin
            moved += sweep_moved / thin
        if draw >= len(record.stats):
            continue
        record.stats[draw, 0], record.stats[draw, 1] = tries, moved
        for place in range(len(memory.shared)):
            record.shared[draw, place] = memory.shared[place]
        for t in range(record.year.shape[1]):
            record.year[draw, t] = memory.year[t]
        for s in range(len(memory.sites)):
            for row in range(3):
                record.sites[draw, row, s] = memory.sites[s].value[row]
            for t in range(len(memory.year)):
                cell = memory.cells[s, t]
                record.z[draw, s, t] = cell.x - cell.log_effort - memory.year[t]
