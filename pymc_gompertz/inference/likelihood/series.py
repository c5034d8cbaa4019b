"""One series and its model, as the likelihood methods see it."""

import copy
import math
from typing import Self

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.families import check_family, draw_counts
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.likelihood.grid_filter import Process
from pymc_gompertz.model.covariates import make_design

_TAKEN = ("theta1", "theta2", "b", "alpha", "a", "sigma2", "carrying_capacity")


class Series:
    """Counts, effort, covariates and family.

    Attributes
    ----------
    names
        The reported parameters: θ1, θ2, b, then α if `overdispersed`, then the coefficients.
    level_centre
        What each coefficient adds to θ1 at the covariates' means: 0 if they act on growth.
    """

    def __init__(self, data: CountData, family: str, covariates_on: str, *, caller: str) -> None:
        if data.site is not None:
            raise DataError(
                f"{caller} takes one series, and these data hold {data.n_sites:,} sites. Use "
                'data.select(site) for one of them, fit_many(data, method="mle") for each on its '
                "own, or fit(data) for one model of them all."
            )
        check_family(family)
        self.data, self.family, self.covariates_on = data, family, covariates_on
        self.counts, self.observed = data.counts, data.observed
        self.log_effort = np.log(data.effort)
        self.design = make_design(data, covariates_on)
        self.overdispersed = family != "poisson"
        self.level_centre = self.design.centre * (not self.design.on_growth)
        self.first_coef = 3 + self.overdispersed
        covariates = [f"coef[{name}]" if name in _TAKEN else name for name in data.covariate_names]
        self.names = [*_TAKEN[: self.first_coef], *covariates]

    def mean_path(self, level: float, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a `Process`'s offset and growth, given θ1 at the covariates' means."""
        effect = self.design.values.dot(coef)
        if self.design.on_growth:
            return self.log_effort + level, effect
        return self.log_effort + level + effect, np.zeros(len(effect))

    def by_coef(self, gradient: Process, first: int = 0) -> np.ndarray:
        """Carry a gradient in offset and growth, from time `first` on, to the coefficients."""
        by_effect = gradient.growth if self.design.on_growth else gradient.offset
        return by_effect @ self.design.values[first:]

    def process_at(self, values: np.ndarray) -> Process:
        """Return the process at parameters in the order of `names`."""
        coef = values[self.first_coef :]
        k = 1 / values[3] if self.overdispersed else 0.0
        offset, growth = self.mean_path(values[0] + self.level_centre @ coef, coef)
        return Process.stationary(offset, growth, values[1], values[2], k)

    def replicate(self, log_rate: np.ndarray, k: float, rng: np.random.Generator) -> Self:
        """Return this series with new counts at the same times, drawn at these log rates."""
        counts = draw_counts(np.exp(np.minimum(log_rate, 60.0)), 1 / k if k else None, rng)
        twin = copy.copy(self)
        twin.counts = np.where(self.observed, counts, math.nan)
        return twin
