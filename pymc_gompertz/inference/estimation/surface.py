"""The log-likelihood in coordinates that suit an optimiser.

The maximum often lies on an edge: θ2 = 0, b = −2 or α = ∞. Each of the three is written as
(unit × sinh x)², which is a logarithm far from the edge and makes the edge itself an ordinary
stationary point, at x = 0. The three are::

    SCALE         θ2 (1 − r), which the data fix at both ends of r's range
    PERSISTENCE   (1 + r) / (1 − r)
    DISPERSION    1 / α
"""

import math
from collections.abc import Iterator

import numpy as np

from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, Process
from pymc_gompertz.inference.likelihood.series import Series

LEVEL, SCALE, PERSISTENCE, DISPERSION = range(4)
_FARTHEST = 60.0


def square(x: float, unit: float) -> tuple[float, float]:
    """Return (unit × sinh x)² and its derivative."""
    x = max(-_FARTHEST, min(x, _FARTHEST))
    return (unit * math.sinh(x)) ** 2, unit * unit * math.sinh(2 * x)


def root(value: float, unit: float) -> float:
    """Invert `square`."""
    return min(math.asinh(math.sqrt(value) / unit), _FARTHEST)


def regress(series: Series, r: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares level and coefficients of the log counts, and the residuals."""
    columns = np.column_stack([np.ones(len(series.counts)), series.design.values])
    if series.design.on_growth and columns.shape[1] > 1:
        for t in range(1, len(columns)):
            columns[t, 1:] += r * columns[t - 1, 1:]
    columns = columns[series.observed]
    target = (np.log(series.counts + 0.5) - series.log_effort)[series.observed]
    solution = np.linalg.lstsq(columns, target)[0]
    return solution, target - columns @ solution


class Surface:
    """The log-likelihood of the stationary model and its gradient, as a function of coordinates.

    Coordinate i belongs to ``series.names[i]``. That of `held` depends on its parameter alone,
    so that holding it gives the profile likelihood.
    """

    def __init__(self, series: Series, held: int | None = None) -> None:
        self.series, self.grid = series, GridFilter(series.counts)
        self.size = len(series.names)
        self.folded = range(SCALE, series.first_coef)
        self._power = 0 if held == SCALE else 1
        self._uncentre = series.level_centre * (held == LEVEL)

        counts = series.counts[series.observed]
        self.noise = 1 / (counts.mean() + 1)
        self._fit = regress(series, 0.0)
        spread = math.sqrt(np.mean(self._fit[1] ** 2) + self.noise)
        self._origin = self._fit[0][0]
        self._units = np.empty(self.size)
        self._units[: series.first_coef] = 0.5 * math.sqrt(self.noise)
        self._units[LEVEL], self._units[PERSISTENCE] = spread, math.sqrt(self.noise) / spread
        self._units[series.first_coef :] = spread / series.design.spread
        self.first_guess = np.eye(self.size) * (2 / len(counts))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient."""
        series = self.series
        level, scale, odds, k, coef, chain = self._unfold(x)
        gap = 2 / (1 + odds)  # 1 − r
        theta2, shrink = scale / gap**self._power, gap * gap * odds  # 1 − r²
        process = Process(*series.mean_path(level, coef), theta2, 1 - gap, theta2 * shrink, k)
        height = self.grid.loglik(process)
        if math.isnan(height):
            return -math.inf, np.zeros(self.size)

        by = self.grid.gradient(process)
        by_level = float(by.offset.sum())
        by_theta2 = by.theta2 + by.sigma2 * shrink
        by_r = by.r - 2 * process.r * theta2 * by.sigma2 + self._power * by_theta2 * theta2 / gap
        chain[LEVEL] *= by_level
        chain[SCALE] *= by_theta2 / gap**self._power
        chain[PERSISTENCE] *= by_r * gap * gap / 2
        if series.overdispersed:
            chain[DISPERSION] *= by.k / k if k else 0.0
        if len(coef):
            chain[series.first_coef :] *= series.by_coef(by) + by_level * self._uncentre
        return (height, chain) if math.isfinite(chain.dot(x)) else (-math.inf, np.zeros(self.size))

    def _unfold(self, x: np.ndarray) -> tuple[float, float, float, float, np.ndarray, np.ndarray]:
        """Return what the coordinates stand for, and the derivative of each."""
        derivatives = self._units.copy()
        squares = [0.0, 0.0, 0.0]
        for i in self.folded:
            squares[i - SCALE], derivatives[i] = square(x.item(i), self._units.item(i))
        coef = (x * self._units)[self.series.first_coef :]
        level = self._origin + x[LEVEL] * self._units[LEVEL] + self._uncentre.dot(coef)
        return level, squares[0], squares[1], squares[2], coef, derivatives

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the parameters, in the order of ``series.names``."""
        level, scale, odds, k, coef, _ = self._unfold(x)
        gap = 2 / (1 + odds)
        alpha = [1 / k if k else math.inf] * self.series.overdispersed
        theta1 = level - self.series.level_centre @ coef
        return np.array([theta1, scale / gap**self._power, -gap, *alpha, *coef])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of `values`, at a point inside the parameter space."""
        derivatives, values = self._unfold(x)[-1], self.values(x)
        gap, first_coef = -values[PERSISTENCE], self.series.first_coef
        result = np.eye(self.size)
        result[LEVEL, first_coef:] = self._uncentre - self.series.level_centre
        result[SCALE, SCALE] = gap**-self._power
        result[SCALE, PERSISTENCE] = self._power * values[SCALE] * gap / 2
        result[PERSISTENCE, PERSISTENCE] = gap * gap / 2
        if self.series.overdispersed:
            result[DISPERSION, DISPERSION] = -(values[DISPERSION] ** 2)
        return result * derivatives

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Invert `values`."""
        gap, coef = max(-values[PERSISTENCE], 1e-14), values[self.series.first_coef :]
        level = values[LEVEL] + (self.series.level_centre - self._uncentre) @ coef
        x = values / self._units
        x[LEVEL] = (level - self._origin) / self._units[LEVEL]
        x[SCALE] = root(values[SCALE] * gap**self._power, self._units[SCALE])
        x[PERSISTENCE] = root(2 / gap - 1, self._units[PERSISTENCE])
        if self.series.overdispersed:
            x[DISPERSION] = root(1 / values[DISPERSION], self._units[DISPERSION])
        return x

    def fold(self, x: np.ndarray, least: float = 0.0) -> np.ndarray:
        """Return the same point with no negative coordinate of an edge, nor any below `least`."""
        x = x.copy()
        x[self.folded] = np.maximum(np.abs(x[self.folded]), least)
        return x

    def autocorrelation(self) -> float:
        """Return a rough estimate of r, from neighbouring counts."""
        residuals = self._fit[1]
        return residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)

    def starts(self, persistences: tuple[float, ...]) -> Iterator[np.ndarray]:
        """Yield a start for each r, and one more if the family too can explain the scatter."""
        series = self.series
        shares = [0.2 if series.overdispersed else 1.0] * len(persistences)
        pairs = [(persistences[0], 0.9)] * series.overdispersed
        for r, share in pairs + list(zip(persistences, shares, strict=True)):
            has_memory = series.design.on_growth and self.size > series.first_coef
            solution, residuals = regress(series, r) if has_memory else self._fit
            variance = max(np.mean(residuals**2) - self.noise, 0.3 * self.noise)
            theta1 = solution[0] - series.level_centre @ solution[1:]
            alpha = [1 / ((1 - share) * variance)] if series.overdispersed else []
            yield self.coordinates(
                np.array([theta1, share * variance, r - 1, *alpha, *solution[1:]])
            )
