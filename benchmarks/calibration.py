"""How often intervals for forecasts and trends cover, and how often the checks flag at 5%.

    PYTHONPATH=. python benchmarks/calibration.py --out calibration.jsonl --seconds 120

Run it again to carry on. Unless a scenario says otherwise, a survey is one Poisson series of 30
years with θ1 = 2, θ2 = 0.22 and b = −0.22, fitted under the default prior. `--only trend` runs
just the schemes, of 40 sites and 15 years with gaps and turnover.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from chunks import resume

from tests.support.calibration import forecast_covers, p_values
from tests.support.schemes import trend_covers

FORECASTS, YEARS, HORIZON = 2000, 20, 10
NEGATIVE_BINOMIAL = {"family": "negative_binomial"}
# The number of surveys, the truth, and the model fitted.
SCENARIOS = {
    "right: one series": (400, {}, {}),
    "right: b = -0.7, counts near 1e6": (200, {"b": -0.7, "theta1": 13.8}, {}),
    "right: counts near 1, gaps, covariate": (
        200,
        {"theta1": 0.3, "missing": 0.2, "rain": 0.2},
        {},
    ),
    "right: negative binomial": (1000, {"alpha": 4}, NEGATIVE_BINOMIAL),
    "right: 20 sites, 10 years, gaps": (200, {"sites": 20, "n_times": 10, "missing": 0.2}, {}),
    "right: 8 sites, 15 years, year effect": (
        200,
        {"sites": 8, "n_times": 15, "year_sd": 0.3},
        {"year_effect": True},
    ),
    "wrong: cycles": (50, {"theta1": 4, "b": -0.1, "theta2": 0.5, "delayed": -0.6}, {}),
    "wrong: alpha = 3": (100, {"alpha": 3}, {}),
    "wrong: alpha = 3, 20 sites": (50, {"alpha": 3, "sites": 20}, {}),
    "wrong: 8 sites, 15 years, year sd 0.3": (50, {"sites": 8, "n_times": 15, "year_sd": 0.3}, {}),
}
SCHEMES = 200
TRENDS = {
    "trend: fit_trend": {},
    "trend: no year effect": {"year_effect": False},
    "trend: stationary": {"dynamics": "gompertz", "year_effect": False},
    "trend: groups 8% apart": {"apart": 0.08},
}


def run_one(key):
    name, seed = key.rsplit("/", 1)
    if name == "forecast":
        return {"covers": forecast_covers(int(seed), YEARS, HORIZON).tolist()}
    if name in TRENDS:
        return {"model": name, **trend_covers(int(seed), **TRENDS[name])}
    return {"scenario": name, **p_values(int(seed), *SCENARIOS[name][1:])}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long")
    parser.add_argument("--only", default="", help="the scenarios whose names begin so")
    arguments = parser.parse_args()
    sizes = {"forecast": FORECASTS} | {name: size for name, (size, *_) in SCENARIOS.items()}
    sizes |= dict.fromkeys(TRENDS, SCHEMES)
    keys = [f"{name}/{seed}" for name, size in sizes.items() for seed in range(size)]
    keys = [key for key in keys if key.startswith(arguments.only)]
    rows = resume(arguments.out, keys, run_one, arguments.seconds)

    if covers := [row["covers"] for row in rows if "covers" in row]:
        print(f"Coverage of {len(covers)} 90% intervals, by years ahead:", np.mean(covers, axis=0))
    if trends := [row for row in rows if "model" in row]:
        found = pd.DataFrame(trends).drop(columns="key").groupby("model", sort=False)
        rms = found[["error", "regression_error"]].agg(lambda x: np.mean(x**2) ** 0.5)
        table = found[["trend", "index", "group"]].mean().join(rms.add_prefix("rms_"))
        print("Coverage of 95% intervals, and the trend's error in percent a year")
        print(table.assign(schemes=found.size()).round(3).to_string())
    if checks := [row for row in rows if "scenario" in row]:
        p = pd.DataFrame(checks).drop(columns="key").set_index("scenario")
        flags = (p <= 0.05).astype(float).where(p.notna()).groupby("scenario", sort=False)
        print(flags.mean().assign(surveys=flags.size()).round(3).to_string(na_rep="-"))


if __name__ == "__main__":
    main()
