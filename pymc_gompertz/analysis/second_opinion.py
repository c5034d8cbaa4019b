"""The advised model, fitted quietly to the counts of another fit."""

from typing import Any

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.data.totals.groups import Groups
from pymc_gompertz.errors import quietly
from pymc_gompertz.inference.posterior.fit_trend import fit_trend


def fit_advised(
    fitted: Fitted, chains: int, draws: int, seed: Any, groups: Groups | None = None
) -> Draws:
    """Call `fit_trend` on the same data, with the covariates acting in the same way."""
    with quietly():
        return fit_trend(
            fitted.data,
            family=fitted.spec.family.with_error,
            covariates_on=fitted.spec.design.acts_on,
            weights=None if groups is None else groups.weights,
            chains=chains,
            draws=draws,
            compute_convergence_checks=False,
            random_seed=seed,
            progressbar=False,
        )
