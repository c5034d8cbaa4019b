import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_gompertz as pg
from tests.support.calibration import forecast_covers
from tests.support.fits import fixed_fit, ignore_trend, known, quick_fit
from tests.support.monte_carlo import LIMIT

N = 40_000
Y, Z = [5, 9, 4, 7], [1.6, 2.1, 1.5, 3.0]
THETA = {"theta1": 2.0, "theta2": 0.3, "b": -0.4}
RAIN = np.array([3.0, 5.0, 10.0, 12.0])


def flat(variable):
    return variable.values.reshape(-1, *variable.shape[2:])


def assert_normal(draws, mean, variance):
    n = len(draws)
    assert np.all(np.abs(draws.mean(axis=0) - mean) < LIMIT * np.sqrt(variance / n))
    assert np.all(np.abs(draws.var(axis=0) / variance - 1) < LIMIT * np.sqrt(2 / n))


def ar1_moments(last, theta1, theta2, b, horizon):
    decay = (1 + b) ** np.arange(1, horizon + 1)
    return theta1 + decay * (last - theta1), theta2 * (1 - decay**2)


def two_sites(draws=N, **values):
    data = pg.CountData([Y, Y[::-1]], site=["north", "south"], time=range(2000, 2004))
    theta = {"theta1": [2.0, 1.0], "theta2": [0.3, 0.1], "b": [-0.4, -1.5], "z": [Z, Z[::-1]]}
    return fixed_fit(data, draws, **theta, **values)


@pytest.mark.parametrize("b", [-0.02, -0.4, -1.7])
def test_fixed_parameters_give_the_ar1_moments(b):
    theta = THETA | {"b": b}
    # Long enough to cross from one block of times to the next.
    future = pg.forecast(fixed_fit(Y, N, z=Z, **theta), 30, random_seed=1)
    z = flat(future["z"])
    assert_normal(z, *ar1_moments(Z[-1], **theta, horizon=30))
    assert_normal(z[:, 1:] - 2 - (1 + b) * (z[:, :-1] - 2), 0, 0.3 * (1 - (1 + b) ** 2))
    np.testing.assert_allclose(future["abundance"], np.exp(future["z"]))
    assert list(future["time"].values) == list(range(4, 34))


@pytest.mark.parametrize("alpha", [None, 3.0])
def test_counts_have_the_familys_error_at_the_given_effort(alpha):
    idata = fixed_fit(Y, N, z=Z, **THETA, **({"alpha": alpha} if alpha else {}))
    future = pg.forecast(idata, 2, effort=[1, 10], random_seed=2)
    mean = flat(future["abundance"]) * [1, 10]
    pearson = (flat(future["counts"]) - mean) / np.sqrt(mean + mean**2 / (alpha or np.inf))
    assert np.abs(pearson.mean(axis=0)).max() < LIMIT / np.sqrt(N)
    assert np.abs(pearson.var(axis=0) - 1).max() < LIMIT * np.sqrt(4 / N)


@pytest.mark.parametrize("where", ["growth", "level"])
@ignore_trend
@pytest.mark.filterwarnings("ignore:'rain' has a strong trend")
def test_future_covariates_act_where_they_were_fitted(where):
    data = pg.CountData(Y, covariates={"rain": RAIN})
    idata = fixed_fit(data, N, z=Z, coef=[0.1], covariates_on=where, **THETA)
    rain = np.array([12.0, 0.0, 4.0])
    mean, variance = ar1_moments(Z[-1], **THETA, horizon=3)
    if where == "growth":
        mean += np.convolve(0.1 * (rain - RAIN[1:].mean()), 0.6 ** np.arange(3))[:3]
    else:
        mean += 0.1 * rain - 0.1 * RAIN[-1] * 0.6 ** np.arange(1, 4)
    future = pg.forecast(idata, 3, covariates={"rain": rain}, random_seed=3)
    assert_normal(flat(future["z"]), mean, variance)

    def z(covariates):
        return pg.forecast(idata, 3, covariates=covariates, draws=5, random_seed=3)["z"].values

    shuffled = pd.DataFrame({"time": [6, 4, 9, 5], "rain": [4.0, 12.0, 99.0, 0.0]})
    for form in (shuffled, shuffled.set_index("time"), pd.DataFrame({"rain": rain}), rain):
        np.testing.assert_array_equal(z(form), z({"rain": rain}))
    np.testing.assert_allclose(z("mean"), z({"rain": 9.0 if where == "growth" else 7.5}))


@pytest.mark.parametrize(
    ("control", "later"),
    [
        ([0] * 6 + [1] * 6, 1),
        ([0] * 11 + [1], 1),
        ([0] * 3 + [1] * 7 + [0] * 2, 0),
        ([0, 0, 1] * 4, 1 / 3),
    ],
)
def test_a_switch_stays_as_it_last_was_and_an_event_recurs(control, later):
    idata = known(control, covariates={"control": control}, coef=[1.0], covariates_on="level")
    future = pg.forecast(idata, 5, covariates="trend", draws=2)
    np.testing.assert_allclose(future["z"], later, atol=1e-4)
    if later in (0, 1):
        with pytest.warns(pg.GompertzWarning, match="past mean is neither"):
            pg.forecast(idata, 5, covariates="mean", draws=2)


