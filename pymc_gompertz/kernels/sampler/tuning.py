"""Warm-up: fitting the pseudo-observations and proposals, and choosing the mix of moves.

None of this affects what is sampled, only how fast. It stops when warm-up ends.
"""

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.state import workspace as w

FIRST_REFIT = 20
# Until then every kind of move is made, so that each is tuned and every mode is found.
_EXPLORATION, _PLAIN_EXPLORATION = 100, 50
# The weight that earlier sweeps keep at each refit.
_KEPT = 0.4
# By how often independent proposals are accepted: lines in a sweep, and sweeps between collapsed
# draws.
_MIXES = ((0.8, 0, 32), (0.6, 1, 3), (0.0, 4, 1))
_MIXES_WITH_DISPERSION = ((0.88, 0, 32), (0.6, 4, 3), (0.0, 4, 1))
_SITES_ACCEPTED, _MANY_SITES = 0.4, 32
# A path gets one more move in a sweep for each of these that its crawl exceeds.
_CRAWL_OF_SERIES, _CRAWLS_OF_SITES = 30, (1.7, 3.0)


def next_refit(plan: np.void) -> int:
    """Return when to refit after this refit."""
    return int(plan["sweeps"] * 1.7)


def mostly_zeros(ws: w.Workspace, ratio: float) -> bool:
    """Return whether the chain has one series, with over `ratio` zeros for each positive count."""
    positive, counted = _tally(ws)
    return len(ws.sites) == 1 and counted - positive > ratio * positive


def _tally(ws: w.Workspace) -> tuple[int, int]:
    """Return how many of the first site's counts are positive, and how many it has."""
    return int(np.count_nonzero(ws.cells["count"][0])), int(np.count_nonzero(ws.cells["base"][0]))


def new_totals(ws: w.Workspace) -> w.WarmUpSums:
    """Return empty totals."""
    n_axes = len(ws.axes)
    events, sites = np.zeros(1, w.EVENT_TOTALS), np.zeros(len(ws.sites), w.SITE_TOTALS)
    cells = np.zeros(ws.cells[:-1].shape, pseudo_observations.TOTALS)
    return w.WarmUpSums(events, cells, sites, np.zeros(n_axes), np.zeros((n_axes, n_axes)))


def refit(ws: w.Workspace, totals: w.WarmUpSums) -> None:
    """Learn from the sweeps so far, then partly forget them."""
    (n, tried, accepted), cells, plan = totals.events.item(), ws.cells[:-1], ws.plan[0]
    pseudo_observations.refit(cells, totals.cells, n, COUNTED[plan["family"]])
    if plan["move_sites"]:
        _approximate_sites(ws.sites, totals.sites)
    if len(ws.axes):
        _fit_proposal(ws, totals, n)
    sweeps = plan["sweeps"]
    exploring = sweeps < _PLAIN_EXPLORATION or (sweeps < _EXPLORATION and not _is_plain(ws))
    acceptance = accepted / max(tried, 1.0)
    if not exploring:
        variance = totals.cells["x2"] / n - (totals.cells["x"] / n) ** 2
        _choose_moves(ws, acceptance, variance, cells["precision"])
    for array in totals:
        array.view(float)[...] *= 0.1 if exploring else _KEPT


def _is_plain(ws: w.Workspace) -> bool:
    """Return whether the chain has one series with no zero, no dispersion and few gaps."""
    if len(ws.sites) > 1 or ws.plan[0]["free"][w.CV]:
        return False
    positive, counted = _tally(ws)
    return positive == counted >= 0.9 * len(ws.year)


def _approximate_sites(sites: np.ndarray, totals: np.ndarray) -> None:
    def mean(*names: str) -> np.ndarray:
        return np.column_stack([totals[name] / np.maximum(totals["n"], 1e-300) for name in names])

    place, gradient = mean("u1", "u2"), mean("by_u1", "by_u2")
    values, vectors = np.linalg.eigh(mean("c11", "c12", "c12", "c22").reshape(-1, 2, 2))
    curvature = (vectors * np.clip(values, 0.0, 1e8)[:, None]) @ vectors.swapaxes(1, 2)
    sites["curvature"] = curvature[:, *np.triu_indices(2)]
    sites["slope"] = gradient + np.einsum("sij,sj->si", curvature, place)
    trend, gradient, curvature = mean("trend", "by_trend", "trend_curvature").T
    sites["trend_curvature"] = np.clip(curvature, 0.0, 1e14)
    sites["trend_slope"] = gradient + sites["trend_curvature"] * trend


def _fit_proposal(ws: w.Workspace, totals: w.WarmUpSums, n: float) -> None:
    centre = totals.first / n
    covariance = totals.second / n - centre[:, None] * centre  # only the lower half is used
    # A few draws' worth of the old scale keeps it positive definite.
    old = (ws.factor**2).sum(axis=1)
    ridge = len(centre) / (n + len(centre))
    variance = np.maximum(covariance.diagonal(), 0.0)
    covariance *= 1 - ridge
    covariance.flat[:: len(centre) + 1] += ridge * (0.1 * variance + 0.01 * old)
    try:
        ws.factor[:] = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return
    ws.axes["centre"] = centre


def _choose_moves(
    ws: w.Workspace, acceptance: float, variance: np.ndarray, curvature: np.ndarray
) -> None:
    """Drop the moves that these data do not need."""
    value = ws.sites["value"]
    # The latent update crawls where a time varies much more than it can given its neighbours.
    sigma2 = np.exp(value[:, w.LOG_VARIANCE]) / np.cosh(value[:, w.ATANH_R]) ** 2
    crawl = np.max(variance * (2 / sigma2[:, None] + curvature), axis=1)
    choose = _choose_for_sites if len(ws.sites) > 1 else _choose_for_series
    choose(ws, acceptance, crawl)


def _choose_for_series(ws: w.Workspace, acceptance: float, crawl: np.ndarray) -> None:
    plan = ws.plan[0]
    mixes = _MIXES_WITH_DISPERSION if plan["free"][w.CV] else _MIXES
    _, lines, collapse_every = next(mix for mix in mixes if acceptance >= mix[0])
    plan["lines"] = min(lines, len(ws.spacings))
    if plan["collapse_every"]:
        plan["collapse_every"] = collapse_every
    # A rare visitor's far tail may not have been seen yet, so its moves stay whatever warm-up says.
    plan["move_zeros"] = mostly_zeros(ws, 1 if lines else 2)
    ws.sites["path_moves"] = (crawl > _CRAWL_OF_SERIES) | (plan["lines"] > 1)


def _choose_for_sites(ws: w.Workspace, acceptance: float, crawl: np.ndarray) -> None:
    plan, hyper = ws.plan[0], ws.axes["place"] < w.CV
    stuck = acceptance < _SITES_ACCEPTED
    suited = len(ws.sites) >= _MANY_SITES and hyper.any() and not plan["theta1_scaled"]
    if stuck and suited and plan["trajectories"] == w.UNTRIED:
        plan["trajectories"] = w.KEPT
    if plan["trajectories"] == w.KEPT:  # which move every path, but no coefficient or cv
        plan["lines"], ws.sites["path_moves"] = 0 if hyper.all() else 2, 0
        plan["site_every"] = 4
    else:
        plan["site_every"] = 1
        plan["lines"] = min(4 if stuck else 2, len(ws.spacings))
        ws.sites["path_moves"] = np.searchsorted(_CRAWLS_OF_SITES, crawl)
