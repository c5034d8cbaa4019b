"""Finding the highest maximum of the likelihood, and saying what kind of point it is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gompertz._spelling import fit_call, spell
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.estimation.ascent import Summit, ascend, information
from pymc_gompertz.inference.estimation.surface import Surface, autocorrelation
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.model.parameters import DISPERSION, MEAN, PERSISTENCE, VARIANCE

# Log-likelihoods closer than this count as equal.
TIE = 1e-5
_FURTHER_STARTS = (-0.9, 0.9)
_WEAK_STARTS = (-0.998, -0.5, 0.5)
# A maximum less than this above the model without dynamics is often one of several.
_WEAK_SIGNAL = 6.0


@dataclass(frozen=True)
class Maximum:
    """The best point found, with parameters in the order of ``series.names``.

    `status` is "ok", "boundary", "singular" or "not converged", and `message` explains any but
    the first. Only then is `covariance` finite. `others` holds each lower summit's parameters and
    log-likelihood.
    """

    values: np.ndarray
    loglik: float
    covariance: np.ndarray
    status: str
    message: str
    others: tuple[tuple[np.ndarray, float], ...] = ()


def maximise(series: SeriesModel) -> Maximum:
    """Climb from several starts, and examine the highest point reached."""
    surface = Surface(series)
    summits = explore(surface)
    best, curvature = summits[0], np.full((surface.size,) * 2, np.nan)
    settled = False
    for _ in range(6):
        values, height, edges = _snap_to_edges(surface, best)
        if edges:
            break
        curvature = information(surface, best.x)
        inverse = _safe_inverse(curvature)
        settled = best.gradient @ inverse @ best.gradient < 0.1 * TIE
        # A Newton step, or a fresh climb if the last one stalled.
        here = best.height, best.gradient
        again = ascend(surface, best.x, inverse, here, tolerance=1e-5 if settled else 1e-8)
        best = again._replace(x=surface.fold(again.x))
        values, height = surface.values(best.x), best.height
        if settled:
            break
        best = best._replace(gradient=surface(best.x)[1])

    others = tuple((surface.values(s.x), s.height) for s in summits[1:])
    status, message = _verdict(series, values, height, edges, curvature, settled, others)
    covariance = np.full_like(curvature, np.nan)
    if status == "ok":
        jacobian = surface.jacobian(best.x)
        covariance = jacobian @ inverse @ jacobian.T
    return Maximum(values, height, covariance, status, message, others)


def explore(surface: Surface) -> list[Summit]:
    """Return the summits reached from a spread of starts, highest first."""
    first = float(np.clip(autocorrelation(surface.residuals), -0.6, 0.85))
    starts, guess = surface.starts((first, *_FURTHER_STARTS)), surface.first_guess
    summits = _climb_from(surface, [next(starts)], guess)
    if summits and _is_plain(surface.series) and not _is_weak(surface, summits[0]):
        return summits
    summits = _climb_from(surface, starts, guess, summits)
    if not summits:
        raise ModelError(
            "The likelihood could not be computed at any starting point. Check the counts and "
            "the effort for values that are out by many orders of magnitude."
        )
    if _is_weak(surface, summits[0]):
        summits = _climb_from(surface, surface.starts(_WEAK_STARTS), guess, summits)
    return summits


def _climb_from(
    surface: Surface,
    starts: Iterable[np.ndarray],
    inverse: np.ndarray,
    known: Iterable[Summit] = (),
) -> list[Summit]:
    """Add the summit above each start to those known, and return them highest first."""
    summits = list(known)
    for start in starts:
        summit = ascend(surface, start, inverse, known=summits)
        x = surface.fold(summit.x)
        signs = np.where(x == summit.x, 1.0, -1.0)
        folded = Summit(
            x, summit.height, signs * summit.gradient, np.outer(signs, signs) * summit.inverse
        )
        if math.isfinite(summit.height):
            summits.append(folded)
    return sorted(summits, key=lambda summit: -summit.height)


def _is_plain(series: SeriesModel) -> bool:
    """Say whether a strong signal leaves one summit. Gaps, open starts and covariates add more."""
    settled = series.dynamics.stationary or PERSISTENCE not in series.index
    return settled and len(series.names) == series.first_coef and series.observed.mean() >= 0.9


def _is_weak(surface: Surface, summit: Summit) -> bool:
    """Say whether the counts tell so little of the dynamics that more starts are worth it."""
    series, index = surface.series, surface.series.index
    if DISPERSION in index or series.observed.mean() < 0.7:
        return True
    values = surface.values(summit.x)
    if MEAN in index:
        values[index[MEAN]] += min(values[index[VARIANCE]], 2.0) / 2
    values[index[VARIANCE]] = 0.0
    return not summit.height - surface.grid.loglik(series.model_at(values)) > _WEAK_SIGNAL


def is_idle(series: SeriesModel, values: np.ndarray) -> Any:
    """Say, along the last axis, whether b has no effect, as without variance or a lasting cause."""
    lasting = series.design.on_growth and len(series.names) > series.first_coef
    could_be = PERSISTENCE in series.index and series.dynamics.stationary and not lasting
    return could_be & (values[..., series.index[VARIANCE]] == 0)


def _snap_to_edges(surface: Surface, summit: Summit) -> tuple[np.ndarray, float, list[str]]:
    """Move onto each edge of the parameter space that is as high as the summit, and describe it."""
    series = surface.series
    values, height, edges = surface.values(summit.x), summit.height, []
    for i, parameter in enumerate(series.parameters):
        if parameter.role == PERSISTENCE and is_idle(series, values):
            values[i] = -1.0  # the value at which nothing lasts
            continue
        if parameter.role == PERSISTENCE and _never_levels_off(surface, summit):
            edges.append(
                "b = 0: the counts show no sign of levelling off, so theta1 and theta2 mean "
                f"nothing, and {spell('dynamics', 'exponential')} fits as well"
            )
            continue
        for edge, meaning in parameter.edges.items():
            if parameter.role == PERSISTENCE and edge == 0 and not series.dynamics.stationary:
                continue
            trial = values.copy()
            trial[i] = edge
            if parameter.role != PERSISTENCE or abs(values[i] - edge) < 0.01:
                reached = surface.grid.loglik(series.model_at(trial))
                if reached > summit.height - TIE:
                    values, height = trial, reached
                    if parameter.role == DISPERSION and (simpler := series.family.narrower):
                        meaning += f", so use {spell('family', simpler)}"
                    number = f"{edge:g}".replace("inf", "infinity")
                    edges.append(f"{parameter.name} = {number}: {meaning}")
    return values, height, edges


def _never_levels_off(surface: Surface, summit: Summit) -> bool:
    """Say whether an open start does as well in the limit b → 0, holding its drift and σ²."""
    if surface.series.dynamics.stationary:
        return False
    x, b = summit.x.copy(), surface.series.index[PERSISTENCE]
    x[b] = abs(x[b]) + 15.0
    return surface.values(summit.x)[b] > -0.01 and surface(x)[0] > summit.height - TIE


def _safe_inverse(curvature: np.ndarray) -> np.ndarray:
    """Invert, treating a direction that is flat or bends upwards as one that bends down."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-4))
    eigenvalues, directions = np.linalg.eigh(curvature * np.outer(scale, scale))
    directions *= scale[:, None]
    return directions / np.maximum(np.abs(eigenvalues), 1e-7) @ directions.T


