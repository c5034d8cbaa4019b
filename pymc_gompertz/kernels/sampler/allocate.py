"""From a `Target` to a chain's arrays."""

from dataclasses import astuple

import numpy as np

from pymc_gompertz.kernels.simd.lanes import lane_array
from pymc_gompertz.kernels.state import workspace as m
from pymc_gompertz.kernels.state.target import Density, Target


def allocate(target: Target, stream: np.ndarray) -> m.Memory:
    """Lay a target out for the kernels, with a plan of no moves."""
    n_sites, n_times = target.counts.shape
    if n_times < 2:
        raise ValueError("A chain needs at least two times.")
    densities = _densities(target)
    n_shared = m.COEF + len(target.coef)
    priors = np.array([astuple(densities.get(i, Density())) for i in range(n_shared)], m.PRIOR)
    shared = np.zeros(n_shared)
    shared[m.SD : m.YEAR_SD + 1] = 1.0
    places = [place for place in sorted(densities) if place not in (m.YEAR_SD, m.YEAR_ATANH_R)]
    axes = np.array([(place, 0.0) for place in places], m.AXIS)
    dynamics_free = m.MU + m.LOG_THETA2 in places and m.MU + m.ATANH_R in places
    has_ridge = dynamics_free and (m.SD + m.THETA1 in places or m.CV in places)

    plan = np.zeros(1, m.PLAN)
    plan["on_growth"] = target.covariates_on_growth
    plan["theta1_scaled"] = target.theta1_scales_with_theta2
    plan["free"] = [place in densities for place in range(m.COEF)]
    covariates = np.zeros((n_sites + 1, n_times, len(target.coef)))
    if target.coef:
        covariates[:-1] = target.covariates

    memory = m.Memory(
        plan=plan,
        stream=stream,
        cells=_cells(target.counts),
        sites=np.zeros(n_sites, m.SITE),
        covariates=covariates,
        shared=shared,
        priors=priors,
        year=np.zeros(n_times),
        tallies=np.empty((0, 3)),
        axes=axes,
        factor=np.eye(len(axes)),
        spacings=np.full(len(axes) + has_ridge, 0.8),
        turns=np.full(n_sites, 0.3),
        blind_spacings=np.full(len(axes) + 1, 0.3),
        proposed=lane_array(n_shared),
        site_values=lane_array(n_sites + 1, 3),
        paths=lane_array(n_sites + 1, n_times),
        work=lane_array(max(n_times, len(axes), m.ENVELOPE_CELLS), m.SCRATCH_ROWS),
    )
    return write_known(memory, target)


def write_known(memory: m.Memory, target: Target) -> m.Memory:
    """Copy in the target's known offsets, scales, paths and dispersion, holding z."""
    cells, sites = memory.cells[:-1], memory.sites
    cells["x"] += target.log_effort - cells["log_effort"]
    cells["log_effort"], cells["level"] = target.log_effort, target.level
    cells["growth"], cells["dispersion"] = target.growth, target.dispersion
    memory.plan["overdispersed"] = np.any(target.dispersion)
    for row, layer in enumerate((target.theta1, target.log_theta2, target.atanh_r)):
        sites["offset"][:, row], sites["scale"][:, row] = layer.offset, layer.scale
    tie_sites(memory)
    if target.log_cv is None:
        return memory
    seen = cells[cells["base"] > 0]
    kinds, number = np.unique(seen["count"] + 1j * seen["dispersion"], return_counts=True)
    return memory._replace(tallies=np.column_stack([kinds.real, kinds.imag, number]))


def tie_sites(memory: m.Memory) -> None:
    """Give every fixed or shared site parameter the value that its layer implies."""
    sites = memory.sites
    implied = sites["offset"] + memory.shared[m.MU : m.SD]
    np.copyto(sites["value"], implied, where=sites["scale"] == 0)


def _densities(target: Target) -> dict[int, Density]:
    """Return the prior of each shared unknown, by its place."""
    found = {m.CV: target.log_cv, **dict(enumerate(target.coef, start=m.COEF))}
    for row, layer in enumerate((target.theta1, target.log_theta2, target.atanh_r)):
        found[m.MU + row], found[m.SD + row] = layer.mu, layer.log_sd
    if target.year is not None:
        found[m.YEAR_SD], found[m.YEAR_ATANH_R] = target.year.log_sd, target.year.atanh_r
    return {place: density for place, density in found.items() if density is not None}


def _cells(counts: np.ndarray) -> np.ndarray:
    """Make the cells of every site and of their sum, with stand-ins from the counts alone."""
    seen = ~np.isnan(counts)
    counts = np.where(seen, counts, 0.0)
    seen = np.vstack([seen, seen.any(axis=0)])
    counts = np.vstack([counts, counts.sum(axis=0)])
    cells = np.zeros(counts.shape, m.CELL)
    cells["count"] = counts
    cells["base"] = seen * np.maximum(counts, 1.0)
    cells["x"] = cells["anchor"] = np.log(np.maximum(counts, 1.0))
    cells["precision"] = seen * (counts + 0.5)
    cells["poisson_noise"] = cells["noise"] = 1 / (counts + 0.5)
    cells["pseudo"] = np.log(counts + 0.5)
    return cells
