"""From a `Target` to a chain's arrays."""

from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import CODES, COUNTED
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.sampler.shifts import find_shifts
from pymc_gompertz.kernels.simd.lanes import lane_array
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import ScalarPrior, SharedProcess, Target, VisitCounts

_FLAT, _terms = ScalarPrior(), attrgetter(*w.PRIOR_TERMS)


def allocate(target: Target, stream: np.ndarray) -> w.Workspace:
    """Lay a target out for the kernels, with a plan of no moves."""
    (n_sites, n_times), given = target.shape, target.visits
    if n_times < 2:
        raise ValueError("A chain needs at least two times.")
    free = _shared_priors(target)
    n_shared = w.COEF + len(target.coef) + len(given.priors)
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

    visits, (observers, observed_sites) = _visits(target), _observers(given)
    ws = w.Workspace(
        model=model,
        plan=np.zeros(1, w.PLAN),
        stream=stream,
        cells=_cells(visits, target.shape),
        visits=visits,
        terms=np.array(given.terms, float, order="C"),
        observers=observers,
        observed_sites=observed_sites,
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
        shifts=np.empty((0, 0)),
        shift_spacings=np.empty(0),
        proposed=lane_array(n_shared),
        proposed_shock=lane_array(n_times),
        proposed_offset=lane_array(len(visits) if model[0]["offsets"] else 0),
        observer_change=lane_array(max(len(observers), 1)),
        year_change=lane_array(n_times),
        site_values=lane_array(n_sites, w.N_ROLES),
        paths=lane_array(n_sites, n_times),
        work=lane_array(max(n_times + 1, len(axes), w.ENVELOPE_LEVELS), w.SCRATCH_ROWS),
    )
    if model[0]["offsets"]:
        shifts = find_shifts(ws)
        ws = ws._replace(shifts=shifts, shift_spacings=np.full(len(shifts), 0.1))
        ws.shared[n_shared - len(given.priors) :] = given.guess
        write_offsets(ws)
    ws.cells["x"] = ws.cells["origin"] = mean_by_cell(ws, visits["anchor"] - visits["offset"], 0.0)
    write_precisions(ws)
    return write_known(ws, target)


def copy_workspace(ws: w.Workspace, stream: np.ndarray) -> w.Workspace:
    """Return a copy with another stream, and empty scratch."""
    scratch = {name: lane_array(*getattr(ws, name).shape[:-1]) for name in w.SCRATCH}
    arrays = {name: x.copy() for name, x in ws._asdict().items() if name not in scratch}
    return w.Workspace(**arrays | scratch)._replace(stream=stream)


def write_known(ws: w.Workspace, target: Target) -> w.Workspace:
    """Copy in the target's known offsets, scales, paths and dispersion, holding z."""
    cells, visits, sites = ws.cells, ws.visits, ws.sites
    cells["x"] += target.log_effort - cells["log_effort"]
    cells["log_effort"], cells["level"] = target.log_effort, target.level
    visits["dispersion"] = np.broadcast_to(target.dispersion, cells.shape).flat[visits["cell"]]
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
    site = visits["cell"] // cells.shape[1]
    columns = [visits[name] for name in ("count", "dispersion", "least_shape", "known_variance")]
    rows, times = np.unique(np.column_stack([site * by_site, *columns]), axis=0, return_counts=True)
    edges = np.searchsorted(rows[:, 0], np.arange(len(sites) + 1))
    sites["first_tally"], sites["end_tally"] = edges[:-1], edges[1:]
    ws = ws._replace(tallies=np.column_stack([rows[:, 1:], times]).view(w.TALLY)[:, 0].copy())
    if by_site:
        write_error_ratios(ws, np.exp(sites["log_error_ratio"]))
    return ws


