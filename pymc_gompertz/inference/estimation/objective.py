"""The log-likelihood and its gradient, in any coordinates."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, StateSpace
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.kernels.process import INTERCEPT, LEVEL, Process

_FARTHEST = 60.0
# The complex-step derivative (Squire and Trapp 1998): a step this short along the imaginary axis
# gives a derivative to full precision.
_STEP = 1e-30


def square(x: complex, unit: float) -> complex:
    """Return (unit × sinh x)²: an exponential far from 0, and a stationary point at 0."""
    return (unit * cmath.sinh(x if abs(x) < _FARTHEST else _FARTHEST)) ** 2


def root(value: float, unit: float) -> float:
    """Invert `square`."""
    return min(math.asinh(math.sqrt(value) / unit), _FARTHEST)


def derivative(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Return the Jacobian of a function that works along the first axis."""
    return function(point[:, None] + _STEP * 1j * np.eye(len(point))).imag / _STEP


class Objective(ABC):
    """A series from time `first` on. Its last coordinates are the coefficients, over `units`."""

    units: np.ndarray

    def __init__(self, series: SeriesModel, first: int = 0) -> None:
        self.series, self.grid = series, GridFilter(series.given.at(slice(first, None)))
        self._log_effort, self._n_own = series.log_effort[first:], series.first_coef
        self._fixed_k = 0.0 if series.family.parameters else series.family.dispersion({})
        # Which of the steps the covariates act on, and their values there.
        row, times = (
            (INTERCEPT, slice(1, None)) if series.design.on_growth else (LEVEL, slice(None))
        )
        self._acted_on, self._design = (row, times), series.design.values[first:][times]

    @abstractmethod
    def unfold(self, x: list[Any]) -> tuple[Process, Any]:
        """Return the process at the covariates' means, and k, at real or complex coordinates."""

    def model_at(self, x: np.ndarray, unfolded: tuple[Process, Any] | None = None) -> StateSpace:
        """Return the log rate and the counts at these coordinates."""
        process, k = unfolded or self.unfold(x.tolist())
        steps = Process._make([field.real for field in process]).steps(len(self._log_effort))
        steps[LEVEL] += self._log_effort
        if len(x) > self._n_own:
            steps[self._acted_on] += self._design @ (x * self.units)[self._n_own :]
        return StateSpace(steps, self.series.family.kernel, k.real)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, or −∞ where it cannot be computed, and its gradient."""
        at, n_own = x.tolist(), self._n_own
        moved = [self.unfold([*at[:i], at[i] + _STEP * 1j, *at[i + 1 :]]) for i in range(n_own)]
        height = self.grid.loglik(model := self.model_at(x, moved[0]))
        if math.isnan(height):
            return -math.inf, np.zeros(len(x))
        by = self.grid.gradient(model)
        by_k = by.by_log_k / model.k if model.k > 0 else 0.0
        slopes = [(by.along(process) + by_k * k.imag) / _STEP for process, k in moved]
        if len(x) > n_own:
            slopes += (by.by_steps[self._acted_on] @ self._design * self.units[n_own:]).tolist()
        return (height, np.array(slopes)) if math.isfinite(sum(slopes)) else (-math.inf, 0 * x)
