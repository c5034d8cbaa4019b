"""`fit`: from counts to posterior draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz import errors
from pymc_gompertz._compat import Draws
from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz._spelling import spell
from pymc_gompertz._workers import usable_cores
from pymc_gompertz.data.totals.groups import Groups, make_groups
from pymc_gompertz.errors import ModelError, check_choice, check_share, check_whole, warn
from pymc_gompertz.inference.posterior.diagnostics import convergence_problem
from pymc_gompertz.inference.posterior.latent_store import Keep
from pymc_gompertz.inference.posterior.results import build_result, posterior_of
from pymc_gompertz.inference.posterior.sampling import SCHEMES, sample_posterior, warn_of_problems
from pymc_gompertz.model import DEFAULT_DYNAMICS, DEFAULT_FAMILY
from pymc_gompertz.model.priors import AnyPriors, Priors
from pymc_gompertz.model.spec import ModelSpec, make_spec


@none_if_omitted("dynamics", "family")
def fit(
    data: Any,
    *,
    method: str = "gibbs",
    priors: str | AnyPriors = "auto",
    dynamics: str | None = DEFAULT_DYNAMICS,
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool = False,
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
    year_effect : bool
        Add a regional fluctuation to every site's log rate, and report synchrony.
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
        and those that the options add. An average has ``b``, ``sigma2``, ``trend``, ``a`` and the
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
    spec = make_spec(data, priors=priors, pooling=pooling, year_effect=year_effect, **model)
    _check_method(method, spec, target_accept)
    run: dict[str, Any] = {
        "draws": check_whole("draws", draws, 1),
        "tune": check_whole("tune", tune, 0),
        "chains": check_whole("chains", chains, 1),
        "cores": usable_cores() if cores is None else check_whole("cores", cores, 1),
        "rng": np.random.default_rng(random_seed),
        "progressbar": progressbar,
    }
    groups = make_groups(spec.data, weights, by)
    keep = _keep(keep_z, thin_z, None if spec.data.site is None else groups)
    sampled = sample_posterior(spec, keep, method, target_accept, **run)
    posterior, stats, comparison = sampled
    if (made := sampled.shape) != (chains, draws):
        which = "each chain" if made[0] == chains else f"{made[0]} of {chains} chains"
        message = f"Interrupted: returning the first {made[1]:,} of {draws:,} draws of {which}."
        warn(message, errors.InterruptedWarning)
    totals = groups if "total" in posterior or weights is not None or by is not None else None
    idata = build_result(
        spec,
        posterior,
        stats,
        method=method,
        thin_z=keep.thin,
        comparison=comparison,
        chosen=chosen,
        totals=totals,
    )

    warn_of_problems(spec, sampled)
    if compute_convergence_checks and (problem := convergence_problem(spec, posterior_of(idata))):
        warn(problem, errors.ConvergenceWarning)
    return idata


def _keep(keep_z: str, thin_z: int, groups: Groups | None) -> Keep:
    check_choice("keep_z", keep_z, ("all", "summary"))
    if check_whole("thin_z", thin_z, 1) > 1 and keep_z == "summary":
        raise ModelError(
            f"{spell('keep_z', 'summary')} keeps no draws of z to thin. Omit it, or omit thin_z."
        )
    return Keep(keep_z == "summary", int(thin_z), None if groups is None else groups.matrix)


def _check_method(method: str, spec: ModelSpec, target_accept: float | None) -> None:
    check_choice("method", method, (*SCHEMES, "nuts"))
    plain = (spec.dynamics.name, spec.family.name) == ("gompertz", DEFAULT_FAMILY)
    if method == "paper" and (spec.data.n_sites > 1 or spec.data.covariate_names or not plain):
        raise ModelError(
            "The paper's scheme covers one Poisson series with Gompertz dynamics and no "
            f"covariates. Use {spell('method', 'gibbs')}, which is exact too."
        )
    if method == "paper" and not isinstance(spec.priors, Priors):
        raise ModelError(
            f"The paper's scheme needs the conjugate prior. Use {spell('method', 'gibbs')}."
        )
    if target_accept is None:
        return
    if method != "nuts":
        warn(
            f"target_accept does not apply to {spell('method', method)}, which has no step size to "
            "tune."
        )
    else:
        check_share("target_accept", target_accept)
