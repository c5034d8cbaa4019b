"""The metric of NUTS: a scale for each parameter, and a stretch along a few directions."""

from typing import NamedTuple

import numpy as np

_RIDGE = 0.01
_MOST_DIRECTIONS = 24
# A direction is not worth its cost unless the sd along it is off by this factor.
_LEAST_STRETCH = 1.15


class Metric(NamedTuple):
    """The root of a covariance: diag(scale) (1 + U' diag(stretch) U), for orthonormal rows U."""

    scale: np.ndarray
    directions: np.ndarray
    stretch: np.ndarray

    @classmethod
    def diagonal(cls, scale: np.ndarray) -> "Metric":
        """Make a metric without directions."""
        return cls(scale, np.empty((0, len(scale))), np.empty(0))

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """Return some rows of the covariance."""
        middle = (
            self.directions[:, rows].T * (self.stretch * (2 + self.stretch))
        ) @ self.directions
        middle[np.arange(len(rows)), rows] += 1
        return self.scale[rows, None] * middle * self.scale


def fit_metric(draws: np.ndarray, gradients: np.ndarray, old: Metric) -> Metric:
    """Approximate the Σ with Σ Cov(gradients) Σ = Cov(draws).

    For a normal distribution this is its covariance, from hardly more draws than dimensions.
    """
    with np.errstate(all="ignore"):
        scale = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    usable = np.isfinite(scale) & (scale > 0) & (np.ptp(draws, axis=0) > 0)
    if not usable.all() or len(scale) < 2:
        return Metric.diagonal(np.where(usable, scale, 0.3 * old.scale))
    both = [x - x.mean(axis=0) for x in (draws / scale, gradients * scale)]
    basis = np.linalg.qr(np.vstack(both).T)[0]
    ridge = _RIDGE * max(1.0, 10 * len(scale) / len(draws)) ** 2 * np.eye(basis.shape[1])
    of_draws, of_gradients = (np.cov((x @ basis).T) + ridge for x in both)
    root = _root(of_gradients)
    middle = _root(root @ of_draws @ root)
    variances, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, middle).T))
    sd = np.sqrt(np.maximum(variances, 1e-12))
    order = np.argsort(-np.abs(np.log(sd)))[:_MOST_DIRECTIONS]
    order = order[np.abs(np.log(sd[order])) > np.log(_LEAST_STRETCH)]
    return Metric(scale, np.ascontiguousarray((basis @ vectors[:, order]).T), sd[order] - 1)


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 1e-24))) @ vectors.T
