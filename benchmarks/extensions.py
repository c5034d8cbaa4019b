"""Covariates and the negative binomial: speed beside nutpie on `build_model`, and agreement.

Agreement is the largest difference in the share of draws below the 10%, 50% and 90% quantiles
of any parameter, in Monte Carlo standard errors.
"""

from functools import partial

import numpy as np
from common import announce, fit, measure, nutpie_runner, parser, show

import pymc_gompertz as pg
from tests.support.monte_carlo import difference_errors

RUN = {"draws": 10_000, "tune": 1000}


def cases(folder):
    seasons = ["trend", "cos12", "sin12", "cos6", "sin6"]
    polio = pg.read_counts(folder / "polio.csv", time="month", count="count", covariates=seasons)
    weather = ["jan.feb.ave.temp", "july.sept.ave.temp"]
    wolves = pg.read_counts(folder / "isleRoyal.csv", count="Wolf", covariates=weather)
    noisy = {"family": "negative_binomial"}
    return {
        "polio, five covariates on the level": (polio, {"covariates_on": "level"}),
        "wolves, two covariates on growth": (wolves, {}),
        "Redstart, negative binomial": (pg.datasets.redstart(), noisy),
        "song sparrow, negative binomial": (pg.read_counts(folder / "songsparrow.csv"), noisy),
    }


def columns(posterior, names):
    draws = [np.asarray(posterior[name]) for name in names]
    return np.moveaxis(np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws], -1), -1, 0)


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    announce()
    for title, (data, options) in cases(arguments.shared / "data").items():
        names = ["theta1", "theta2", "b", "coef" if data.covariate_names else "alpha"]
        samplers = {
            "fit": partial(fit, data, **RUN, **options),
            "nutpie": nutpie_runner(pg.build_model(data, **options), **RUN),
        }
        show(f"{title}: smallest ESS per second", measure(samplers, names, arguments.seeds))
        pairs = zip(*(columns(run(1), names) for run in samplers.values()), strict=True)
        worst = max(difference_errors(*pair).max() for pair in pairs)
        print(f"Largest disagreement: {worst:.1f} standard errors")
