"""The coordinates in which an optimiser sees the log-likelihood.

The maximum often lies on an edge: no variance, b = −2 or no dispersion. Each of the three is
written as a `square`, which makes the edge an ordinary stationary point. By role they are::

    VARIANCE      θ2 (1 − r), which the data fix at both ends of r's range; or σ² if there is no r
    PERSISTENCE   (1 + r) / (1 − r)
    DISPERSION    k

From an open start the data fix θ1 (1 − r) as r nears 1, so that is the mean's coordinate.
"""

import math
from collections.abc import Iterator
from operator import mul
from typing import Any

import numpy as np

from pymc_gompertz.inference.estimation.objective import Objective, derivative, root, square
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.parameters import DISPERSION, MEAN, PERSISTENCE, TREND, VARIANCE


def autocorrelation(residuals: np.ndarray) -> float:
    """Return a rough estimate of r, from neighbouring residuals."""
    return residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)


class Surface(Objective):
    """The log-likelihood of a series' own model.

    Coordinate i belongs to ``series.names[i]``. That of `held` depends on its parameter alone,
    so that holding it gives the profile likelihood.
    """

    def __init__(self, series: SeriesModel, held: int | None = None) -> None:
        super().__init__(series)
        self.size, index = len(series.names), series.index
        self._mean, self._r, self._k = map(index.get, (MEAN, PERSISTENCE, DISPERSION))
        self._variance = index[VARIANCE]
        self.folded = [i for i in (self._variance, self._r, self._k) if i is not None]
        self._power, self._trend = int(held != self._variance), TREND in index
        self._as_drift = self._mean not in (None, held) and not series.dynamics.stationary

        self.noise = series.noise
        self._fit = series.design.regress(series.logs, 0.0, self._trend)
        self.residuals = self._fit[1][series.observed]
        spread = math.sqrt(np.mean(self.residuals**2) + self.noise)
        units = {VARIANCE: 0.5 * math.sqrt(self.noise), PERSISTENCE: math.sqrt(self.noise) / spread}
        units |= {DISPERSION: units[VARIANCE], MEAN: spread}
        per_step = spread / len(series.counts)
        self._own_units = [units.get(parameter.role, per_step) for parameter in series.parameters]
        self.units = np.array([*self._own_units, *spread / series.design.spread])
        self._origin = float(self._fit[0][0])
        self.first_guess = np.eye(self.size) * (2 / len(self.residuals))
        # The mean's coordinate is that at the covariates' means or, if it is held, at 0.
        self._centring = None
        if held == self._mean is not None and series.design.level_centre.any():
            self._centring = np.eye(self.size)
            shifts = series.design.level_centre * self.units[series.first_coef :] / spread
            self._centring[held, series.first_coef :] = shifts

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """See `Objective`."""
        if self._centring is None:
            return super().__call__(x)
        height, gradient = super().__call__(self._centring @ x)
        return height, gradient @ self._centring

    def _own(self, x: list[Any]) -> list[Any]:
        """Return the parameters at the covariates' means, but with k for the family's."""
        own = list(map(mul, x, units := self._own_units))
        for i in self.folded:
            own[i] = square(x[i], units[i])
        gap = 1.0
        if self._r is not None:
            gap = 2 / (1 + own[self._r])  # 1 − r
            own[self._r], own[self._variance] = -gap, own[self._variance] / gap**self._power
        if self._mean is not None:
            own[self._mean] = self._origin + own[self._mean] / (gap if self._as_drift else 1.0)
        return own

    def unfold(self, x: list[Any]) -> tuple[Process, Any]:
        own, series = self._own(x), self.series
        named = dict(zip(series.names, own), **series.known)  # noqa: B905
        k = self._fixed_k if self._k is None else own[self._k]
        return series.process(named), k

    def _of_k(self, k: Any) -> Any:
        """Return the family's parameter, given its dispersion."""
        power = 0.5 / self.series.parameters[-1].weight
        return k**power if k or power > 0 else math.inf

    def _values(self, x: np.ndarray) -> np.ndarray:
        x, series = x if self._centring is None else self._centring @ x, self.series
        own, coef = self._own(x.tolist()), (x * self.units)[series.first_coef :]
        if self._mean is not None:
            own[self._mean] -= series.design.level_centre @ coef
        if self._k is not None:
            own[self._k] = self._of_k(own[self._k])
        return np.array([*own, *coef])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the parameters, in the order of ``series.names``."""
        return self._values(x).real.copy()

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of `values`, at a point inside the parameter space."""
        return derivative(lambda points: np.transpose([*map(self._values, points.T)]), x)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Invert `values`."""
        series, own = self.series, values.copy()
        if self._mean is not None:
            own[self._mean] -= self._origin
            if self._centring is None:
                own[self._mean] += series.design.level_centre @ values[series.first_coef :]
        if self._r is not None:
            gap = max(-values[self._r], 1e-14)
            own[self._r], own[self._variance] = 2 / gap - 1, own[self._variance] * gap**self._power
            if self._as_drift:
                own[self._mean] *= gap
        if self._k is not None:
            own[self._k] = series.family.dispersion({series.names[self._k]: values[self._k]})
        x = own / self.units
        for i in self.folded:
            x[i] = root(own[i], self.units[i])
        return x

    def fold(self, x: np.ndarray, least: float = 0.0) -> np.ndarray:
        """Return the same point with no negative coordinate of an edge, nor any below `least`."""
        x = x.copy()
        for i in self.folded:
            x[i] = max(abs(x[i]), least)
        return x

    def starts(self, persistences: tuple[float, ...]) -> Iterator[np.ndarray]:
        """Yield a start for each r, and one more if the family too can explain the scatter."""
        series = self.series
        pairs = [(r, 1.0 if self._k is None else 0.2) for r in persistences]
        pairs = pairs if self._k is None else [(persistences[0], 0.9), *pairs]
        lasting = series.design.on_growth and self.size > series.first_coef
        for r, share in pairs:
            solution, residuals = (
                series.design.regress(series.logs, r, self._trend) if lasting else self._fit
            )
            coef = solution[1 + self._trend :]
            seen = residuals[series.observed]
            variance = max(seen @ seen / len(seen) - self.noise, 0.3 * self.noise)
            if self._r is None and not series.dynamics.stationary:
                of_process = share * variance * (1 - r)  # that of a step
            else:
                of_process = share * variance
            by_role = {
                MEAN: solution[0] - series.design.level_centre @ coef,
                TREND: solution[1] if self._trend else 0.0,
                VARIANCE: of_process,
                PERSISTENCE: r - 1,
            }
            own = [by_role.get(parameter.role, 0.0) for parameter in series.parameters]
            if self._k is not None:
                own[self._k] = self._of_k((1 - share) * variance)
            yield self.coordinates(np.array([*own, *coef]))
