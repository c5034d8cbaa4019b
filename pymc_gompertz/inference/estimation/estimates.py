"""The result of `mle`."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_gompertz._compat import Draws
from pymc_gompertz.data.counts import CountData, describe
from pymc_gompertz.errors import ConvergenceWarning, ModelError, check_choice, check_whole, warn
from pymc_gompertz.inference.estimation.bootstrap import bootstrap_intervals
from pymc_gompertz.inference.estimation.objective import derivative
from pymc_gompertz.inference.estimation.profile import Profile, normal_quantile
from pymc_gompertz.inference.estimation.search import Maximum
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.inference.likelihood.smoothing import smooth

# To make an index of text costs as much as several evaluations of the likelihood.
_index_of = lru_cache(16)(pd.Index)


def derive(series: SeriesModel, maximum: Maximum) -> dict[str, tuple[float, float]]:
    """Return the estimate and the standard error of each derived quantity."""

    def compute(x: np.ndarray) -> dict[str, Any]:
        return series.dynamics.derive(dict(zip(series.names, x, strict=True)), np)

    with np.errstate(over="ignore", invalid="ignore"):
        estimates = compute(values := maximum.values)
        jacobian = derivative(lambda x: np.reshape([*compute(x).values()], (-1, len(x))), values)
        se = np.sqrt(np.diag(jacobian @ maximum.covariance @ jacobian.T))
    return {name: (float(x), float(e)) for (name, x), e in zip(estimates.items(), se, strict=True)}


def numbers_of(result: "MLEResult") -> dict[str, tuple[float, float]]:
    """Return every estimate and standard error, by its label in a summary, without any table."""
    series, maximum = result._series, result._maximum
    own, covariates = series.names[: series.first_coef], series.data.covariate_names
    labels = [*own, *(f"coef[{name}]" for name in covariates)]
    pairs = zip(maximum.values.tolist(), np.sqrt(np.diag(maximum.covariance)).tolist(), strict=True)
    return dict(zip(labels, pairs, strict=True)) | derive(series, maximum)


@dataclass(frozen=True, repr=False, eq=False)
class MLEResult:
    """Maximum-likelihood estimates for one series. Print it for a table.

    The parameters are those of the dynamics, then that of the family if it has one, then each
    covariate by its own name.
    """

    _series: SeriesModel
    _maximum: Maximum

    _title = "Exact maximum likelihood"

    @property
    def data(self) -> CountData:
        """The counts that were fitted."""
        return self._series.data

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._maximum.values, self._index, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information; NaN unless `converged`."""
        return pd.DataFrame(self._maximum.covariance, self._index, self._index, copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors; NaN unless `converged`."""
        return pd.Series(np.sqrt(np.diag(self._maximum.covariance)), self._index, name="se")

    @property
    def derived(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of what follows from the parameters, such as ``sigma2``."""
        derived = derive(self._series, self._maximum)
        return pd.DataFrame.from_dict(derived, "index", float, ["estimate", "se"])

    @property
    def loglik(self) -> float:
        """The exact log-likelihood at the estimates, constants included."""
        return self._maximum.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self._series.names) - 2 * self.loglik

    @property
    def status(self) -> str:
        """``"ok"``, ``"boundary"``, ``"singular"`` or ``"not converged"``."""
        return self._maximum.status

    @property
    def message(self) -> str:
        """What is amiss and what to do; empty if `converged`."""
        return self._maximum.message

    @property
    def converged(self) -> bool:
        """Whether this is a well-determined maximum inside the parameter space."""
        return self.status == "ok"

    def conf_int(
        self,
        level: float = 0.95,
        *,
        method: str = "profile",
        replicates: int = 999,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return confidence intervals, in columns ``lower`` and ``upper``.

        An interval for b is no test of density dependence, since b = 0 lies outside the model.
        Use `density_dependence_test` for that.

        Parameters
        ----------
        level : float
        method : {"profile", "wald", "bootstrap"}
            Profile intervals span every value that a likelihood-ratio test would keep, and hold
            on the boundary too. Wald intervals, the estimate ± z standard errors, cover too
            little in short series. The bootstrap is parametric, with bias-corrected percentiles.
            Those two are NaN, with a warning, unless `converged`.
        replicates, random_seed, progressbar
            For the bootstrap.
        """
        z, values = normal_quantile(level), self._maximum.values
        check_choice("method", method, ("profile", "wald", "bootstrap"))
        if method == "profile":
            top = self._exact_maximum()
            ends = np.array([Profile(self._series, top, i).interval(z) for i in range(len(values))])
        elif not self.converged:
            warn(f"No {method} interval can be given. {self.message}", ConvergenceWarning)
            ends = np.full((len(values), 2), np.nan)
        elif method == "wald":
            ends = values[:, None] + np.outer(self.se, [-z, z])
        else:
            check_whole("replicates", replicates, round(2 / (1 - level)) - 1)
            rng = np.random.default_rng(random_seed)
            ends = bootstrap_intervals(self._series, values, z, replicates, rng, progressbar)
        return pd.DataFrame(ends, self._index, ["lower", "upper"])

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.Series:
        """Return one parameter's profile log-likelihood, indexed by its value.

        The 95% interval ends where the curve lies 1.92 below `loglik`. By default the values
        are the estimate and 40 more across the 99% interval.
        """
        check_choice("name", name, self._series.names)
        profile = Profile(self._series, self._exact_maximum(), self._series.names.index(name))
        points = (
            profile.span(normal_quantile(0.99), 40) if values is None else profile.check(values)
        )
        return pd.Series(profile.curve(points), pd.Index(points, name=name), name="loglik")

    def smoothed(self, level: float = 0.95) -> pd.DataFrame:
        """Return the abundance at every time, gaps included, given all the counts.

        The columns are ``z`` and ``z_sd``, the mean and sd of log abundance, and ``abundance``,
        ``lower`` and ``upper``, the median and interval of abundance, per unit of effort. They
        take the estimates as known, so the band is narrower than that of `fit`.
        """
        normal_quantile(level)
        return smooth(self._series, self._series.model_at(self._maximum.values), level)

    def to_inference_data(self, *, draws: int = 1000, random_seed: Any = None) -> Draws:
        """Return draws in the layout of `fit`, for `forecast`, the plots and ArviZ.

        They are not a posterior. The parameters are independent draws from the large-sample
        normal distribution of the estimates, on the scales θ1, log σ², atanh(1 + b) and log α.
        Each ``z`` is an exact draw given the counts and those parameters. In a short series
        this understates the uncertainty; `fit` does not.

        Raises
        ------
        ModelError
            Unless `converged`, or if the estimates are too uncertain for that approximation.
        """
        from pymc_gompertz.inference.estimation.normal_draws import normal_draws

        check_whole("draws", draws, 1)
        if not self.converged:
            raise ModelError(f"These estimates have no normal approximation. {self.message}")
        return normal_draws(self._series, self._maximum, draws, np.random.default_rng(random_seed))

    @property
    def _index(self) -> pd.Index:
        return _index_of(tuple(self._series.names)).copy()

    def _exact_maximum(self) -> Maximum:
        return self._maximum

    def _table(self) -> pd.DataFrame:
        return pd.concat([pd.concat([self.params, self.se], axis=1), self.derived])

    def __repr__(self) -> str:
        family = self._series.family
        model = f"{self._series.dynamics.label} dynamics, {family.label} {family.noun}s"
        lines = [
            f"{self._title}, {model}: {describe(self.data)}",
            self._table().to_string(float_format="{:.4g}".format, na_rep="-"),
            f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}",
            self.message,
        ]
        return "\n".join(lines).rstrip()