def write_error_ratios(ws: w.Workspace, ratios: np.ndarray) -> None:
    """Give each site this multiple of the shared cv."""
    ws.sites["log_error_ratio"] = np.log(ratios)
    ws.visits["dispersion"] = ratios[ws.visits["cell"] // len(ws.year)] ** 2
    ws.tallies["dispersion"] = np.repeat(ratios**2, ws.sites["end_tally"] - ws.sites["first_tally"])


def write_offsets(ws: w.Workspace) -> None:
    """Give each visit the offset that the detection effects and the observers imply."""
    visits, effects = ws.visits, ws.shared[w.COEF + ws.covariates.shape[2] :]
    observers = ws.observers["effect"][visits["observer"]] if len(ws.observers) else 0.0
    visits["offset"] = visits["log_effort"] + ws.terms @ effects + observers


def write_precisions(ws: w.Workspace) -> None:
    """Give each cell the precision of its visits' pseudo-observations together."""
    ws.cells["precision"] = sum_by_cell(ws, ws.visits["precision"])


def sum_by_cell(ws: w.Workspace, values: np.ndarray) -> np.ndarray:
    """Add up a value of each visit, (site, time)."""
    return np.bincount(ws.visits["cell"], values, ws.cells.size).reshape(ws.cells.shape)


def mean_by_cell(ws: w.Workspace, values: np.ndarray, in_gaps: float) -> np.ndarray:
    """Average a value of each visit, (site, time)."""
    n = ws.cells["end_visit"] - ws.cells["first_visit"]
    return np.where(n > 0, sum_by_cell(ws, values) / np.maximum(n, 1), in_gaps)


def _write_form(forms: np.ndarray, process: Target | SharedProcess) -> ArrayLike:
    """Copy in the kind of process that some series follow, and return an open start's mean."""
    forms["stationary"] = process.start is None
    forms["walk"] = process.start is not None and process.atanh_r is None
    mean, forms["start_variance"] = process.start or (0.0, 1.0)
    return mean


def _model(target: Target) -> np.ndarray:
    model = np.zeros(1, w.MODEL)
    model["family"], model["trend"] = CODES[target.family], target.trend is not None
    model["offsets"] = isinstance(target.counts, VisitCounts)
    model["on_growth"], model["least_shape"] = target.covariates_on_growth, target.least_shape
    model["theta1_scaled"] = target.theta1_scales_with_theta2
    model["drift_persistence"] = target.year.drift_persistence if target.year else 0.0
    if target.shocks is not None:
        if target.year is None and target.shape[0] > 1:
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
    coefficients = enumerate((*target.coef, *target.visits.priors), start=w.COEF)
    found = {w.CV: target.log_cv, **dict(coefficients)}
    found[w.OBSERVER_SD] = target.visits.log_observer_sd
    found[w.ERROR_RATIO_SD] = target.log_error_ratio_sd
    for role, layer in enumerate(target.layers):
        found[w.MU + role], found[w.SD + role] = layer.mu, layer.log_sd
    if (year := target.year) is not None:
        found[w.YEAR_SD], found[w.YEAR_ATANH_R] = year.log_sd, year.atanh_r
        found[w.YEAR_NOISE_SD], found[w.YEAR_DRIFT_SD] = year.log_noise_sd, year.log_drift_sd
    return {place: prior for place, prior in found.items() if prior is not None}


def _visits(target: Target) -> np.ndarray:
    """Make the visits, with rough pseudo-observations."""
    given = target.visits
    counts, visits = Observations.of_counts(given.y), np.zeros(len(given.y), w.VISIT)
    counts.variance[:] = visits["known_variance"] = given.known_variance
    pseudo_observations.start(visits, counts, COUNTED[CODES[target.family]])
    visits["cell"], visits["observer"] = given.cell, given.observer
    visits["least_shape"] = target.least_shape
    visits["usual"], visits["log_effort"] = visits["pseudo"], given.log_effort
    return visits


def _cells(visits: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    cells = np.zeros(shape, w.CELL)
    edges = np.searchsorted(visits["cell"], np.arange(cells.size + 1))
    cells["first_visit"], cells["end_visit"] = edges[:-1].reshape(shape), edges[1:].reshape(shape)
    return cells


def _observers(given: VisitCounts) -> tuple[np.ndarray, np.ndarray]:
    """Return the observers, and the sites of each in turn."""
    if given.log_observer_sd is None:
        return np.zeros(0, w.OBSERVER), np.zeros(0, np.int64)
    (n_sites, n_times), observer = given.shape, np.asarray(given.observer, np.int64)
    owner, sites = np.divmod(np.unique(observer * n_sites + given.cell // n_times), n_sites)
    edges = np.searchsorted(owner, np.arange(owner[-1] + 2))
    observers = np.zeros(len(edges) - 1, w.OBSERVER)
    observers["first_site"], observers["end_site"], observers["spacing"] = (
        edges[:-1],
        edges[1:],
        0.2,
    )
    return observers, sites
