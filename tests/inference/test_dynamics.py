"""Each dynamics, through the likelihood, the samplers and PyMC."""

import json

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_gompertz as pg
from tests.support.brute_force import maximise
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.reference import TESTS

REDSTART = pg.datasets.redstart()
TRUTHS = {
    "gompertz_trend": {"theta1": 3.0, "theta2": 0.1, "b": -0.6, "trend": -0.05},
    "gompertz_transient": {"theta1": 3.0, "theta2": 0.2, "b": -0.25},
    "random_walk": {"sigma2": 0.06},
    "exponential": {"sigma2": 0.06, "trend": -0.05},
}
REFERENCE = json.loads((TESTS / "reference/dynamics.json").read_text())


@pytest.mark.parametrize("series", ["redstart", "falling", "dying_out"])
def test_log_likelihoods_match_the_reference(series):
    counts = np.array(REFERENCE[series]["values"], dtype=float)
    cases = REFERENCE[series]["cases"]
    found = [pg.loglik(counts, **case["arguments"]) for case in cases]
    assert len(cases) >= 10
    assert_allclose(found, [case["loglik"] for case in cases], atol=1e-7, rtol=0)


def gaussian(name, n, start=(0.0, 1.0)):
    """Return the mean and the covariance of log abundance, in closed form."""
    p, t = TRUTHS[name], np.arange(n)
    lags, earlier = np.abs(np.subtract.outer(t, t)), np.minimum.outer(t, t)
    if "sigma2" in p:
        return start[0] + p.get("trend", 0) * t, start[1] ** 2 + p["sigma2"] * earlier
    r = 1 + p["b"]
    if "trend" in p:
        return p["theta1"] + p["trend"] * (t - t.mean()), p["theta2"] * r**lags
    variance = p["theta2"] + (start[1] ** 2 - p["theta2"]) * r ** (2 * earlier)
    return p["theta1"] + (start[0] - p["theta1"]) * r**t, variance * r**lags


@pytest.mark.parametrize("name", TRUTHS)
def test_simulations_and_pymcs_distribution_have_the_right_law(name):
    n, opens = 4000, name != "gompertz_trend"
    start = {"start_mean": 4.0, "start_sd": 0.5} if opens else {}
    mean, covariance = gaussian(name, 6, (4.0, 0.5))
    kind = pg.RandomWalkProcess if "sigma2" in TRUTHS[name] else pg.GompertzProcess
    process = kind.dist(**TRUTHS[name], **start, shape=6)
    data = pg.simulate(
        6, dynamics=name, **TRUTHS[name], **start, n_sites=n, effort=1e8, random_seed=1
    )
    for z in (np.log(data.counts / 1e8), pm.draw(process, n, random_seed=1)):
        white = np.linalg.solve(np.linalg.cholesky(covariance), (z - mean).T)
        assert np.abs(white.mean(axis=1)).max() < LIMIT / np.sqrt(n)
        assert np.abs(np.cov(white) - np.eye(6)).max() < LIMIT * np.sqrt(2 / n)
    assert_allclose(
        pm.logp(process, z[0]).eval(), stats.multivariate_normal.logpdf(z[0], mean, covariance)
    )


@pytest.mark.parametrize("name", TRUTHS)
def test_a_forecast_continues_the_process(name):
    data = pg.simulate(12, dynamics=name, **TRUTHS[name], effort=1e6, random_seed=1)
    idata = quick_fit(data, dynamics=name, draws=2000)
    for parameter, value in TRUTHS[name].items():
        idata["posterior"][parameter].values[:] = value
    mean, covariance = gaussian(name, 17)
    if name == "gompertz_trend":  # its θ1 is at the middle of the data
        mean += TRUTHS[name]["trend"] * 2.5
    gain = covariance[-1, 11] / covariance[11, 11]
    expected = mean[-1] + gain * (np.log(data.counts[-1] / 1e6) - mean[11])
    z = pg.forecast(idata, 5, effort=1, random_seed=1)["z"][..., -1].values.ravel()
    white = (z - expected) / np.sqrt(covariance[-1, -1] - gain * covariance[-1, 11])
    assert abs(white.mean()) < LIMIT / np.sqrt(4000) and abs(white.var() - 1) < LIMIT / np.sqrt(
        2000
    )


def survey(name, n_times=25, most_effort=2, **options):
    rng = np.random.default_rng(3)
    x, effort = {"x": rng.normal(10, 2, n_times)}, most_effort * rng.uniform(0.25, 1, n_times)
    truth = {"dynamics": name, "coef": [0.05], **TRUTHS[name], **options}
    data = pg.simulate(n_times, covariates=x, effort=effort, random_seed=rng, **truth)
    counts = np.where(rng.random(data.counts.shape) < 0.15, np.nan, data.counts)
    return pg.CountData(counts, effort=effort, covariates=x)


