"""Run `mle` or `fit` on random, often extreme, data sets, and count what goes wrong.

    python benchmarks/stress.py mle --sets 2000 --seconds 120 --out stress-mle.jsonl

The sets take every dynamics and family in turn; `sites` is `fit` on several sites. Data set i
depends on i alone. Each result is appended to the file, and a new run carries on from there. A
failure is a hang, a crash, a stray warning, a NaN, or a poor result without its warning.
"""

import argparse
import faulthandler
import itertools
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from chunks import resume

import pymc_gompertz as pg
from pymc_gompertz._compat import ess, groups_of, rhat
from pymc_gompertz.model import AVERAGE, DYNAMICS_NAMES, FAMILY_NAMES
from pymc_gompertz.model.spec import make_spec

RUN = {"draws": 500, "tune": 500, "cores": 1, "progressbar": False}
HANG_SECONDS = 300


def true_parameters(dynamics, family, rng):
    near_edge = 10 ** rng.uniform(-4, -1)
    level = rng.uniform(*[(-4, 0), (0, 5), (5, 27.6)][rng.integers(3)])
    variance = 10 ** (rng.uniform(-2, 1) if rng.random() < 0.8 else rng.uniform(-12, -2))
    b = rng.choice([-near_edge, near_edge - 2, rng.uniform(-2, 0)], p=[0.25, 0.15, 0.6])
    trend = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 0)
    gompertz = {"theta1": level, "theta2": variance, "b": b}
    walk = {"sigma2": variance / 4, "start_mean": level}
    truth = {
        "gompertz": gompertz,
        "gompertz_trend": gompertz | {"trend": trend},
        "gompertz_transient": gompertz | {"start_mean": level + rng.normal(0, 3)},
        "random_walk": walk,
        "exponential": walk | {"trend": trend},
    }[dynamics]
    return (
        truth
        | {
            "poisson": {},
            "negative_binomial": {"alpha": 10 ** rng.uniform(-0.5, 2.5)},
            "lognormal": {"obs_sd": 10 ** rng.uniform(-4, 0.3)},
        }[family]
    )


def data_set(index, method):
    """Return data that can be fitted, the model's options, and the true parameters."""
    rng = np.random.default_rng([7, index])
    models = list(itertools.product(DYNAMICS_NAMES + (AVERAGE,) * (method == "fit"), FAMILY_NAMES))
    fitted, family = models[index % len(models)]
    while True:
        dynamics = str(rng.choice(DYNAMICS_NAMES)) if fitted == AVERAGE else fitted
        n_times = round(np.exp(rng.uniform(np.log(3), np.log(40 if method == "sites" else 1000))))
        truth = true_parameters(dynamics, family, rng)
        options, given, sites = {"dynamics": dynamics, "family": family}, {}, {}
        if rng.random() < 0.2:
            given["effort"] = np.exp(rng.normal(0, 1, n_times))
        if rng.random() < 0.15 and n_times > 5:
            given["covariates"], truth["coef"] = {"x": rng.normal(0, 1, n_times)}, [0.2]
            options["covariates_on"] = str(rng.choice(["growth", "level"]))
        if method == "sites":
            sites["site"] = np.arange(rng.choice([2, 5, 40, 70]))
            level = "theta1" if "theta1" in truth else "start_mean"
            truth[level] += rng.choice([0, 0.3, 2]) * rng.normal(size=len(sites["site"]))
        try:
            counts = pg.simulate(
                n_times, **truth, **options, **given, **sites, random_seed=rng
            ).counts
            missing = rng.random(counts.shape) < rng.choice([0, 0, 0.2, 0.5, 0.9])
            kind = "index" if family == "lognormal" else "count"
            data = pg.CountData(np.where(missing, np.nan, counts), **given, kind=kind)
        except (pg.DataError, pg.ModelError):  # beyond any count, all zeros, or too few counts
            continue
        if counts.max() <= 1e14:
            truth.pop("start_mean", None)  # a fit's start is its own
            if sites:
                options["year_effect"] = bool(rng.random() < 0.5)
            return data, options | {"dynamics": fitted}, truth


