"""A series' posterior as a row. It works on plain arrays, as labelling them is slow."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.data.totals.change import IF_YEARLY, percent, trend_columns
from pymc_gompertz.errors import warn
from pymc_gompertz.inference.entanglement import entanglement_problems
from pymc_gompertz.inference.posterior.diagnostics import judged_names, mixing_problem
from pymc_gompertz.inference.posterior.latent_store import Keep
from pymc_gompertz.inference.posterior.mixing import diagnose, sorted_quantiles
from pymc_gompertz.inference.posterior.sampling import Sampled, Sampler, warn_of_problems
from pymc_gompertz.model.advice import advised_options
from pymc_gompertz.model.detection import DETECTION, OBSERVER_SD
from pymc_gompertz.model.dynamics.average import CANDIDATES
from pymc_gompertz.model.spec import ModelSpec, make_spec

# No more of z is kept than a trend needs.
_NUMBERS_KEPT, _FEWEST_PATHS = 2_000_000, 400
_SHORT_RUN = {"draws": 1200, "tune": 300}
_ENDS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}


def posterior_row(
    series: CountData, options: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    """Fit a series, and return its status, estimates, trend and diagnostics."""
    years = years_in_step(series.time, options.get("steps_per_year"))
    model = {name: options[name] for name in ("priors", "dynamics", "family", "covariates_on")}
    run = {name: options[name] for name in ("chains", "draws", "tune")}
    spec, sampled = _fit(series, model, run, rng)
    for problem in entanglement_problems(spec):
        warn(problem)
    diagnosed = {label: diagnose(x) for label, x in _scalars(spec, sampled, judged_names(spec))}
    row: dict[str, Any] = {"status": mixing_problem(diagnosed) or "ok"}
    reported = spec.dynamics.parameters + spec.dynamics.derived + spec.family.parameters
    names = [*(p.name for p in reported), "coef", DETECTION.name, OBSERVER_SD.name]
    for label, draws in _scalars(spec, sampled, names):
        ordered = np.sort(np.minimum(draws, np.finfo(float).max), axis=None)
        row |= {label + end: float(sorted_quantiles(ordered, p)) for end, p in _ENDS.items()}
    if spec.detection and spec.detection.terms:  # each series has its own
        baselines = dict.fromkeys(f"{x.column}={x.baseline}" for x in spec.detection.terms)
        row["detection_baseline"] = "; ".join(baselines)
    if sampled.comparison:
        chances = zip(CANDIDATES, sampled.comparison["probability"].tolist(), strict=True)
        row |= {f"probability[{name}]": chance for name, chance in chances}

    run = {name: min(n, options["chains"] * options[name]) for name, n in _SHORT_RUN.items()}
    if spec.level_is_fixed or spec.family.wider:
        spec, sampled = _fit(series, _for_trend(spec, model), run | {"chains": 1}, rng)
    row |= _trend(series, sampled.posterior["z"], years) | {"trend_family": spec.family.name}
    ess_bulk, ess_tail, r_hat = np.array([list(x.values()) for x in diagnosed.values()]).T
    return row | {"ess_bulk": ess_bulk.min(), "ess_tail": ess_tail.min(), "r_hat": r_hat.max()}


def _for_trend(spec: ModelSpec, model: dict[str, Any]) -> dict[str, Any]:
    """Return the advised model, but with the user's dynamics if they allow a trend."""
    dynamics = "gompertz_trend" if spec.level_is_fixed else spec.dynamics.name
    family = spec.family.with_error
    return advised_options(spec.data, **model | {"dynamics": dynamics, "family": family})


def _fit(
    series: CountData, model: dict[str, Any], run: dict[str, Any], rng: np.random.Generator
) -> tuple[ModelSpec, Sampled]:
    spec, wanted = make_spec(series, **model), max(_NUMBERS_KEPT // series.n_times, _FEWEST_PATHS)
    keep = Keep(thin=max(1, run["chains"] * run["draws"] // wanted))
    how = {"tune": run["tune"], "chains": run["chains"], "cores": 1, "progressbar": False}
    sampled = Sampler(spec, keep, **how, rng=rng).draw(run["draws"])
    if sampled.shape != (run["chains"], run["draws"]):
        raise KeyboardInterrupt  # which was answered with part of the draws
    warn_of_problems(spec, sampled)
    return spec, sampled


def _scalars(
    spec: ModelSpec, sampled: Sampled, names: Iterable[str]
) -> Iterator[tuple[str, np.ndarray]]:
    for name in filter(sampled.posterior.__contains__, names):
        draws = sampled.posterior[name]
        if name == "coef":
            for k, covariate in enumerate(spec.data.covariate_names):
                yield f"coef[{covariate}]", draws[..., k]
        elif name == DETECTION.name and spec.detection:
            for k, term in enumerate(spec.detection.terms):
                yield f"detection_percent[{term.label}]", percent(draws[..., k])
        else:
            yield name, draws


def _trend(series: CountData, z: np.ndarray, years: float | None) -> dict[str, Any]:
    """Describe the change from the first count to the last."""
    counted = np.flatnonzero(series.observed)
    columns = trend_columns(
        z.reshape(-1, series.n_times)[:, counted[0] : counted[-1] + 1], years, 0.95
    )
    row = {name: x.item() for name, x in columns.items()}
    return row | {"trend_class": row["trend_class"] + IF_YEARLY * (years is None)}
