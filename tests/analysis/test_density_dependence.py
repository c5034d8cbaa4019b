import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.analysis.density_dependence import run_test
from pymc_gompertz.analysis.return_time import return_time
from pymc_gompertz.inference.estimation.open_start import OpenStart
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.inference.suitability import trend_problem
from tests.support.fits import ignore_trend

REGULATED = pg.simulate(40, theta1=4, theta2=0.3, b=-0.9, random_seed=0).counts


def run(data, replicates=19, random_seed=0, **options):
    return pg.density_dependence_test(
        data, replicates=replicates, random_seed=random_seed, **options
    )


@ignore_trend
def test_with_huge_counts_it_is_the_dickey_fuller_test():
    counts = pg.simulate(30, theta1=25, theta2=0.3, b=-0.4, random_seed=3).counts
    z = np.log(counts)
    line = stats.linregress(z[:-1], np.diff(z))
    result = run(np.concatenate([[np.nan], counts]))
    assert result.statistic == pytest.approx(-29 * np.log1p(-(line.rvalue**2)), abs=2e-3)
    assert result.b == pytest.approx(line.slope, abs=3e-3)
    assert abs(1 + result.b) ** result.return_time == pytest.approx(np.exp(-1))


@ignore_trend
@pytest.mark.slow
def test_p_values_of_random_walks_are_uniform():
    rng = np.random.default_rng(0)
    walks = rng.poisson(np.exp(2.5 + np.cumsum(rng.normal(0, 0.25, (50, 15)), axis=1)))
    p_values = np.array([run(walk, random_seed=rng).p_value for walk in walks])
    assert abs(p_values.mean() - 0.525) < 3.5 * np.sqrt(1 / 12 / 50)


def test_overdispersed_counts_of_a_steady_population_need_their_family():
    assert run(REGULATED, family="negative_binomial").p_value > 0.1


def test_strong_regulation_is_found():
    result = run(REGULATED, 39)
    assert result.p_value <= 0.05
    assert "show density dependence" in repr(result)


def test_stopping_early_keeps_the_verdict():
    def both(data):
        series = model_series(data, caller="test")
        return [run_test(series, 39, np.random.default_rng(0), enough=n) for n in (4, np.inf)]

    early, whole = both(pg.datasets.redstart())
    fourth = np.flatnonzero(whole.null_statistics >= whole.statistic)[3]
    np.testing.assert_array_equal(early.null_statistics, whole.null_statistics[: fourth + 1])
    assert early.p_value == 4 / (fourth + 1)
    early, whole = both(REGULATED)
    assert early.p_value == whole.p_value <= 0.05


def test_the_redstart_could_be_a_random_walk():
    result, again = (run(pg.datasets.redstart(), 39) for _ in range(2))
    assert result.p_value == again.p_value > 0.1
    assert result.p_value == (1 + np.sum(result.null_statistics >= result.statistic)) / 40
    assert not result.trend


@ignore_trend
@pytest.mark.parametrize("on", ["growth", "level"])
def test_covariates_enter_both_models(on):
    rng = np.random.default_rng(2)
    x = rng.normal(0, 1, 30)
    truth = {"theta1": 24, "theta2": 0.1, "b": -0.3, "coef": [0.4], "covariates_on": on}
    data = pg.simulate(30, **truth, covariates={"x": x}, random_seed=rng)
    z = np.log(data.counts)

    def squares(r):
        effect = x[1:] if on == "growth" else x[1:] - r * x[:-1]
        return np.linalg.lstsq(np.column_stack([np.ones(29), effect]), z[1:] - r * z[:-1])[1][0]

    expected = 29 * np.log(squares(1) / min(map(squares, np.linspace(0, 1, 2001))))
    assert expected > 0.1
    assert run(data, covariates_on=on).statistic == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("on", ["growth", "level"])
def test_gradient_matches_differences(on):
    counts = np.where(np.arange(40) % 5 == 0, np.nan, REGULATED)
    data = pg.CountData(counts, covariates={"x": np.random.default_rng(0).normal(size=40)})
    model = OpenStart(model_series(data, family="negative_binomial", covariates_on=on, caller=""))
    x = np.array([0.1, 2.5, 0.7, 2.0, 0.2])
    slopes = [(model(x + step)[0] - model(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(model(x)[1], slopes, rtol=1e-4, atol=1e-3)


def test_a_trend_earns_a_warning_unless_a_covariate_carries_it():
    years = np.arange(25)
    counts = np.random.default_rng(0).poisson(10 * 1.1**years)
    with pytest.warns(pg.GompertzWarning, match=r"rise by about (9|10)\.\d%"):
        assert run(counts).trend
    assert trend_problem(pg.CountData(counts, covariates={"year": years})) is None
    assert trend_problem(pg.CountData([7] * 10)) is None


def test_each_site_is_tested_alone_and_none_is_dropped():
    counts = np.array([REGULATED, np.zeros(40), np.rint(10 * 1.1 ** np.arange(40))])
    with pytest.warns(pg.GompertzWarning) as caught:
        table = run(pg.CountData(counts, site=["steady", "empty", "rising"]))
    assert [str(warning.message)[:9] for warning in caught] == ["1 of 3 si", "At 1 of 3"]
    assert table.statistic["steady"] == run(REGULATED).statistic
    assert "zero" in table.status["empty"] and np.isnan(table.p_value["empty"])
    assert list(table.trend) == [False, False, True]


def test_return_time_at_the_ends():
    assert list(return_time([0, -1, -2])) == [np.inf, 0, np.inf]


def test_bad_input_is_named():
    with pytest.raises(pg.DataError, match="at least 5 counts"):
        run([3, 8, 2, 6])
    with pytest.raises(ValueError, match="replicates"):
        run(REGULATED, 5)


def test_a_site_whose_likelihood_fails_loses_no_other(monkeypatch):
    fit = OpenStart.fit

    def fit_or_fail(model):
        walk, best = fit(model)
        return (walk._replace(height=-np.inf) if model.series.counts[0] == 12345 else walk), best

    monkeypatch.setattr(OpenStart, "fit", fit_or_fail)
    data = pg.CountData([REGULATED, np.r_[12345, REGULATED[1:]]])
    with pytest.warns(pg.GompertzWarning, match="1 of 2 sites"):
        table = run(data)
    assert table.status[0] == "ok" and "could not be computed" in table.status[1]
    with pytest.raises(pg.ModelError, match="family must"):
        run(data, family="normal")
