"""One sweep of every update, and runs of sweeps."""

import numpy as np

from pymc_gompertz.kernels.gibbs.collapsed import update_conjugate
from pymc_gompertz.kernels.gibbs.hyper import update_hyperparameters
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.shared_moves import coordinate, move_shared
from pymc_gompertz.kernels.joint.site_moves import measure_site, move_path, move_site
from pymc_gompertz.kernels.joint.sites import propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.year import update_year
from pymc_gompertz.kernels.joint.zeros import move_ignoring_zeros
from pymc_gompertz.kernels.pseudo_observations import accumulate
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.reference import by_reference
from pymc_gompertz.kernels.state.site_process import current_process
from pymc_gompertz.kernels.state.workspace import (
    CV,
    N_ROWS,
    THETA1,
    UNTRIED,
    Record,
    WarmUpSums,
    Workspace,
    k_of,
)


@inner
def _update_latent(ws: Workspace, s: int) -> float:
    theta1, cv2 = ws.sites[s].value[THETA1], ws.shared[CV] ** 2
    return update_latent(ws, s, current_process(ws, s), theta1, ws.plan[0].family, cv2)


@inner
def _update_site(ws: Workspace, totals: WarmUpSums, s: int) -> tuple[float, bool]:
    plan = ws.plan[0]
    tries, moved = 0.0, False
    if plan.update_latent:
        tries = _update_latent(ws, s)
    for _ in range(ws.sites[s].path_moves):
        ws.angles[s] = move_path(ws, s, ws.angles[s], ignore_zeros=False)
    if plan.move_sites and (plan.sweeps + s) % plan.site_every == 0:
        moved = move_site(ws, s)
        if plan.tuning:
            measure_site(ws, s, totals.sites[s])
    return tries, moved


@inline
def _accumulate(ws: Workspace, totals: WarmUpSums) -> None:
    totals.events[0].sweeps += 1.0
    for s in range(len(ws.sites)):
        for t in range(len(ws.year)):
            cell = ws.cells[s, t]
            change, k = cell.x - cell.anchor, k_of(cell, ws.shared[CV] ** 2)
            accumulate(totals.cells[s, t], ws.plan[0].family, cell.count, change, k)
    for i in range(len(ws.axes)):
        ws.work[i, 0, 0] = coordinate(ws, i)
        totals.first[i] += ws.work[i, 0, 0]
        for j in range(i + 1):
            totals.second[i, j] += ws.work[i, 0, 0] * ws.work[j, 0, 0]


@inner
def _sweep(ws: Workspace, totals: WarmUpSums, year: np.ndarray | None) -> tuple[float, float]:
    """Return tries per latent draw, and the share of joint moves that moved."""
    plan = ws.plan[0]
    tries, moved = _update_all(ws, totals, year)
    if plan.tuning:
        totals.events[0].tried += 1.0
        totals.events[0].accepted += moved
        _accumulate(ws, totals)
    plan.sweeps += 1
    return tries, moved


@inner
def _update_all(ws: Workspace, totals: WarmUpSums, year: np.ndarray | None) -> tuple[float, float]:
    plan, n_sites = ws.plan[0], len(ws.sites)
    tries = moved = 0.0
    propose_current(ws)
    for s in range(n_sites):
        site_tries, site_moved = _update_site(ws, totals, s)
        tries += site_tries / (n_sites * len(ws.year))
        moved = min(moved + site_moved * plan.site_every / n_sites, 1.0)
    if plan.collapse_every > 0 and plan.sweeps % plan.collapse_every == 0:
        update_conjugate(ws)
    if plan.move_zeros:
        move_ignoring_zeros(ws)
    if year is not None:
        update_year(ws)
    if plan.move_shared:
        for row in range(N_ROWS):
            update_hyperparameters(ws, row)
        for i in range(plan.lines + (plan.trajectories <= UNTRIED)):
            line = (plan.sweeps * plan.lines + i) % len(ws.spacings) if i < plan.lines else -1
            moved = move_shared(ws, line)
    return tries, moved


@lean_kernel
def run_sweeps(
    ws: Workspace,
    totals: WarmUpSums,
    n_draws: int,
    thin: int,
    record: Record,
    year: np.ndarray | None,
) -> None:
    """Make `n_draws` × `thin` sweeps, and write every `thin`-th while `record` has room.

    `year` is None without a year effect, whose update is then not even compiled.
    """
    ws, totals = by_reference(ws), by_reference(totals)
    refresh_mean_path(ws)
    states = record.states
    for draw in range(n_draws):
        tries = moved = 0.0
        for _ in range(thin):
            sweep_tries, sweep_moved = _sweep(ws, totals, year)
            tries += sweep_tries / thin
            moved += sweep_moved / thin
        if draw >= len(record.stats):
            continue
        record.stats[draw, 0], record.stats[draw, 1] = tries, moved
        for place in range(len(ws.shared)):
            states.shared[draw, place] = ws.shared[place]
        for t in range(states.year.shape[1]):
            states.year[draw, t] = ws.year[t]
        for s in range(len(ws.sites)):
            for row in range(N_ROWS):
                states.sites[draw, row, s] = ws.sites[s].value[row]
            for t in range(len(ws.year)):
                cell = ws.cells[s, t]
                states.z[draw, s, t] = cell.x - cell.log_effort - ws.year[t]
