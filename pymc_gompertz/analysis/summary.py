"""`summary`: a fit as one table, in an ecologist's words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.detection import observer_effects, term_effects
from pymc_gompertz.errors import ModelError, check_share
from pymc_gompertz.inference.posterior.diagnostics import scalars
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.inference.posterior.results import posterior_of, read_result
from pymc_gompertz.model import AVERAGE, vocabulary
from pymc_gompertz.model.dynamics.average import find_any_dynamics
from pymc_gompertz.model.layout import read_options
from pymc_gompertz.model.spec import ModelSpec


def summary(idata: Draws, *, prob: float = 0.95, sites: bool = True) -> pd.DataFrame:
    """Tabulate a fit's parameters.

    It gives medians and not means, because θ2's posterior has a very heavy tail.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        Draws from `fit` or ``pm.sample``, with this package's variable names.
    prob : float
        The probability of the central credible interval.
    sites : bool
        For several sites, whether to add each site's rows after those that the sites share;
        and whether to add each observer's.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with ``median``, ``lower``, ``upper``, ``ess_bulk``,
        ``ess_tail``, ``r_hat`` and ``meaning``. The effects of detection and of observers come
        last, as percent changes in the count, and their meaning names the baseline.

    Notes
    -----
    The prior keeps b below 0, so its interval always excludes 0 and is no evidence of density
    dependence. `density_dependence_test` is the test, and `compare_dynamics` the Bayesian answer.
    """
    check_share("prob", prob)
    posterior = posterior_of(idata)
    meanings = {name: p.meaning for name, p in vocabulary.everything().items()}
    if not any(name in posterior for name in meanings):
        raise ModelError(
            "These draws have no theta1, theta2 or b. For a model with names of your own, use "
            "arviz.summary."
        )
    constants = groups_of(idata).get("constant_data", xr.Dataset())
    if "option" in constants.coords:
        dynamics = find_any_dynamics(read_options(constants["option"].values)["dynamics"])
        meanings |= {p.name: p.meaning for p in dynamics.parameters + dynamics.derived}
        if dynamics.name == AVERAGE:  # its a only serves to recover theta1
            posterior = posterior.drop_vars("a", errors="ignore")
    names = list(meanings)
    if "site" in posterior.dims:
        names = [*vocabulary.shared(), *(vocabulary.of_site() if sites else ())]
    on_level = "theta1_at_mean" in posterior or "level_covariates" in constants
    if "theta1_at_mean" in posterior:
        for name in ("theta1", "a", "carrying_capacity"):
            meanings[name] += ", with every covariate at 0"
    meanings["coef"] += " on log abundance" if on_level else " on growth"

    found = [(label, x, meanings[name]) for name, label, x in scalars(posterior, names)]
    if "visit_cell" in constants:
        found += _of_counting(read_result(idata)[0], posterior, observers=sites)
    rows = {}
    for label, draws, meaning in found:
        # An infinite draw of exp θ1 must not turn its neighbours' quantiles into NaN.
        finite = np.minimum(draws, np.finfo(float).max)
        quantiles = np.quantile(finite, [0.5, (1 - prob) / 2, (1 + prob) / 2])
        rows[label] = [*quantiles, *diagnose(draws).values(), meaning]
    columns = ["median", "lower", "upper", "ess_bulk", "ess_tail", "r_hat", "meaning"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")


def _of_counting(
    spec: ModelSpec, posterior: xr.Dataset, *, observers: bool
) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield the label, draws and meaning of each effect on the count alone."""
    kinds = {"detection": term_effects(spec, posterior)}
    if observers:
        kinds["observer"] = observer_effects(spec, posterior)
    for kind, effects in kinds.items():
        for effect in effects:
            meaning = f"percent change in the count with {effect.contrast}"
            if effect.entangled:
                meaning += "; the counts cannot separate this from a real change"
            yield f"{kind}_percent[{effect.label}]", effect.draws, meaning
