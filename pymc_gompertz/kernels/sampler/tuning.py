"""Warm-up: fitting the stand-ins and proposals, and choosing the mix of moves.

None of this affects what is sampled, only how fast. It stops when warm-up ends.
"""

import numpy as np

from pymc_gompertz.kernels.state.workspace import ATANH_R, CV, LOG_THETA2, MU, Memory, Totals

FIRST_REFIT = 20
# Until then every kind of move is made, so that each is tuned and every mode is found.
_EXPLORATION = 100
# The weight that earlier sweeps keep at each refit.
_MEMORY = 0.4
# By how often independent proposals are accepted: lines in a sweep, and sweeps between collapsed
# draws.
_MIXES_FOR_POISSON = ((0.8, 0, 32), (0.6, 1, 3), (0.0, 4, 1))
_MIXES_WITH_ALPHA = ((0.88, 0, 32), (0.6, 4, 3), (0.0, 4, 1))
_MIXES_FOR_SITES = ((0.4, 2, 0), (0.0, 4, 0))


def next_refit(sweeps: int) -> int:
    """Return when to refit after a refit at `sweeps`."""
    return int(1.7 * sweeps)


def mostly_zeros(memory: Memory, ratio: float) -> bool:
    """Return whether the chain has one series, with over `ratio` zeros for each positive count."""
    counts = memory.cells[0]["count"][memory.cells[0]["base"] > 0]
    return len(memory.sites) == 1 and bool(np.sum(counts == 0) > ratio * np.sum(counts > 0))


def new_totals(memory: Memory) -> Totals:
    """Return empty totals."""
    n_sites, n_axes = len(memory.sites), len(memory.axes)
    return Totals(
        np.zeros(3),
        np.zeros((n_sites, len(memory.year), 6)),
        np.zeros((n_sites, 8)),
        np.zeros(n_axes),
        np.zeros((n_axes, n_axes)),
    )


def refit(memory: Memory, totals: Totals) -> None:
    """Learn from the sweeps so far, then partly forget them."""
    n = totals.events[0]
    cells = memory.cells[:-1]
    mean, square, expected, score, curvature, noise = np.moveaxis(totals.cells, -1, 0) / n
    score, curvature = score / noise, curvature / noise
    # Each stand-in matches its likelihood's average slope and curvature. Without the floor, a count
    # that the model cannot explain would get a mean that is endlessly far away.
    curvature = np.maximum(curvature, 0.2 * np.abs(score) + 1e-12)
    cells["pseudo"] = cells["anchor"] + mean + score / curvature
    curvature *= cells["base"] > 0
    cells["precision"] = curvature
    cells["poisson_noise"] = 1 / np.maximum(expected, 1e-12)
    cells["noise"] = cells["poisson_noise"] + cells["dispersion"] * totals.events[2] / n
    if memory.plan["move_sites"][0]:
        _fit_site_stand_ins(memory.sites, totals.sites)
    if len(memory.axes):
        _fit_proposal(memory, totals)
    exploring = memory.plan["sweeps"][0] < _EXPLORATION
    if not exploring:
        _choose_moves(memory, totals.events[1] / n, square - mean**2, curvature)
    for array in totals:
        array *= 0.1 if exploring else _MEMORY


def _fit_site_stand_ins(sites: np.ndarray, totals: np.ndarray) -> None:
    means = totals[:, 1:] / np.maximum(totals[:, :1], 1e-300)
    place, gradient = means[:, :2], means[:, 2:4]
    values, vectors = np.linalg.eigh(means[:, [4, 5, 5, 6]].reshape(-1, 2, 2))
    curvature = (vectors * np.clip(values, 0.0, 1e8)[:, None]) @ vectors.swapaxes(1, 2)
    sites["curvature"] = curvature.reshape(-1, 4)[:, [0, 1, 3]]
    sites["slope"] = gradient + np.einsum("sij,sj->si", curvature, place)


def _fit_proposal(memory: Memory, totals: Totals) -> None:
    n = totals.events[0]
    centre = totals.first / n
    covariance = totals.second / n - np.outer(centre, centre)  # only the lower half is used
    # A few draws' worth of the old scale keeps it positive definite.
    old = np.sum(memory.factor**2, axis=1)
    ridge = len(centre) / (n + len(centre))
    variance = np.maximum(np.diag(covariance), 0.0)
    covariance = (1 - ridge) * covariance + np.diag(ridge * (0.1 * variance + 0.01 * old))
    try:
        memory.factor[:] = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return
    memory.axes["centre"] = centre


def _choose_moves(
    memory: Memory, acceptance: float, variance: np.ndarray, curvature: np.ndarray
) -> None:
    """Drop the moves that these data do not need."""
    plan, value = memory.plan[0], memory.sites["value"]
    mixes: tuple = _MIXES_WITH_ALPHA if plan["free"][CV] else _MIXES_FOR_POISSON
    if len(memory.sites) > 1:
        mixes = _MIXES_FOR_SITES
    _, lines, collapse_every = next(mix for mix in mixes if acceptance >= mix[0])
    plan["lines"] = min(lines, len(memory.spacings))
    if plan["collapse_every"]:
        plan["collapse_every"] = collapse_every
    # A rare visitor's far tail may not have been seen yet, so its moves stay whatever warm-up says.
    plan["move_blind"] = mostly_zeros(memory, 1 if lines else 2)
    # The latent update crawls where a time varies much more than it can given its neighbours.
    sigma2 = np.exp(value[:, LOG_THETA2]) / np.cosh(value[:, ATANH_R]) ** 2
    crawls = np.max(variance * (2 / sigma2[:, None] + curvature)) > 30
    plan["move_paths"] = crawls or (len(memory.sites) == 1 and plan["lines"] > 1)
    only_dynamics = list(memory.axes["place"]) == [MU + LOG_THETA2, MU + ATANH_R]
    easy = plan["collapse_every"] and only_dynamics and not lines
    plan["pinned"] = easy and np.max(variance / sigma2[:, None]) < 0.005
