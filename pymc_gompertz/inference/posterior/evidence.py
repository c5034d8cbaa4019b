"""One dynamics' marginal likelihood, p(later counts | first count), by importance sampling.

The grid filter integrates Z out, which leaves a few parameters. Each is mapped to its standard
normal score under the prior. There the posterior is nearly normal and its tails are no heavier than
the prior's, so a Student t proposal has bounded weights (Geweke 1989). That map and the fitted
proposal are ours: they change the estimate's variance, and not its mean. Conditioning on the first
count cancels the width of the start's prior, and that of a stationary θ1. The times of any shocks
are drawn with the parameters, since the filter needs them.

The observers' effects are proposed on their own scale, because the counts may fix them whatever
their sd.
"""

import math
from typing import Any

import numpy as np

from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, StateSpace
from pymc_gompertz.inference.posterior.importance import ImportanceDensity, ShockDensity
from pymc_gompertz.kernels.process import INTERCEPT, LEVEL, SLOPE, VARIANCE
from pymc_gompertz.model import parameters as roles
from pymc_gompertz.model.detection import DETECTION, OBSERVER_EFFECT, OBSERVER_SD
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.occasions import by_occasion
from pymc_gompertz.model.prior_forms import Direct
from pymc_gompertz.model.spec import ModelSpec

# The filter's error is then far below the Monte Carlo error.
_DIGITS = 4
_FIRST_COUNT_DRAWS = 32
_CELLS_AT_ONCE = 200_000
# Later ones depend on earlier ones for their place and their spread.
_ORDER = (
    roles.PERSISTENCE,
    roles.VARIANCE,
    roles.DISPERSION,
    roles.TREND,
    roles.NO_ROLE,
    roles.MEAN,
)
# The changes to a prior's width whose effect is reported, by role.
CHANGES = [
    (roles.PERSISTENCE, 0.5),
    *((role, by) for role in _ORDER[1:] for by in (0.5, 2.0)),
]
# Those with several entries, each of which has a prior.
_VECTORS = roles.COEF, DETECTION, OBSERVER_EFFECT
# The prior of an observer's effect, in units of their sd.
_STANDARD = Direct(OBSERVER_EFFECT, Law("Normal", (0.0, 1.0)))