def test_sites_share_the_year_effect_and_nothing_else():
    idata = two_sites(year_effect=[0, 0, 0, 0.8], year_sd=0.5, year_atanh_r=np.arctanh(0.7))
    future = pg.forecast(idata, 15, random_seed=4)
    assert future["abundance"].dims == ("chain", "draw", "site", "time")
    year = np.array(ar1_moments(0.8, 0, 0.25, -0.3, 15))
    north = np.array(ar1_moments(3.0, 2.0, 0.3, -0.4, 15))
    south = np.array(ar1_moments(1.6, 1.0, 0.1, -1.5, 15))
    log = np.log(flat(future["abundance"]))
    assert_normal(log[:, 0], *(north + year))
    assert_normal(log[:, 0] - log[:, 1], north[0] - south[0], north[1] + south[1])

    risk = pg.extinction_risk(idata, {"south": 3, "north": 20}, 2, random_seed=5)["probability"]
    for site, own, threshold in (("north", north, 20), ("south", south, 3)):
        mean, variance = (own + year)[:, 0]
        p = stats.norm.cdf(np.log(threshold), mean, np.sqrt(variance))
        assert abs(risk[site, 2004] - p) < LIMIT * np.sqrt(p * (1 - p) / N)


def test_the_risk_of_a_total_is_that_of_the_sum_of_the_sites():
    idata = known(np.log([[30.0] * 3, [10.0] * 3]), sigma2=0.25)
    risk = pg.extinction_risk(idata, 30, 2, total=True, random_seed=1)["probability"]
    small, large = (stats.lognorm(0.5, scale=x) for x in (10, 30))
    p = small.expect(lambda x: large.cdf(30 - x), ub=30)
    assert abs(risk.iloc[0] - p) < LIMIT * np.sqrt(p * (1 - p) / 8000)
    assert list(risk.index) == [3, 4] and risk[4] > risk[3]
    with pytest.raises(pg.DataError, match="one number, for all the sites"):
        pg.extinction_risk(idata, {0: 1, 1: 2}, 2, total=True)


def test_the_total_has_the_weights_that_the_fit_was_given():
    counts = [[900, 1000, 950, 980], [9, 10, 12, 11]]
    idata = quick_fit(counts, family="negative_binomial", weights=[0, 3], draws=50)
    total, each = (
        pg.extinction_risk(idata, x, 3, total=whole, random_seed=1)["probability"]
        for x, whole in ((27, True), (9, False))
    )
    np.testing.assert_array_equal(total, each.iloc[3:])
    assert 0 < total.iloc[-1] < 1


@pytest.mark.parametrize("draws", [2, N])
def test_risk_is_the_normal_tail_then_the_orthant_probability(draws, monkeypatch):
    monkeypatch.setattr("pymc_gompertz.analysis.fitted._NUMBERS_PER_STRETCH", 2 * max(draws, 8000))
    risk = pg.extinction_risk(fixed_fit(Y, draws, z=Z, **THETA), 9, 5, random_seed=6)
    mean, variance = ar1_moments(Z[-1], **THETA, horizon=5)
    t = np.arange(5)
    covariance = 0.6 ** np.abs(t - t[:, None]) * variance[np.minimum(t, t[:, None])]
    exact = [stats.norm.cdf(np.log(9), mean[0], np.sqrt(variance[0]))]
    for k in range(2, 6):
        law = stats.multivariate_normal(cov=covariance[:k, :k], seed=0)
        exact.append(1 - law.cdf(mean[:k] - np.log(9)))
    error = np.sqrt(np.multiply(exact, np.subtract(1, exact)) / max(draws, 8000))
    assert np.all(np.abs(risk["probability"] - exact) < LIMIT * error)
    assert list(risk.index) == [4, 5, 6, 7, 8]


@ignore_trend
def test_intervals_cover_under_the_prior():
    n = 400
    coverage = np.mean([forecast_covers(seed, 8, 5) for seed in range(n)], axis=0)
    assert np.abs(coverage - 0.9).max() < 3 * np.sqrt(0.09 / n), coverage


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@ignore_trend
def test_a_century_from_huge_counts_does_not_overflow(family):
    data = pg.simulate(12, theta1=27, theta2=6, b=-0.3, random_seed=8)
    future = pg.forecast(quick_fit(data, family=family), 100, random_seed=8)
    counts = future["counts"].values
    assert counts.max() > 2.0**63
    assert np.isfinite(counts).all() and (counts >= 0).all() and (counts == np.rint(counts)).all()
    assert abs(np.log(np.median(counts[..., -1])) - np.log(data.counts).mean()) < 2

    wild = pg.forecast(fixed_fit(Y, 200, z=Z, **THETA | {"theta2": 1e8}), 100, random_seed=8)
    assert all(np.isfinite(wild[name]).all() for name in wild)


