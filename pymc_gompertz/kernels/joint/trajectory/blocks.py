"""Sites in blocks of eight, one to a lane, in the coordinates of a trajectory.

A site's coordinates are its path's ε, θ1's ε, and the ξ of its other parameters. All are nearly
standard normal. A last block that is short repeats a site.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import loglik_change
from pymc_gompertz.kernels.joint import gaussian as g
from pymc_gompertz.kernels.joint.pooling import likelihood, pool, raws, residuals
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_array, load, splat, store, where
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import Autoregression, autoregression, trend_time
from pymc_gompertz.kernels.state.visits import approximate_cell, fill_offsets, proposed_visits

# Columns of `cells`, after the two that `factor` reads. Those of `roles` share the first two.
POSITION, MOMENTUM, _SHIFT, _INTERCEPT = range(2, _N_COLUMNS := 6)
SCALE, _OFFSET, _FIRST_VALUE, _OPEN_VARIANCE, _VALUE, _TERMS = range(4, 10)
# Columns of `counts`. The anchor is that of x, and a BASE of 0 marks a lane without a count.
COUNT, BASE, ANCHOR, K = range(_N_OF_COUNT := 4)
# Rows of `work`, after those of `factor`: the path less its mean and θ1; the intercepts' part of
# that mean; and two for the forces.
W, DRIFT, MISSED, CARRIED = range(w.SCRATCH_ROWS, _N_SCRATCH := w.SCRATCH_ROWS + 4)
_N_TERMS = 5


class Blocks(NamedTuple):
    """The copy of the sites that a trajectory moves; or, without the first axes, one block."""

    cells: np.ndarray  # (blocks, T, columns, 8)
    roles: np.ndarray  # (blocks, N_ROLES, columns, 8)
    work: np.ndarray  # (T, scratch rows, 8)
    counts: np.ndarray  # (rows, columns, 8); a time has as many rows as its busiest site has visits
    first_row: np.ndarray  # (blocks, T + 1) that of each time


class Paths(NamedTuple):
    """What `colour` finds on its way to a block's paths."""

    process: Autoregression
    log_prior: Lanes  # of the roles and the path, with the Jacobian
    theta1: Lanes
    precision: Lanes  # for θ1, as `factor` returns them
    score: Lanes


