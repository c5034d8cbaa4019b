"""Abundance where no count was made is the model's own, or is refused."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from pymc_gompertz._compat import make_draws
from tests.support import gallery
from tests.support.own_models import X, Y
from tests.support.pinned import YEARS, Z, ahead, pinned
from tests.support.pymc_models import sample

pytestmark = [
    pytest.mark.filterwarnings("ignore:Abundance is taken"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
    pytest.mark.filterwarnings("ignore:invalid value encountered in cast"),  # in PyMC, of NaN
]
SEEN, RAIN = np.array([0, 1, 4]), np.array([0.5, -1.0, 2.0, 3.0, 0.0])
WITH_NAN = np.where(np.isin(range(5), SEEN), Y, np.nan)


def walk(dims="year"):
    return pg.RandomWalkProcess("z", 1e-20, 0.0, dims=dims)


def log_total(draws, model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        return np.log(pg.abundance_index(draws, model=model, **options)["total"].to_numpy())


@pytest.mark.parametrize(
    ("mean", "observed"),
    [
        (lambda z, c: z + c * RAIN, WITH_NAN),
        (lambda z, c: (z + c * RAIN)[SEEN], Y[SEEN]),
        (lambda z, c: z[SEEN] + c * pm.Data("rain", RAIN)[SEEN], Y[SEEN]),
        (lambda z, c: z[SEEN] + pm.Data("X", np.c_[RAIN, X])[SEEN] @ (c * [1, 0, 0]), Y[SEEN]),
        (lambda z, c: z[::-1][[0, 1, 2, 3, 4, 4]] + c * RAIN[[4, 3, 2, 1, 0, 0]], [1, np.nan] * 3),
    ],
)
def test_a_term_has_its_own_value_in_a_gap(mean, observed):
    with pm.Model(coords=YEARS) as model:
        gallery.poisson(mean(walk(), pm.Normal("c")), np.array(observed))
    assert_allclose(log_total(pinned(model, c=0.3), model), Z + 0.3 * RAIN)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        (lambda c: c * RAIN[SEEN], "'c'"),
        (lambda c: c * pm.Data("rain", RAIN[SEEN]), "'rain'"),
        (lambda c: c * pm.Normal("skill", shape=2)[np.array([0, 1, 1])], "'skill'"),
        (lambda c: (c * np.where(np.isnan(WITH_NAN), np.nan, RAIN))[SEEN], "'c'"),
    ],
)
def test_a_term_without_one_is_named(term, name):
    with pm.Model(coords=YEARS) as model:
        gallery.poisson(walk()[SEEN] + term(pm.Normal("c")), Y[SEEN])
    draws = pinned(model, c=0.3, skill=[0.0, 1.0])
    for function in (pg.population_trend, pg.plot_abundance):
        with pytest.raises(pg.ModelError, match=f"with {name} has no value.*log_abundance="):
            function(draws, model=model)
    assert_allclose(log_total(draws, model, log_abundance="z"), Z)


def test_sites_lend_a_term_only_if_they_have_shown_that_they_share_it():
    def total(site, year):
        with pm.Model(coords=YEARS) as model:
            z = walk(("plot", "year"))
            gallery.poisson(z[site, year] + pm.Normal("c") * RAIN[year], np.ones(len(year)))
        return log_total(pinned(model, z=np.zeros((3, 5)), c=1.0), model)

    assert_allclose(total([0, 0, 0, 1, 1, 2, 2], [0, 1, 2, 2, 3, 4, 0]), np.log(3) + RAIN)
    with pytest.raises(pg.ModelError, match="has no value"):
        total([0, 0, 1, 1, 2], [0, 1, 2, 3, 4])


def test_only_terms_that_change_are_named_as_abundance():
    with pm.Model(coords=YEARS) as model:
        method = pm.Normal("gear") * pm.Data("new", np.arange(5) > 2)
        gallery.poisson(pm.Normal("a") + method + walk(), Y)
    with pytest.warns(pg.GompertzWarning, match="of 'y' with 'gear', 'new'\\. If any"):
        trend = pg.population_trend(pinned(model, a=1.0, gear=1.0), model=model)
    assert "'gear'" in trend.attrs["cautions"][0]


@pytest.mark.parametrize("seed", range(30))
def test_random_models_give_the_answers_worked_out_by_hand(seed):
    rng, horizon = np.random.default_rng(seed), 3
    n_sites, n_times, lag = rng.integers(1, 4), rng.integers(5, 9), rng.integers(2)
    x, rain = rng.normal(size=(2, n_times + horizon))
    z, (c, beta), level = rng.normal(size=(n_sites, n_times)), rng.normal(size=2), rng.normal()
    seen = rng.random(z.shape) < 0.7
    seen[:, [0, -1]], seen[0, 2] = True, False
    style = rng.choice(["nan", "mask", "data", "by count"])
    site, time = np.nonzero(seen)
    with pm.Model(coords={"site": range(n_sites), "year": 2000 + np.arange(n_times)}) as model:
        drift = pm.Normal("c") * pm.Data("x", x[:n_times])[1 - lag : n_times - lag]
        growth = pt.concatenate([[0.0], drift])
        path = pg.RandomWalkProcess("z", 1e-20, 0.0, growth=growth, dims=("site", "year"))
        path, slope = path + pm.Normal("level"), pm.Normal("beta")
        wet = pm.Data("rain", rain[time] if style == "by count" else rain[:n_times])
        if style == "nan":
            gallery.poisson(path + slope * wet, np.where(seen, 3, np.nan))
        elif style == "mask":
            gallery.poisson((path + slope * wet)[seen], np.full(len(site), 3))
        else:
            term = slope * (wet if style == "by count" else wet[time])
            gallery.poisson(path[site, time] + term, np.full(len(site), 3))
    draws = pinned(model, z=z, c=c, beta=beta, level=level)

    steps = c * x[n_times - lag : n_times + horizon - lag]
    logs = np.hstack([z, z[:, -1:] + steps.cumsum()]) + level + beta * rain
    future = ahead(model, draws, covariates={"x": x[n_times:], "rain": rain[n_times:]})
    assert_allclose(np.log(np.atleast_2d(future["abundance"][0, 0])), logs[:, n_times:], atol=1e-7)
    if style == "by count" and not (n_sites > 1 and seen.any(axis=0).all()):
        with pytest.raises(pg.ModelError, match="'rain' has no value"):
            pg.population_trend(draws, model=model)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        found = pg.population_trend(draws, model=model)["percent_per_year"].item()
    slope = np.polyfit(range(n_times), np.log(np.exp(logs[:, :n_times]).sum(axis=0)), 1)[0]
    assert found == pytest.approx(100 * np.expm1(slope))


@pytest.mark.slow
def test_gray_whales_rise_as_their_model_says(shared):
    table = pd.read_csv(shared / "data/graywhales.csv", index_col="Year").reindex(range(1952, 1998))
    t = np.arange(len(table))
    with pm.Model(coords={"year": table.index}) as model:
        z = pg.GompertzProcess(
            "z", 0, pm.HalfNormal("sd", 0.5) ** 2, pm.Uniform("b", -2, 0), dims="year"
        )
        line = pm.Normal("a", 8, 2) + pm.Normal("beta", 0, 0.1) * t
        gallery.poisson(pm.Deterministic("mu", line + z, dims="year"), table["Count"].to_numpy())
        groups = sample(draws=500, tune=500)
    own = np.polyfit(t, groups["posterior"]["mu"].values.reshape(-1, len(t)).T, 1)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        for options in ({"model": model}, {"log_abundance": "mu"}):
            found = pg.population_trend(make_draws(groups), **options)["percent_per_year"].item()
            assert found == pytest.approx(100 * np.expm1(np.median(own)), abs=1e-3)
    assert 3.7 < found < 4.3
