"""Forecasts from hand-written models, against the package's own and against closed forms."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of, make_draws
from tests.support import gallery
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.own_models import GRID, X, Y, build
from tests.support.pinned import YEARS, Z, added, ahead, assert_normal, pinned, process
from tests.support.pymc_models import sample

H = np.arange(1, 4)
START = pm.Normal.dist(0, 3)


@pytest.mark.parametrize(
    ("make", "mean", "variance"),
    [
        (process, 1 + 2 * 0.6**H, 0.5 * (1 - 0.36**H)),
        (lambda: process(trend=0.1), 1.2 + 0.1 * H + 1.8 * 0.6**H, 0.5 * (1 - 0.36**H)),
        (lambda: process(start_mean=0.0), 1 + 2 * 0.6**H, 0.5 * (1 - 0.36**H)),
        (lambda: pg.RandomWalkProcess("z", 0.1, 0.0, trend=-0.2, shape=5), 3 - 0.2 * H, 0.1 * H),
        (
            lambda: pm.GaussianRandomWalk("z", -0.2, 0.5, init_dist=START, shape=5),
            3 - 0.2 * H,
            0.25 * H,
        ),
        (
            lambda: pm.AR("z", [0.4, 0.6], sigma=0.8, constant=True, init_dist=START, shape=5),
            1 + 2 * 0.6**H,
            1 - 0.36**H,
        ),
    ],
)
def test_each_process_runs_on_from_its_last_value(make, mean, variance):
    with pm.Model() as model:
        gallery.poisson(make(), Y)
    draws = pinned(model)
    future = ahead(model, draws)
    assert_normal(future["z"], mean, variance)
    risk = pg.extinction_risk(draws, np.exp(2.0), 3, model=model, random_seed=0)["probability"]
    assert risk.iloc[0] == pytest.approx(stats.norm.cdf(2, mean[0], variance[0] ** 0.5), abs=0.02)
    fallen = (future["z"].min("time") < 2).mean().item()
    assert risk.iloc[-1] == pytest.approx(fallen, abs=0.035)


def test_the_same_model_by_hand_and_by_fit():
    data = pg.CountData([*pg.datasets.redstart().counts[:12], np.nan], time=range(2000, 2013))
    fitted = pg.fit(data, family="negative_binomial", draws=2000, random_seed=0, progressbar=False)
    with pm.Model(coords={"time": data.time}) as model:
        names = ("theta1", "theta2", "b")
        z = pg.GompertzProcess("z", *map(pm.Flat, names), dims="time")
        pm.NegativeBinomial(
            "y", mu=pt.exp(z[:12]), alpha=pm.Flat("alpha"), observed=data.counts[:12]
        )
    draws = make_draws({"posterior": groups_of(fitted)["posterior"]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        ours, theirs = ahead(model, draws), pg.forecast(fitted, 3, random_seed=1)
    assert ours.coords.equals(theirs.coords)
    for name in theirs:
        assert (
            difference_errors(ours[name][..., -1].values, theirs[name][..., -1].values).max()
            < LIMIT
        )
    lines = [
        pg.plot_abundance(x, ax=Figure().subplots(), forecast=ours, **options).lines
        for x, options in ((draws, {"model": model}), (fitted, {}))
    ]
    for one, other in zip(*lines, strict=True):
        np.testing.assert_allclose(one.get_xydata(), other.get_xydata())


def test_a_forecast_starts_from_the_last_count_and_set_data_is_refused():
    y = np.array([12, 15, 11, 18, 14, 20, 16, 13, 19, 17, 15, 22, 40, 90, 148])
    with pm.Model(coords={"year": range(2000, 2015)}) as model:
        sigma, start = pm.HalfNormal("sigma", 1), pm.Normal.dist(2, 2)
        z = pm.GaussianRandomWalk("z", 0, sigma, init_dist=start, dims="year")
        pm.Poisson("y", pt.exp(z), observed=pm.Data("counts", y, dims="year"), dims="year")
        draws = make_draws(sample(draws=1000))
        first = ahead(model, draws)["abundance"].sel(time=2015)
        assert 130 < first.median() < 155
        pm.set_data({"counts": np.r_[y, 0]}, coords={"year": range(2000, 2016)})
    with pytest.raises(pg.ModelError, match=r"'(counts|y|z)' is not as it was.*set_data"):
        ahead(model, draws)


@pytest.mark.parametrize("function", [gallery.textbook, gallery.habitat, gallery.visits])
def test_gallery_models_need_nothing_more(function):
    with build(function, gallery.full_size()[function]) as model:
        draws = make_draws(sample(draws=200, chains=1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stationary model")
        future = ahead(model, draws)
    np.testing.assert_allclose(added(future), 0, atol=1e-12)
    assert pg.plot_abundance(draws, model=model, forecast=future, ax=Figure().subplots()).lines


def test_steady_terms_stay_and_fixed_numbers_are_effort():
    with pm.Model(coords=YEARS) as model:
        z = process(shape=None, dims=("plot", "year"))
        site, year = np.array([0, 0, 0, 1, 2, 2]), np.array([0, 4, 4, 3, 1, 2])
        rate = pt.exp(z[site, year] + pm.Normal("a", dims="plot")[site]) * pm.Beta("p", 2, 2)
        pm.Poisson("y", np.array([2, 1, 3, 4, 5, 5]) * rate, observed=[4, 3, 5, 0, 1, 2])
    draws = pinned(model, z=np.tile(Z, (3, 1)), a=[1.0, 2.0, 3.0], p=0.5)
    with pytest.warns(pg.GompertzWarning, match="each site's median"):
        future = ahead(model, draws)
    assert list(future.site.values) == YEARS["plot"]
    assert list(future.time.values) == [2006, 2007, 2008]
    np.testing.assert_allclose(added(future).T, np.tile(np.log(0.5) + H, (3, 1)))
    given = ahead(model, draws, effort=pd.Series({"c": 0.0, "b": 1.0, "a": 1e6}))
    ratio = (given["counts"] / given["abundance"]).mean(("chain", "draw", "time"))
    np.testing.assert_allclose(ratio, [1e6, 1, 0], rtol=0.02)
    counts, median = pg.plot_abundance(draws, model=model, site="a", ax=Figure().subplots()).lines[
        :2
    ]
    np.testing.assert_allclose(counts.get_xydata(), [[2001, 2], [2005, 2]])
    np.testing.assert_allclose(median.get_ydata(), 0.5 * np.exp(Z + 1))


def test_covariates_act_where_the_model_puts_them():
    with pm.Model() as model:
        rain, beta = pm.Data("rain", X[:, 0]), pm.Normal("beta", shape=2)
        z = process(level=0.5 * rain, growth=pm.Data("design", X) @ beta)
        gallery.poisson(z + beta[0] * pt.tanh(rain - rain.mean()), Y)
    draws, rain = pinned(model, beta=[0.3, -1.0]), np.array([1.0, 0.0, -2.0])
    with pytest.raises(pg.DataError, match="future values of 'rain'"):
        ahead(model, draws)
    with pytest.raises(pg.DataError, match="future values of 'design'"):
        ahead(model, draws, covariates={"rain": rain})
    with pytest.raises(pg.DataError, match=r"'design' must have shape \(3, 2\)"):
        ahead(model, draws, covariates={"rain": rain, "design": X})
    labelled = pd.Series(rain, [5, 6, 7]).iloc[::-1]
    future = ahead(model, draws, covariates={"rain": labelled, "design": X[:3]})
    w = [3 - 1 - 0.5 * X[-1, 0]]
    for row in X[:3]:
        w.append(0.6 * w[-1] + row @ [0.3, -1.0])
    assert_normal(future["z"], 1 + 0.5 * rain + w[1:], 0.5 * (1 - 0.36**H))
    np.testing.assert_allclose(added(future), 0.3 * np.tanh(rain - X[:, 0].mean()))


def test_observers_are_named_chosen_or_drawn():
    with pm.Model() as model:
        raw = pm.Normal("raw", shape=2)[pm.Data("observer", np.array([0, 0, 1, 1, 1]))]
        gallery.poisson(process() + pm.Deterministic("effect", pm.HalfNormal("sd") * raw), Y)
    draws = pinned(model, raw=[-1.0, 2.0], sd=0.5)
    with pytest.raises(pg.DataError, match=r"'raw', which.*prior.*'effect' or 'observer'"):
        pg.extinction_risk(draws, 1, 3, model=model)
    for given, expected in [
        ({"raw": 0}, 0),
        ({"observer": [1, 0, 1]}, [1, -0.5, 1]),
        ({"effect": [0.1, 0.2, 0.3]}, [0.1, 0.2, 0.3]),
    ]:
        np.testing.assert_allclose(
            added(ahead(model, draws, covariates=given)), expected, atol=1e-12
        )
    future = ahead(model, draws, covariates={"raw": "prior"})
    assert_normal(np.log(future["abundance"]) - future["z"], 0, 0.25)
    for given, message in [
        ({"observer": 2}, "from 0 to 1"),
        ({"raw": 0, "sd": 1}, r"no use for covariates \['sd'\]"),
        ({"raw": 0, "rian": 1}, "no use for"),
        ({"effect": "prior"}, "needs a Normal"),
        ({"raw": [1, 2]}, "each of the 3 future times"),
        ("mean", "must map names"),
    ]:
        with pytest.raises(pg.DataError, match=message):
            ahead(model, draws, covariates=given)


@pytest.mark.parametrize(
    ("make", "given", "mean", "variance"),
    [
        (lambda: pm.ZeroSumNormal("year", 0.5, shape=5), {"year": "prior"}, 0, 0.25),
        (lambda: pg.GompertzProcess("year", 0, 1, -0.4, shape=5), None, 3 * 0.6**H, 1 - 0.36**H),
    ],
)
def test_a_year_effect_is_shared_by_the_sites(make, given, mean, variance):
    seen = GRID != 7
    with pm.Model() as model:
        gallery.poisson((process(shape=(3, 5)) + make())[seen], GRID[seen])
    draws = pinned(model, z=np.zeros((3, 5)), year=Z)
    future = ahead(model, draws, covariates=given)
    effect = np.log(future["abundance"]) - future["z"]
    assert effect.std("site").max() < 1e-12
    assert_normal(effect.isel(site=0), mean, variance)
    with pytest.warns(pg.GompertzWarning, match="include the terms of 'y' with 'year'"):
        median = pg.plot_abundance(draws, model=model, site=0, ax=Figure().subplots()).lines[1]
    np.testing.assert_allclose(median.get_ydata(), np.exp(Z))


def test_each_species_is_a_series():
    with pm.Model() as model:
        gallery.poisson(process(), Y)
        wolves = pg.RandomWalkProcess("wolves", 0.1, 0.0, shape=5)
        pm.NegativeBinomial("seen", mu=pt.exp(wolves), alpha=2, observed=Y)
    future = ahead(model, pinned(model, wolves=Z + 4))
    assert_normal(future["z"].sel(site="wolves"), 7, 0.1 * H)
    scatter = (future["counts"] - future["abundance"]) ** 2
    ratio = (scatter / future["abundance"]).sel(site="z").mean()
    assert ratio == pytest.approx(1, abs=0.06)
    assert (scatter / future["abundance"] ** 2).sel(site="wolves").mean() == pytest.approx(
        0.5, abs=0.05
    )


def test_a_stationary_process_warns_of_a_trend_that_nothing_explains():
    time = np.arange(20.0)
    y = np.round(500 * 0.9**time)
    with pm.Model() as model:
        gallery.poisson(process(shape=20) + pm.Normal("beta") * pm.Data("t", time), y)
    with pytest.warns(pg.GompertzWarning, match="fall by about.*RandomWalkProcess"):
        ahead(model, pinned(model, z=np.log(y), beta=0.0), covariates={"t": 20})
    ahead(model, pinned(model, z=np.full(20, 6.2), beta=np.log(0.9)), covariates={"t": 20})


def test_uneven_labels_are_not_continued():
    with pm.Model(coords={"year": [2000, 2001, 2005, 2006, 2007]}) as model:
        gallery.poisson(process(shape=None, dims="year"), Y)
    with pytest.warns(pg.GompertzWarning, match="not evenly spaced"):
        assert list(ahead(model, pinned(model)).time) == [5, 6, 7]


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda z: pt.exp(z + pm.Normal("beta") * X[:, 0]), "the one with 'beta'.*pm.Data"),
        (lambda z: pt.where(Y > 2, pt.exp(z), pm.Beta("beta", 2, 2) * pt.exp(z)), "'beta'"),
        (lambda z: pt.exp(z) + 1, "no observed Poisson or negative binomial counts"),
        (lambda z: pt.exp(z + pm.Normal("dropped")), "have no dropped"),
    ],
)
def test_what_cannot_be_run_on_is_refused(mean, message):
    with pm.Model() as model:
        pm.Poisson("y", mean(process()), observed=Y)
    draws = pinned(model, beta=0.5)
    with pytest.raises(ValueError, match=message):
        ahead(model, draws)
    with pytest.raises(pg.ModelError, match="model="):
        pg.forecast(draws, 3)
    with pytest.raises(pg.ModelError, match=r"must be the pm\.Model"):
        ahead("model", draws)
