"""`fit_trend`: the advised model, sampled until its index is exact enough."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz._compat import Draws
from pymc_gompertz.data.counts import CountData, only_zeros
from pymc_gompertz.data.totals.groups import Groups
from pymc_gompertz.errors import ConvergenceWarning, warn
from pymc_gompertz.inference.posterior.diagnostics import (
    ROUGHLY,
    diagnose_parameters,
    mixing_problem,
    shortfall,
)
from pymc_gompertz.inference.posterior.fitting import Fitting
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.inference.posterior.sampling import Sampled
from pymc_gompertz.kernels.sampler.plan import MANY_SITES
from pymc_gompertz.model.advice import advised_options
from pymc_gompertz.model.ceiling import limit_paths
from pymc_gompertz.model.priors import AnyPriors
from pymc_gompertz.model.spec import make_spec


class _Run(NamedTuple):
    """Warm-up for each chain; the first and the most draws of all; and by how much those grow."""

    tune: int
    first: int
    most: int
    growth: tuple[float, float]


# Draws of a few sites are cheap, so they begin with enough for quantiles as far out as 1%.
_FEW = _Run(500, 4000, 64_000, (2.0, 8.0))
_MANY = _Run(120, 800, 8000, (1.15, 1.5))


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
    tune: int | None = None,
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
        effective sample size of 400 at every time, and an R-hat of 1.01 or less.
    tune : int, optional
        Warm-up draws of each chain: by default 500, or 120 for 32 sites or more.
    compute_convergence_checks : bool
        Warn if the index has an R-hat above 1.01 or an effective sample size below 400.
    method, priors, covariates_on, chains, cores, keep_z, thin_z, weights, by, target_accept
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
    usual = _MANY if spec.data.n_sites >= MANY_SITES and method == "gibbs" else _FEW
    run: dict[str, Any] = {"chains": chains, "cores": cores, "seed": random_seed}
    run["tune"] = usual.tune if tune is None else tune
    kept: dict[str, Any] = {"keep_z": keep_z, "thin_z": thin_z, "weights": weights, "by": by}
    fitting = Fitting(spec, method, target_accept, progressbar=progressbar, **run, **kept)

    if draws is None:
        sampled, problem = _sample_enough(fitting, usual)
    else:
        sampled = fitting.sample(draws)
        problem = _judge(fitting, sampled)[0] if compute_convergence_checks else None
    idata = fitting.result(sampled, chosen=True)
    if problem and compute_convergence_checks:
        warn(problem + _about_empty_sites(spec.data), ConvergenceWarning)
    return idata


def _sample_enough(fitting: Fitting, usual: _Run) -> tuple[Sampled, str | None]:
    """Lengthen the chains until nothing is wrong with them, or that takes too long."""
    length, longest = (math.ceil(n / fitting.chains) for n in (usual.first, usual.most))
    while True:
        problem, wanted = _judge(fitting, sampled := fitting.sample(length))
        longer = min(math.ceil(length * np.clip(wanted, *usual.growth)), longest)
        whole = sampled.shape == (fitting.chains, length)
        if not (problem and whole and longer > length and fitting.has_room(longer)):
            return sampled, problem
        length = longer
        del sampled  # or two sets of draws would be held at once


def _about_empty_sites(data: CountData) -> str:
    if data.site is None or not (n := np.count_nonzero(only_zeros(data))):
        return ""
    return f" Or leave out the sites with only zeros ({n:,}), which make the chains mix badly."


def _judge(fitting: Fitting, sampled: Sampled) -> tuple[str | None, float]:
    """Return what is wrong with the chains, and about how many times too short they are."""
    spec, index = fitting.spec, _diagnose_index(fitting, sampled)
    parameters = diagnose_parameters(spec, sampled.posterior, sites=spec.data.site is None)
    # The parameters may mix slowly and leave the index exact, but must agree between chains.
    problem = mixing_problem(index) or mixing_problem(parameters, *ROUGHLY)
    return problem, max(shortfall(index), shortfall(parameters, ROUGHLY[1]))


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
        whole = Groups(fitting.groups.weights)
        chains = [{name: x[i] for name, x in posterior.items()} for i in range(sampled.shape[0])]
        paths = (limit_paths(fitting.spec, chain, chain["z"]) for chain in chains)
        logs = np.log([whole.add_up(z)[:, 0] for z in paths])
    logs = logs + posterior.get("year_effect", 0.0)
    return {
        f"the index in {times[t]}": diagnose(logs[..., t] - logs[..., 0])
        for t in range(1, len(times))
    }