@pytest.mark.parametrize("on", ["growth", "level"])
@pytest.mark.parametrize("name", TRUTHS)
def test_the_maximum_and_its_profile_intervals_match_a_plain_search(name, on):
    data = survey(name, covariates_on=on)
    result = pg.mle(data, dynamics=name, covariates_on=on)
    names, top = list(result.params.index), result.params.to_numpy()

    def height(x):
        try:
            values = dict(zip(names[:-1], x, strict=False))
            return pg.loglik(data, dynamics=name, covariates_on=on, coef=x[-1], **values)
        except pg.ModelError:
            return -np.inf

    assert maximise(height, [[*TRUTHS[name].values(), 0.05]])[1] == pytest.approx(
        result.loglik, abs=1e-4
    )
    i = len(names) - 2
    ends = set(result.conf_int().iloc[i]) - {0}  # which is a limit, and no crossing
    assert ends
    for end in ends:
        best = maximise(lambda x, end=end: height(np.insert(x, i, end)), [np.delete(top, i)])[1]
        assert result.loglik - best == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=5e-3)


def test_a_transient_that_never_levels_off_says_so():
    counts = np.rint(20 * np.exp(0.1 * np.arange(20) + 0.003 * np.arange(20) ** 2))
    with pytest.warns(pg.ConvergenceWarning, match="no sign of levelling off"):
        result = pg.mle(counts, dynamics="gompertz_transient")
    assert result.loglik == pytest.approx(pg.mle(counts, dynamics="exponential").loglik, abs=1e-3)
    ends = result.conf_int()["upper"]
    assert (ends["b"], ends["theta1"]) == (0, np.inf)


def test_a_walks_bootstrap_starts_where_the_counts_did():
    data = pg.simulate(
        40, dynamics="exponential", sigma2=0.02, trend=0.0, start_mean=4, random_seed=1
    )
    result = pg.mle(data, dynamics="exponential")
    ends = result.conf_int(method="bootstrap", replicates=199, random_seed=1, progressbar=False)
    assert_allclose(
        ends.loc["trend"], result.conf_int().loc["trend"], atol=0.7 * result.se["trend"]
    )
    assert ends.loc["sigma2", "lower"] > 0


def test_a_steady_population_on_a_trend_keeps_its_small_variance():
    truth = {"theta1": 9, "theta2": 0.002, "b": -0.6, "trend": 0.1}
    data = pg.simulate(40, dynamics="gompertz_trend", **truth, random_seed=1)
    table = pg.summary(pg.fit(data, dynamics="gompertz_trend", random_seed=1))
    assert all(table["lower"][k] < x < table["upper"][k] for k, x in truth.items())
    assert table["upper"]["theta2"] < 0.01


def test_priors_can_be_changed_and_a_conflict_is_named():
    tight = pg.DynamicsPriors(trend_scale=1e-5, sigma_scale=0.003)
    with pytest.warns(pg.GompertzWarning, match="pulls against the data: sigma2"):
        idata = pg.fit(1000 * REDSTART.counts, dynamics="exponential", priors=tight, random_seed=1)
    assert abs(pg.summary(idata)["median"]["trend"]) < 0.05
    conjugate = quick_fit(REDSTART, dynamics="gompertz_trend", priors="paper")
    assert conjugate["constant_data"]["prior_phi1"] == 0.1


def test_the_prior_of_the_trend_allows_for_long_steps():
    fits = (
        quick_fit(pg.CountData([5, 9, 7], time=t), dynamics="exponential")
        for t in ([1990, 1995, 2000], [5, 10, 15])
    )
    assert [x["constant_data"]["prior_trend_scale"].item() for x in fits] == [0.25, 0.05]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sites"), [*((name, None) for name in TRUTHS), ("exponential", 4)]
)
def test_fit_the_step_and_nuts_agree(name, sites):
    pytest.importorskip("nutpie")
    # Large counts, as NUTS cannot follow a variance down to 0.
    options = {"dynamics": name, "year_effect": bool(sites)}
    data = survey(name, 14, n_sites=sites, most_effort=20)
    ours = quick_fit(data, **options, draws=3000, tune=1000)["posterior"]
    nuts = quick_fit(data, **options, method="nuts", target_accept=0.95, draws=2000, tune=1000)[
        "posterior"
    ]
    with pg.build_model(data, **options) as model:
        step = pg.GompertzGibbs()
        assert set(step.vars) == set(model.value_vars)
        run = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
        stepped = pm.sample(2000, tune=500, step=step, random_seed=1, **run)["posterior"]
    assert set(ours.data_vars) <= set(stepped.data_vars)
    for other in (nuts, stepped):
        for variable in [*TRUTHS[name], "coef", "z"]:
            pair = (
                x[variable].values.reshape(2, x.sizes["draw"], -1)[..., -1] for x in (ours, other)
            )
            assert difference_errors(*pair).max() < LIMIT, variable


def test_a_process_cannot_have_half_a_start_or_both_a_start_and_a_trend():
    for options in ({"start_sd": 1.0}, {"start_mean": 1.0, "trend": 0.1}):
        with pytest.raises(pg.ModelError, match="start_mean"):
            pg.GompertzProcess.dist(2.0, 0.2, -0.5, shape=5, **options)
