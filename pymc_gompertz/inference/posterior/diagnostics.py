"""Whether a fit can be trusted: convergence, and the weight of the prior."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr

from pymc_gompertz._spelling import bare, either, spell
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.kernels.moments import moment_estimates
from pymc_gompertz.model.parameters import TREND
from pymc_gompertz.model.prior_forms import Conjugate, Direct
from pymc_gompertz.model.priors import DynamicsPriors, Priors, spell_priors
from pymc_gompertz.model.scales import spread_of
from pymc_gompertz.model.spec import ModelSpec

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
# The same for parameters that are no answer in themselves.
ROUGHLY = 1.1, 40


def scalars(posterior: xr.Dataset, names: Iterable[str]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield the variable, a label such as ``b[site 3]``, and the (chain, draw) draws of each."""
    for name in names:
        if name not in posterior:
            continue
        variable = posterior[name].transpose("chain", "draw", ...)
        values, indexes = variable.values, [variable.get_index(d) for d in variable.dims[2:]]
        for place in np.ndindex(values.shape[2:]):
            label = ", ".join(str(index[i]) for index, i in zip(indexes, place, strict=True))
            yield name, f"{name}[{label}]" if place else name, values[(..., *place)]


def judged_names(spec: ModelSpec, *, sites: bool = True) -> list[str]:
    """Name the parameters that convergence is judged by or, without `sites`, the shared ones."""
    priors = spec.all_priors[: None if sites else -len(spec.site_priors)]
    names = list(dict.fromkeys(prior.parameter.name for prior in priors))
    if spec.averaged:
        # b and the trend are 0 in many draws, or in all, which the diagnostics cannot take.
        return ["sigma2", *(name for name in names if name not in spec.site_priors)]
    return names


def convergence_problem(
    spec: ModelSpec, posterior: xr.Dataset, *, sites: bool = True
) -> str | None:
    """Diagnose the parameters of `judged_names`, and return their `mixing_problem`."""
    labelled = scalars(posterior, judged_names(spec, sites=sites))
    return mixing_problem({label: diagnose(draws) for _, label, draws in labelled})


def diagnose_parameters(
    spec: ModelSpec, posterior: Mapping[str, np.ndarray], *, sites: bool
) -> dict[str, dict[str, float]]:
    """Diagnose plain draws of `judged_names`. An entry of a vector goes by its position."""
    arrays = {
        name: posterior[name] for name in judged_names(spec, sites=sites) if name in posterior
    }
    return {
        name + (str(list(place)) if place else ""): diagnose(x[(..., *place)])
        for name, x in arrays.items()
        for place in np.ndindex(x.shape[2:])
    }


def shortfall(diagnosed: Mapping[str, Mapping[str, float]], wanted: float = SMALLEST_ESS) -> float:
    """Return the ESS that is `wanted` over the least among results of `diagnose`."""
    sizes = np.nan_to_num([(x["ess_bulk"], x["ess_tail"]) for x in diagnosed.values()], nan=1.0)
    return float(wanted / np.min(sizes, initial=np.inf))


def mixing_problem(
    diagnosed: Mapping[str, Mapping[str, float]],
    largest_r_hat: float = LARGEST_RHAT,
    smallest_ess: float = SMALLEST_ESS,
) -> str | None:
    """Describe the worst R-hat and ESS among results of `diagnose`, by label, if they are poor."""
    if not diagnosed:
        return None
    labels, found = list(diagnosed), []
    r_hat = np.nan_to_num([x["r_hat"] for x in diagnosed.values()], nan=np.inf, posinf=np.inf)
    sizes = np.nan_to_num([(x["ess_bulk"], x["ess_tail"]) for x in diagnosed.values()]).min(axis=1)
    worst, fewest = labels[r_hat.argmax()], labels[sizes.argmin()]
    if np.isinf(r_hat.max()):
        found.append(f"{worst} has too few distinct draws to judge")
    elif r_hat.max() > largest_r_hat:
        found.append(f"R-hat is {r_hat.max():.3f} for {worst} (want {largest_r_hat} or less)")
    if 0 < sizes.min() < smallest_ess:
        found.append(
            f"the effective sample size (ESS) is {sizes.min():.0f} for {fewest} "
            f"(want {smallest_ess} or more)"
        )
    if not found:
        return None
    return (
        f"The chains may not have converged: {'; '.join(found)}. Increase {bare('draws')} and "
        f"{bare('tune')}."
    )