def is_singular(curvature: np.ndarray) -> bool:
    """Say whether some direction is flat, in itself or beside the others."""
    diagonal = np.diag(curvature)
    if not (np.isfinite(curvature).all() and diagonal.min() > 0):
        return True
    correlation = curvature / np.sqrt(np.outer(diagonal, diagonal))
    return (
        np.linalg.eigvalsh(correlation)[0] < 1e-6 or np.diag(np.linalg.inv(curvature)).max() > 1e3
    )


def _verdict(
    series: SeriesModel,
    values: np.ndarray,
    height: float,
    edges: list[str],
    curvature: np.ndarray,
    settled: bool,
    others: tuple[tuple[np.ndarray, float], ...],
) -> tuple[str, str]:
    remedy = (
        f"There are no standard errors or Wald intervals; use profile intervals, or {fit_call()}."
    )
    if edges:
        where = ", and at ".join(edges)
        idle = (
            " b then has no effect, and -1 only stands in for it."
            if is_idle(series, values)
            else ""
        )
        return "boundary", f"The maximum is on the boundary, at {where}.{idle} {remedy}"
    if np.sum(series.counts > 0) == 1:
        return "boundary", (
            "The fit is on the boundary of what counts can show: all but one are zero, and the "
            f"maximum only reflects the size of that one. {remedy}"
        )
    if is_singular(curvature):
        return "singular", (
            "The information matrix is singular: the likelihood is flat in some direction, so "
            f"these counts do not determine every parameter. {remedy}"
        )
    if not settled:
        return "not converged", f"The search stopped short of a maximum. {remedy}"
    b = series.index.get(PERSISTENCE)
    for other, other_height in () if b is None else others:
        if other_height > height - TIE and abs(other[b] - values[b]) > 0.1:
            return "singular", (
                f"The likelihood is as high at b = {other[b]:.3g} as at "
                f"b = {values[b]:.3g}, so these counts do not determine b. {remedy}"
            )
    return "ok", ""
