"""How often the checks of the counts speak, with and without cause, and what they cost.

    PYTHONPATH=. python benchmarks/cautions.py [--real SERIES.json ...]

Each JSON file maps names to lists of values, or of sites' lists, with null for a gap. These checks
read only the counts, so nothing is fitted.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import pymc_gompertz as pg
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.trends.cautions import cycle, last_count, zeros
from pymc_gompertz.analysis.trends.cautions.subject import TREND, Subject
from pymc_gompertz.analysis.trends.periods import find_period
from pymc_gompertz.data.totals.groups import make_groups
from pymc_gompertz.model.spec import make_spec

CHECKS = {"cycle": cycle.cycles, "last count": last_count.outlying, "zeros": zeros.deciding}


def survey(rng, n=30, sites=1, mean=200, ar=(0.7, 0), sd=0.2, cv=0.0, bend=0, gaps=0, last=1):
    z = np.zeros((sites, 50 + n))
    for t in range(2, 50 + n):
        z[:, t] = ar[0] * z[:, t - 1] + ar[1] * z[:, t - 2] + rng.normal(0, sd, sites)
    z = z[:, 50:] - z[:, 50:].mean(axis=1, keepdims=True) + rng.normal(0, cv, (sites, n))
    z += bend * np.maximum(np.arange(n) - n // 2, 0) + np.log(mean)
    z[:, -1] += np.log(last)
    counts = np.where(rng.random(z.shape) < gaps, np.nan, rng.poisson(np.exp(z)))
    return counts[0] if sites == 1 else counts


SURVEYS = {
    "regulated": survey,
    "15 years": partial(survey, n=15),
    "60 years": partial(survey, n=60),
    "constant, counted with a cv of 25%": partial(survey, sd=0, cv=0.25, mean=2000),
    "random walk": partial(survey, ar=(1, 0)),
    "random walk, cv 25%": partial(survey, ar=(1, 0), sd=0.1, cv=0.25),
    "turns to fall by 10% a year": partial(survey, sd=0.05, bend=-0.1, mean=2000),
    "counts near 2": partial(survey, mean=2),
    "30% gaps": partial(survey, gaps=0.3),
    "20 sites, 30% gaps": partial(survey, sites=20, mean=10, gaps=0.3),
    "a ten-year cycle, 40 years": partial(survey, n=40, ar=(1.41, -0.77), sd=0.5, mean=2000),
    "a four-year cycle": partial(survey, ar=(0, -0.8), sd=0.5),
    "the last count falls by 50%": partial(survey, sd=0.1, last=0.5),
    "the last count falls by 85%": partial(survey, last=0.15),
}


def subject_of(values):
    values = np.array(values, float)
    kind = "index" if np.nansum(values % 1) else "count"
    data = pg.CountData(values, kind=kind)
    fitted = Fitted(make_spec(data), xr.Dataset())
    return Subject(TREND, fitted, make_groups(data), find_period(data, None, ""), 1.0)


def report(name, series):
    subjects, start = [subject_of(x) for x in series], time.process_time()
    spoke = [[any(check(x)) for check in CHECKS.values()] for x in subjects]
    cost = 1000 * (time.process_time() - start) / len(subjects)
    shares = " | ".join(f"{100 * x:.1f}" for x in np.mean(spoke, axis=0))
    print(f"| {name} | {len(subjects):,} | {shares} | {cost:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="*", type=Path, default=[])
    parser.add_argument("--surveys", type=int, default=1000)
    args, rng = parser.parse_args(), np.random.default_rng(1)
    print(f"| surveys | number | {' | '.join(CHECKS)} | ms each |")
    for name, draw in SURVEYS.items():
        report(name, [draw(rng) for _ in range(args.surveys)])
    for path in args.real:
        report(path.stem, json.loads(path.read_text()).values())
