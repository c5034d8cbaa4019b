"""From a `Target` to a chain's arrays."""

from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import CODES, COUNTED
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.simd.lanes import lane_array
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import ScalarPrior, SharedProcess, Target

_FLAT, _terms = ScalarPrior(), attrgetter(*w.PRIOR_TERMS)


def allocate(target: Target, stream: np.ndarray) -> w.Workspace:
    """Lay a target out for the kernels, with a plan of no moves."""
    n_sites, n_times = target.counts.shape
    if n_times < 2:
        raise ValueError("A chain needs at least two times.")
    free = _shared_priors(target)
    n_shared = w.COEF + len(target.coef)
    priors = [(*_terms(free.get(i, _FLAT)), i in w.POSITIVE) for i in range(n_shared)]
    shared = np.zeros(n_shared)
    shared[w.POSITIVE] = 1.0
    places = [place for place in sorted(free) if not w.CV < place < w.COEF]
    if n_sites == 1:  # the other unknowns' conditionals bend with r, which therefore leads
        places.sort(key=lambda place: place != w.MU + w.ATANH_R)
    axes = np.array([(place, 0.0) for place in places], w.AXIS)

    model = _model(target)
    model["free"] = [place in free for place in range(w.COEF)]
    covariates = np.zeros((n_sites, n_times, len(target.coef)))
    if target.coef:
        covariates[:] = target.covariates
    if target.covariates_on_growth:
        covariates[:, 0] = 0.0  # nothing grows into the first time

    ws = w.Workspace(
        model=model,
        plan=np.zeros(1, w.PLAN),
        stream=stream,
        cells=_cells(target),
        forms=np.zeros(n_sites + 1, w.FORM),
        sites=np.zeros(n_sites, w.SITE),
        covariates=covariates,
        shared=shared,
        priors=np.array(priors, w.PRIOR),
        year=np.zeros(n_times),
        year_parts=np.zeros((2, n_times)),
        shock=np.zeros(n_times),
        tallies=np.empty(0, w.TALLY),
        axes=axes,
        factor=np.eye(len(axes)),
        spacings=np.full(len(axes), 0.8),
        angles=np.full(n_sites, 0.3),
        zeros_spacings=np.full(len(axes) + 1, 0.3),
        windows=np.full(2, float(n_times)),
        proposed=lane_array(n_shared),
        proposed_shock=lane_array(n_times),
        site_values=lane_array(n_sites, w.N_ROLES),
        paths=lane_array(n_sites, n_times),
        work=lane_array(max(n_times + 1, len(axes), w.ENVELOPE_LEVELS), w.SCRATCH_ROWS),
    )
    return write_known(ws, target)


def copy_workspace(ws: w.Workspace, stream: np.ndarray) -> w.Workspace:
    """Return a copy with another stream, and empty scratch."""
    scratch = {name: lane_array(*getattr(ws, name).shape[:-1]) for name in w.SCRATCH}
    arrays = {name: x.copy() for name, x in ws._asdict().items() if name not in scratch}
    return w.Workspace(**arrays | scratch)._replace(stream=stream)


def write_known(ws: w.Workspace, target: Target) -> w.Workspace:
    """Copy in the target's known offsets, scales, paths and dispersion, holding z."""
    cells, sites = ws.cells, ws.sites
    cells["x"] += target.log_effort - cells["log_effort"]
    cells["log_effort"], cells["level"] = target.log_effort, target.level
    cells["dispersion"] = target.dispersion
    cells["growth"] = target.growth
    cells["growth"][:, 0] = _write_form(ws.forms[:-1], target)
    cells["intercept"] = cells["growth"]
    if target.year is not None:
        ws.model["year_start_mean"] = _write_form(ws.forms[-1:], target.year)
    for role, layer in enumerate(target.layers):
        sites["offset"][:, role], sites["scale"][:, role] = layer.offset, layer.scale
    tie_sites(ws)
    if target.log_cv is None:
        return ws
    by_site = target.log_error_ratio_sd is not None
    site, seen = np.nonzero(cells["base"])[0], cells[cells["base"] > 0]
    columns = [seen[name] for name in ("count", "dispersion", "known_variance")]
    rows, times = np.unique(np.column_stack([site * by_site, *columns]), axis=0, return_counts=True)
    edges = np.searchsorted(rows[:, 0], np.arange(len(sites) + 1))
    sites["first_tally"], sites["end_tally"] = edges[:-1], edges[1:]
    ws = ws._replace(tallies=np.column_stack([rows[:, 1:], times]).view(w.TALLY)[:, 0].copy())
    if by_site:
        write_error_ratios(ws, np.exp(sites["log_error_ratio"]))
    return ws


def write_error_ratios(ws: w.Workspace, ratios: np.ndarray) -> None:
    """Give each site this multiple of the shared cv."""
    ws.sites["log_error_ratio"], ws.cells["dispersion"] = np.log(ratios), ratios[:, None] ** 2
    ws.tallies["dispersion"] = np.repeat(ratios**2, ws.sites["end_tally"] - ws.sites["first_tally"])


def _write_form(forms: np.ndarray, process: Target | SharedProcess) -> ArrayLike:
    """Copy in the kind of process that some series follow, and return an open start's mean."""
    forms["stationary"] = process.start is None
    forms["walk"] = process.start is not None and process.atanh_r is None
    mean, forms["start_variance"] = process.start or (0.0, 1.0)
    return mean


def _model(target: Target) -> np.ndarray:
    model = np.zeros(1, w.MODEL)
    model["family"], model["trend"] = CODES[target.family], target.trend is not None
    model["on_growth"] = target.covariates_on_growth
    model["theta1_scaled"] = target.theta1_scales_with_theta2
    model["drift_persistence"] = target.year.drift_persistence if target.year else 0.0
    if target.shocks is not None:
        if target.year is None and len(target.counts) > 1:
            raise ValueError("Several sites can have shocks only in a year effect.")
        model["shared_shocks" if target.year else "own_shocks"] = True
        probability, model["shock_mean"], model["shock_variance"] = target.shocks
        model["shock_log_odds"] = np.log(probability / (1 - probability))
    return model


def tie_sites(ws: w.Workspace) -> None:
    """Give every fixed or shared site parameter the value that its layer implies."""
    sites = ws.sites
    implied = sites["offset"] + ws.shared[w.MU : w.SD]
    np.copyto(sites["value"], implied, where=sites["scale"] == 0)


def _shared_priors(target: Target) -> dict[int, ScalarPrior]:
    """Return the prior of each shared unknown, by its place."""
    found = {w.CV: target.log_cv, **dict(enumerate(target.coef, start=w.COEF))}
    found[w.ERROR_RATIO_SD] = target.log_error_ratio_sd
    for role, layer in enumerate(target.layers):
        found[w.MU + role], found[w.SD + role] = layer.mu, layer.log_sd
    if (year := target.year) is not None:
        found[w.YEAR_SD], found[w.YEAR_ATANH_R] = year.log_sd, year.atanh_r
        found[w.YEAR_NOISE_SD], found[w.YEAR_DRIFT_SD] = year.log_noise_sd, year.log_drift_sd
    return {place: prior for place, prior in found.items() if prior is not None}


def _cells(target: Target) -> np.ndarray:
    """Make the cells, with rough pseudo-observations."""
    given = Observations.of_counts(target.counts)
    cells = np.zeros(given.y.shape, w.CELL)
    given.variance[:] = cells["known_variance"] = target.known_variance
    pseudo_observations.start(cells, given, COUNTED[CODES[target.family]])
    cells["x"], cells["usual"] = cells["anchor"], cells["pseudo"]
    return cells