def test_how_z_was_kept_makes_no_difference():
    data = pg.simulate(8, n_sites=3, random_seed=9, **THETA)
    whole, *others = (
        pg.forecast(quick_fit(data, year_effect=True, **keep), 3, random_seed=1)
        for keep in ({}, {"keep_z": "summary"}, {"thin_z": 7})
    )
    assert all(whole.equals(other) for other in others)


def test_a_saved_fit_forecasts_alike_in_a_new_process(tmp_path):
    data = pg.simulate(
        8, site=["a", "$x$"], time=range(2000, 2016, 2), effort=2.0, random_seed=1,
        covariates={"rain": np.arange(8) % 3}, coef=[0.1], **THETA,
    )  # fmt: skip
    idata = quick_fit(data, family="negative_binomial", year_effect=True, keep_z="summary")
    idata.to_netcdf(tmp_path / "fit.nc")
    script = (
        "import sys, arviz, pymc_gompertz as pg; idata = arviz.from_netcdf(sys.argv[1]); "
        "print(pg.extinction_risk(idata, 5, 3, covariates={'rain': 2}, random_seed=1).to_csv())"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, check=True
    )
    risk = pg.extinction_risk(idata, 5, 3, covariates={"rain": 2}, random_seed=1)
    assert run.stdout.decode().split() == risk.to_csv().split()
    assert list(risk.loc["$x$"].index) == [2016, 2018, 2020]


def test_messages_say_what_the_future_needs():
    data = pg.CountData(Y, effort=[10, 20, 20, 40], covariates={"rain": RAIN})
    idata = fixed_fit(data, 10, z=Z, coef=[0.1], **THETA)
    with pytest.raises(pg.DataError, match=r"future values of the covariates \['rain'\]"):
        pg.extinction_risk(idata, 0.2, 3)
    with pytest.warns(pg.GompertzWarning, match="assume the median, 20"):
        assumed = pg.forecast(idata, 3, covariates="mean", random_seed=1)
    assert assumed.equals(pg.forecast(idata, 3, effort=20, covariates="mean", random_seed=1))
    with pytest.warns(pg.GompertzWarning) as caught:
        pg.extinction_risk(idata, 5, 3, covariates="mean", random_seed=1)
    assert "per unit of effort" in str(caught[0].message)
    for covariates, message in [
        ({"rain": [1, 2]}, "each of the 3 future times"),
        ({"rain": [1, np.nan, 2]}, "finite"),
        ({"rain": pd.Series([1, 2, 3], [7, 8, 9])}, "do not cover the future times, 4 to 6"),
        ({"snow": 1}, "rain"),
    ]:
        with pytest.raises(pg.DataError, match=message):
            pg.forecast(idata, 3, effort=1, covariates=covariates)


def test_effort_is_matched_by_site_and_time():
    idata = two_sites(10)
    table = pd.DataFrame([[0, 1e3], [1e6, 0]], ["south", "north"], [2005, 2004])

    def counts(effort):
        return pg.forecast(idata, 2, effort=effort, random_seed=1)["counts"].values

    for form in (table, table.T, table.stack()):
        np.testing.assert_array_equal(counts(form), counts([[0, 1e6], [1e3, 0]]))
    np.testing.assert_array_equal(counts(table[2004]), counts([[0], [1e3]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda idata: pg.forecast(idata, 0), "horizon"),
        (lambda idata: pg.forecast(idata, 2.5), "horizon"),
        (lambda idata: pg.forecast(idata, 2, effort=-1), "negative"),
        (lambda idata: pg.forecast(idata, 2, covariates={"rain": 1}), "no covariates"),
        (lambda idata: pg.forecast(idata, 1_000_000), "GB.*draws=100"),
        (lambda idata: pg.forecast(Y, 2), "Expected posterior draws"),
        (lambda idata: pg.extinction_risk(idata, 0, 2), "positive"),
        (lambda idata: pg.extinction_risk(idata, [1, 2, 3], 3), "each site"),
        (lambda idata: pg.extinction_risk(idata, {"north": 1}, 3), "every site"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(two_sites(400_000))


@pytest.mark.parametrize("index", [None, range(1, 11), pd.RangeIndex(1, 11, name="year")])
def test_rows_of_a_table_are_never_taken_for_numbered_sites(index):
    rain = {"rain": np.sin(np.arange(12))}
    truth = {"theta1": 3, "theta2": 0.3, "b": -0.5, "coef": [0.3], "random_seed": 1}
    idata = quick_fit(pg.simulate(12, site=[1, 2, 3], covariates=rain, **truth), draws=5)
    table = pd.DataFrame({"rain": np.arange(10.0)}, index)
    with pytest.raises(pg.DataError, match="do not cover the future times"):
        pg.forecast(idata, 5, covariates=table)
    by_site = pg.forecast(idata, 5, covariates=table.rename_axis("plot"), random_seed=1)
    values = {"rain": table.loc[[1, 2, 3]].to_numpy()}
    assert by_site.equals(pg.forecast(idata, 5, covariates=values, random_seed=1))
