"""The metric of NUTS: a scale for each parameter, and a stretch along a few directions.

It is fitted to draws and gradients together, as in nutpie (Seyboldt, Carlson and Carpenter 2026).
"""

from typing import NamedTuple

import numpy as np

# Added to both covariances, so that a direction which the draws do not span is left alone. It grows
# where there are fewer draws than this for each parameter.
_RIDGE, _DRAWS_PER_PARAMETER = 0.01, 10
# Each costs a few passes over the parameters at every step, so this bounds the cost of them all.
MOST_DIRECTIONS = 24
# A direction is not worth its cost unless the sd along it is off by this factor.
_LEAST_STRETCH = 1.15
# A parameter that did not move in a window had too large a scale.
_SHRINK = 0.3


class Metric(NamedTuple):
    """The root of a covariance: diag(scale) (1 + U' diag(stretch) U), for orthonormal rows U."""

    scale: np.ndarray
    directions: np.ndarray
    stretch: np.ndarray

    @classmethod
    def diagonal(cls, scale: np.ndarray) -> "Metric":
        """Make a metric without directions."""
        return cls(scale, np.empty((0, len(scale))), np.empty(0))


def fit_metric(draws: np.ndarray, gradients: np.ndarray, old: Metric, rank: int) -> Metric:
    """Approximate the Σ with Σ Cov(gradients) Σ = Cov(draws), in at most `rank` directions.

    For a normal distribution this is its covariance, from hardly more draws than dimensions.
    """
    with np.errstate(all="ignore"):
        scale = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    usable = np.isfinite(scale) & (scale > 0) & (np.ptp(draws, axis=0) > 0)
    if not usable.all() or len(scale) < 2 or rank == 0:
        return Metric.diagonal(np.where(usable, scale, _SHRINK * old.scale))
    both = [x - x.mean(axis=0) for x in (draws / scale, gradients * scale)]
    basis = np.linalg.qr(np.vstack(both).T)[0]
    shortage = max(1.0, _DRAWS_PER_PARAMETER * len(scale) / len(draws))
    ridge = _RIDGE * shortage**2 * np.eye(basis.shape[1])
    of_draws, of_gradients = (np.cov((x @ basis).T) + ridge for x in both)
    root = _root(of_gradients)
    middle = _root(root @ of_draws @ root)
    variances, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, middle).T))
    sd = np.sqrt(np.maximum(variances, 1e-12))
    order = np.argsort(-np.abs(np.log(sd)))[:rank]
    order = order[np.abs(np.log(sd[order])) > np.log(_LEAST_STRETCH)]
    return Metric(scale, np.ascontiguousarray((basis @ vectors[:, order]).T), sd[order] - 1)


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 1e-24))) @ vectors.T
