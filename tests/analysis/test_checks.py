import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_gompertz as pg
from pymc_gompertz.analysis import checks
from tests.support.brute_force import dense_filter
from tests.support.calibration import p_values, survey
from tests.support.fits import fixed_fit, quick_fit
from tests.support.monte_carlo import LIMIT

THETA = {"theta1": 1.5, "theta2": 0.4, "b": -0.3}


@pytest.mark.parametrize("alpha", [None, 4.0])
def test_a_residual_lies_between_the_quantiles_of_a_dense_filter(alpha):
    y, effort = np.array([40, 0, np.nan, 90, 3, 55]), np.array([9, 1, 1, 12, 2, 5.0])
    rain = np.array([0.0, 2, 1, -1, 3, 0])
    data = pg.CountData(y, effort=effort, covariates={"rain": rain})
    extra = {"alpha": alpha} if alpha else {}
    idata = fixed_fit(data, 2, covariates_on="level", coef=[0.2], **THETA, **extra)
    log_rates, weights = dense_filter(y, 1.5 + 0.2 * rain + np.log(effort), 0.4, -0.3, alpha)
    mean = np.exp(log_rates)
    law = stats.nbinom(alpha, alpha / (alpha + mean)) if alpha else stats.poisson(mean)
    below, up_to = ((weights * law.cdf(y[:, None] - k)).sum(axis=1) for k in (1, 0))

    u = np.array([special.ndtr(pg.residuals(idata, random_seed=seed)) for seed in range(20)])
    assert np.isnan(u[:, 2]).all()
    share = np.delete((u - below) / (up_to - below), 2, axis=1)
    assert share.min() > -1e-3 and share.max() < 1 + 1e-3
    assert stats.kstest(share.ravel(), "uniform").pvalue > 1e-3


def test_residuals_of_sites_allow_for_growth_covariates_and_the_year_effect():
    rng = np.random.default_rng(1)
    year, rain = rng.normal(size=150), rng.normal(size=(4, 150))
    drawn = pg.simulate(
        150, n_sites=4, effort=np.exp(year), covariates={"rain": rain}, coef=[0.5],
        random_seed=rng, **THETA,
    )  # fmt: skip
    data = pg.CountData(drawn.counts, covariates={"rain": rain}, site=list("abcd"))
    theta = {name: [value] * 4 for name, value in THETA.items()}
    e = pg.residuals(fixed_fit(data, 2, coef=[0.5], year_effect=year, **theta), random_seed=2)
    assert e.index.names == ["site", "time"]
    assert stats.kstest(e, "norm").pvalue > 1e-3
    assert abs(e.std() - 1) < LIMIT / np.sqrt(2 * len(e))


@pytest.mark.parametrize(
    ("truth", "model", "n"),
    [
        ({"n_times": 24}, {}, 120),
        ({"n_times": 7, "sites": 12, "missing": 0.2}, {}, 50),
        ({"n_times": 24, "alpha": 4, "rain": 0.2}, {"family": "negative_binomial"}, 60),
    ],
)
@pytest.mark.slow
def test_p_values_are_uniform_when_the_model_is_right(truth, model, n, monkeypatch):
    monkeypatch.setattr(checks, "_REPLICATES", 99)
    p = pd.DataFrame([p_values(seed, truth, model) for seed in range(n)])
    for name, column in p.items():
        flags = stats.binomtest(int((column <= 0.05).sum()), n, 0.05, alternative="greater")
        assert flags.pvalue > 1e-3, name
        if name in ("autocorrelation", "overdispersion", "synchrony"):
            assert stats.kstest(column - 0.005, "uniform").pvalue > 1e-3, name


@pytest.mark.parametrize(
    ("truth", "model", "fault"),
    [
        (
            {"n_times": 60, "theta1": 5, "b": -0.1, "delayed": -0.7},
            {},
            "autocorrelation",
        ),
        ({"n_times": 40, "sites": 30, "alpha": 3, "b": -0.1}, {}, "overdispersion"),
        ({"n_times": 15, "sites": 8, "year_sd": 0.4}, {}, "synchrony"),
    ],
)
def test_a_planted_fault_is_flagged(truth, model, fault):
    assert p_values(0, truth, model)[fault] <= 0.01


def test_outliers_are_flagged_under_the_negative_binomial():
    counts = survey(np.random.default_rng(3), 80, theta1=5, theta2=0.05).counts.copy()
    counts[[20, 55]] *= 12
    idata = quick_fit(counts, family="negative_binomial")
    assert pg.check_residuals(idata, random_seed=1).loc["overdispersion", "flagged"]


def test_the_lynx_cycle_is_flagged(shared):
    data = pg.read_counts(shared / "data/gpdd_9371_lynx.csv", time="SampleYear", count="Population")
    idata = quick_fit(data)
    assert pg.check_residuals(idata, random_seed=1).loc["autocorrelation", "p_value"] == 0.001
    assert pg.check_predictions(idata, random_seed=1).loc["turning points", "flagged"]


def test_replicates_have_the_models_moments_and_the_datas_gaps():
    y, effort = [[3, np.nan, 5], [1, 2, 8]], np.array([[1, 1, 4.0], [2, 2, 1]])
    idata = fixed_fit(
        pg.CountData(y, effort=effort), 40_000, theta1=[1.0, 2.0], theta2=[0.1, 0.2], b=[-0.5, -1],
        year_effect=[5, 5, 5], year_sd=0.3, year_atanh_r=0.0,
    )  # fmt: skip
    counts = pg.posterior_predictive(idata, draws=None, random_seed=1)["counts"].values
    counts = counts.reshape(-1, 2, 3)
    assert np.isnan(counts[:, 0, 1]).all()
    mean = effort * np.exp(np.array([[1.05], [2.1]]) + 0.045)
    assert np.nanmax(np.abs(counts.mean(axis=0) - mean) / counts.std(axis=0)) < LIMIT / 200
    products = counts[:, 0, 0] * counts[:, 1, 0]
    assert abs(products.mean() - mean[:, 0].prod() * np.exp(0.09)) < LIMIT * products.std() / 200


def test_features_are_as_described_and_a_crash_is_flagged():
    y = np.array([50, 60, 0, 55, np.nan, 40, 45, 58, 52.0])
    idata = fixed_fit(y, 400, theta1=4, theta2=0.05, b=-0.8)
    table = pg.check_predictions(idata, random_seed=1)
    expected = [1 / 8, np.nanstd(np.log(y + 0.5), ddof=1), np.log(111), np.log(121), 3 / 4]
    np.testing.assert_allclose(table["observed"], expected)
    assert table["flagged"].tolist() == [True, True, True, True, False]


@pytest.mark.parametrize(
    "counts",
    [
        [3, np.nan, 1, np.nan, 4],
        [0, 0, 0, 0, 1, 0, 0, 0],
        [1e12, 3e12, 2e12, 1e11, 5e12, 2e12, 1e12],
        [[0, 0, 0, 0], [np.nan] * 4, [3, 9, np.nan, 2]],
    ],
)
def test_awkward_counts_give_a_p_value_or_none(counts):
    idata = quick_fit(counts)
    for check in (pg.check_residuals, pg.check_predictions):
        table = check(idata, random_seed=1)
        assert table["p_value"].dropna().between(0.001, 1).all() and table["p_value"].notna().any()
        assert not table["flagged"][table["p_value"].isna()].any()
        pd.testing.assert_frame_equal(table, check(idata, random_seed=1))
        with pytest.raises(ValueError, match="level"):
            check(idata, level=5)
