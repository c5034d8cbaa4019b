"""Sites in blocks of eight, one to a lane, in the coordinates of a trajectory.

A site's coordinates are its path's ε, θ1's ε, and the ξ of its other parameters, among them the log
of its cv. All are nearly standard normal. A last block that is short repeats a site. In the
hyperparameters that these functions take, the cv is logged.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import loglik_at_anchor, loglik_change
from pymc_gompertz.kernels.joint import gaussian as g
from pymc_gompertz.kernels.joint.pooling import likelihood, pool, raws, residuals
from pymc_gompertz.kernels.simd.elementary import maximum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_array, load, splat, store, where
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import Autoregression, autoregression, trend_time
from pymc_gompertz.kernels.state.visits import fill_offsets, proposed_visits, under_noise

# The row of `roles` for a site's log cv, which is the trend's pair.
ERROR = w.N_ROLES
# Columns of `cells`, after the two that `factor` reads. Those of `roles` share the first two.
POSITION, MOMENTUM, _SHIFT, _INTERCEPT = range(2, _N_COLUMNS := 6)
SCALE, _OFFSET, _FIRST_VALUE, _OPEN_VARIANCE, VALUE, _TERMS = range(4, 10)
# Columns of `counts`. The anchor is that of x, and a BASE of 0 marks a lane without a count.
# WIDER is the derivative of k in log cv. The rest tie k and the pseudo-observation to the cv.
COUNT, BASE, ANCHOR, K, WIDER, _DISPERSION, _KNOWN = range(7)
_COUNTING_NOISE, _GAP, _EXCESS, _INVERSE_NOISE = range(7, _N_OF_COUNT := 11)
# Rows of `work`, after those of `factor`: the path less its mean and θ1; the intercepts' part of
# that mean; two for the forces; and the derivatives in log cv of a time's precision, and that
# precision times the derivative of its pseudo-observation.
W, DRIFT, MISSED, CARRIED, FIRMER, HIGHER = range(w.SCRATCH_ROWS, _N_SCRATCH := w.SCRATCH_ROWS + 6)
_N_TERMS = 5
DIFFERENCE = 1e-7


class Blocks(NamedTuple):
    """The copy of the sites that a trajectory moves; or, without the first axes, one block."""

    cells: np.ndarray  # (blocks, T, columns, 8)
    roles: np.ndarray  # (blocks, N_ROLES + 1, columns, 8)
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
        lane_array(n, ERROR + 1, _TERMS + _N_TERMS),
    )
    counts = lane_array(int(rows.sum()), _N_OF_COUNT)
    return Blocks(cells, roles, lane_array(n_times, _N_SCRATCH), counts, first_row)


@inline
def block_at(blocks: Blocks, i: int) -> Blocks:
    """Return one block."""
    return Blocks(blocks.cells[i], blocks.roles[i], blocks.work, blocks.counts, blocks.first_row[i])


@inline
def places(role: int) -> tuple[int, int]:
    """Return the places of a role's mean and sd among the hyperparameters."""
    return (w.CV, w.ERROR_RATIO_SD) if role == ERROR else (w.MU + role, w.SD + role)


@inline
def partner(role: int) -> int:
    """Return the second role of the pair that the log variance or the trend begins."""
    return ERROR if role == w.TREND else w.ATANH_R


@inline
def layer(roles: np.ndarray, role: int, hyper: np.ndarray) -> tuple[Lanes, Lanes]:
    """Return the prior mean and sd of one of the sites' parameters."""
    mean, sd = places(role)
    return load(roles, (role, _OFFSET)) + hyper[mean], load(roles, (role, SCALE)) * hyper[sd]


