"""One sweep of the planned updates, and runs of sweeps.

A sweep depends on the present state and on fresh random numbers alone. It keeps no counter and no
candidate for a later one, so it stays exact whatever other steps do to the state in between.
"""

import math

from pymc_gompertz.kernels.gibbs.collapsed import update_conjugate
from pymc_gompertz.kernels.gibbs.hyper import update_hyperparameters
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.detection import shift_detection, update_observers
from pymc_gompertz.kernels.joint.errors import move_ratio, update_error_spread
from pymc_gompertz.kernels.joint.shared_moves import coordinate, move_along_line, move_independently
from pymc_gompertz.kernels.joint.shocks import flip_own_shocks, redraw_own_shocks
from pymc_gompertz.kernels.joint.site_moves import measure_site, move_site, rotate_path
from pymc_gompertz.kernels.joint.sites import propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.year.scratch import YearScratch
from pymc_gompertz.kernels.joint.year.update import update_year
from pymc_gompertz.kernels.joint.zeros import move_ignoring_zeros
from pymc_gompertz.kernels.pseudo_observations import accumulate
from pymc_gompertz.kernels.simd.jit import inline, inner, lean_kernel
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.simd.reference import by_reference
from pymc_gompertz.kernels.state.autoregression import current_process
from pymc_gompertz.kernels.state.workspace import (
    CV,
    ERROR_RATIO_SD,
    N_ROLES,
    THETA1,
    Record,
    WarmUpSums,
    Workspace,
    k_of,
)


@inline
def _update_sites(ws: Workspace, sums: WarmUpSums) -> tuple[float, float]:
    """Return the tries per latent draw, and the share of the sites' own moves that moved."""
    plan, family, cv2 = ws.plan[0], ws.model[0].family, ws.shared[CV] ** 2
    tries = made = moved = 0.0
    propose_current(ws)
    for s in range(len(ws.sites)):
        if plan.alone < 1.0 and uniform(ws.stream)[0] > plan.alone:
            continue
        site, made = ws.sites[s], made + 1.0
        if plan.latent:
            tries += update_latent(ws, s, current_process(ws, s), site.value[THETA1], family, cv2)
        if plan.rotations and site.rotates:
            ws.angles[s] = rotate_path(ws, s, ws.angles[s], ignore_zeros=False)
        if ws.model[0].free[ERROR_RATIO_SD]:
            move_ratio(ws, s)
        if plan.sites:
            moved += move_site(ws, s)
            if plan.tuning:
                measure_site(ws, s, sums.sites[s])
    made = max(made, 1.0)
    return tries / (made * ws.cells.shape[1]), moved / made


@inline
def _accumulate(ws: Workspace, sums: WarmUpSums, moved: float) -> None:
    sums.sweeps[0].n += 1.0
    if ws.plan[0].independent:
        sums.sweeps[0].tried += 1.0
        sums.sweeps[0].accepted += moved
    for s in range(len(ws.sites)):
        sums.sites[s].log_sigma2 += math.log(current_process(ws, s).variance)
        for t in range(ws.cells.shape[1]):
            cell = ws.cells[s, t]
            sums.cells[s, t].x += cell.x - cell.origin
            sums.cells[s, t].x2 += (cell.x - cell.origin) ** 2
            for v in range(cell.first_visit, cell.end_visit):
                visit = ws.visits[v]
                change, k = cell.x + visit.offset - visit.anchor, k_of(visit, ws.shared[CV] ** 2)
                accumulate(sums.visits[v], ws.model[0].family, visit.count, change, k)
    for i in range(len(ws.axes)):
        ws.work[i, 0, 0] = coordinate(ws, i)
        sums.first[i] += ws.work[i, 0, 0]
        for j in range(i + 1):
            sums.second[i, j] += ws.work[i, 0, 0] * ws.work[j, 0, 0]


@inner
def _sweep(ws: Workspace, sums: WarmUpSums, year: YearScratch | None) -> tuple[float, float]:
    """Return the tries per latent draw, and how often the last kind of joint move moved."""
    plan = ws.plan[0]
    if ws.model[0].own_shocks:
        redraw_own_shocks(ws)
        if plan.shock_flips:
            flip_own_shocks(ws)
    tries, moved = _update_sites(ws, sums)
    if plan.collapsed:
        update_conjugate(ws)
    if plan.zeros:
        move_ignoring_zeros(ws)
    if ws.model[0].free[ERROR_RATIO_SD]:
        update_error_spread(ws)
    if len(ws.observers) > 0:
        update_observers(ws)
    if plan.detection_shifts:
        shift_detection(ws)
    if year is not None:
        update_year(ws, by_reference(year))
    if plan.centred:
        for role in range(N_ROLES):
            update_hyperparameters(ws, role)
    if plan.lines > 0:
        n_lines = len(ws.axes) - plan.first_line
        turn = int(uniform(ws.stream)[0] * n_lines)
        for i in range(plan.lines):
            moved = move_along_line(ws, plan.first_line + (turn + i) % n_lines)
    if plan.independent:
        moved = move_independently(ws)
    if plan.tuning:
        _accumulate(ws, sums, moved)
    return tries, moved


@lean_kernel
def run_sweeps(
    ws: Workspace,
    sums: WarmUpSums,
    n_draws: int,
    thin: int,
    record: Record,
    year: YearScratch | None,
) -> None:
    """Make `n_draws` × `thin` sweeps, and write every `thin`-th while `record` has room.

    `year` is None without a year effect, whose update is then not even compiled.
    """
    ws, sums = by_reference(ws), by_reference(sums)
    refresh_mean_path(ws)
    states = record.states
    for draw in range(n_draws):
        tries = moved = 0.0
        for _ in range(thin):
            sweep_tries, sweep_moved = _sweep(ws, sums, year)
            tries += sweep_tries / thin
            moved += sweep_moved / thin
        if draw >= len(record.stats):
            continue
        record.stats[draw, 0], record.stats[draw, 1] = tries, moved
        for place in range(len(ws.shared)):
            states.shared[draw, place] = ws.shared[place]
        for t in range(states.year.shape[1]):
            states.year[draw, t] = ws.year[t]
            for part in range(2):
                states.year_parts[draw, part, t] = ws.year_parts[part, t]
        for j in range(len(ws.observers)):
            states.observers[draw, j] = ws.observers[j].effect
        for s in range(states.error_ratios.shape[1]):
            states.error_ratios[draw, s] = math.exp(ws.sites[s].log_error_ratio)
        for s in range(len(ws.sites)):
            for role in range(N_ROLES):
                states.sites[draw, role, s] = ws.sites[s].value[role]
            for t in range(ws.cells.shape[1]):
                cell = ws.cells[s, t]
                states.z[draw, s, t] = cell.x - cell.log_effort - ws.year[t]
