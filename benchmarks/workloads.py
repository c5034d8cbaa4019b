"""The work that users bring, in groups: data, and how each is sampled.

Only the public interface is used here, so that an earlier release can run the same work.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import fit, sample

import pymc_gompertz as pg

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support import gallery
from tests.support.own_models import build

SERIES_RUN = {"draws": 10_000, "tune": 1000}
SCHEME_RUN = {"draws": 2000, "tune": 1000}
NOISY, MEASURED = {"family": "negative_binomial"}, {"family": "lognormal"}
YEAR = {"year_effect": True}
TREND = YEAR | {"dynamics": "gompertz_trend", "pooling": {"theta2": "shared", "b": "shared"}}
# What `fit_trend` fits to several sites, and one of the dynamics that it averages for one series.
SHOCKS = NOISY | {"dynamics": "gompertz_trend", "shocks": True}
ADVISED = SHOCKS | {"pooling": {"trend": "shared", "b": "shared", "error": "pooled"}}
# The example of docs/trends.md.
SIX_SITES = {"theta1": [2, 3, 4, 2, 3, 4], "theta2": 0.05, "b": -0.6, "trend": -0.04}
# Not parameters: paths, and what is worked out from the parameters.
_OTHERS = {"z", "year_effect", "a", "carrying_capacity", "synchrony"}
_OTHERS |= {"year_level", "year_drift", "shock"}


class Case(NamedTuple):
    """A function from a seed to a posterior, and the parameters that its speed is judged by."""

    run: Callable
    parameters: list[str]


def test_series():
    """The Redstart, and five simulated series that are hard in different ways."""
    return json.loads(Path(__file__).with_name("series.json").read_text())


def _hindcast(shared):
    series = json.loads((shared / "hindcast/counts.json").read_text())
    return {name: np.array(y, dtype=float) for name, y in series.items()}


def real_series(shared, shift=0):
    """Twelve series without gaps, evenly spread through the hindcast's."""
    whole = [(name, y) for name, y in _hindcast(shared).items() if not np.isnan(y).any()]
    return dict(whole[shift :: -(-len(whole) // 12)])


def hindcast_series(shared, n):
    """Series evenly spread through the hindcast's, gaps and all."""
    series = list(_hindcast(shared).items())
    return dict(series[i] for i in np.linspace(0, len(series) - 1, n).astype(int))


def sparse_series(shared):
    """The hindcast's five series with most zeros and two with most gaps, and two simulated."""
    series = _hindcast(shared)
    zeros = sorted(series, key=lambda name: -np.mean(series[name] == 0))[:5]
    gaps = sorted(series, key=lambda name: -np.mean(np.isnan(series[name])))[:2]
    simulated = {name: test_series()[name] for name in ("sparse", "weak")}
    return {name: series[name] for name in zeros + gaps} | simulated


def with_covariates_or_noise(shared):
    """Return series, and the options of their fits."""
    folder, seasons = shared / "data", ["trend", "cos12", "sin12", "cos6", "sin6"]
    polio = pg.read_counts(folder / "polio.csv", time="month", count="count", covariates=seasons)
    weather = ["jan.feb.ave.temp", "july.sept.ave.temp"]
    wolves = pg.read_counts(folder / "isleRoyal.csv", count="Wolf", covariates=weather)
    return {
        "polio, five covariates on the level": (polio, {"covariates_on": "level"}),
        "wolves, two covariates on growth": (wolves, {}),
        "Redstart, negative binomial": (pg.datasets.redstart(), NOISY),
        "song sparrow, negative binomial": (pg.read_counts(folder / "songsparrow.csv"), NOISY),
        "bobcat, lognormal": (pg.read_counts(folder / "bobcat_idaho.csv"), MEASURED),
        "Redstart, lognormal": (pg.datasets.redstart(), MEASURED),
    }


def read_schemes(shared):
    folder = shared / "data"
    plots = {"time": "year", "count": "PP", "site": "plot", "effort": "effort"}
    skylarks = pd.read_csv(folder / "skylark.dat", sep=r"\s+", header=None, na_values=999)
    monthly = pd.read_csv(folder / "oystercatcher.csv")
    january = monthly[monthly["month"] == 1].pivot(index="site", columns="year", values="count")
    return {
        "six sites": pg.simulate(20, **SIX_SITES, dynamics="gompertz_trend", random_seed=1),
        "oystercatcher": january.dropna(how="all").to_numpy(float),
        "Portal": pg.read_counts(folder / "portal_plots_annual.csv", **plots),
        "skylark": skylarks.pivot(index=0, columns=1)[2].to_numpy(float),
        "penguin": pg.read_counts(folder / "jara_african_penguin.csv", count="*"),
        "tits": pg.read_counts(folder / "tits.txt"),
        "greenfinch": pg.read_counts(folder / "greenfinch_sweden.csv", time="yr"),
    }


def read_visits(shared):
    """Return two real schemes with several visits a year, and one whose method changes at once."""
    folder, new = shared / "data", np.arange(20) > 11
    tits = {"where": {"species": "Great tit"}, "detection": "day"}
    changed = {"detection": {"new": new}, "detection_effects": -0.9, "random_seed": 1}
    return {
        "oystercatcher": pg.read_counts(
            folder / "oystercatcher.csv", time="year", detection="month"
        ),
        "great tit": pg.read_counts(folder / "swiss_tits_visits.csv", **tits),
        "new method": pg.simulate(20, theta1=np.full(30, 5), theta2=0.02, b=-0.5, **changed),
    }


def _by_fit(data, **options):
    run = partial(fit, data, **options)
    found = run(0, draws=2, tune=2).data_vars
    return Case(run, [name for name in found if name not in _OTHERS])


def _by_step(model, **options):
    parameters = [rv.name for rv in model.free_RVs if rv.name != "z"]
    return Case(partial(sample, model, pg.GompertzGibbs, **options), parameters)


def _each(series, **options):
    return {name: _by_fit(y, **SERIES_RUN, **options) for name, y in series.items()}


def _steps(shared):
    models = {name: pg.build_model(y, priors="paper") for name, y in real_series(shared).items()}
    return {name: _by_step(model, **SERIES_RUN) for name, model in models.items()}


def _extensions(shared):
    cases = with_covariates_or_noise(shared).items()
    return {name: _by_fit(data, **SERIES_RUN, **options) for name, (data, options) in cases}


def _dynamics(shared):
    return {
        f"{name}, {dynamics}": case
        for dynamics in ("gompertz_trend", "gompertz_transient", "random_walk", "exponential")
        for name, case in _each(hindcast_series(shared, 4), dynamics=dynamics).items()
    }


def _schemes(shared, models):
    data = read_schemes(shared)
    return {
        title: _by_fit(data[title.split(",")[0]], **SCHEME_RUN, **options)
        for title, options in models.items()
    }


def _gallery(shared, log_mean=2.0):
    models = {f.__name__: build(f, y) for f, y in gallery.full_size(log_mean).items()}
    return {name: _by_step(model, **SERIES_RUN) for name, model in models.items()}


def _awkward(shared):
    counts = gallery.full_size()[gallery.habitat]
    models = {
        "1,000 years": build(gallery.other_priors, np.array(test_series()["long"])),
        "calendar years": build(gallery.calendar_years, counts),
    }
    return {name: _by_step(model, **SCHEME_RUN) for name, model in models.items()}


_SMALL_SCHEMES = {
    "six sites, all pooled": {"dynamics": "gompertz_trend"},
    "Portal": {},
    "Portal, year effect": YEAR,
    "skylark": {},
    "skylark, trend": TREND,
    "penguin, trend": TREND,
    "penguin, trend, negative binomial": TREND | NOISY,
}
_LARGE_SCHEMES = {
    "tits, year effect": YEAR,
    "tits, trend": TREND,
    "oystercatcher, trend": TREND,
    "greenfinch, year effect": YEAR,
}
_ADVISED_SCHEMES = {
    f"{name}, advised": ADVISED for name in ("penguin", "Portal", "skylark", "tits")
}
# Each takes the shared folder, and returns cases by name.
GROUPS = {
    "real": lambda shared: _each(real_series(shared), priors="paper"),
    "step": _steps,
    "test": lambda shared: _each(test_series(), priors="paper"),
    "sparse": lambda shared: _each(sparse_series(shared)),
    "noisy": lambda shared: _each(hindcast_series(shared, 8), **NOISY),
    "extensions": _extensions,
    "dynamics": _dynamics,
    "schemes": partial(_schemes, models=_SMALL_SCHEMES),
    "large": partial(_schemes, models=_LARGE_SCHEMES),
    "shocks": lambda shared: _each(hindcast_series(shared, 8), **SHOCKS),
    "advised": partial(_schemes, models=_ADVISED_SCHEMES),
    "changed": lambda shared: {
        "new method": _by_fit(read_visits(shared)["new method"], **SCHEME_RUN, **ADVISED)
    },
    "gallery": _gallery,
    "abundant": partial(_gallery, log_mean=4.5),
    "scarce": partial(_gallery, log_mean=-1.0),
    "awkward": _awkward,
}