def prior_problem(spec: ModelSpec, posterior: Mapping[str, np.ndarray]) -> str | None:
    """Describe how the prior swamps or contradicts the data, if it does."""
    if isinstance(spec.priors, Priors):
        conjugate = any(isinstance(prior, Conjugate) for prior in spec.site_priors.values())
        return _series_prior_problem(spec, spec.priors) if conjugate else None
    if isinstance(spec.priors, DynamicsPriors):
        return None if spec.averaged else _conflict(spec, posterior)
    found, in_python, in_command = [], [], []
    for name, setting in asdict(spec.priors).items():
        mean, sd = setting if isinstance(setting, tuple) else (0.0, setting)
        if name in posterior and abs((median := float(np.median(posterior[name]))) - mean) > 3 * sd:
            found.append(f"{name} is about {median:.3g}, over 3 prior sds from {mean:g}")
            width = float(f"{2 * abs(median - mean):.1g}")
            if isinstance(setting, tuple):
                in_python.append(f"{name}=({mean:g}, {width:g})")
                in_command.append(f"{name}={mean:g}:{width:g}")
            else:
                in_python.append(f"{name}={width:g}")
                in_command.append(in_python[-1])
    wider = either(
        python=f"priors=MultiSitePriors({', '.join(in_python)})",
        command=f"--priors {','.join(in_command)}",
    )
    remedy = f"Widen it, as with {wider}."
    return f"The prior pulls against the data: {'; '.join(found)}. {remedy}" if found else None


def _conflict(spec: ModelSpec, posterior: Mapping[str, np.ndarray]) -> str | None:
    """Name a parameter whose posterior lies far out in a normal or half-normal prior."""
    for prior in spec.site_priors.values():
        assert isinstance(prior, Direct)
        if prior.law.name.endswith("Normal") and prior.parameter.name in posterior:
            median = np.median(posterior[prior.parameter.name])
            if abs(prior.law.score(median ** (1 / prior.power))) > 3:
                return (
                    f"The prior pulls against the data: {prior.parameter.name} is about "
                    f"{median:.3g}, far out in {prior.describe('{:.3g}'.format)}. Unless that is "
                    f"intended, widen it in {spell_priors(DynamicsPriors)}."
                )
    return None


def _series_prior_problem(spec: ModelSpec, priors: Priors) -> str | None:
    """Compare the conjugate update with the data's own answer, as if the counts were exact."""
    centre, variance, effort = spread_of(spec.rough, spec.design, TREND in spec.dynamics.roles)
    n, distance = spec.data.observed.sum(), centre - priors.eta1
    scale = priors.phi2 + 0.5 * distance**2 / (priors.eta2 + 1 / n)
    ratio = (scale / variance + n / 2) / (priors.phi1 + n / 2)
    remedy = f"Unless that is intended, use {spell('priors', 'auto')}."
    if not 1 / 1.5 < ratio < 1.5:
        return (
            f"The prior swamps the data: it makes theta2 about {ratio:.2g} times what the counts "
            f"suggest, which distorts b too. {remedy}"
        )
    if priors.eta2 * n < 1:
        return f"The prior swamps the data: it weighs more on theta1 than all the counts. {remedy}"
    if spec.data.kind == "count" and not moment_estimates(spec.data.counts, effort)[1] > 1e-12:
        return (
            "The counts vary no more than Poisson noise would make them, so the prior swamps the "
            "data: theta2 is small, but its exact size and b come mostly from the prior."
        )
    return None