@inline
def pair_at(roles: np.ndarray, role: int, hyper: np.ndarray) -> tuple:
    """Return the prior mean, prior sd and position of each of a pair that `pool` takes."""
    first, second = (*layer(roles, role, hyper), load(roles, (role, POSITION))), partner(role)
    return (*first, *layer(roles, second, hyper), load(roles, (second, POSITION)))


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
def _apply_error(ws: w.Workspace, block: Blocks) -> None:
    """Give each count the k that its site's cv implies, and each time its pseudo-observation."""
    cells, counts, work = block.cells, block.counts, block.work
    cv2, least_shape = math.exp(2.0 * load(block.roles, (ERROR, VALUE))), ws.model[0].least_shape
    for t in range(len(cells)):
        precision = weighed = firmer = higher = splat(0.0)
        for row in range(block.first_row[t], block.first_row[t + 1]):
            error = w.limited_in_kernel(load(counts, (row, _DISPERSION)) * cv2, least_shape)
            wider = 2.0 * error * (1.0 - least_shape * error)
            store(counts, (row, K), error + load(counts, (row, _KNOWN)))
            store(counts, (row, WIDER), wider)
            noise, is_count = (
                load(counts, (row, _COUNTING_NOISE)) + error,
                load(counts, (row, BASE)) > 0.0,
            )
            gap, weight, by_gap, by_weight = under_noise(
                load(counts, (row, _GAP)),
                load(counts, (row, _EXCESS)),
                load(counts, (row, _INVERSE_NOISE)),
                noise,
            )
            pseudo = load(counts, (row, ANCHOR)) + gap
            weight, by_weight = where(is_count, weight, 0.0), where(is_count, by_weight, 0.0)
            precision, weighed = precision + weight, weighed + weight * pseudo
            firmer += wider * by_weight
            higher += wider * (by_weight * pseudo + weight * by_gap)
        pseudo = weighed / maximum(precision, 1e-300)
        store(cells, (t, g.PSEUDO), pseudo)
        store(cells, (t, g.PRECISION), precision)
        store(work, (t, FIRMER), firmer)
        store(work, (t, HIGHER), higher - pseudo * firmer)


@inline
def _condition(ws: w.Workspace, block: Blocks) -> tuple:
    """Fill in the mean path. Return the process, and the results of `factor`."""
    cells, roles, work = block.cells, block.roles, block.work
    log_variance, atanh_r = (
        load(roles, (w.LOG_VARIANCE, VALUE)),
        load(roles, (w.ATANH_R, VALUE)),
    )
    process = autoregression(ws.forms[0], load(roles, (0, _OPEN_VARIANCE)), log_variance, atanh_r)
    steeper = load(roles, (w.TREND, VALUE)) - load(roles, (w.TREND, _FIRST_VALUE))
    drift, first = splat(0.0), trend_time(ws, 0)
    for t in range(len(cells)):
        store(work, (t, DRIFT), drift)
        drift = process.slope * drift + load(cells, (t, _INTERCEPT))
        store(work, (t, g.MEAN), load(cells, (t, _SHIFT)) + steeper * (first + t) + drift)
    log_det, precision, score = g.factor(proposed_visits(ws), cells, process, 0.0, False, work)
    return process, where(abs(atanh_r) < w.LARGEST_ATANH_R, log_det, math.nan), precision, score


@inline
def colour(ws: w.Workspace, block: Blocks, hyper: np.ndarray) -> Paths:
    """Turn a block's positions into paths, in the row W."""
    cells, roles, work = block.cells, block.roles, block.work
    pair = pair_at(roles, w.LOG_VARIANCE, hyper)
    log_variance, atanh_r, prior = pair_values(roles, w.LOG_VARIANCE, pair)
    store(roles, (w.LOG_VARIANCE, VALUE), log_variance)
    store(roles, (w.ATANH_R, VALUE), atanh_r)
    if ws.model[0].trend or ws.model[0].free[w.CV]:
        trend, log_cv, of_both = pair_values(roles, w.TREND, pair_at(roles, w.TREND, hyper))
        store(roles, (w.TREND, VALUE), trend)
        store(roles, (ERROR, VALUE), log_cv)
        prior += of_both
    if ws.model[0].free[w.CV]:
        _apply_error(ws, block)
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
    store(roles, (w.THETA1, VALUE), theta1)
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
    """Copy in site s's counts, with their pseudo-observations as warm-up left them."""
    counts, differ = block.counts, ws.model[0].free[w.ERROR_RATIO_SD]
    fill_offsets(ws, s)
    for t in range(len(block.cells)):
        cell = ws.cells[s, t]
        for v in range(cell.first_visit, cell.end_visit):
            visit, row = ws.visits[v], block.first_row[t] + v - cell.first_visit
            counts[row, COUNT, lane], counts[row, BASE, lane] = visit.count, visit.base
            counts[row, ANCHOR, lane] = visit.anchor - visit.offset
            counts[row, _DISPERSION, lane] = 1.0 if differ else visit.dispersion
            counts[row, _KNOWN, lane] = visit.known_variance
            counts[row, _COUNTING_NOISE, lane] = visit.counting_noise
            counts[row, _GAP, lane] = visit.pseudo - visit.anchor
            counts[row, _EXCESS, lane] = visit.precision * visit.noise - 1.0
            counts[row, _INVERSE_NOISE, lane] = 1.0 / visit.noise