def new_blocks(ws: w.Workspace) -> Blocks:
    """Allocate blocks."""
    n_sites, n_times = ws.cells.shape
    n, visits = -(-n_sites // WIDTH), ws.cells["end_visit"] - ws.cells["first_visit"]
    rows = np.maximum.reduceat(visits, np.arange(0, n_sites, WIDTH))
    first_row = np.pad(rows, ((0, 0), (1, 0))).cumsum().reshape(n, n_times + 1)
    cells, roles = (
        lane_array(n, n_times, _N_COLUMNS),
        lane_array(n, w.N_ROLES, _TERMS + _N_TERMS),
    )
    counts = lane_array(int(rows.sum()), _N_OF_COUNT)
    return Blocks(cells, roles, lane_array(n_times, _N_SCRATCH), counts, first_row)


@inline
def block_at(blocks: Blocks, i: int) -> Blocks:
    """Return one block."""
    return Blocks(blocks.cells[i], blocks.roles[i], blocks.work, blocks.counts, blocks.first_row[i])


@inline
def layer(roles: np.ndarray, role: int, hyper: Lanes) -> tuple[Lanes, Lanes]:
    """Return the prior mean and sd of one of the sites' parameters."""
    mean = load(roles, (role, _OFFSET)) + hyper[w.MU + role]
    return mean, load(roles, (role, SCALE)) * hyper[w.SD + role]


@inline
def pair_at(roles: np.ndarray, role: int, hyper: Lanes) -> tuple:
    """Return the prior mean, prior sd and position of each of a pair that `pool` takes."""
    first, zero = (*layer(roles, role, hyper), load(roles, (role, POSITION))), splat(0.0)
    if role == w.TREND:
        return (*first, zero, zero, zero)
    return (*first, *layer(roles, w.ATANH_R, hyper), load(roles, (w.ATANH_R, POSITION)))


@inline
def _terms(roles: np.ndarray, role: int) -> tuple:
    slopes = load(roles, (role, _TERMS)), load(roles, (role, _TERMS + 1))
    return (
        *slopes,
        load(roles, (role, _TERMS + 2)),
        load(roles, (role, _TERMS + 3)),
        load(roles, (role, _TERMS + 4)),
    )


@inline
def pair_values(roles: np.ndarray, role: int, pair: tuple) -> tuple[Lanes, Lanes, Lanes]:
    """Return the values of a `pair_at`, and their log prior with the Jacobian."""
    mean1, sd1, xi1, mean2, sd2, xi2 = pair
    raw1, raw2, prior = raws(pool(mean1, sd1, mean2, sd2, _terms(roles, role)), xi1, xi2)
    return mean1 + sd1 * raw1, mean2 + sd2 * raw2, prior


@inline
def _condition(ws: w.Workspace, block: Blocks) -> tuple:
    """Fill in the mean path. Return the process, and the results of `factor`."""
    cells, roles, work = block.cells, block.roles, block.work
    log_variance, atanh_r = (
        load(roles, (w.LOG_VARIANCE, _VALUE)),
        load(roles, (w.ATANH_R, _VALUE)),
    )
    process = autoregression(ws.forms[0], load(roles, (0, _OPEN_VARIANCE)), log_variance, atanh_r)
    steeper = load(roles, (w.TREND, _VALUE)) - load(roles, (w.TREND, _FIRST_VALUE))
    drift, first = splat(0.0), trend_time(ws, 0)
    for t in range(len(cells)):
        store(work, (t, DRIFT), drift)
        drift = process.slope * drift + load(cells, (t, _INTERCEPT))
        store(work, (t, g.MEAN), load(cells, (t, _SHIFT)) + steeper * (first + t) + drift)
    log_det, precision, score = g.factor(proposed_visits(ws), cells, process, 0.0, False, work)
    return process, where(abs(atanh_r) < w.LARGEST_ATANH_R, log_det, math.nan), precision, score


@inline
def colour(ws: w.Workspace, block: Blocks, hyper: Lanes) -> Paths:
    """Turn a block's positions into paths, in the row W."""
    cells, roles, work = block.cells, block.roles, block.work
    pair = pair_at(roles, w.LOG_VARIANCE, hyper)
    log_variance, atanh_r, prior = pair_values(roles, w.LOG_VARIANCE, pair)
    store(roles, (w.LOG_VARIANCE, _VALUE), log_variance)
    store(roles, (w.ATANH_R, _VALUE), atanh_r)
    if ws.model[0].trend:
        trend, _, of_trend = pair_values(roles, w.TREND, pair_at(roles, w.TREND, hyper))
        store(roles, (w.TREND, _VALUE), trend)
        prior += of_trend
    process, weight, precision, score = _condition(ws, block)
    mean, sd = layer(roles, w.THETA1, hyper)
    raw, variance = g.raw_theta1(mean, sd, precision, score)
    raw += math.sqrt(variance) * load(roles, (w.THETA1, POSITION))
    theta1, sigma = mean + sd * raw, math.sqrt(process.variance)
    now = squares = splat(0.0)
    for t in range(len(cells) - 1, -1, -1):
        centre, spread = g.step_back(work, t, process, theta1, now)
        following, now = now, centre + sigma * spread * load(cells, (t, POSITION))
        innovation = where(t < len(cells) - 1, following - process.slope * now, 0.0)
        squares += innovation * innovation
        store(work, (t, W), now)
    weight += g.log_prior_and_scale(process, theta1, raw, variance, now, squares)
    store(roles, (w.THETA1, _VALUE), theta1)
    return Paths(process, weight + prior, theta1, precision, score)


@inline
def log_mean(work: np.ndarray, t: int, theta1: Lanes) -> Lanes:
    """Return x at one time, after `colour`."""
    return load(work, (t, g.MEAN)) + theta1 + load(work, (t, W))


@inline
def count_at(block: Blocks, row: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a row's log mean less its anchor, its count, its base and its k."""
    counts = block.counts
    change, count = x - load(counts, (row, ANCHOR)), load(counts, (row, COUNT))
    return change, count, load(counts, (row, BASE)), load(counts, (row, K))


@inline
def _gather_counts(ws: w.Workspace, block: Blocks, s: int, lane: int) -> None:
    """Copy in site s's counts, and each time's pseudo-observation."""
    cells, counts, cv2 = block.cells, block.counts, ws.shared[w.CV] ** 2
    fill_offsets(ws, s)
    made = proposed_visits(ws)
    for t in range(len(cells)):
        cell = ws.cells[s, t]
        slope, precision = approximate_cell(made, cell, splat(cell.origin), splat(cv2), False)
        cells[t, g.PSEUDO, lane] = cell.origin + slope[0] / max(precision[0], 1e-300)
        cells[t, g.PRECISION, lane] = precision[0]
        for v in range(cell.first_visit, cell.end_visit):
            visit, row = ws.visits[v], block.first_row[t] + v - cell.first_visit
            counts[row, COUNT, lane], counts[row, BASE, lane] = visit.count, visit.base
            counts[row, ANCHOR, lane] = visit.anchor - visit.offset
            counts[row, K, lane] = w.k_of(visit, cv2)


@inline
def gather(ws: w.Workspace, block: Blocks, first: int, hyper: Lanes) -> None:
    """Copy in the sites from `first` on, and find their positions."""
    cells, roles, work = block.cells, block.roles, block.work
    for lane in range(WIDTH):
        s = min(first + lane, len(ws.sites) - 1)
        site = ws.sites[s]
        roles[0, _OPEN_VARIANCE, lane] = ws.forms[s].start_variance
        for role in range(w.N_ROLES):
            roles[role, _OFFSET, lane], roles[role, SCALE, lane] = (
                site.offset[role],
                site.scale[role],
            )
            roles[role, _VALUE, lane] = roles[role, _FIRST_VALUE, lane] = site.value[role]
            for i, term in enumerate(likelihood(site, role)):
                roles[role, _TERMS + i, lane] = term
        _gather_counts(ws, block, s, lane)
        for t in range(len(cells)):
            cell = ws.cells[s, t]
            cells[t, _SHIFT, lane], cells[t, _INTERCEPT, lane] = cell.shift, cell.intercept
            work[t, W, lane] = cell.x
    for role in range(w.N_ROLES):
        mean, sd = layer(roles, role, hyper)
        store(
            roles,
            (role, POSITION),
            where(sd > 0.0, (load(roles, (role, _VALUE)) - mean) / sd, 0.0),
        )
    for role in (w.LOG_VARIANCE, w.TREND):
        mean1, sd1, raw1, mean2, sd2, raw2 = pair_at(roles, role, hyper)
        xi1, xi2 = residuals(pool(mean1, sd1, mean2, sd2, _terms(roles, role)), raw1, raw2)
        store(roles, (role, POSITION), xi1)
        if role == w.LOG_VARIANCE:
            store(roles, (w.ATANH_R, POSITION), xi2)

    process, _, precision, score = _condition(ws, block)
    mean, sd = layer(roles, w.THETA1, hyper)
    centre, variance = g.raw_theta1(mean, sd, precision, score)
    epsilon = (load(roles, (w.THETA1, POSITION)) - centre) / math.sqrt(variance)
    store(roles, (w.THETA1, POSITION), epsilon)
    theta1, sigma, now = (
        load(roles, (w.THETA1, _VALUE)),
        math.sqrt(process.variance),
        splat(0.0),
    )
    for t in range(len(cells) - 1, -1, -1):
        centre, spread = g.step_back(work, t, process, theta1, now)
        now = load(work, (t, W)) - load(work, (t, g.MEAN)) - theta1
        store(cells, (t, POSITION), (now - centre) / (sigma * spread))


@inner
def weigh_block(ws: w.Workspace, block: Blocks, first: int, hyper: Lanes) -> Lanes:
    """Return the log density of each site's position, and keep what `adopt_site` needs."""
    cells, roles, work = block.cells, block.roles, block.work
    _, weight, theta1, _, _ = colour(ws, block, hyper)
    n_sites = min(WIDTH, len(ws.sites) - first)
    for t in range(len(cells)):
        x = log_mean(work, t, theta1)
        for row in range(block.first_row[t], block.first_row[t + 1]):
            change, count, base, k = count_at(block, row, x)
            loglik = loglik_change(ws.model[0].family, change, count, base, k)
            weight += where(base > 0.0, loglik, 0.0)
        for lane in range(n_sites):
            ws.paths[first + lane, t, 0] = x[lane]
    for role in range(w.N_ROLES):
        for lane in range(n_sites):
            ws.site_values[first + lane, role, 0] = roles[role, _VALUE, lane]
    return weight
