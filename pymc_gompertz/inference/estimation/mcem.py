"""`mcem`: the Monte Carlo EM of Onorati, Ruiz-Suarez and Craiu, with a Newton finish.

Monte Carlo EM is Wei and Tanner's (1990), and its ascent test is that of Caffo, Jank and Jones
(2005). The Newton steps use the identity of Louis (1982); their damping and stopping rule are ours.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._progress import progress_bar
from pymc_gompertz.errors import ConvergenceWarning, ModelError, check_whole, warn
from pymc_gompertz.inference.estimation.em_steps import BATCHES, Expectation, PathSampler
from pymc_gompertz.inference.estimation.estimates import MLEResult
from pymc_gompertz.inference.estimation.objective import derivative
from pymc_gompertz.inference.estimation.search import Maximum, maximise
from pymc_gompertz.inference.likelihood.pointwise import total
from pymc_gompertz.inference.likelihood.series import SeriesModel, model_series
from pymc_gompertz.kernels.moments import moment_start

_FIRST_DRAWS, _MOST_EM_DRAWS = 1_000, 20_000
_MOST_EM_STEPS, _MOST_NEWTON_STEPS = 50, 60
# The ascent test is one-sided, at 90%; EM hands over once it surely gains less than this.
_Z, _SMALL_RISE = 1.28, 0.02


@dataclass(frozen=True, repr=False, eq=False)
class MCEMResult(MLEResult):
    """An `MLEResult` from `mcem`. Its standard errors come from Louis's identity.

    Attributes
    ----------
    mc_se : pandas.Series
        The Monte Carlo standard error of each estimate.
    history : pandas.DataFrame
        By iteration: ``theta1``, ``theta2`` and ``b`` after it, the ``draws`` of Z that it made,
        and its kind of ``step``: "start", "em" or "newton".
    """

    _exact: Maximum
    mc_se: pd.Series
    history: pd.DataFrame

    _title = "Monte Carlo EM"

    def _exact_maximum(self) -> Maximum:
        return self._exact

    def _table(self) -> pd.DataFrame:
        return super()._table().join(self.mc_se)


def mcem(
    data: Any,
    *,
    tolerance: float = 0.006,
    max_draws: int = 20_000_000,
    random_seed: Any = None,
    progressbar: bool = True,
) -> MCEMResult:
    """Estimate the parameters of one Poisson series by Monte Carlo EM.

    It starts from `moments` and a resampled path. Each E-step draws Z 1,000 times, a number that
    doubles, up to 20,000, whenever the ascent test of Caffo, Jank and Jones fails. EM crawls near
    the top, so Newton steps on Louis's information finish the climb. `mle` finds the same
    maximum exactly and much faster, and also takes covariates and other models.

    Parameters
    ----------
    data : CountData or array_like
        One series, with any gaps and effort.
    tolerance : float
        The Monte Carlo error to reach, in standard errors. Halving it takes four times as long.
    max_draws : int
        The most draws of Z, over all iterations. Memory does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    MCEMResult

    Warns
    -----
    ConvergenceWarning
        If the draws run out, or the exact likelihood shows that the maximum is elsewhere or on
        the boundary.
    """
    series = model_series(data, caller="mcem", family="poisson")
    if series.data.covariate_names:
        raise ModelError("mcem does not take covariates. Use mle, which does, and is exact.")
    if not (isinstance(tolerance, Real) and 0 < tolerance <= 0.2):
        raise ValueError(f"tolerance must be above 0 and at most 0.2; got {tolerance!r}.")
    check_whole("max_draws", max_draws, _FIRST_DRAWS)

    exact = maximise(series)
    with progress_bar("Monte Carlo EM", None, progressbar) as advance:
        run = _Run(series, max_draws, np.random.default_rng(random_seed), advance)
        run.climb_by_em()
        # No number of draws would reach a maximum on the boundary.
        finished = exact.status == "ok" and run.finish(tolerance)

    values = series.constrain(run.point)
    found = Maximum(values, total(series.given, series.model_at(values)), run.covariance, "ok", "")
    if problem := _problem(found, exact, finished, tolerance):
        found = replace(found, covariance=np.full((3, 3), np.nan), **problem)
        warn(found.message, ConvergenceWarning)
    history = pd.DataFrame(run.history, columns=[*series.names, "draws", "step"])
    mc_se = pd.Series(run.mc_se, series.names, name="mc_se")
    return MCEMResult(series, found, exact, mc_se, history.rename_axis("iteration"))


def _problem(found: Maximum, exact: Maximum, finished: bool, tolerance: float) -> dict[str, Any]:
    if exact.status != "ok":
        where = "These estimates are only where EM stopped; mle gives the maximum itself."
        return {"status": exact.status, "message": f"{exact.message} {where}"}
    if not finished:
        message = (
            "MCEM ran out of draws or steps before reaching its tolerance, so it gives no standard "
            "errors. Raise max_draws or tolerance, or use mle."
        )
    elif exact.loglik - found.loglik > 0.001 + 20 * tolerance**2:
        message = (
            f"MCEM stopped {exact.loglik - found.loglik:.2g} below the highest log-likelihood, "
            "perhaps at a local maximum. Use mle."
        )
    else:
        return {}
    return {"status": "not converged", "message": message}


class _Run:
    """The iterations so far."""

    def __init__(
        self,
        series: SeriesModel,
        budget: int,
        rng: np.random.Generator,
        advance: Callable[[int], None],
    ) -> None:
        theta1, theta2, r = moment_start(series.counts, series.data.effort)
        self.point, self._constrain = series.unconstrain([theta1, theta2, r - 1]), series.constrain
        self._sampler = PathSampler(series, self.point, rng)
        self._left, self._spent, self._advance = budget, 0, advance
        self._draws = _FIRST_DRAWS
        self.covariance, self.mc_se = np.full((3, 3), np.nan), np.full(3, np.nan)
        self.history: list[tuple] = []
        self._move(self.point, "start")

    def _expect(self) -> Expectation:
        draws = min(self._draws, self._left // BATCHES * BATCHES)
        expectation = self._sampler.expect(self.point, draws, self._advance)
        self._left -= expectation.draws
        self._spent += expectation.draws
        return expectation

    def _move(self, point: np.ndarray, step: str) -> None:
        self.point = point
        self.history.append((*self._constrain(point), self._spent, step))
        self._spent = 0

    def climb_by_em(self) -> None:
        """Take EM steps while they surely rise, and by enough to matter."""
        while len(self.history) <= _MOST_EM_STEPS and self._left >= _FIRST_DRAWS:
            expectation = self._expect()
            new = expectation.maximise()
            rise, error = expectation.ascent(self.point, new)
            rises, is_small = rise > _Z * error, rise + _Z * error < _SMALL_RISE
            if not (rises or is_small or self._draws == _MOST_EM_DRAWS):
                self._draws = min(2 * self._draws, _MOST_EM_DRAWS)
                continue
            self._move(new, "em")
            if is_small or not rises:
                return

    def finish(self, tolerance: float) -> bool:
        """Take Newton steps, with ever more draws, until step and Monte Carlo error are small."""
        self._draws *= 2
        for _ in range(_MOST_NEWTON_STEPS):
            if self._left < _FIRST_DRAWS:
                break
            expectation = self._expect()
            score, noise, complete, observed = expectation.louis(self.point)
            inverse, is_reliable = _invert(observed, complete, noise)
            step = inverse @ score
            self._move(self.point + step / max(1.0, 2 * np.abs(step[1:]).max()), "newton")

            jacobian = derivative(self._constrain, self.point)
            self.covariance = jacobian @ inverse @ jacobian.T
            self.mc_se = np.sqrt(np.diag(jacobian @ inverse @ noise @ inverse @ jacobian.T))
            se = np.sqrt(np.diag(self.covariance))
            error, length = np.max(self.mc_se / se), np.max(np.abs(jacobian @ step) / se)
            if is_reliable and error < tolerance and length < 0.02 + 4 * tolerance:
                return True
            if length < max(5 * error, 0.2):  # near enough that more draws pay
                wanted = 1.5 * (error / tolerance) ** 2
                growth = np.clip(wanted, 1 if is_reliable else 2, 8 if is_reliable else 3)
                self._draws = int(expectation.draws * growth)
        return False


def _invert(
    observed: np.ndarray, complete: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Invert the observed information, and say whether it stands clear of its own noise.

    It is a small difference of large matrices. Along each axis the share of the complete
    information that is left is kept above its Monte Carlo error, which damps the step.
    """
    scale = np.abs(np.diag(complete)) ** -0.5
    sizes, axes = np.linalg.eigh(complete * np.outer(scale, scale))
    whiten = scale[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), 1e-6))
    shares, axes = np.linalg.eigh(whiten.T @ observed @ whiten)
    axes = whiten @ axes
    floor = 2 * np.sqrt(np.abs(np.diag(axes.T @ noise @ axes))) + 1e-6
    return axes / np.maximum(np.abs(shares), floor) @ axes.T, bool(np.all(shares > 2 * floor))
