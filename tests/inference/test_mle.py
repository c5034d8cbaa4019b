import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.inference.estimation.surface import Surface
from pymc_gompertz.inference.likelihood.series import model_series
from tests.support.brute_force import maximise
from tests.support.fits import ignore_trend
from tests.support.reference import SERIES, reference_series, reference_values

NB = "negative_binomial"


def with_covariates(on, family):
    rng = np.random.default_rng(5)
    x = {"rain": rng.normal(800, 150, 80), "b": rng.normal(0, 1, 80)}
    options = {"family": family, "covariates_on": on}
    truth = {"theta1": 2.0, "theta2": 0.4, "b": -0.2, "alpha": 4.0 if family == NB else None}
    data = pg.simulate(80, **truth, **options, covariates=x, coef=[1e-3, -0.2], random_seed=rng)
    counts = np.where(rng.random(80) < 0.1, np.nan, data.counts)
    return pg.CountData(counts, covariates=x, effort=rng.uniform(0.9, 1.1, 80)), options


def loglik_at(data, values, family="poisson", **options):
    first_coef = 3 + (family == NB)
    named = dict(zip(("theta1", "theta2", "b", "alpha"), values[:first_coef], strict=False))
    return pg.loglik(data, **named, coef=values[first_coef:], family=family, **options)


@pytest.mark.parametrize("name", SERIES)
@ignore_trend
def test_reference_values(name):
    result, reference = pg.mle(reference_series(name)), reference_values(name)
    se = pd.Series(reference["se"])
    assert result.converged
    assert ((result.params - pd.Series(reference["mle"])).abs() < 0.01 * se).all()
    np.testing.assert_allclose(result.se, se, rtol=0.01)
    assert result.loglik == pytest.approx(reference["max_loglik"], abs=2e-6)


def test_polio(shared):
    table = pd.read_csv(shared / "data/polio.csv")
    data = pg.CountData(table["count"].to_numpy(), covariates=table.iloc[:, 2:])
    result = pg.mle(data, covariates_on="level")
    found = result.params
    assert list(found.iloc[4:].round(4)) == [0.1614, -0.4803, 0.4137, -0.0108]
    assert (round(found["theta1"], 4), round(found["trend"], 3)) == (0.2383, -3.746)
    assert round(1 + found["b"], 4) == 0.6606
    assert round(np.sqrt(result.derived.estimate["sigma2"]), 4) == 0.5226
    assert round(result.loglik, 4) == -248.2540


def test_the_redstart_result_reads_well():
    result = pickle.loads(pickle.dumps(pg.mle(pg.datasets.redstart())))
    np.testing.assert_allclose(result.params, [2.0047, 0.2183, -0.2089], atol=1e-4)
    assert result.aic == pytest.approx(2 * 81.83208 + 6, abs=1e-4)
    theta1, _, b = result.params
    slopes = np.array([-b, 0, -theta1])
    assert list(result.derived.loc["a"]) == pytest.approx(
        [-b * theta1, np.sqrt(slopes @ result.cov.to_numpy() @ slopes)]
    )
    assert all(text in repr(result) for text in ("sigma2", "-0.2089", "AIC 169.66"))


@pytest.mark.parametrize("family", ["poisson", NB])
@pytest.mark.parametrize("on", ["growth", "level"])
def test_estimates_and_information_match_differences_of_loglik(on, family):
    data, options = with_covariates(on, family)
    result = pg.mle(data, **options)
    assert list(result.params.index[-2:]) == ["rain", "coef[b]"]
    top, axes = result.params.to_numpy(), np.linalg.cholesky(result.cov).T
    assert loglik_at(data, top, **options) == pytest.approx(result.loglik, abs=1e-7)
    # Along any whitened direction the slope is 0 and the curvature is 1.
    for direction in np.random.default_rng(0).normal(size=(8, len(top))):
        step = 0.02 * direction @ axes / np.linalg.norm(direction)
        above, below = (loglik_at(data, top + s, **options) - result.loglik for s in (step, -step))
        assert abs(above - below) / 0.04 < 1e-3
        assert -(above + below) / 0.02**2 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("held", [None, 0, 1])
def test_surface_gradient_and_coordinates(held):
    data, _ = with_covariates("level", NB)
    surface = Surface(model_series(data, family=NB, covariates_on="level", caller=""), held)
    x = np.array([0.1, 1.0, 2.0, 1.5, 0.05, -0.3])
    np.testing.assert_allclose(surface.coordinates(surface.values(x)), x)
    steps = 1e-5 * np.eye(6)
    slopes = [(surface(x + s)[0] - surface(x - s)[0]) / 2e-5 for s in steps]
    np.testing.assert_allclose(surface(x)[1], slopes, rtol=1e-4, atol=1e-3)
    columns = [(surface.values(x + s) - surface.values(x - s)) / 2e-5 for s in steps]
    np.testing.assert_allclose(surface.jacobian(x), np.transpose(columns), atol=1e-7)