def check_mle(index, data, options, truth):
    """Return the outcome, whether it calls for a warning, and any fault."""
    result = pg.mle(data, **options)
    most = np.inf if data.kind == "index" else 0
    if result.params.isna().any() or not -np.inf < result.loglik <= most:
        return result.status, not result.converged, "NaN"
    fault = None
    if result.converged != bool(np.isfinite(result.se).all()):
        fault = "standard errors at odds with the status"
    elif result.loglik < pg.loglik(data, **truth, **options) - 1e-4:
        fault = "below the likelihood of the true parameters"
    if index % 10 == 0 and data.n_times <= 200:
        ends, margin = result.conf_int(), 1e-6 * (1 + result.params.abs().clip(upper=1e300))
        if not (
            (ends.lower - margin <= result.params) & (result.params <= ends.upper + margin)
        ).all():
            fault = "an interval without its estimate"
    return result.status, not result.converged, fault


def check_fit(index, data, options, truth):
    idata = pg.fit(data, **options, **RUN, random_seed=index)
    posterior = groups_of(idata)["posterior"]
    if any(np.isnan(values).any() for values in posterior.data_vars.values()):
        return "poor", True, "NaN"
    if data.site is None:
        names = [name for name in truth if name in posterior and name != "coef"]
    else:
        names = [name for name in posterior if name.endswith(("_mu", "_sd"))]
    draws = [posterior[name].to_numpy() for name in names if posterior[name].ndim == 2]
    poor = any(rhat(x) > 1.02 or min(ess(x), ess(x, "tail")) < 200 for x in draws if np.ptp(x))
    if poor or options != {"dynamics": "gompertz", "family": "poisson"}:
        return "poor" if poor else "ok", poor, None
    # The exact likelihood shows whether chains that agree have all missed a better region.
    priors = make_spec(data).priors
    visited = np.array(draws)[:, :, ::250].reshape(3, -1).T
    best = max(log_posterior(data, priors, *point) for point in visited)
    missed = log_posterior(data, priors, **truth) > best + 6
    return "ok", False, "the true parameters beat every draw" if missed else None


def log_posterior(data, priors, theta1, theta2, b):
    """In log θ2, atanh r, and θ1 over its rough posterior sd."""
    spread = 0.5 * np.log(theta2 / (1 + data.n_times * -b / (2 + b)) + 1 / np.nansum(data.counts))
    scale = priors.phi2 + (theta1 - priors.eta1) ** 2 / (2 * priors.eta2)
    prior = -(priors.phi1 + 0.5) * np.log(theta2) - scale / theta2 + np.log(-b * (2 + b))
    return prior + spread + pg.loglik(data, theta1=theta1, theta2=theta2, b=b)


def run_one(method, index):
    with warnings.catch_warnings(action="ignore"):
        data, options, truth = data_set(index, method)
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            check = check_mle if method == "mle" else check_fit
            outcome, poor, fault = check(index, data, options, truth)
        except (pg.DataError, pg.ModelError) as error:
            return {"outcome": "refused", "fault": None, "seconds": 0, "reason": str(error)}
        except Exception as error:
            outcome, poor, fault = "crash", False, repr(error)
    warning = pg.GompertzWarning if method == "mle" else pg.ConvergenceWarning
    stray = [w for w in caught if not issubclass(w.category, pg.GompertzWarning)]
    if stray:
        fault = fault or f"stray warning: {stray[0].message}"
    elif poor and not any(issubclass(w.category, warning) for w in caught):
        fault = fault or "a poor result without a warning"
    seconds = round(time.process_time() - start, 3)
    return {"outcome": outcome, "fault": fault, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("method", choices=["mle", "fit", "sites"])
    parser.add_argument("--sets", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()

    rows = resume(
        arguments.out,
        range(arguments.sets),
        lambda index: run_one(arguments.method, index),
        arguments.seconds,
    )
    slowest = max(rows, key=lambda row: row["seconds"])
    print(f"{len(rows)} of {arguments.sets}:", dict(Counter(row["outcome"] for row in rows)))
    print(f"median {np.median([row['seconds'] for row in rows]):.3f} s; slowest {slowest}")
    for reason, n in Counter(row["reason"][:60] for row in rows if "reason" in row).items():
        print(f"{n} refused: {reason}…")
    faults = [row for row in rows if row["fault"]]
    print(f"{len(faults)} faults", *faults, sep="\n")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
