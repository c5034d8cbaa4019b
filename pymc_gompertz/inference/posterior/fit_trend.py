"""`fit_trend`: the advised model, sampled until its index is exact enough."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz._compat import Draws
from pymc_gompertz.data.totals.groups import add_up
from pymc_gompertz.errors import ConvergenceWarning, warn
from pymc_gompertz.inference.posterior.diagnostics import (
    SMALLEST_ESS,
    convergence_problem,
    mixing_problem,
)
from pymc_gompertz.inference.posterior.fitting import Fitting
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.inference.posterior.results import posterior_of
from pymc_gompertz.inference.posterior.sampling import Sampled
from pymc_gompertz.model.advice import advised_options
from pymc_gompertz.model.ceiling import limit_paths
from pymc_gompertz.model.priors import AnyPriors
from pymc_gompertz.model.spec import make_spec

# Over all the chains. The first are enough for quantiles as far out as 1%.
_FIRST_DRAWS, _MOST_DRAWS = 4000, 64_000


def fit_trend(
    data: Any,
    *,
    method: str = "gibbs",
    priors: str | AnyPriors = "auto",
    dynamics: str | None = None,
    family: str | None = None,
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] | None = None,
    year_effect: bool | str | None = None,
    shocks: bool | None = None,
    draws: int | None = None,
    tune: int = 500,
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
    """Fit the model that we advise for trends, forecasts and risk, to one series or many sites.

    It allows for error in the counts and for rare sudden jumps. One series is averaged over five
    dynamics. Several sites share a trend and a path that can turn, and each fluctuates about that
    by as much as its own counts show. An option that is given overrides this choice.

    Parameters
    ----------
    data : CountData or array_like
        The counts, or anything that a `CountData` is made from.
    dynamics, family, pooling, year_effect, shocks : optional
        As in `fit`. By default: ``"average"`` or, for several sites, ``"gompertz_trend"``; the
        negative binomial, or the lognormal for an index; a shared ``trend`` and ``b``; ``"walk"``
        for several sites; and True. A dict of `pooling` changes only the parameters that it names.
    draws : int, optional
        Draws kept from each chain. By default, enough to give the index a bulk and a tail
        effective sample size of 400 at every time.
    compute_convergence_checks : bool
        Warn if the index has an R-hat above 1.01 or an effective sample size below 400.
    method, priors, covariates_on, tune, chains, cores, keep_z, thin_z, weights, by, target_accept
        As in `fit`.
    random_seed, progressbar
        As in `fit`.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        As from `fit`.

    Examples
    --------
    >>> idata = pg.fit_trend(pg.datasets.redstart(), random_seed=1)
    >>> pg.population_trend(idata)
    """
    model: dict[str, Any] = {"priors": priors, "dynamics": dynamics, "family": family}
    model |= {"pooling": pooling, "year_effect": year_effect, "shocks": shocks}
    spec = make_spec(data, covariates_on=covariates_on, **advised_options(data, **model))
    run: dict[str, Any] = {"tune": tune, "chains": chains, "cores": cores, "seed": random_seed}
    kept: dict[str, Any] = {"keep_z": keep_z, "thin_z": thin_z, "weights": weights, "by": by}
    fitting = Fitting(spec, method, target_accept, progressbar=progressbar, **run, **kept)

    length = math.ceil(_FIRST_DRAWS / chains) if draws is None else draws
    sampled = fitting.sample(length)
    judged = compute_convergence_checks or draws is None
    index = _diagnose_index(fitting, sampled) if judged else {}
    while draws is None and sampled.shape == (chains, length) and chains * length < _MOST_DRAWS:
        fewest = min((min(x["ess_bulk"], x["ess_tail"]) for x in index.values()), default=math.inf)
        if not fewest < SMALLEST_ESS:
            break
        length = math.ceil(min(length * 1.5 * SMALLEST_ESS / fewest, _MOST_DRAWS / chains))
        sampled = fitting.sample(length)
        index = _diagnose_index(fitting, sampled)

    idata = fitting.result(sampled, chosen=True)
    if compute_convergence_checks:
        # The parameters may mix slowly and leave the index exact, but must agree between chains.
        problem = mixing_problem(index) or convergence_problem(
            spec, posterior_of(idata), sites=spec.data.site is None, roughly=True
        )
        if problem:
            warn(problem, ConvergenceWarning)
    return idata


def _diagnose_index(fitting: Fitting, sampled: Sampled) -> dict[str, dict[str, float]]:
    """Diagnose the log of the total over the first total, at every later time."""
    posterior, times = sampled.posterior, fitting.spec.data.time
    if "total" in posterior:
        logs = np.log(posterior["total"].sum(axis=2))
    elif "z" not in posterior:  # one series, of which only the end is kept
        return {f"z in {times[-1]}": diagnose(posterior["z_last"])}
    elif fitting.spec.data.site is None:
        logs = posterior["z"]
    else:
        weights = fitting.groups.weights.to_numpy()[None]
        chains = [{name: x[i] for name, x in posterior.items()} for i in range(sampled.shape[0])]
        paths = (limit_paths(fitting.spec, chain, chain["z"]) for chain in chains)
        logs = np.log([add_up(weights, z)[:, 0] for z in paths])
    logs = logs + posterior.get("year_effect", 0.0)
    return {
        f"the index in {times[t]}": diagnose(logs[..., t] - logs[..., 0])
        for t in range(1, len(times))
    }
