"""Densities for importance sampling that are fitted to a rough posterior."""

import math

import numpy as np

from pymc_gompertz.kernels.process import Shocks

_DOF = 6.0
# The shares of draws of the shocks that follow their mean chances, and their prior. The second
# bounds the weights (Hesterberg 1995).
_FROM_MEAN, _FROM_PRIOR = 0.2, 0.05
_MOST_COMPONENTS = 100


class ImportanceDensity:
    """Each coordinate is Student's t, with a place and a log scale linear in those before it."""

    def __init__(self, draws: np.ndarray, known: np.ndarray) -> None:
        """Fit to draws of shape (coordinate, draw). The `known` coordinates come before them."""
        self._parts = []
        x = np.column_stack([np.ones(draws.shape[1]), known.T, draws.T])
        for j, u in enumerate(draws, start=1 + len(known)):
            inverse = np.linalg.pinv(x[:, :j].T @ x[:, :j], hermitian=True) @ x[:, :j].T
            place = inverse @ u
            size = np.abs(u - x[:, :j] @ place) + 1e-12
            spread = inverse @ np.log(size + 0.2 * size.mean())
            spread[0] += 0.5 * math.log(np.mean((size / np.exp(x[:, :j] @ spread)) ** 2))
            fitted = x[:, :j] @ spread
            self._parts.append((place, spread, fitted.min(), fitted.max()))

    def draw(self, known: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a draw for each column of the `known` coordinates, and their log density."""
        first, n = 1 + len(known), known.shape[1]
        t = rng.standard_t(_DOF, (len(self._parts), n))
        constant = (
            math.lgamma((_DOF + 1) / 2) - math.lgamma(_DOF / 2) - math.log(_DOF * math.pi) / 2
        )
        density = np.sum(constant - 0.5 * (_DOF + 1) * np.log1p(t**2 / _DOF), axis=0)
        x = np.vstack([np.ones(n), known, t])
        for j, (place, spread, least, most) in enumerate(self._parts, start=first):
            log_scale = np.clip(spread @ x[:j], least, most)
            x[j], density = place @ x[:j] + np.exp(log_scale) * x[j], density - log_scale
        return x[first:], density


class ShockDensity:
    """The times of shocks, from a mixture of their laws given some posterior draws.

    The parameters depend on them chiefly through one number: how many of the likely shocks are
    present. That is the coordinate which an `ImportanceDensity` takes as known.

    Attributes
    ----------
    fitted
        That number in each posterior draw, (1, draw).
    """

    def __init__(self, shocks: Shocks, chances: np.ndarray, rng: np.random.Generator) -> None:
        """Fit to each time's probability of a shock under posterior draws, (..., time)."""
        chances = chances.reshape(-1, chances.shape[-1])[:, 1:]  # time 0 has no step
        self._mean = chances.mean(axis=0)
        self.fitted = ((rng.random(chances.shape) < chances) @ self._mean)[None]
        own = chances[:: -(-len(chances) // _MOST_COMPONENTS)]
        prior = np.full(len(self._mean), shocks.probability)
        self._components = np.clip(np.vstack([own, self._mean, prior]), 1e-9, 1 - 1e-9)
        each = (1 - _FROM_MEAN - _FROM_PRIOR) / len(own)
        self._shares = np.array([each] * len(own) + [_FROM_MEAN, _FROM_PRIOR])

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which times have one, (n, time); the known coordinate; and the log weights."""
        p = self._components
        present = rng.random((n, p.shape[1])) < p[rng.choice(len(p), n, p=self._shares)]
        logs = present @ np.log(p).T + ~present @ np.log1p(-p).T
        weights = logs[:, -1] - np.logaddexp.reduce(logs + np.log(self._shares), axis=1)
        known = np.clip(present @ self._mean, self.fitted.min(), self.fitted.max())
        return np.column_stack([np.zeros(n), present]), known[None], weights
