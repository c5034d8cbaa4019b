"""PyMC's NUTS on a given density, with a dense mass matrix learnt from draws and gradients."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import quad_potential

from pymc_gompertz._compat import begin_chain
from pymc_gompertz.steps.point import Point

# The step's other moves make up for a trajectory that is cut short.
_MAX_TREE_DEPTH = 6
_FIRST_REFIT = 12
_MOST_DENSE = 400
_RIDGE = 0.01


@dataclass
class Adaptation:
    """What warm-up has learnt. `covariance` is a vector if it is diagonal."""

    covariance: np.ndarray
    n_draws: int = 0
    window: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


class DenseNuts:
    """NUTS on the value variables `values`, whose log density and gradient `function` gives."""

    def __init__(self, model: Any, values: list[Any], function: Any, start: Point) -> None:
        self._options = {"model": model, "logp_dlogp_func": function, "initial_point": start}
        self._values, self._function = values, function
        self._size = sum(start[value.name].size for value in values)
        self.begin(np.random.default_rng(0))

    def begin(self, rng: np.random.Generator) -> None:
        """Forget any earlier chain."""
        self._adaptation = Adaptation(np.ones(self._size))
        self._renew(rng, step_size=0.1)

    def get_state(self) -> tuple[Adaptation, Any]:
        """Return all that changes during sampling."""
        return self._adaptation, self._nuts.sampling_state

    def set_state(self, state: tuple[Adaptation, Any]) -> None:
        """Undo `get_state`."""
        self._adaptation = state[0]
        self._renew(np.random.default_rng(0), step_size=0.1)
        self._nuts.sampling_state = state[1]

    def step(self, point: Point, tune: bool) -> Point:
        """Return the next point."""
        self._nuts.tune = tune
        point = self._nuts.step(point)[0]
        if tune:
            self._learn(point)
        return point

    def _learn(self, point: Point) -> None:
        adaptation = self._adaptation
        position = np.concatenate([point[value.name].ravel() for value in self._values])
        adaptation.window.append((position, self._function([position], extra_vars=point)[1].copy()))
        adaptation.n_draws += 1
        if adaptation.n_draws == max(
            _FIRST_REFIT, 2 * (adaptation.n_draws - len(adaptation.window))
        ):
            adaptation.covariance = fit_covariance(*np.swapaxes(adaptation.window, 0, 1))
            adaptation.window = []
            self._renew(self._nuts.rng, step_size=0.3)

    def _renew(self, rng: np.random.Generator, step_size: float) -> None:
        self._nuts = pm.NUTS(
            self._values,
            potential=quad_potential(self._adaptation.covariance, is_cov=True),
            step_scale=step_size * self._size**0.25,
            max_treedepth=_MAX_TREE_DEPTH,
            early_max_treedepth=_MAX_TREE_DEPTH,
            **self._options,
        )
        begin_chain(self._nuts, np.random.default_rng(rng.integers(2**63)))


def fit_covariance(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return the Σ with Σ Cov(gradients) Σ = Cov(draws), or its diagonal analogue if large.

    For a normal distribution this is its covariance, from hardly more draws than dimensions.
    """
    with np.errstate(all="ignore"):
        variance = draws.std(axis=0) / gradients.std(axis=0)
    usable = np.isfinite(variance) & (variance > 0)
    variance = np.where(usable, variance, 1.0)
    if not usable.all() or not 1 < len(variance) <= _MOST_DENSE:
        return variance
    scale, ridge = np.sqrt(variance), _RIDGE * np.eye(len(variance))
    root = _root(np.cov((gradients * scale).T) + ridge)
    middle = _root(root @ (np.cov((draws / scale).T) + ridge) @ root)
    covariance = np.linalg.solve(root, np.linalg.solve(root, middle).T)
    covariance = (covariance + covariance.T) / 2
    if not np.linalg.eigvalsh(covariance)[0] > 1e-8:
        return variance
    return covariance * np.outer(scale, scale)


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, _RIDGE**2))) @ vectors.T
