"""The lognormal family: its likelihood, its maximum and its posterior, against dense algebra."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess
from pymc_gompertz.inference.estimation.surface import Surface
from pymc_gompertz.inference.likelihood.pointwise import leave_one_out, one_step
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates
from pymc_gompertz.model import DYNAMICS_NAMES
from tests.support import gaussian
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT, importance_error
from tests.support.reference import TESTS

LOGNORMAL = {"family": "lognormal"}
Y = np.array([2.1, 3.4, np.nan, 1.2, 0.0, 0.9, 2.6, np.nan, np.nan, 4.4, 3.1, 1.7])
SE = np.array([0.1, 0.3, 0, 0.05, 0, 0.2, 0, 0, 0, 0.4, 0.1, 0.02])
DATA = pg.CountData(Y, kind="index", se=SE, se_scale="log")


@pytest.mark.parametrize("series", ["redstart", "falling", "index"])
def test_log_likelihoods_match_the_reference(series):
    reference = json.loads((TESTS / "reference/dynamics.json").read_text())[series]
    cases = [x for x in reference["cases"] if x["arguments"].get("family") == "lognormal"]
    found = [pg.loglik(np.array(reference["values"], float), **x["arguments"]) for x in cases]
    assert len(cases) >= 5
    assert_allclose(found, [case["loglik"] for case in cases], atol=1e-7, rtol=0)


def test_the_redstarts_maximum_is_that_of_the_kalman_filter():
    result = pg.mle(pg.datasets.redstart(), **LOGNORMAL)
    found = [*result.derived["estimate"][["a", "sigma2"]], result.params["b"]]
    assert result.loglik == pytest.approx(-28.49593, abs=1e-5) and result.converged
    assert_allclose(
        [*found, result.params["obs_sd"] ** 2], [0.3929, 0.09726, -0.2066, 0.2315], atol=1e-4
    )


def test_the_bobcats_maximum_is_on_the_edge(shared):
    data = pg.read_counts(shared / "data/bobcat_idaho.csv")
    published = {"theta1": 6.794726, "theta2": 0.0986681, "b": -0.815946, "obs_sd": 0.000187**0.5}
    assert pg.loglik(data, **published, **LOGNORMAL) == pytest.approx(-5.394046, abs=2e-6)
    with pytest.warns(pg.ConvergenceWarning, match="boundary, at obs_sd = 0"):
        result = pg.mle(data, **LOGNORMAL)
    assert result.loglik == pytest.approx(-5.393936, abs=2e-6)
    assert result.conf_int().loc["obs_sd", "lower"] == 0


def random_case(rng):
    """Parameters out to the edges, and values from them with gaps and up to two zeros."""
    name, n = rng.choice(DYNAMICS_NAMES), rng.integers(5, 25)
    sd, p = 10 ** rng.uniform(-2.5, 0.5), {"dynamics": str(name)}
    if name.startswith("gompertz"):
        p |= {"theta1": rng.normal(0, 10), "theta2": sd**2, "b": -2 * rng.beta(0.4, 1) - 1e-4}
        p["b"] = max(p["b"], -1.999)
    else:
        p["sigma2"] = sd**2
    if name in ("gompertz_trend", "exponential"):
        p["trend"] = rng.normal(0, 0.1)
    p["obs_sd"] = sd * rng.choice([0, 1e-5, 1e-2, 0.3, 1, 30])
    se = sd * rng.exponential(size=n) * (rng.random(n) < rng.choice([0, 0.7]))
    mean, covariance = gaussian.moments(p, n, (p.get("theta1", 0.0), 0.1))
    noise = np.hypot(p["obs_sd"], se) * rng.standard_normal(n)
    y = np.exp(np.clip(rng.multivariate_normal(mean, covariance) + noise, -90, 90))
    y[rng.choice(n, n // 5, replace=False)] = np.nan
    if max(sd, p["obs_sd"]) > 0.15:  # or a zero would be absurd
        y[np.argsort(y)[: rng.integers(3)]] = 0.0
    return y, se, p


def test_the_likelihood_matches_dense_algebra_out_to_the_edges():
    rng = np.random.default_rng(1)
    for _ in range(300):
        y, se, p = random_case(rng)
        data = pg.CountData(y, kind="index", se=se, se_scale="log")
        expected = gaussian.loglik(y, p, se)
        assert pg.loglik(data, **p) == pytest.approx(expected, abs=1e-6, rel=1e-7), (y, se, p)


@pytest.mark.parametrize("obs_sd", [0.0, 0.02, 0.5])
def test_a_run_of_zeros_has_the_probability_that_simulation_gives(obs_sd):
    y = np.array([1.0, 0, 0, 0, 0, 0, 0, 1.3, 0, 0])
    p = {"theta1": -1.0, "theta2": 0.8, "b": -0.4, "obs_sd": obs_sd}
    density, mean, covariance = gaussian.given(*gaussian.of_logs(y, p), y > 0, np.log(y[y > 0]))
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, 1_000_000)
    share = np.mean(np.all(draws[:, y == 0] < np.log(0.5), axis=1))
    found = pg.loglik(y, **p, **LOGNORMAL)
    assert abs(found - density - np.log(share)) < LIMIT / np.sqrt(share * len(draws))


@pytest.mark.parametrize("obs_sd", [0.0, 0.003, 0.3])
def test_each_values_terms_match_dense_algebra(obs_sd):
    p = {"theta1": 0.6, "theta2": 0.5, "b": -0.4, "obs_sd": obs_sd}
    series, t = model_series(DATA, caller="test"), np.arange(len(Y))
    model = series.model_at(np.array([*p.values()]))
    logp, below, through = (x[0] for x in one_step(series.given, iter([model])))
    left_out = leave_one_out(series.given, iter([model]))[0]

    def total(kept, y=Y):
        return gaussian.loglik(np.where(kept, y, np.nan), p, SE, limit=0.45)

    for i in np.flatnonzero(~np.isnan(Y))[1:]:
        assert logp[i] == pytest.approx(total(t <= i) - total(t < i), abs=1e-6)
        assert left_out[i] == pytest.approx(total(t >= 0) - total(t != i), abs=1e-6)
        if i < 4:  # before the zero, the prediction is normal
            known = (t < i) & (Y > 0)
            _, mean, cov = gaussian.given(*gaussian.of_logs(Y, p, SE), known, np.log(Y[known]))
            expected = stats.norm.cdf(np.log(Y[i]), mean[i], cov[i, i] ** 0.5)
            assert below[i] == through[i] == pytest.approx(expected, abs=1e-6)
    assert (below[4], through[4]) == (0, np.exp(logp[4]))


@pytest.mark.parametrize("obs_sd", [1e-3, 0.3])
def test_the_gradient_matches_differences(obs_sd):
    surface = Surface(model_series(DATA, caller="test"))
    x = surface.coordinates(np.array([0.6, 0.5, -0.4, obs_sd]))
    differences = [(surface(x + h)[0] - surface(x - h)[0]) / 2e-3 for h in 1e-3 * np.eye(4)]
    assert_allclose(surface(x)[1], differences, rtol=1e-4, atol=1e-4)


def test_paths_drawn_by_the_filter_match_the_normal_law_and_stay_below_a_zero():
    p, rng = {"theta1": 0.6, "theta2": 0.5, "b": -0.4, "obs_sd": 1e-4}, np.random.default_rng(1)
    series = model_series(DATA, caller="test")
    z = draw_log_rates(series.given, [series.model_at(np.array([*p.values()]))] * 2000, rng)
    _, mean, cov = gaussian.given(*gaussian.of_logs(Y, p, SE), Y > 0, np.log(Y[Y > 0]))
    sd = np.sqrt(np.abs(np.diag(cov)))
    zero = stats.truncnorm(-np.inf, (np.log(0.45) - mean[4]) / sd[4], mean[4], sd[4])
    assert stats.kstest(z[:, 4], zero.cdf).pvalue > 1e-4
    assert stats.kstest(z[:, 8], stats.norm(mean[8], sd[8]).cdf).pvalue > 1e-4


PRIORS = pg.DynamicsPriors(
    theta1_mean=0.5, theta1_sd=0.6, spread_scale=0.8, sigma_scale=0.7, obs_sd_scale=0.5,
    trend_scale=0.05,
)  # fmt: skip


def from_the_prior(name, rng, size=None):
    p = {"obs_sd": np.abs(rng.normal(0, 0.5, size))}
    priors = {"theta1": (0.5, 0.6), "spread": 0.8, "b_lower": -2, "sigma": 0.7}
    return p | gaussian.draw_parameters(name, rng, size, **priors)


@pytest.mark.parametrize("name", DYNAMICS_NAMES)
def test_posteriors_match_importance_sampling(name):
    prior = from_the_prior(name, np.random.default_rng(1), 120_000)
    weights = gaussian.loglik(Y, prior, SE)
    del prior["dynamics"]
    posterior = quick_fit(DATA, dynamics=name, priors=PRIORS, draws=8000)["posterior"]
    assert importance_error(posterior, prior, weights) < LIMIT
    if name == "gompertz":
        exact = pg.CountData(Y, kind="index")
        wrong = quick_fit(exact, dynamics=name, priors=PRIORS, draws=8000)["posterior"]
        assert importance_error(wrong, prior, weights) > LIMIT


def test_the_averages_weights_match_importance_sampling():
    rng, logs = np.random.default_rng(2), []
    first = np.where(np.arange(len(Y)) == 0, Y, np.nan)
    for name in DYNAMICS_NAMES:
        prior = from_the_prior(name, rng, 40_000)
        whole, alone = (special.logsumexp(gaussian.loglik(y, prior, SE)) for y in (Y, first))
        logs.append(whole - alone)
    table = pg.compare_dynamics(DATA, priors=PRIORS, random_seed=1)
    assert_allclose(table["probability"], special.softmax(logs), atol=LIMIT * 0.006)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gompertz", "gompertz_trend"])
def test_the_truth_has_a_uniform_rank_among_the_draws(name):
    rng, ranks = np.random.default_rng(3), []
    for _ in range(600):
        truth = from_the_prior(name, rng)
        z = rng.multivariate_normal(*gaussian.moments(truth, 20))
        se = rng.exponential(0.1, 20)
        logs = z + np.hypot(truth["obs_sd"], se) * rng.standard_normal(20)
        data = pg.CountData(np.where(rng.random(20) < 0.15, np.nan, logs), kind="log", se=se)
        options = {"dynamics": truth.pop("dynamics"), "priors": PRIORS, "chains": 1}
        draws = quick_fit(data, **options, draws=990, random_seed=rng)["posterior"]
        truth["z"] = z[-1]
        last = {k: draws[k].values.reshape(990, -1)[::10, -1] for k in truth}
        ranks.append([np.sum(last[k] < x) for k, x in truth.items()])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 1e-3


@pytest.mark.parametrize("name", ["gompertz", "gompertz_trend", "random_walk", "exponential"])
@pytest.mark.parametrize(("sd", "obs_sd"), [(0.3, 1e-6), (1e-6, 0.3)])
def test_chains_mix_when_either_noise_is_absent(name, sd, obs_sd):
    rng = np.random.default_rng(4)
    logs = np.cumsum(rng.normal(0, sd, 60)) + rng.normal(0, obs_sd, 60)
    draws = quick_fit(pg.CountData(logs, kind="log"), dynamics=name, chains=4, draws=2000)
    for x in (draws["posterior"][k].values for k in ("sigma2", "obs_sd")):
        assert min(ess(x), ess(x, "tail")) > 0.1 * x.size


def test_units_play_no_part():
    small, large = (quick_fit(Y * c, dynamics="average", **LOGNORMAL) for c in (2.0**-40, 2.0**40))
    for name in ("obs_sd", "sigma2", "b"):
        ends = (pg.summary(x).loc[name, ["median", "upper"]].astype(float) for x in (small, large))
        assert_allclose(*ends, rtol=0.25, atol=0.02)
    shift = (large["posterior"]["z"] - small["posterior"]["z"]).median()
    assert shift == pytest.approx(80 * np.log(2), abs=0.05)
