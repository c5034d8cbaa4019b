"""Indices, trends and Red List change, against sums written out here and against known paths."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, groups_of, make_draws
from pymc_gompertz.analysis.trends import totals
from pymc_gompertz.data.totals.change import trend_class
from pymc_gompertz.data.totals.groups import Groups, make_groups, sum_by_group
from tests.support import schemes
from tests.support.fits import known, quick_fit
from tests.support.monte_carlo import LIMIT
from tests.support.reference import TESTS, shared_folder

SITES, YEARS = list("dcba"), np.arange(2001, 2011)
WEIGHTS, HABITAT = {"a": 1.0, "b": 0.0, "c": 2.5, "d": 4.0}, dict(zip(SITES, "wfwf", strict=True))
COUNTS = np.random.default_rng(1).poisson(20 * np.exp(np.outer([-0.1, 0.1, 0, 0.05], range(10))))
DATA = pg.CountData(np.where(np.eye(4, 10, 3), np.nan, COUNTS), site=SITES, time=YEARS, effort=2)
MODEL = {"dynamics": "gompertz_trend", "year_effect": True}


@pytest.fixture(scope="module")
def idata():
    return quick_fit(DATA, **MODEL, draws=400)


def test_the_tables_are_quantiles_of_weighted_sums(idata):
    posterior = groups_of(idata)["posterior"]
    abundance = np.exp(posterior["z"] + posterior["year_effect"]).stack(n=("chain", "draw"))
    total = (4 * abundance.sel(site="d") + 0 * abundance.sel(site="b")).transpose("time", "n")
    options = {"weights": WEIGHTS, "by": pd.Series(HABITAT)[::-1], "prob": 0.8}
    index = pg.abundance_index(idata, base=(2002, 2004), **options).loc["w"]
    trend = pg.population_trend(idata, period=(2003, 2009), **options).loc["w"]
    within = np.log(total.sel(time=slice(2003, 2009)).values)
    slope = np.polyfit(np.arange(7), within, 1)[0]
    for end, p in (("", 0.5), ("_lower", 0.1), ("_upper", 0.9)):
        assert_allclose(index[f"total{end}"], total.quantile(p, "n"))
        assert_allclose(index[f"index{end}"], (total / total[1:4].mean("time")).quantile(p, "n"))
        assert_allclose(trend[f"percent_per_step{end}"], np.quantile(100 * np.exp(slope) - 100, p))
        change = 100 * np.exp(within[-1] - within[0]) - 100
        assert_allclose(trend[f"percent_change{end}"], np.quantile(change, p))
    assert (trend["p_decline"], trend["start"], trend["end"]) == (np.mean(slope < 0), 2003, 2009)
    assert list(pg.population_trend(idata, by=list("wfwf")).index) == ["f", "w"]
    assert pg.abundance_index(idata).loc[2001, "index_lower"] == 1


@pytest.mark.parametrize(
    ("lower", "upper", "name"),
    [
        (5.1, 9, "strong increase"),
        (0.1, 9, "moderate increase"),
        (-4.9, 4.9, "stable"),
        (-5.1, 1, "uncertain"),
        (-1, 5.1, "uncertain"),
        (-9, -4.9, "moderate decline"),
        (-9, -5.1, "steep decline"),
    ],
)
def test_the_classes_are_the_bird_census_councils(lower, upper, name):
    assert trend_class(np.float64(lower), np.float64(upper)) == name


@pytest.mark.parametrize("keep", [{"keep_z": "summary"}, {"thin_z": 7}])
def test_kept_totals_give_the_same_answers_also_from_a_file(idata, keep, tmp_path, monkeypatch):
    monkeypatch.setattr(totals, "_redrawn", pytest.fail)
    small = quick_fit(DATA, **MODEL, draws=400, weights=WEIGHTS, by=HABITAT, **keep)
    small.to_netcdf(tmp_path / "fit.nc")
    for fit in (small, arviz().from_netcdf(tmp_path / "fit.nc")):
        for asked, meant in ((None, None), (True, HABITAT), (list("yxyx"), list("yxyx"))):
            expected = pg.abundance_index(idata, weights=WEIGHTS, by=meant)
            pd.testing.assert_frame_equal(pg.abundance_index(fit, by=asked), expected)
    later = {"draw": slice(100, None)}
    expected = pg.population_trend(idata.isel(**later), weights=WEIGHTS)
    pd.testing.assert_frame_equal(pg.population_trend(small.isel(**later)), expected)


@pytest.mark.parametrize("keep", [{"keep_z": "summary"}, {"thin_z": 2}])
def test_other_totals_than_those_kept_are_drawn_again(idata, keep):
    small = quick_fit(DATA, **MODEL, draws=400, weights=[1, 2, 3, 4], by=list("xxyy"), **keep)
    options = {"weights": WEIGHTS, "by": HABITAT, "random_seed": 1}
    found, expected = (pg.abundance_index(fit, **options) for fit in (small, idata))
    # The error of a median is 1.25 sd / √n, and neither run is worth fewer than 300 draws.
    sd = np.log(expected["total_upper"] / expected["total_lower"]) / 4
    assert (np.abs(np.log(found["total"] / expected["total"])) < LIMIT * 1.25 * sd / 150**0.5).all()


def test_a_projection_goes_on_from_the_path_that_was_drawn_again():
    data = pg.CountData([3, 2, 4, 1, 3], time=range(2001, 2006))
    with pytest.warns(pg.GompertzWarning, match="projected"):
        whole, small = (
            pg.red_list(quick_fit(data, dynamics="random_walk", draws=2000, keep_z=keep), 1)
            for keep in ("all", "summary")
        )
    assert_allclose(small.probabilities, whole.probabilities, atol=LIMIT * np.sqrt(0.5 / 2000))


@pytest.mark.parametrize(
    ("time", "years", "period"),
    [
        (range(1990, 2030), 1, (1993, 2000)),
        (range(1940, 2020, 2), 2, (1945, 1960)),
        (range(1820, 2020, 5), 5, ("1835", "1870")),
        (np.round(2000 + np.arange(40) / 3, 3), 1 / 3, (2001, 2003.4)),
        ([f"{y}/{y % 100 + 1:02}" for y in range(1950, 1990)], 1, ("1953/54", 1960)),
        (pd.date_range("2000-04", periods=40, freq="QS"), 1 / 4, (2001, "2002")),
        (pd.date_range("2000-01-01", periods=40, freq="140D"), 140 / 365.25, ("2001-02", "2003")),
    ],
)
def test_steps_are_converted_to_years(time, years, period):
    fit = known(np.log(0.94) * years * np.arange(40), time)
    trend = pg.population_trend(fit, period=period).loc["all"]
    assert_allclose(trend[["percent_per_year"]].tolist(), -6, rtol=1e-4)
    assert_allclose(trend["percent_change"], 100 * 0.94 ** (7 * years) - 100)
    assert trend["trend_class"] == "steep decline"
    fit = known(np.log(0.94) * years * np.arange(40), time, trend=np.log(0.94) * years)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*projected", pg.GompertzWarning)
        assert_allclose(pg.red_list(fit, 4).percent_change, 100 * 0.94**12 - 100, rtol=1e-3)


def test_a_step_of_unknown_length_is_never_taken_for_a_year_in_silence():
    fit = known(np.log(0.99) * np.arange(200), trend=np.log(0.99))
    with pytest.warns(pg.GompertzWarning, match="steps_per_year=1"):
        trend = pg.population_trend(fit).loc["all"]
    assert trend["percent_per_step"] == pytest.approx(-1) and np.isnan(trend["percent_per_year"])
    assert pg.population_trend(fit, steps_per_year=12)["trend_class"]["all"] == "steep decline"
    with pytest.raises(pg.DataError, match="steps_per_year=1"):
        pg.red_list(fit, 3)
    change = pg.red_list(fit, 3, steps_per_year=12).percent_change
    assert_allclose(change, 100 * 0.99**120 - 100)


def test_covariates_name_groups():
    x = {"wood": np.outer([0, 1, 1], np.ones(14)), "rain": np.sin(np.arange(14))}
    z = np.outer(np.log([0.9, 1, 1]), np.arange(14))
    fit = known(z, range(2001, 2015), covariates=x, coef=[0.0, 1.0])
    assert_allclose(pg.population_trend(fit, by="wood")["percent_per_year"], [-10, 0], atol=1e-9)
    with pytest.raises(pg.DataError, match="one value for each site"):
        pg.population_trend(fit, by="rain")


def test_a_hand_written_model_has_its_own_terms_in_the_total():
    with pm.Model(coords={"plot": ["a", "b"], "year": range(2001, 2006)}) as model:
        z = pg.RandomWalkProcess("z", 1e-12, 0.0, trend=-0.1, dims=("plot", "year"))
        size = pm.Normal("size", dims="plot")
        pm.Poisson("y", 7 * pm.math.exp(z + size[:, None]), observed=np.ones((2, 5)))
    values = {"z": (("plot", "year"), np.tile(-0.1 * np.arange(5), (2, 1)))}
    values["size"] = ("plot", np.log([2, 3]))
    posterior = xr.Dataset(values, {dim: list(x) for dim, x in model.coords.items()})
    draws = make_draws({"posterior": posterior.expand_dims(chain=[0, 1], draw=range(9))})
    options = {"model": model, "weights": {"a": 1, "b": 10}}
    assert_allclose(pg.abundance_index(draws, **options)["total"], 32 * np.exp(-0.1 * np.arange(5)))
    assert_allclose(pg.population_trend(draws, **options)["percent_per_year"], 100 * np.expm1(-0.1))
    with pytest.warns(pg.GompertzWarning, match="projected"):
        found = pg.red_list(draws, 1, **options)
    assert found.percent_change == pytest.approx(100 * np.expm1(-1), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"a": 1}}, "no value for site 'd', 'c', 'b'"),
        ({"weights": WEIGHTS | {"e": 1}}, "not in the data: 'e'"),
        ({"weights": pd.Series([1, 2, 3, 4])}, "not in the data: '0'"),
        ({"weights": WEIGHTS | {"a": -1}}, "site 'a' is '-1'"),
        ({"weights": WEIGHTS | {"a": "big"}}, "site 'a' is 'big'"),
        ({"weights": [1, 2, np.nan, 4]}, "no value for site 'b'"),
        ({"weights": [1, 2, 3]}, "each of the 4 sites"),
        ({"weights": [1, 0, 1, 0], "by": HABITAT}, "Every weight in group 'f'"),
        ({"by": "habitat"}, "not among the covariates"),
        ({"by": True}, "had none"),
        ({"period": (1990, 2005)}, "'1990', which is not among the times"),
        ({"period": ("soon", 2005)}, "'soon', which is not among the times"),
        ({"period": (2008, 2003)}, "in that order"),
        ({"period": [2001, 2003, 2005]}, "follow on"),
        ({"period": 2005}, "two times or more"),
        ({"steps_per_year": 12}, "have 1 steps a year"),
        ({"steps_per_year": 0}, "above 0"),
        ({"prob": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(idata, options, message):
    with pytest.raises(ValueError, match=message):
        pg.population_trend(idata, **options)


def gaps(*rows):
    return np.array([[1.0 if x == "x" else np.nan for x in row] for row in rows])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (("..xxxx", "..xxxx"), {"period": (2001, 2006)}, "period reaches beyond"),
        (("xxxxxx", "xxxx.."), {"by": [1, 2]}, "Group '2': The counts run from 2001 to 2004"),
        (("xxxxxx", "......"), {}, "Site '1' has no count"),
        (("x......x", "x......x"), {}, "not counted, so the answer rests mostly"),
        ((".xxxxx", "xxxxxx"), {"weights": [3, 1]}, "Site '0' makes up 75% of the total at '2001'"),
        (("x..xxx",) * 6, {"by": list("aaabbb")}, "seem more alike"),
    ],
)
def test_an_answer_that_rests_on_the_model_comes_with_a_warning(rows, options, message):
    counts = gaps(*rows)
    z, year = np.zeros(counts.shape), np.zeros(len(rows[0]))
    with pytest.warns(pg.GompertzWarning, match=message):
        pg.population_trend(known(z, YEARS[: len(year)], counts, year_effect=year), **options)


def test_a_model_that_bends_the_trend_comes_with_a_warning():
    with pytest.warns(pg.GompertzWarning, match="year_effect=True"):
        pg.abundance_index(known(np.zeros((2, 6)), None, gaps("x..xxx", "xxx..x")))
    with pytest.warns(pg.GompertzWarning, match='shrinks any real trend.*"average"'):
        pg.population_trend(quick_fit(pg.datasets.redstart()))


def test_a_steady_fall_is_found_at_sites_and_in_an_averaged_series():
    data = pg.read_counts(TESTS / "cases/decline_sites.csv")
    for fit in (quick_fit(data, **MODEL), quick_fit(data.select("A"), dynamics="average")):
        trend = pg.population_trend(fit).loc["all"]
        assert trend["percent_per_year_lower"] < -12 < trend["percent_per_year_upper"] < -10
        assert pg.red_list(fit, 2).probabilities["EN"] > 0.95


@pytest.mark.slow
def test_intervals_cover_the_realised_trend_and_index():
    found = pd.DataFrame([schemes.trend_covers(seed) for seed in range(1000, 1100)])
    assert (found[["trend", "index"]].mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)).all()
    assert abs(found["error"].mean()) < LIMIT * found["error"].sem()


@pytest.mark.slow
def test_the_skylark_agrees_with_trim_and_the_penguin_with_jara():
    folder = shared_folder() / "data"
    skylark = pg.read_counts(folder / "skylark.dat", site=1, time=2, count=3, missing=999)
    fit = pg.fit_trend(skylark, draws=2500, keep_z="summary", random_seed=1)
    assert abs(pg.population_trend(fit, steps_per_year=1)["percent_per_year"]["all"] - 5.22) < 2.92
    penguin = pg.read_counts(folder / "jara_african_penguin.csv", count="*")
    with pytest.warns(pg.GompertzWarning) as caught:
        fit = pg.fit_trend(penguin, random_seed=1)
        found = pg.red_list(fit, 9.9, random_seed=1)
        pg.population_trend(fit)  # which takes in the 1980s
    assert any("the sites that were counted hold under 10%" in str(x.message) for x in caught)
    assert abs(found.percent_change + 54.4) < 10


@pytest.mark.slow
def test_imputed_greenfinches_do_not_bend_the_index():
    data = pg.read_counts(shared_folder() / "data/greenfinch_sweden.csv", time="yr")
    fit = pg.fit_trend(
        data,
        keep_z="summary",
        draws=500,
        tune=250,
        chains=2,
        compute_convergence_checks=False,
        random_seed=1,
    )
    expected, trend = schemes.site_and_year_index(data), pg.population_trend(fit).loc["all"]
    slope = schemes.percent_per_step(expected)
    assert trend["percent_per_year_lower"] < slope < trend["percent_per_year_upper"]
    index, expected = pg.abundance_index(fit, base=(None, None)), expected / expected.mean()
    assert np.mean((index["index_lower"] < expected) & (expected < index["index_upper"])) >= 0.8


@pytest.mark.parametrize("seed", range(5))
def test_groups_add_up_as_a_dense_matrix_would(seed):
    rng = np.random.default_rng(seed)
    weights, by = pd.Series(rng.uniform(0.5, 2, 30)), pd.Series(rng.integers(8, size=30))
    fine, coarse, logs = Groups(weights, by), Groups(weights, by // 3), rng.normal(size=(4, 30, 5))
    dense = (coarse.labels.to_numpy()[:, None] == coarse.by.to_numpy()) * weights.to_numpy()
    assert_allclose(coarse.add_up(logs), dense @ np.exp(logs))
    assert_allclose(sum_by_group(fine.add_up(logs), coarse.holding(fine)), dense @ np.exp(logs))
    assert fine.holding(coarse) is None and Groups(2 * weights, by).holding(fine) is None


def test_groups_that_differ_only_in_case_are_one():
    with pytest.warns(pg.GompertzWarning, match="Read group 'wood ' as 'Wood'"):
        groups = make_groups(pg.CountData(np.ones((3, 4))), by=["Wood", "wood ", "Wood"])
    assert list(groups.labels) == ["Wood"]
