"""Warm-up: fitting the pseudo-observations and the proposals.

None of this affects what is sampled, only how fast. It stops when warm-up ends.
"""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.sampler.allocate import write_precisions
from pymc_gompertz.kernels.state import workspace as w

# In sweeps. Fewer than the first give no usable covariance. Later windows grow, as Stan's do, so
# that a long warm-up has few refits and ends on a long window.
FIRST_REFIT, GROWTH = 20, 1.7
# Until then the chain may still be on its way from the start, so no move is judged.
EXPLORATION = 100
# The weight that earlier sweeps keep at a refit: little for those on the way, and later enough to
# steady the estimates.
KEPT_WHILE_EXPLORING, KEPT_LATER = 0.1, 0.4
# A few counts bound a site's log cv only from above, and a Gaussian would hold it from below too.
# So one of this curvature gets half its weight. On the greenfinch that doubles the cv's ESS.
_HALF_TRUSTED = 6.0


class Mixing(NamedTuple):
    """How well the chain has been moving."""

    acceptance: float  # of the independent proposals, when they were last made
    blur: float  # the mean posterior variance of a log count's mean, over σ²
    # By site: the largest ratio of a time's posterior variance to its variance given its
    # neighbours. The latent draw crosses the first in steps of the second.
    crawl: np.ndarray


def new_sums(ws: w.Workspace) -> w.WarmUpSums:
    """Return sums of no sweeps."""
    n_axes = len(ws.axes)
    sweeps, sites = np.zeros(1, w.SWEEP_SUMS), np.zeros(len(ws.sites), w.SITE_SUMS)
    cells = np.zeros(ws.cells.shape, w.CELL_SUMS)
    visits = np.zeros(len(ws.visits), pseudo_observations.TOTALS)
    return w.WarmUpSums(sweeps, cells, visits, sites, np.zeros(n_axes), np.zeros((n_axes, n_axes)))


def refit(ws: w.Workspace, sums: w.WarmUpSums) -> None:
    """Learn from the sweeps so far."""
    n = sums.sweeps[0]["n"]
    pseudo_observations.refit(ws.visits, sums.visits, n, COUNTED[ws.model[0]["family"]])
    ws.visits["usual"] = ws.visits["anchor"] + sums.visits["x"] / n
    write_precisions(ws)
    if ws.plan[0]["sites"]:
        _approximate_sites(ws.sites, sums.sites)
    if len(ws.axes):
        _fit_proposal(ws, sums, n)


def forget(sums: w.WarmUpSums, kept: float) -> None:
    """Leave the sweeps so far this share of their weight."""
    for array in sums:
        array.view(float)[...] *= kept


def measure_mixing(ws: w.Workspace, sums: w.WarmUpSums) -> Mixing:
    """Judge the sweeps so far."""
    n, tried, accepted = sums.sweeps.item()
    variance = sums.cells["x2"] / n - (sums.cells["x"] / n) ** 2
    sigma2 = np.exp(sums.sites["log_sigma2"] / n)
    precision = 2 / sigma2[:, None] + ws.cells["precision"]
    return Mixing(
        acceptance=accepted / tried if tried else 0.0,
        blur=float(np.mean(variance / sigma2[:, None])),
        crawl=np.max(variance * precision, axis=1),
    )


def _approximate_sites(sites: np.ndarray, sums: np.ndarray) -> None:
    """Give each site's likelihood of its parameters the slope and curvature seen on average."""

    def mean(*names: str) -> np.ndarray:
        return np.column_stack([sums[name] / np.maximum(sums["n"], 1e-300) for name in names])

    place, gradient = mean("u1", "u2"), mean("by_u1", "by_u2")
    values, vectors = np.linalg.eigh(mean("c11", "c12", "c12", "c22").reshape(-1, 2, 2))
    curvature = (vectors * np.clip(values, 0.0, 1e8)[:, None]) @ vectors.swapaxes(1, 2)
    sites["curvature"] = curvature[:, *np.triu_indices(2)]
    sites["slope"] = gradient + np.einsum("sij,sj->si", curvature, place)
    for name in ("trend", "error"):
        value, gradient, curvature = mean(name, f"by_{name}", f"{name}_curvature").T
        sites[f"{name}_curvature"] = curvature = np.clip(curvature, 0.0, 1e14)
        sites[f"{name}_slope"] = gradient + curvature * value
    trust = sites["error_curvature"] / (sites["error_curvature"] + _HALF_TRUSTED)
    sites["error_curvature"] *= trust
    sites["error_slope"] *= trust


def _fit_proposal(ws: w.Workspace, sums: w.WarmUpSums, n: float) -> None:
    """Give the proposals the mean and covariance of the shared unknowns' coordinates."""
    centre = sums.first / n
    covariance = sums.second / n - centre[:, None] * centre  # only the lower half is used
    # A few draws' worth of the old scale keeps it positive definite.
    old = (ws.factor**2).sum(axis=1)
    shrinkage = len(centre) / (n + len(centre))
    variance = np.maximum(covariance.diagonal(), 0.0)
    covariance *= 1 - shrinkage
    covariance.flat[:: len(centre) + 1] += shrinkage * (0.1 * variance + 0.01 * old)
    try:
        ws.factor[:] = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return
    ws.axes["centre"] = centre
