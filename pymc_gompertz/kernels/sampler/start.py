"""Where a chain starts: near the moment estimates, differently for each chain."""

import numpy as np

from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.moments import log_moments, moment_start
from pymc_gompertz.kernels.process import from_middle
from pymc_gompertz.kernels.sampler.allocate import (
    mean_by_cell,
    sum_by_cell,
    write_error_ratios,
    write_offsets,
)
from pymc_gompertz.kernels.state import workspace as w


def estimate_sites(ws: w.Workspace) -> np.ndarray:
    """Return moment estimates of each site's parameters, as rows by site."""
    cells, visits = ws.cells, ws.visits
    seen, counts = cells["end_visit"] > cells["first_visit"], sum_by_cell(ws, visits["count"])
    model, known, trend = ws.model[0], cells["log_effort"] + cells["level"], np.zeros(len(cells))
    counted = COUNTED[model["family"]]
    if counted:
        logs = np.log(counts + 0.5)
        known += np.log(sum_by_cell(ws, np.exp(visits["offset"])) + ~seen)
    else:
        logs = mean_by_cell(ws, np.log(np.maximum(visits["count"], 0.5)) - visits["offset"], 0.0)
    if model["trend"]:
        time = from_middle(cells.shape[1])
        centred = seen * (time - (seen @ time / np.maximum(seen.sum(axis=1), 1))[:, None])
        trend = (centred * (logs - known)).sum(axis=1) / np.maximum((centred**2).sum(axis=1), 0.5)
        known = known + trend[:, None] * time
    if counted:
        effort = np.exp(np.clip(known, -300, 300))
        theta1, theta2, r = moment_start(np.where(seen, counts, np.nan), effort)
    else:
        theta1, theta2, r = log_moments(np.where(seen, logs - known, np.nan))
    variance = theta2 * (1 - r) if ws.forms[0]["walk"] else theta2
    estimates = np.array([theta1, np.log(variance), np.arctanh(r), trend])
    visited = seen.any(axis=1)
    if visited.any() and not visited.all():
        estimates[:, ~visited] = np.median(estimates[:, visited], axis=1, keepdims=True)
    return estimates


def rough_scales(ws: w.Workspace, estimates: np.ndarray) -> np.ndarray:
    """Guess the posterior sd of every shared unknown, to within a factor of ten or so."""
    n_sites, n_times = ws.cells.shape
    spread = np.exp(0.5 * estimates[w.LOG_VARIANCE].mean())
    scales = np.full(len(ws.shared), 0.4)
    scales[w.MU + w.THETA1] = scales[w.SD + w.THETA1] = spread
    scales[w.MU + w.TREND] = scales[w.SD + w.TREND] = spread / n_times ** (
        0.5 if ws.forms[0]["walk"] else 1
    )
    n_visits = max(len(ws.visits), 1)
    scales[w.CV] = 0.3 * spread / np.sqrt(ws.visits["dispersion"].sum() / n_visits or 1.0)
    squares = np.mean(ws.covariates**2, axis=(0, 1)), np.sum(ws.terms**2, axis=0) / n_visits
    size = np.sqrt(np.concatenate(squares))
    scales[w.COEF :] = spread / (np.where(size > 0, size, 1.0) * np.sqrt(n_times))
    return scales / np.sqrt(n_sites)


def disperse_parameters(
    ws: w.Workspace, estimates: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> None:
    """Set every unknown but the paths to a random point near `estimates` that the priors allow."""
    sites, shared, free = ws.sites, ws.shared, ws.model[0]["free"]
    estimates = estimates.copy()
    spread = np.exp(0.5 * estimates[w.LOG_VARIANCE])
    estimates[w.THETA1] += 0.5 * spread * rng.standard_normal()
    estimates[w.LOG_VARIANCE] += 0.5 * rng.standard_normal()
    estimates[w.ATANH_R] += 0.3 * rng.standard_normal()

    def place(index: int, value: float) -> None:
        if index >= w.COEF or free[index]:
            shared[index] = _allowed(ws.priors[index], value)

    roles = range(w.N_ROLES if ws.model[0]["trend"] else w.TREND)
    if w.TREND in roles:
        estimates[w.TREND] += scales[w.MU + w.TREND] * rng.standard_normal()
    for role in roles:
        offset, scale = sites["offset"][:, role], sites["scale"][:, role]
        residual = estimates[role] - offset
        place(w.MU + role, residual.mean())
        sd = max(residual.std(), 0.01 if role == w.TREND else 0.1) / (scale.mean() or 1.0)
        place(w.SD + role, sd * rng.uniform(0.4, 1.0))
        centre, reach = offset + shared[w.MU + role], scale * shared[w.SD + role]
        if role == w.THETA1 and ws.model[0]["theta1_scaled"]:
            reach = np.where(reach > 0, np.inf, 0.0)  # θ2 will grow to meet it
        sites["value"][:, role] = centre + np.clip(estimates[role] - centre, -4 * reach, 4 * reach)
    place(w.CV, scales[w.CV] * np.sqrt(len(sites)) * rng.uniform(0.5, 2.0))
    place(w.YEAR_SD, spread.mean() * rng.uniform(0.2, 0.8))
    place(w.YEAR_ATANH_R, rng.uniform(0.0, 0.8))
    if free[w.YEAR_NOISE_SD] or free[w.YEAR_DRIFT_SD]:
        place(w.YEAR_NOISE_SD, spread.mean() * rng.uniform(0.2, 0.8))
        place(w.YEAR_DRIFT_SD, rng.uniform(0.005, 0.05))
    for index in range(w.COEF, len(shared)):
        place(index, shared[index] + scales[index] * rng.standard_normal())
    if free[w.ERROR_RATIO_SD]:
        place(w.ERROR_RATIO_SD, rng.uniform(0.3, 1.0))
        write_error_ratios(ws, np.exp(0.3 * rng.standard_normal(len(sites))))
    if free[w.OBSERVER_SD]:
        place(w.OBSERVER_SD, rng.uniform(0.1, 0.5))
        ws.observers["effect"] = 0.1 * rng.standard_normal(len(ws.observers))
    write_offsets(ws)
    ws.year[:] = ws.year_parts[:] = 0.0


def _allowed(prior: np.void, value: float) -> float:
    """Move a value well inside its prior's support, and within reach of a normal prior."""
    u = np.log(value) if prior["positive"] else value
    if prior["precision"] > 0 and not prior["dof"]:
        reach = 4 / np.sqrt(prior["precision"])
        u = min(max(u, prior["mean"] - reach), prior["mean"] + reach)
    margin = 0.05 * min(prior["upper"] - prior["lower"], 1.0)
    u = min(max(u, prior["lower"] + margin), prior["upper"] - margin)
    return float(np.exp(u) if prior["positive"] else u)