@pytest.mark.filterwarnings("ignore::pymc_gompertz.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_no_start_finds_a_higher_maximum_of_a_weak_series(seed):
    data = pg.simulate(25, theta1=1.2, theta2=0.05, b=-0.5, random_seed=seed)

    def height(x):
        return pg.loglik(data, theta1=x[0], theta2=x[1] ** 2, b=np.sin(x[2]) - 1)

    best = maximise(height, [(1.2, 0.2, angle) for angle in (-1.4, 0, 1.0)])[1]
    assert pg.mle(data).loglik > best - 2e-5


def test_effort_moves_theta1_alone():
    counts = pg.datasets.redstart().counts
    effort = np.random.default_rng(1).uniform(0.8, 1.2, 30)
    plain, more = (pg.mle(pg.CountData(counts, effort=scale * effort)) for scale in (1, 10))
    np.testing.assert_allclose(more.params - plain.params, [-np.log(10), 0, 0], atol=1e-6)
    np.testing.assert_allclose(more.se, plain.se, rtol=1e-5)


@pytest.mark.parametrize(("theta1", "theta2"), [(13.8, 0.5), (27.6, 0.5), (27.6, 1e-7)])
def test_huge_counts_give_the_autoregression_of_their_logs(theta1, theta2):
    data = pg.simulate(40, theta1=theta1, theta2=theta2, b=-0.5, random_seed=2)
    w, lags = (np.log(data.counts) - theta1) / np.sqrt(theta2), np.arange(40)

    def height(x):
        covariance = np.exp(x[1]) * np.tanh(x[2]) ** np.abs(lags - lags[:, None])
        return stats.multivariate_normal.logpdf(w - x[0], cov=covariance)

    x = maximise(height, [(0.1, 0.1, 0.5)])[0]
    expected = [theta1 + x[0] * np.sqrt(theta2), theta2 * np.exp(x[1]), np.tanh(x[2]) - 1]
    result = pg.mle(data)
    assert ((result.params - expected).abs() < 0.01 * result.se).all()


@pytest.mark.parametrize(
    ("counts", "family", "where"),
    [
        ([4, 5, 6, 5, 4, 5, 6, 5, 5], "poisson", "theta2 = 0"),
        ([5] * 12, "poisson", "theta2 = 0"),
        ([1e12] * 5, "poisson", "theta2 = 0"),
        ([0] * 8 + [1] + [0] * 8, "poisson", "theta2 = 0"),
        ([0] * 8 + [7] + [0] * 8, "poisson", "all but one are zero"),
        ([2, 20] * 6, "poisson", "b = -2"),
        ([10, 14, 20, 28, 40, 52, 60, 52, 40, 28, 20, 14], NB, "alpha = infinity"),
    ],
)
def test_a_boundary_is_reported_as_one(counts, family, where):
    with pytest.warns(pg.ConvergenceWarning, match=f"boundary.*{where}"):
        result = pg.mle(counts, family=family)
    assert (result.status, result.converged) == ("boundary", False)
    assert result.se.isna().all() and result.params.notna().all()
    assert where in repr(result)
    assert loglik_at(counts, result.params.to_numpy(), family) == pytest.approx(result.loglik)
    for method in ("wald", "bootstrap"):
        with pytest.warns(pg.ConvergenceWarning, match=f"No {method} interval"):
            assert result.conf_int(method=method).isna().all(axis=None)
    with pytest.raises(pg.ModelError, match="boundary"):
        result.to_inference_data()


def test_counts_at_every_other_time_cannot_give_the_sign_of_r():
    counts = pg.simulate(59, theta1=4, theta2=0.5, b=-0.15, random_seed=1).counts.copy()
    counts[1::2] = np.nan
    with pytest.warns(pg.ConvergenceWarning, match="do not determine b"):
        assert pg.mle(counts).status == "singular"


def test_a_coefficient_that_runs_off_is_reported():
    counts = pg.datasets.redstart().counts.copy()
    closed = np.arange(30) % 7 == 3
    data = pg.CountData(np.where(closed, 0, counts), covariates={"closed": closed.astype(float)})
    with pytest.warns(pg.ConvergenceWarning, match="singular"):
        assert pg.mle(data, covariates_on="level").se.isna().all()


@pytest.mark.parametrize("function", [pg.mle, pg.mcem, pg.moments])
def test_data_that_cannot_be_fitted(function):
    for counts, message in (([0, 0, 0, 0], "zero"), ([3, np.nan, 4], "Fewer than 3")):
        with pytest.raises(pg.DataError, match=message):
            function(counts)
    with pytest.raises(pg.DataError, match=r"fit_many.*fit\(data\)"):
        function([[1, 2, 3], [4, 5, 6]])


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match='"exact" or "mcem"'):
        pg.mle([1, 5, 2], method="laplace")