class Evidence:
    """An estimate that `refine` makes more exact. It starts from a rough posterior, by name."""

    def __init__(self, spec: ModelSpec, posterior: dict, rng: np.random.Generator) -> None:
        self._spec, self._rng, self._occasions = spec, rng, spec.occasions(0)
        self._grid = GridFilter(self._occasions.given)
        priors = [prior for prior in spec.all_priors if isinstance(prior, Direct)]
        priors += [_STANDARD] * len(spec.detection.observers if spec.detection else ())
        self._priors = sorted(priors, key=lambda prior: _ORDER.index(prior.parameter.role))
        entries = {
            p: iter(np.moveaxis(posterior.get(p.name, np.empty(0)), -1, 0)) for p in _VECTORS
        }
        scores = []
        for p in self._priors:
            own = entries.get(p.parameter)
            draws = next(own) if own else posterior[p.alias or p.parameter.name]
            scores.append(p.law.score(draws).ravel())
        self._shocks = spec.shocks and ShockDensity(spec.shocks, posterior["shock"], rng)
        known = self._shocks.fitted if self._shocks else np.empty((0, len(scores[0])))
        self._proposal = ImportanceDensity(np.array(scores), known)
        self._values, self._log_weights = np.empty((len(priors), 0)), np.empty(0)
        self._of_first = self._first_count()

    @property
    def size(self) -> int:
        """The number of draws so far."""
        return len(self._log_weights)

    def _rows(self, parameter: roles.Parameter) -> list[int]:
        return [i for i, prior in enumerate(self._priors) if prior.parameter == parameter]

    def refine(self, n: int) -> None:
        """Weigh `n` more draws."""
        present, known, weights = np.zeros((n, 1)), np.empty((0, n)), np.zeros(n)
        if self._shocks:
            present, known, weights = self._shocks.draw(n, self._rng)
        scores, density = self._proposal.draw(known, self._rng)
        if observers := self._rows(OBSERVER_EFFECT):
            (row,) = self._rows(OBSERVER_SD)
            sd = np.maximum(self._priors[row].law.at_score(scores[row]), 1e-100)
            scores[observers] /= sd
            density += len(observers) * np.log(sd)
        weights -= density + 0.5 * np.sum(scores**2 + math.log(2 * math.pi), axis=0)
        values = np.array([p.law.at_score(u) for p, u in zip(self._priors, scores, strict=True)])
        at_once = max(_CELLS_AT_ONCE // len(self._occasions.time), 1)
        for start in range(0, n, at_once):
            part = slice(start, start + at_once)
            weights[part] += self._logliks(self._grid, *self._steps(values[:, part], present[part]))
        self._values = np.hstack([self._values, np.nan_to_num(values, posinf=0.0, neginf=0.0)])
        self._log_weights = np.concatenate([self._log_weights, weights])

    def estimate(self) -> tuple[float, float]:
        """Return the log marginal likelihood, and its standard error."""
        value, error = _log_mean(self._log_weights)
        return value - self._of_first, error

    def if_changed(self, role: int, factor: float) -> float:
        """Return the same if the priors in one role were `factor` times as wide."""
        weights = self._log_weights
        if not (role == roles.MEAN and self._spec.dynamics.stationary):  # where it cancels
            for prior, x in zip(self._priors, self._values, strict=True):
                if prior.parameter.role == role and prior != _STANDARD:
                    weights = weights + prior.law.log_ratio(x, factor)
        return _log_mean(weights)[0] - self._of_first

    def _steps(self, values: np.ndarray, present: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the `Process.steps` of the log rate, and the dispersion, under each column.

        `present` says which steps have a shock, (column, time).
        """
        spec, occasions, (_, n) = self._spec, self._occasions, values.shape
        names = {prior.parameter.role: name for name, prior in spec.site_priors.items()}
        named = {**spec.start, **{p.name: values[self._rows(p)].T for p in _VECTORS}}
        with np.errstate(all="ignore"):
            for prior, x in zip(self._priors, values, strict=True):
                if prior.parameter not in _VECTORS:
                    name = names.get(prior.parameter.role, prior.parameter.name)
                    named[name] = x[:, None] ** prior.power
            named[OBSERVER_EFFECT.name] *= named.get(OBSERVER_SD.name, 1.0)
            process = spec.process(named, named[roles.COEF.name])
            process = spec.shocks.given(process, present) if spec.shocks else process
            offsets = occasions.offsets(spec.detection.effect(named) if spec.detection else None)
            law = by_occasion(process, occasions.time).plus(level=offsets)
            steps = law.steps(n, len(occasions.time))
            return steps, np.broadcast_to(spec.family.dispersion(named), (n, 1))[:, 0]

    def _logliks(self, grid: GridFilter, steps: np.ndarray, k: np.ndarray) -> np.ndarray:
        """A draw so extreme that the filter cannot take it gets no weight."""
        steps, found = np.ascontiguousarray(steps.swapaxes(0, 1)), np.full(len(k), np.nan)
        for i in np.flatnonzero(np.isfinite(steps).all(axis=(1, 2)) & np.isfinite(k)).tolist():
            model = StateSpace(steps[i], self._spec.family.kernel, k[i])
            found[i] = grid.loglik(model, digits=_DIGITS)
        return np.where(np.isnan(found), -np.inf, found)

    def _first_count(self) -> float:
        """Return log p(first count). It varies so little over the prior that a few strata do.

        What has a normal prior adds to the log rate in proportion, and is integrated exactly.
        """
        from scipy.special import ndtri

        n, first = _FIRST_COUNT_DRAWS, self._grid.times[0]
        strata = np.tile(ndtri((np.arange(n) + 0.5) / n), (len(self._priors), 1))
        normal = np.flatnonzero([prior.law.name == "Normal" for prior in self._priors])
        scores = np.repeat(self._rng.permuted(strata, axis=1)[:, None], 1 + len(normal), axis=1)
        scores[normal] = np.eye(1 + len(normal))[1:, :, None]
        values = [p.law.at_score(u.ravel()) for p, u in zip(self._priors, scores, strict=True)]
        # Beside the start's wide prior, shocks before the first count act only on average.
        steps, k = self._steps(
            np.array(values), self._spec.shocks and self._spec.shocks.probability
        )
        mean = variance = np.zeros(steps.shape[1])
        for step in np.moveaxis(steps[..., : first + 1], -1, 0):
            mean = step[INTERCEPT] + step[SLOPE] * mean
            variance = step[VARIANCE] + step[SLOPE] ** 2 * variance
        means = (mean + steps[LEVEL, :, first]).reshape(-1, n)
        alone = np.zeros((4, n, 1))
        alone[LEVEL, :, 0] = means[0]
        alone[VARIANCE, :, 0] = variance[:n] + np.sum((means[1:] - means[0]) ** 2, axis=0)
        grid = GridFilter(self._occasions.given.at([first]))
        return _log_mean(self._logliks(grid, alone, k[:n]))[0]


def _log_mean(logs: np.ndarray) -> tuple[float, float]:
    """Return the log of a mean of exponentials, and its standard error."""
    top = logs.max()
    if top == -np.inf:
        return -math.inf, 1.0
    weights = np.exp(logs - top)
    mean = weights.sum() / len(logs)
    return top + math.log(mean), math.sqrt(
        max(weights @ weights / mean**2 / len(logs) - 1, 0) / len(logs)
    )
