"""`simulate`: counts from the model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.convert import to_survey
from pymc_gompertz.data.counts import CountData, from_survey
from pymc_gompertz.data.limits import MAX_CELLS, MAX_TIMES
from pymc_gompertz.errors import DataError, ModelError, check_whole
from pymc_gompertz.kernels.process import from_middle
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.covariates import make_design, read_coef
from pymc_gompertz.model.dynamics import find_dynamics
from pymc_gompertz.model.dynamics.year_effect import (
    YEAR_EFFECTS,
    Walk,
    YearEffect,
    choose_year_effect,
)
from pymc_gompertz.model.families import find_family
from pymc_gompertz.model.inputs import check_values
from pymc_gompertz.model.shocks import shocks_of, step_length
from pymc_gompertz.model.simulated_visits import count_visits, plan_visits
from pymc_gompertz.model.structure import Structure

_START = {"start_mean": math.log(100), "start_sd": 1e-9}
_OF_YEAR = {p.name: p for kind in YEAR_EFFECTS.values() for p in kind.parameters}


def simulate(
    n_times: int,
    *,
    theta1: ArrayLike | None = None,
    theta2: ArrayLike | None = None,
    b: ArrayLike | None = None,
    dynamics: str = "gompertz",
    family: str = DEFAULT_FAMILY,
    alpha: float | None = None,
    n_sites: int | None = None,
    time: Any = None,
    site: Any = None,
    effort: Any = None,
    covariates: Any = None,
    coef: ArrayLike | Mapping[str, float] | None = None,
    covariates_on: str = "growth",
    random_seed: Any = None,
    year_effect: bool | str | None = None,
    shocks: bool = False,
    detection: Any = None,
    observer: Any = None,
    detection_effects: ArrayLike | Mapping[str, float] | None = None,
    observer_sd: float | None = None,
    **parameters: ArrayLike,
) -> CountData:
    """Simulate counts from the model.

    Parameters
    ----------
    n_times : int
        The length of each series.
    theta1, theta2, b : float or array_like
        The mean and the variance of log abundance, and the density dependence, −2 < b < 0.
        Arrays give one value for each site.
    dynamics, family : str
        As in `fit`.
    alpha, **parameters : optional
        The parameters that other families and dynamics have: ``obs_sd``, ``sigma2`` and ``trend``.
        An array of ``alpha`` or ``obs_sd`` gives each site its own counting error.
        Dynamics that are not stationary start at an abundance of 100, or at ``start_mean`` on the
        log scale, give or take ``start_sd``.
    n_sites : int, optional
        The number of sites, if neither the parameters nor `site` give it.
    time, site, effort, covariates : optional
        As in `CountData`.
    coef : array_like or mapping, optional
        The coefficient of each covariate, in order or by name.
    covariates_on : {"growth", "level"}
        Whether the covariates, centred, add to the growth into each time, or add to log
        abundance as they are.
    random_seed : int or numpy.random.Generator, optional
    year_effect : bool or "walk", optional
        As in `fit`. True needs ``year_sd`` and ``year_atanh_r``. ``"walk"`` needs one or more of
        ``year_sd``, ``year_step_sd`` and ``year_drift_sd``, and the others are 0.
    shocks : bool
        As in `fit`: rare jumps in one series, or lasting ones that all sites share.
    detection, observer : optional
        As in `CountData`. Arrays of site × time × visit give several visits, of which those with
        None or NaN are missed.
    detection_effects : array_like or mapping, optional
        The effect of each detection term on the log count, in order or by label: a column's name
        or, for a category other than the baseline, such as ``"method=drone"``.
    observer_sd : float, optional
        The sd of the observers' effects on the log count.

    Returns
    -------
    CountData
        It may by chance be all zeros, which the fitting functions refuse.
    """
    process_of, observation = find_dynamics(dynamics), find_family(family)
    of_year = {name: parameters.pop(name) for name in _OF_YEAR if name in parameters}
    given = {"theta1": theta1, "theta2": theta2, "b": b, "alpha": alpha, **parameters}
    values = check_values(process_of, observation, given, _START, by_site=True)
    shape = _shape(n_times, n_sites, site, values)
    survey = to_survey(np.zeros(shape), time, site, effort, covariates)._replace(
        kind=observation.kind
    )
    if len(survey.time) != n_times:
        raise DataError("time must be evenly spaced, without gaps, to simulate.")
    blank = from_survey(survey)
    design = make_design(blank, covariates_on, to_fit=False)
    coef = read_coef(coef, blank.covariate_names)

    by_site = {name: value[..., None] for name, value in values.items()}
    model = Structure(blank, process_of, observation, design, {}, from_middle(n_times)[0])
    process = model.process(model.at_covariate_means(by_site, coef), coef)
    rng = np.random.default_rng(random_seed)
    jumps = shocks_of(shocks, blank.time)
    kind = YEAR_EFFECTS.get(choose_year_effect(year_effect, jumps is not None and shape[0] > 1))
    of_year = _check_year(kind, of_year, may_be_flat=jumps is not None)
    if kind:
        year = kind(step_length(blank.time), jumps).draw(of_year, (n_times,), rng, after=None)
        process = process.plus(level=year["year_effect"])
    elif jumps:
        process = jumps.at_random(process, shape, rng)
    with np.errstate(over="ignore"):
        abundance = np.exp(process.draw(shape, rng))
        expected = abundance * blank.effort
    k = np.broadcast_to(observation.dispersion(values), shape[:1])
    if detection is not None or observer is not None:

        def draw(mean: np.ndarray, sites: np.ndarray) -> np.ndarray:
            return observation.draw(mean, k[sites], rng)

        planned = plan_visits(survey, detection, observer)
        return from_survey(
            count_visits(planned, abundance, detection_effects, observer_sd, draw, rng)
        )
    if detection_effects is not None or observer_sd is not None:
        raise ModelError("detection_effects needs detection, and observer_sd needs observer.")
    counts = observation.draw(expected, k[:, None], rng)
    return from_survey(survey._replace(counts=np.where(np.isnan(survey.counts), np.nan, counts)))


def _check_year(kind: type[YearEffect] | None, given: dict, may_be_flat: bool) -> dict[str, Any]:
    """Return the parameters of the year effect. An sd may be 0, and a walk's are by default."""
    wanted = {p.name: p for p in kind.parameters} if kind else {}
    if unknown := sorted(given.keys() - wanted.keys()):
        option = next(k for k, x in YEAR_EFFECTS.items() if _OF_YEAR[unknown[0]] in x.parameters)
        raise ModelError(
            f"{unknown[0]} belongs to {spell('year_effect', option)}. Give both or neither."
        )
    if kind is Walk and (given or may_be_flat):
        given = dict.fromkeys(wanted, 0.0) | given
    if missing := [name for name in wanted if name not in given]:
        raise ModelError(f"The year effect needs {missing[0]}: the {wanted[missing[0]].meaning}.")
    return {
        name: replace(p, edges={0.0: ""}).check(given[name], edges=True, by_site=False)
        for name, p in wanted.items()
    }


def _shape(n_times: int, n_sites: int | None, site: Any, values: dict) -> tuple[int, int]:
    check_whole("n_times", n_times, 1)
    sizes = {len(value) for value in values.values() if value.ndim}
    sizes |= set() if n_sites is None else {check_whole("n_sites", n_sites, 1)}
    sizes |= set() if site is None else {np.size(site)}
    if len(sizes) > 1:
        raise ValueError(
            f"n_sites, site and the parameters disagree on the number of sites: {sorted(sizes)}."
        )
    n_sites = sizes.pop() if sizes else 1
    if n_times > MAX_TIMES or n_sites * n_times > MAX_CELLS:
        raise ValueError(f"The limits are {MAX_TIMES:,} times and {MAX_CELLS:,} counts in all.")
    return n_sites, n_times
