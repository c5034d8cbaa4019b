"""Covariates and other families and dynamics, beside nutpie on `build_model`.

Agreement is the largest difference in the share of draws below the 10%, 50% and 90% quantiles
of any parameter, in Monte Carlo standard errors.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
from common import announce, fit, measure, nutpie_runner, parser, show, timed

import pymc_gompertz as pg
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.families import FAMILIES
from tests.support.monte_carlo import difference_errors

RUN = {"draws": 10_000, "tune": 1000}


def cases(folder):
    seasons = ["trend", "cos12", "sin12", "cos6", "sin6"]
    polio = pg.read_counts(folder / "polio.csv", time="month", count="count", covariates=seasons)
    weather = ["jan.feb.ave.temp", "july.sept.ave.temp"]
    wolves = pg.read_counts(folder / "isleRoyal.csv", count="Wolf", covariates=weather)
    noisy, measured = {"family": "negative_binomial"}, {"family": "lognormal"}
    return {
        "polio, five covariates on the level": (polio, {"covariates_on": "level"}),
        "wolves, two covariates on growth": (wolves, {}),
        "Redstart, negative binomial": (pg.datasets.redstart(), noisy),
        "song sparrow, negative binomial": (pg.read_counts(folder / "songsparrow.csv"), noisy),
        "bobcat, lognormal": (pg.read_counts(folder / "bobcat_idaho.csv"), measured),
        "Redstart, lognormal": (pg.datasets.redstart(), measured),
    }


def parameters(dynamics="gompertz", family="poisson", **_):
    return [p.name for p in (*DYNAMICS[dynamics].parameters, *FAMILIES[family].parameters)]


def columns(posterior, names):
    draws = [np.asarray(posterior[name]) for name in names]
    return np.moveaxis(np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws], -1), -1, 0)


def dynamics(arguments):
    """Time each dynamics, and the average, on ten evenly spaced series of the hindcast."""
    series = list(json.loads((arguments.shared / "hindcast/counts.json").read_text()).values())
    ten = [
        np.array(series[i], dtype=float) for i in np.linspace(0, len(series) - 1, 10).astype(int)
    ]
    rows = []
    for name in list(DYNAMICS)[1:]:
        options = {"dynamics": name, "family": arguments.dynamics}
        names = parameters(**options)
        for y in ten:
            samplers = {
                "fit": partial(fit, y, **RUN, **options),
                "nutpie": nutpie_runner(pg.build_model(y, **options), **RUN),
            }
            table = measure(samplers, names, arguments.seeds)
            rows.append({"dynamics": name, **table["bulk"], "ratio": table["bulk ratio"]["fit"]})
    logs = np.log(pd.DataFrame(rows).set_index("dynamics")).groupby("dynamics", sort=False)
    table = np.exp(logs.mean()).assign(least_ratio=np.exp(logs.min()["ratio"]))
    show("Smallest ESS per second, geometric mean", table)

    def seconds(y, name):
        call = partial(
            pg.fit, y, dynamics=name, family=arguments.dynamics, cores=1, progressbar=False
        )
        return np.median([timed(partial(call, random_seed=seed))[1] for seed in range(5)])

    cost = pd.DataFrame([{name: seconds(y, name) for name in ("gompertz", "average")} for y in ten])
    cost["ratio"] = cost["average"] / cost["gompertz"]
    show(
        "Seconds for a default fit on one core",
        pd.DataFrame({"geometric mean": np.exp(np.log(cost).mean()), "most": cost.max()}),
    )


def covariates_and_noise(arguments):
    for title, (data, options) in cases(arguments.shared / "data").items():
        if arguments.only not in title:
            continue
        names = parameters(**options) + ["coef"] * bool(data.covariate_names)
        samplers = {
            "fit": partial(fit, data, **RUN, **options),
            "nutpie": nutpie_runner(pg.build_model(data, **options), **RUN),
        }
        show(f"{title}: smallest ESS per second", measure(samplers, names, arguments.seeds))
        pairs = zip(*(columns(run(1), names) for run in samplers.values()), strict=True)
        worst = max(difference_errors(*pair).max() for pair in pairs)
        print(f"Largest disagreement: {worst:.1f} standard errors")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--dynamics", metavar="FAMILY", help="time the dynamics, with this family")
    options.add_argument("--only", default="", help="the cases whose titles hold this text")
    arguments = options.parse_args()
    announce()
    (dynamics if arguments.dynamics else covariates_and_noise)(arguments)
