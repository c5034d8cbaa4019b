"""The Gompertz model without a stationary start, so that it includes the random walk.

Z_t = Z_{t−1} + drift + b (Z_{t−1} − centre) + covariates + N(0, σ²), for −2 ≤ b ≤ 0. The series
begins at its first count, where Z has the same wide normal distribution whatever b is.
"""

import cmath
import math
from typing import Any

import numpy as np

from pymc_gompertz.inference.estimation.ascent import Summit, ascend
from pymc_gompertz.inference.estimation.objective import Objective, root, square
from pymc_gompertz.inference.estimation.surface import autocorrelation
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.kernels.process import INTERCEPT, LEVEL, VARIANCE, Process
from pymc_gompertz.model.inputs import START_SD

# The coordinates. 1 + b is the cosine of its own, so the random walk is at 0.
DRIFT, SCALE, ANGLE, DISPERSION = range(4)
_TOLERANCE = 1e-4


class OpenStart(Objective):
    """The log-likelihood, in coordinates like those of `Surface`."""

    def __init__(self, series: SeriesModel) -> None:
        self._first = int(np.argmax(series.observed))
        super().__init__(series, self._first)
        self._logs, self._noisy = series.logs[series.observed], bool(series.family.parameters)
        self._centre = float(self._logs.mean())
        self._start = float(self._logs[0]) - self._centre, START_SD**2
        self._lags = np.diff(self.grid.times)
        self._noise = noise = series.noise
        self._variance = max(np.mean(np.diff(self._logs) ** 2 / self._lags) - noise, 0.3 * noise)
        self._sd, self._unit = math.sqrt(self._variance), 0.3 * math.sqrt(noise)
        self.units = np.concatenate([np.ones(series.first_coef), self._sd / series.design.spread])

    def unfold(self, x: list[Any]) -> tuple[Process, Any]:
        step = x[DRIFT] * self._sd, cmath.cos(x[ANGLE]), square(x[SCALE], self._unit)
        k = square(x[DISPERSION], self._unit) if self._noisy else self._fixed_k
        return Process(*self._start, *step, self._centre), k

    def fit(self) -> tuple[Summit, Summit]:
        """Return the best random walk, and the best model with any b, which is never lower."""
        logs, size = self._logs, len(self.units)
        x, guess = np.zeros(size), np.eye(size) * (1.5 / len(logs))
        x[DRIFT] = (logs[-1] - logs[0]) / self._lags.sum() / self._sd
        x[SCALE] = root(0.5 * self._variance, self._unit)
        if self._noisy:
            x[DISPERSION] = root(0.2 * self._variance, self._unit)
        held = guess.copy()
        held[ANGLE] = 0.0
        walk = ascend(self, x, held, tolerance=_TOLERANCE)

        # One start beside the random walk, and one at the counts' own autocorrelation.
        beside, residuals = walk.x.copy(), logs - self._centre
        edges = slice(SCALE, self.series.first_coef)
        beside[edges] = np.maximum(np.abs(beside[edges]), 0.4)
        r = autocorrelation(residuals)
        x[DRIFT], x[ANGLE] = 0.0, math.acos(min(max(r, -0.9), 0.5))
        summits = [walk]
        for start in (beside, x):
            summits.append(ascend(self, start, guess, tolerance=_TOLERANCE, known=summits))
        return walk, max(summits, key=lambda summit: summit.height)

    def null_walk(self, walk: Summit) -> np.ndarray:
        """Return the random walk to simulate from: the best one, with its drift shrunk.

        The likelihood ratio runs highest when there is no drift, and the estimate always shows
        some. Simulating from the estimate would reject a walk without drift too often.
        """
        x, span = walk.x.copy(), self._lags.sum()
        variance = square(x[SCALE], self._unit).real / span + 2 * self._noise / span**2
        shrunk = x[DRIFT] ** 2 - 2 * variance / self._sd**2
        x[DRIFT] = math.copysign(math.sqrt(max(shrunk, 0.0)), x[DRIFT])
        x[SCALE] = max(abs(x[SCALE]), 0.3)  # off the edge, where the slope is 0
        held = np.eye(len(x)) * (1.5 / len(self._logs))
        held[[DRIFT, ANGLE]] = 0.0
        return ascend(self, x, held, tolerance=_TOLERANCE).x

    def draw_walk(self, x: np.ndarray, rng: np.random.Generator) -> SeriesModel:
        """Simulate a random walk's counts, from its most likely first abundance."""
        model = self.model_at(x)
        self.grid.centre(model)
        level, growth, variance = model.steps[[LEVEL, INTERCEPT, VARIANCE]]
        steps = growth + np.sqrt(variance) * rng.standard_normal(len(level))
        steps[0] = growth[0] + self.grid.nodes["w"][0]
        log_rate = np.concatenate([np.zeros(self._first), level + np.cumsum(steps)])
        return self.series.replicate(log_rate, model.k, rng)
