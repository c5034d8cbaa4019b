import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pymc_gompertz as pg
from tests.support.reference import SERIES, reference_series, reference_values


def assert_matches(result, params, se):
    assert result.converged
    assert ((result.params - params).abs() < 0.03 * se).all()
    np.testing.assert_allclose(result.se, se, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SERIES)
def test_reference_values_over_five_seeds(name):
    data, reference = reference_series(name), reference_values(name)
    for seed in range(5):
        result = pg.mcem(data, random_seed=seed)
        assert_matches(result, pd.Series(reference["mle"]), pd.Series(reference["se"]))


@pytest.mark.parametrize("theta1", [2.5, 27.0])
def test_it_reaches_the_exact_maximum_with_gaps_and_effort(theta1):
    effort = np.random.default_rng(0).uniform(0.5, 2, 30)
    counts = pg.simulate(30, theta1=theta1, theta2=0.6, b=-0.4, effort=effort, random_seed=3).counts
    data = pg.CountData(np.where(np.arange(30) % 6 == 0, np.nan, counts), effort=effort)
    exact, result = pg.mle(data), pg.mle(data, method="mcem", random_seed=1)
    assert_matches(result, exact.params, exact.se)
    assert 0 <= exact.loglik - result.loglik < 1e-3
    pd.testing.assert_frame_equal(result.conf_int(), exact.conf_int())


def test_louis_standard_errors_where_much_information_is_missing():
    data = pg.datasets.redstart()
    exact = pg.mle(data)
    assert_matches(pg.mcem(data, random_seed=5), exact.params, exact.se)


def test_monte_carlo_errors_are_the_spread_over_seeds():
    data = pg.datasets.redstart()
    exact = pg.mle(data).params
    results = [pg.mcem(data, tolerance=0.04, random_seed=seed) for seed in range(40)]
    squares = np.mean([((r.params - exact) / r.mc_se) ** 2 for r in results], axis=0)
    # A mean of 40 squared t variates: 1.1, give or take 0.27.
    assert ((squares > 0.35) & (squares < 2.2)).all()


def test_history_runs_from_the_moments_by_em_to_the_estimate():
    data = pg.datasets.redstart()
    result, again = (pg.mcem(data, tolerance=0.05, random_seed=1) for _ in range(2))
    history = result.history
    assert history.equals(again.history)
    assert list(history["step"].unique()) == ["start", "em", "newton"]
    path = history[["theta1", "theta2", "b"]]
    np.testing.assert_allclose(path.iloc[0], pg.moments(data).params, atol=0.01)
    np.testing.assert_allclose(path.iloc[-1], result.params)
    assert pg.loglik(data, **path.iloc[1]) > pg.loglik(data, **path.iloc[0])
    assert "mc_se" in repr(result)


def test_memory_does_not_grow_with_the_draws():
    data = pg.datasets.redstart()
    pg.mcem(data, tolerance=0.2, random_seed=0)
    tracemalloc.start()
    draws = pg.mcem(data, random_seed=0).history["draws"].max()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * draws


@pytest.mark.parametrize("counts", [[4, 5, 6, 5, 4, 5], [5] * 12, [0] * 8 + [7] + [0] * 8])
def test_it_starts_without_moments_and_reports_the_boundary(counts):
    with pytest.warns(pg.GompertzWarning, match="left the parameter space"):
        assert not pg.moments(counts).valid
    with pytest.warns(pg.ConvergenceWarning, match="boundary"):
        result = pg.mcem(counts, random_seed=0)
    assert result.status == "boundary"
    assert np.isfinite(result.params).all() and result.se.isna().all()


def test_running_out_of_draws_is_reported():
    with pytest.warns(pg.ConvergenceWarning, match="ran out of draws"):
        result = pg.mcem(pg.datasets.redstart(), max_draws=10_000, random_seed=0)
    assert not result.converged
    assert result.history["draws"].sum() <= 10_000


def test_other_models_are_sent_to_mle():
    data = pg.CountData([3, 8, 2, 9], covariates={"x": [1, 2, 4, 3]})
    for call in (pg.mcem, pg.moments):
        with pytest.raises(pg.ModelError, match="Use mle"):
            call(data)
    with pytest.raises(pg.ModelError, match="Use mle"):
        pg.mle(data.counts, method="mcem", family="negative_binomial")
    with pytest.raises(ValueError, match="tolerance"):
        pg.mcem(data.counts, tolerance=0)


def test_moments_recover_the_parameters_of_a_long_series():
    effort = np.random.default_rng(0).uniform(0.5, 2, 200_000)
    data = pg.simulate(len(effort), theta1=1, theta2=0.3, b=-0.4, effort=effort, random_seed=0)
    result = pg.moments(data)
    assert result.valid
    np.testing.assert_allclose(result.params, [1, 0.3, -0.4], atol=0.02)
