"""The E-step, the M-step and Louis's (1982) information, all from five sums of the path.

A point is (θ1, log σ², atanh r). The path's log density is linear in the sums, so its mean, its
score and the score's variance need only their mean and covariance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_gompertz.inference.estimation.objective import derivative
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.sampler.expectation import N_SUMS, add_sweeps
from pymc_gompertz.kernels.state.target import Layer, Target

BATCHES = 25
_WIDEST_ATANH_R = 7.0
_CANDIDATES = 10_000
_CELLS_BETWEEN_CHECKS = 2_000_000


@dataclass(frozen=True)
class Expectation:
    """The sums of `draws` paths, measured from `centre`.

    `means` has a row for each batch of consecutive sweeps and a last column of ones. The batches
    give Monte Carlo errors that allow for autocorrelation.
    """

    n_times: int
    centre: float
    draws: int
    means: np.ndarray
    covariance: np.ndarray

    def _squares(self, mean: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Return the coefficients, on the sums and 1, of the sum of squared innovations."""
        gap = 1 - r
        constant = mean * mean * gap * (self.n_times * gap + 2 * r)
        return np.array([-2 * mean * gap, 2 * mean * gap * r, 1 + 0 * r, r * r, -2 * r, constant])

    def _log_density(self, point: np.ndarray) -> np.ndarray:
        """Return the coefficients of the path's log density."""
        theta1, log_sigma2, atanh_r = point
        terms = -0.5 * np.exp(-log_sigma2) * self._squares(theta1 - self.centre, np.tanh(atanh_r))
        terms[-1] -= 0.5 * self.n_times * log_sigma2 + np.log(np.cosh(atanh_r))
        return terms

    def maximise(self) -> np.ndarray:
        """Return the M-step's point: closed forms given r, and a grid that zooms in on r."""
        sums, n = self.means.mean(axis=0), self.n_times
        middle, reach = 0.0, _WIDEST_ATANH_R
        for _ in range(4):
            atanh_r = middle + reach * np.linspace(-1, 1, 65)
            r = np.tanh(atanh_r)
            mean = (sums[0] - r * sums[1]) / (n * (1 - r) + 2 * r)
            log_sigma2 = np.log(np.maximum(sums @ self._squares(mean, r) / n, 1e-26))
            points = np.array([self.centre + mean, log_sigma2, atanh_r])
            best = np.argmax(sums @ self._log_density(points))
            middle, reach = atanh_r[best], reach / 32
        return points[:, best]

    def ascent(self, old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
        """Return the rise in the expected log density, and its Monte Carlo standard error."""
        rises = self.means @ (self._log_density(new) - self._log_density(old))
        return rises.mean(), rises.std(ddof=1) / math.sqrt(len(rises))

    def louis(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the score, its Monte Carlo covariance, and the full and observed information."""
        sums, slopes = self.means.mean(axis=0), derivative(self._log_density, point)
        steps = 1e-4 * np.array([math.exp(point[1] / 2), 1.0, 1.0])
        below, above = (
            np.array([sums @ derivative(self._log_density, point + step) for step in shifts])
            for shifts in (-np.diag(steps), np.diag(steps))
        )
        complete = (below - above) / (2 * steps[:, None])
        complete = (complete + complete.T) / 2
        missing = slopes[:N_SUMS].T @ self.covariance @ slopes[:N_SUMS]
        noise = np.cov(self.means @ slopes, rowvar=False) / len(self.means)
        return sums @ slopes, noise, complete, complete - missing


class PathSampler:
    """The Gibbs sampler of Z at given parameters, on the kernel of `LatentStep`."""

    def __init__(self, series: SeriesModel, point: np.ndarray, rng: np.random.Generator) -> None:
        self._series = series
        self._chain = Chain(self._target(point), rng, scheme="paper")
        self._chain.disperse()
        self._chain.resample_paths(_CANDIDATES)

    def _target(self, point: np.ndarray) -> Target:
        theta1, theta2, _ = self._series.constrain(point)
        return Target(
            self._series.counts[None],
            theta1=Layer(offset=theta1),
            log_variance=Layer(offset=math.log(theta2)),
            atanh_r=Layer(offset=point[2]),
            log_effort=self._series.log_effort,
        )

    def expect(self, point: np.ndarray, draws: int, advance: Callable[[int], None]) -> Expectation:
        """Make about `draws` sweeps at `point`, after a short burn-in."""
        self._chain.update_known(self._target(point))
        workspace, n_times = self._chain.workspace, len(self._series.counts)
        size = -(-draws // BATCHES)
        totals = np.zeros((1 + BATCHES, 1 + N_SUMS, N_SUMS))
        burn_in = min(size, 1000)
        add_sweeps(workspace, burn_in, np.zeros(N_SUMS), totals[:1])
        origin, totals = totals[0, 0] / burn_in, totals[1:]
        most = max(_CELLS_BETWEEN_CHECKS // n_times, 1)
        for batches in [totals] if draws <= most else totals[:, None]:
            for done in range(0, size, most):
                sweeps = min(most, size - done)
                add_sweeps(workspace, sweeps, origin, batches)
                advance(sweeps * len(batches))
        first, *second = totals.mean(axis=0) / size
        means = np.column_stack([origin + totals[:, 0] / size, np.ones(BATCHES)])
        covariance = np.array(second) - np.outer(first, first)
        return Expectation(n_times, point[0], size * BATCHES, means, covariance)