@inline
def gather(ws: w.Workspace, block: Blocks, first: int, hyper: np.ndarray) -> None:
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
            roles[role, VALUE, lane] = roles[role, _FIRST_VALUE, lane] = site.value[role]
            for i, term in enumerate(likelihood(site, role)):
                roles[role, _TERMS + i, lane] = term
        roles[ERROR, SCALE, lane] = ws.model[0].free[w.ERROR_RATIO_SD]
        roles[ERROR, VALUE, lane] = hyper[w.CV] + site.log_error_ratio
        _gather_counts(ws, block, s, lane)
        for t in range(len(cells)):
            cell = ws.cells[s, t]
            cells[t, _SHIFT, lane], cells[t, _INTERCEPT, lane] = cell.shift, cell.intercept
            work[t, W, lane] = cell.x
    for role in range(ERROR + 1):
        mean, sd = layer(roles, role, hyper)
        store(
            roles,
            (role, POSITION),
            where(sd > 0.0, (load(roles, (role, VALUE)) - mean) / sd, 0.0),
        )
    for role in (w.LOG_VARIANCE, w.TREND):
        mean1, sd1, raw1, mean2, sd2, raw2 = pair_at(roles, role, hyper)
        xi1, xi2 = residuals(pool(mean1, sd1, mean2, sd2, _terms(roles, role)), raw1, raw2)
        store(roles, (role, POSITION), xi1)
        store(roles, (partner(role), POSITION), xi2)

    _apply_error(ws, block)
    process, _, precision, score = _condition(ws, block)
    mean, sd = layer(roles, w.THETA1, hyper)
    centre, variance = g.raw_theta1(mean, sd, precision, score)
    epsilon = (load(roles, (w.THETA1, POSITION)) - centre) / math.sqrt(variance)
    store(roles, (w.THETA1, POSITION), epsilon)
    theta1, sigma, now = (
        load(roles, (w.THETA1, VALUE)),
        math.sqrt(process.variance),
        splat(0.0),
    )
    for t in range(len(cells) - 1, -1, -1):
        centre, spread = g.step_back(work, t, process, theta1, now)
        now = load(work, (t, W)) - load(work, (t, g.MEAN)) - theta1
        store(cells, (t, POSITION), (now - centre) / (sigma * spread))


@inner
def weigh_block(ws: w.Workspace, block: Blocks, first: int, hyper: np.ndarray) -> Lanes:
    """Return the log density of each site's position, and keep what `adopt_site` needs."""
    cells, roles, work = block.cells, block.roles, block.work
    _, weight, theta1, _, _ = colour(ws, block, hyper)
    n_sites = min(WIDTH, len(ws.sites) - first)
    for t in range(len(cells)):
        x = log_mean(work, t, theta1)
        for row in range(block.first_row[t], block.first_row[t + 1]):
            change, count, base, k = count_at(block, row, x)
            loglik = loglik_change(ws.model[0].family, change, count, base, k)
            if ws.model[0].free[w.CV]:
                loglik += loglik_at_anchor(ws.model[0].family, count, k)
            weight += where(base > 0.0, loglik, 0.0)
        for lane in range(n_sites):
            ws.paths[first + lane, t, 0] = x[lane]
    for role in range(w.N_ROLES):
        for lane in range(n_sites):
            ws.site_values[first + lane, role, 0] = roles[role, VALUE, lane]
    return weight
