"""Covariates and other families and dynamics, beside nutpie on `build_model`.

Agreement is the largest difference in the share of draws below the 10%, 50% and 90% quantiles
of any parameter, in Monte Carlo standard errors.
"""

from functools import partial

import numpy as np
import pandas as pd
from common import announce, fit, measure, nutpie_runner, parser, show, timed
from workloads import hindcast_series, with_covariates_or_noise

import pymc_gompertz as pg
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.families import FAMILIES
from tests.support.monte_carlo import difference_errors

RUN = {"draws": 10_000, "tune": 1000}


def parameters(dynamics="gompertz", family="poisson", **_):
    return [p.name for p in (*DYNAMICS[dynamics].parameters, *FAMILIES[family].parameters)]


def columns(posterior, names):
    draws = [np.asarray(posterior[name]) for name in names]
    return np.moveaxis(np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws], -1), -1, 0)


def dynamics(arguments):
    """Time each dynamics, and the average, on ten evenly spaced series of the hindcast."""
    ten = hindcast_series(arguments.shared, 10).values()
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
            ratios = {"ratio": table["parameter ratio"]["fit"], "z ratio": table["z ratio"]["fit"]}
            rows.append({"dynamics": name, **table["parameter"], **ratios})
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
    for title, (data, options) in with_covariates_or_noise(arguments.shared).items():
        if arguments.only not in title:
            continue
        names = parameters(**options) + (["coef"] if data.covariate_names else [])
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
