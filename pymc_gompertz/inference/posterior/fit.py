"""`fit`: from counts to posterior draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz import errors
from pymc_gompertz._compat import Draws
from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz.errors import warn
from pymc_gompertz.inference.posterior.diagnostics import convergence_problem
from pymc_gompertz.inference.posterior.fitting import Fitting
from pymc_gompertz.inference.posterior.results import posterior_of
from pymc_gompertz.model import DEFAULT_DYNAMICS, DEFAULT_FAMILY
from pymc_gompertz.model.priors import AnyPriors
from pymc_gompertz.model.spec import make_spec


@none_if_omitted("dynamics", "family", "year_effect")
def fit(
    data: Any,
    *,
    method: str = "gibbs",
    priors: str | AnyPriors = "auto",
    dynamics: str | None = DEFAULT_DYNAMICS,
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool | str | None = False,
    shocks: bool = False,
    draws: int = 2000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    keep_z: str = "all",
    thin_z: int = 1,
    weights: Any = None,
    by: Any = None,
    target_accept: float | None = None,
    compute_convergence_checks: bool = True,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Draws:
    """Draw from the posterior of a population model, for one series or several sites.

    Ctrl-C after warm-up returns the draws so far, unless they are being averaged.

    Parameters
    ----------
    data : CountData or array_like
        The counts, or anything that a `CountData` is made from.
    method : {"gibbs", "paper", "nuts"}
        The exact compiled sampler; the slower-mixing scheme of Onorati, Ruiz-Suarez and Craiu
        alone (one Poisson series without covariates); or NUTS, by nutpie if it is installed.
    priors : {"auto", "paper"}, Priors, DynamicsPriors or MultiSitePriors
        ``"auto"`` is weak on the scale of the data. The paper's prior swamps a steady population.
    dynamics : str
        How log abundance changes. ``"gompertz"`` fluctuates around a fixed level,
        ``"gompertz_trend"`` around a line in time, and ``"gompertz_transient"`` approaches its
        level from anywhere. ``"random_walk"`` is not regulated, and ``"exponential"`` adds a
        trend to that. ``"average"`` mixes the five by their probabilities: use it to forecast
        one series.
    family : {"poisson", "negative_binomial", "lognormal"}
        The error in the counts. The negative binomial has variance μ + μ² / α. The lognormal is
        for indices, densities and estimates, and is the default for data read as such: their
        logs err by ``obs_sd``, beside any known standard error.
    covariates_on : {"growth", "level"}
        Whether the data's covariates at time t add to the growth into t, or to log abundance at t.
    pooling : {"pooled", "shared", "separate"} or dict
        How sites share the parameters. A dict such as ``{"b": "shared"}`` chooses for each.
    year_effect : bool or "walk"
        Add a shared path to every site's log rate, and report synchrony. True is a fluctuation
        around 0. ``"walk"`` can turn, and need not come back.
    shocks : bool
        Allow sudden jumps, about once in 50 years and mostly down. Those of several sites are in
        their year effect, which is then ``"walk"`` unless it is given.
    draws, tune, chains : int
        Draws kept from each chain, warm-up draws before them, and the number of chains.
    cores : int, optional
        Chains run at once; by default as many as there are cores. The draws do not depend on it.
    keep_z : {"all", "summary"}
        ``"summary"`` keeps only z's last time, as ``z_last``, and its mean and sd.
    thin_z : int
        Keep the whole of z at only every so many draws, besides that summary.
    weights, by : dict, Series, sequence or str, optional
        Each site's weight and group, as in `abundance_index`. They do not change the posterior:
        the fit remembers them, and keeps every draw of their totals if it does not keep all of z.
    target_accept : float, optional
        For ``method="nuts"``: raise it towards 1 to cure divergences.
    compute_convergence_checks : bool
        Warn if R-hat is above 1.01 or an effective sample size below 400.
    random_seed : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    progressbar : bool
        Show progress in a terminal or notebook.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever ``pm.sample`` returns. Its posterior has ``z``, the parameters of the dynamics
        (by default ``theta1``, ``theta2``, ``b``, ``a``, ``sigma2`` and ``carrying_capacity``),
        and those that the options add: ``shock`` has, as its mean, each time's probability of
        a shock. An average has ``b``, ``sigma2``, ``trend``, ``a`` and the
        coordinate ``dynamics``. A thinned or summarised z is in the group ``latent``, and the
        totals over sites are then in ``totals``.

    Warns
    -----
    GompertzWarning
        If the counts have a trend that the dynamics cannot follow, or the prior swamps them.

    Raises
    ------
    DataError, ModelError
        If the data or the options cannot be used, or the draws would not fit in memory.

    Examples
    --------
    >>> idata = pg.fit(pg.datasets.redstart(), random_seed=1)
    >>> pg.summary(idata)
    """
    chosen = dynamics is not None or method == "paper"
    dynamics = DEFAULT_DYNAMICS if dynamics is None else dynamics
    model: dict[str, Any] = {"dynamics": dynamics, "family": family, "covariates_on": covariates_on}
    model |= {"pooling": pooling, "year_effect": year_effect, "shocks": shocks}
    spec = make_spec(data, priors=priors, **model)
    run: dict[str, Any] = {"tune": tune, "chains": chains, "cores": cores, "seed": random_seed}
    kept: dict[str, Any] = {"keep_z": keep_z, "thin_z": thin_z, "weights": weights, "by": by}
    fitting = Fitting(spec, method, target_accept, progressbar=progressbar, **run, **kept)
    idata = fitting.result(fitting.sample(draws), chosen=chosen)
    if compute_convergence_checks and (problem := convergence_problem(spec, posterior_of(idata))):
        warn(problem, errors.ConvergenceWarning)
    return idata
