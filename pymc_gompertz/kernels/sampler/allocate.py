"""From a `Target` to a chain's arrays."""

from operator import attrgetter

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import CODES, COUNTED, POOLS_AS
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.simd.lanes import lane_array
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import ScalarPrior, Target

_FLAT, _fields = ScalarPrior(), attrgetter(*w.PRIOR.names or ())


def allocate(target: Target, stream: np.ndarray) -> w.Workspace:
    """Lay a target out for the kernels, with a plan of no moves."""
    n_sites, n_times = target.counts.shape
    if n_times < 2:
        raise ValueError("A chain needs at least two times.")
    densities = _densities(target)
    n_shared = w.COEF + len(target.coef)
    priors = np.array([_fields(densities.get(i, _FLAT)) for i in range(n_shared)], w.PRIOR)
    shared = np.zeros(n_shared)
    shared[w.SD : w.YEAR_SD + 1] = 1.0
    places = [place for place in sorted(densities) if place not in (w.YEAR_SD, w.YEAR_ATANH_R)]
    if n_sites == 1:  # the other unknowns' conditionals bend with r, which therefore leads
        places.sort(key=lambda place: place != w.MU + w.ATANH_R)
    axes = np.array([(place, 0.0) for place in places], w.AXIS)
    dynamics_free = w.MU + w.LOG_VARIANCE in places and w.MU + w.ATANH_R in places
    has_ridge = dynamics_free and (w.SD + w.THETA1 in places or w.CV in places)

    plan = np.zeros(1, w.PLAN)
    plan["family"], plan["pools_as"] = CODES[target.family], POOLS_AS[CODES[target.family]]
    plan["stationary"], plan["walk"] = target.start is None, target.atanh_r is None
    plan["trend"], plan["on_growth"] = target.trend is not None, target.covariates_on_growth
    plan["theta1_scaled"] = target.theta1_scales_with_theta2
    plan["site_every"] = 1
    plan["free"] = [place in densities for place in range(w.COEF)]
    covariates = np.zeros((n_sites + 1, n_times, len(target.coef)))
    if target.coef:
        covariates[:-1] = target.covariates
        covariates[:, 0] *= not target.covariates_on_growth  # nothing grows into the first time

    ws = w.Workspace(
        plan=plan,
        stream=stream,
        cells=_cells(target),
        sites=np.zeros(n_sites, w.SITE),
        covariates=covariates,
        shared=shared,
        priors=priors,
        year=np.zeros(n_times),
        tallies=np.empty((0, 4)),
        axes=axes,
        factor=np.eye(len(axes)),
        spacings=np.full(len(axes) + has_ridge, 0.8),
        angles=np.full(n_sites, 0.3),
        zeros_spacings=np.full(len(axes) + 1, 0.3),
        proposed=lane_array(n_shared),
        site_values=lane_array(n_sites + 1, w.N_ROWS),
        paths=lane_array(n_sites + 1, n_times),
        work=lane_array(max(n_times + 1, len(axes), w.ENVELOPE_PIECES), w.SCRATCH_ROWS),
    )
    return write_known(ws, target)


def copy_workspace(ws: w.Workspace, stream: np.ndarray) -> w.Workspace:
    """Return a copy with another stream, and empty scratch."""
    scratch = {name: lane_array(*getattr(ws, name).shape[:-1]) for name in w.SCRATCH}
    arrays = {name: x.copy() for name, x in ws._asdict().items() if name not in scratch}
    return w.Workspace(**arrays | scratch)._replace(stream=stream)


def write_known(ws: w.Workspace, target: Target) -> w.Workspace:
    """Copy in the target's known offsets, scales, paths and dispersion, holding z."""
    cells, sites = ws.cells[:-1], ws.sites
    cells["x"] += target.log_effort - cells["log_effort"]
    cells["log_effort"], cells["level"] = target.log_effort, target.level
    cells["growth"], cells["dispersion"] = target.growth, target.dispersion
    cells["growth"][:, 0], sites["start_variance"] = target.start or (0.0, 1.0)
    for row, layer in enumerate(target.layers):
        sites["offset"][:, row], sites["scale"][:, row] = layer.offset, layer.scale
    tie_sites(ws)
    if target.log_cv is None:
        return ws
    seen = cells[cells["base"] > 0]
    rows = np.column_stack([seen[name] for name in ("count", "dispersion", "known_variance")])
    return ws._replace(tallies=np.column_stack(np.unique(rows, axis=0, return_counts=True)))


def tie_sites(ws: w.Workspace) -> None:
    """Give every fixed or shared site parameter the value that its layer implies."""
    sites = ws.sites
    implied = sites["offset"] + ws.shared[w.MU : w.SD]
    np.copyto(sites["value"], implied, where=sites["scale"] == 0)


def _densities(target: Target) -> dict[int, ScalarPrior]:
    """Return the prior of each shared unknown, by its place."""
    found = {w.CV: target.log_cv, **dict(enumerate(target.coef, start=w.COEF))}
    for row, layer in enumerate(target.layers):
        found[w.MU + row], found[w.SD + row] = layer.mu, layer.log_sd
    if target.year is not None:
        found[w.YEAR_SD], found[w.YEAR_ATANH_R] = target.year.log_sd, target.year.atanh_r
    return {place: density for place, density in found.items() if density is not None}


def _cells(target: Target) -> np.ndarray:
    """Make the cells of every site and of their pool, with rough pseudo-observations."""
    counts, counted = target.counts, COUNTED[CODES[target.family]]
    pool = np.where(
        np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0) if counted else 1
    )
    given = Observations.of_counts(np.vstack([counts, pool]))
    cells = np.zeros(given.y.shape, w.CELL)
    given.variance[:-1] = cells["known_variance"][:-1] = target.known_variance
    pseudo_observations.start(cells, given, counted)
    cells["x"] = cells["anchor"]
    return cells
