"""The Gompertz model without a stationary start, so that it includes the random walk.

Z_t = Z_{t−1} + drift + b (Z_{t−1} − centre) + covariates + N(0, σ²), for −2 ≤ b ≤ 0. The series
begins at its first count, where Z has the same wide normal distribution whatever b is.
"""

import math

import numpy as np

from pymc_gompertz.inference.estimation.ascent import Summit, ascend
from pymc_gompertz.inference.estimation.surface import DISPERSION, PERSISTENCE, SCALE, root, square
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, Process
from pymc_gompertz.inference.likelihood.series import Series

DRIFT = 0
_FIRST_VARIANCE = 9.0
_TOLERANCE = 1e-4


class OpenStart:
    """The log-likelihood and its gradient, in coordinates like those of `Surface`.

    Here 1 + b is the cosine of its coordinate, so the random walk is at 0.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self._first = int(np.argmax(series.observed))
        self._grid = GridFilter(series.counts[self._first :])
        self._logs = (np.log(series.counts + 0.5) - series.log_effort)[series.observed]
        self._centre = self._logs.mean()
        self._lags = np.diff(self._grid.times)
        self._noise = noise = 1 / (np.nanmean(series.counts) + 1)
        self._variance = max(np.mean(np.diff(self._logs) ** 2 / self._lags) - noise, 0.3 * noise)
        self._units = np.full(len(series.names), 0.3 * math.sqrt(noise))
        self._units[DRIFT] = math.sqrt(self._variance)
        self._units[series.first_coef :] = self._units[DRIFT] / series.design.spread

    def process(self, x: np.ndarray) -> Process:
        """Return the process at these coordinates, from the first count on."""
        series, scaled = self.series, x * self._units
        offset, growth = series.mean_path(self._centre, scaled[series.first_coef :])
        growth = growth[self._first :] + scaled[DRIFT]
        growth[0] = self._logs[0] - self._centre
        sigma2 = square(x[SCALE], self._units[SCALE])[0]
        k = square(x[DISPERSION], self._units[DISPERSION])[0] if series.overdispersed else 0.0
        r = math.cos(x[PERSISTENCE])
        return Process(offset[self._first :], growth, _FIRST_VARIANCE, r, sigma2, k)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient."""
        series, process = self.series, self.process(x)
        height = self._grid.loglik(process)
        if math.isnan(height):
            return -math.inf, np.zeros(len(x))
        by, chain = self._grid.gradient(process), self._units.copy()
        by.growth[0] = 0.0
        chain[DRIFT] *= by.growth.sum()
        chain[SCALE] = by.sigma2 * square(x[SCALE], self._units[SCALE])[1]
        chain[PERSISTENCE] = -by.r * math.sin(x[PERSISTENCE])
        if series.overdispersed:
            k, slope = square(x[DISPERSION], self._units[DISPERSION])
            chain[DISPERSION] = by.k * slope / k if k else 0.0
        if len(x) > series.first_coef:
            chain[series.first_coef :] *= series.by_coef(by, self._first)
        return (height, chain) if math.isfinite(chain.sum()) else (-math.inf, np.zeros(len(x)))

    def fit(self) -> tuple[Summit, Summit]:
        """Return the best random walk, and the best model with any b, which is never lower."""
        logs, size = self._logs, len(self._units)
        x, guess = np.zeros(size), np.eye(size) * (1.5 / len(logs))
        x[DRIFT] = (logs[-1] - logs[0]) / self._lags.sum() / self._units[DRIFT]
        x[SCALE] = root(0.5 * self._variance, self._units[SCALE])
        if self.series.overdispersed:
            x[DISPERSION] = root(0.2 * self._variance, self._units[DISPERSION])
        held = guess.copy()
        held[PERSISTENCE] = 0.0
        walk = ascend(self, x, held, tolerance=_TOLERANCE)

        # One start beside the random walk, and one at the counts' own autocorrelation.
        beside, residuals = walk.x.copy(), logs - self._centre
        edges = slice(SCALE, self.series.first_coef)
        beside[edges] = np.maximum(np.abs(beside[edges]), 0.4)
        r = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
        x[DRIFT], x[PERSISTENCE] = 0.0, math.acos(min(max(r, -0.9), 0.5))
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
        variance = self.process(x).sigma2 / span + 2 * self._noise / span**2
        shrunk = x[DRIFT] ** 2 - 2 * variance / self._units[DRIFT] ** 2
        x[DRIFT] = math.copysign(math.sqrt(max(shrunk, 0.0)), x[DRIFT])
        x[SCALE] = max(abs(x[SCALE]), 0.3)  # off the edge, where the slope is 0
        held = np.eye(len(x)) * (1.5 / len(self._logs))
        held[[DRIFT, PERSISTENCE]] = 0.0
        return ascend(self, x, held, tolerance=_TOLERANCE).x

    def draw_walk(self, x: np.ndarray, rng: np.random.Generator) -> Series:
        """Simulate a random walk's counts, from its most likely first abundance."""
        process = self.process(x)
        self._grid.centre(process)
        steps = process.growth + math.sqrt(process.sigma2) * rng.standard_normal(
            len(process.growth)
        )
        steps[0] = process.growth[0] + self._grid.nodes["w"][0]
        log_rate = np.concatenate([np.zeros(self._first), process.offset + np.cumsum(steps)])
        return self.series.replicate(log_rate, process.k, rng)
