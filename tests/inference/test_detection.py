"""Detection effects and observers against dense algebra and NUTS, and in every method."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter
from pymc_gompertz.model.detection import Detection
from tests.support import gaussian
from tests.support.fits import fixed_fit, quick_fit
from tests.support.monte_carlo import LIMIT, difference_errors

VISITS = pd.DataFrame(
    [
        (0, 100, 1.0, "ground", "Ann"),
        (0, 230, 2.0, "ground", "Bo"),
        (1, 90, 1.0, "ground", "Ann"),
        (3, 80, 1.0, "ground", "Bo"),
        (3, 150, 1.0, "drone", "Bo"),
        (3, 60, 0.5, "drone", "Cy"),
        (4, 170, 1.0, "drone", "Cy"),
        (5, 150, 1.0, "drone", "Ann"),
    ],
    columns=["t", "count", "effort", "method", "who"],
)
COLUMNS = {"time": "t", "effort": "effort", "detection": "method", "observer": "who"}
INDEX = pg.read_counts(VISITS, count="count", kind="index", **COLUMNS)
PRIORS = pg.DynamicsPriors(
    theta1_mean=4.4, theta1_sd=1, spread_scale=0.2, sigma_scale=0.15, obs_sd_scale=0.1, coef_sd=0.8
)


def exact(dynamics, start, n=100_000):
    """Weigh draws from the prior, with z and the effects integrated out.

    Return log p(later values | the first) and its error, and posterior means with theirs.
    """
    rng, t = np.random.default_rng(0), VISITS["t"].to_numpy()
    priors = {"theta1": (4.4, 1), "spread": 0.2, "b_lower": -2, "sigma": 0.15}
    p = {"b": np.zeros(n)} | gaussian.draw_parameters(dynamics, rng, n, **priors)
    obs_sd, observer_sd = abs(rng.normal(0, [0.1, 0.5], (n, 2)).T)
    mean, of_z = gaussian.moments(p, t.max() + 1, (start, 3.0))
    drone, who = (
        1.0 * (VISITS["method"] == "drone").to_numpy(),
        pd.get_dummies(VISITS["who"]).values,
    )
    of_observers = observer_sd[:, None, None] ** 2 * who.T
    covariance = of_z[:, t][:, :, t] + 0.8**2 * np.outer(drone, drone) + who @ of_observers
    covariance += obs_sd[:, None, None] ** 2 * np.eye(len(t))
    left = np.log(VISITS["count"] / VISITS["effort"]).to_numpy() - mean[:, t]
    solved = np.linalg.solve(covariance, left[..., None])
    logs = -((left * solved[..., 0]).sum(1) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    weights = special.softmax(logs)
    given = {"obs_sd": obs_sd[:, None], "observer_sd": observer_sd[:, None]}
    given["z"] = mean + (of_z[:, :, t] @ solved)[..., 0]
    given["detection"] = 0.8**2 * drone @ solved
    given["observer_effect"] = (of_observers @ solved)[..., 0]
    means = {
        name: (weights @ x, np.linalg.norm((x - weights @ x) * weights[:, None], axis=0))
        for name, x in given.items()
    }
    first = stats.norm.pdf(left[:, 0], 0, np.sqrt(covariance[:, 0, 0])).mean()
    return special.logsumexp(logs) - np.log(n * first), np.linalg.norm(weights), means


def worst_error(idata, dynamics):
    start, errors = read_fit(idata).spec.start.get("start_mean", 0.0), []
    for name, (mean, error) in exact(dynamics, start)[2].items():
        draws = idata.posterior[name].values
        draws = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
        own = np.array([x.std() / ess(x, "mean") ** 0.5 for x in draws])
        errors.append(np.max(abs(draws.mean((1, 2)) - mean) / np.hypot(own, error)))
    return max(errors)


@pytest.mark.parametrize("dynamics", ["gompertz", "exponential"])
def test_the_posterior_matches_dense_algebra(dynamics):
    idata = quick_fit(INDEX, dynamics=dynamics, priors=PRIORS, draws=5000)
    assert list(idata.posterior["term"].values) == ["method=drone"]
    assert worst_error(idata, dynamics) < LIMIT


def test_effects_of_the_wrong_size_are_caught():
    wrong = pg.read_counts(VISITS.assign(effort=1.0), count="count", kind="index", **COLUMNS)
    assert worst_error(quick_fit(wrong, priors=PRIORS, draws=5000), "gompertz") > LIMIT


def weighing_errors():
    table = pg.compare_dynamics(INDEX, priors=PRIORS, random_seed=1)
    start = read_fit(quick_fit(INDEX, dynamics="random_walk", draws=2)).spec.start["start_mean"]
    logs, errors = np.transpose([exact(name, start, 30_000)[:2] for name in table.index])
    # The 32 strata of the first count's density are good to about this.
    own = np.hypot(table["mc_error"] / table["probability"], 0.01)
    return abs(table["log_marginal_likelihood"] - logs) / np.hypot(errors, own)


@pytest.mark.slow
def test_the_average_weighs_the_dynamics_as_dense_algebra_does(monkeypatch):
    assert weighing_errors().max() < LIMIT
    effect = Detection.effect
    monkeypatch.setattr(Detection, "effect", lambda *given: 0.85 * effect(*given))
    assert weighing_errors().max() > LIMIT


def test_the_filter_takes_poisson_visits_as_their_sum_and_a_multinomial():
    data = pg.read_counts(VISITS, count="count", **COLUMNS)
    values = {"theta1": 4.5, "theta2": 0.1, "b": -0.4}
    effects = {"detection": [0.6], "observer_effect": [0.0, 0.1, -0.2], "observer_sd": 0.2}
    fitted = read_fit(fixed_fit(data, 2, z=np.zeros(6), **values, **effects))
    found = GridFilter(fitted.given(0)).loglik(next(fitted.models(0)))
    own = VISITS["who"].map({"Ann": 0.0, "Bo": 0.1, "Cy": -0.2}) + 0.6 * VISITS["method"].eq(
        "drone"
    )
    table = VISITS.assign(effort=VISITS["effort"] * np.exp(own)).groupby("t")
    sums = table[["count", "effort"]].sum()
    expected = pg.loglik(pg.CountData(sums["count"], effort=sums["effort"]), **values)
    for _, rows in table:
        shares = rows["effort"] / rows["effort"].sum()
        expected += stats.multinomial.logpmf(
            rows["count"].values, rows["count"].sum(), shares.values
        )
    assert found == pytest.approx(expected, abs=1e-7)


def test_paths_that_are_drawn_again_leave_the_effects_out_too():
    data = pg.read_counts(VISITS, count="count", **COLUMNS)
    kept, redrawn = (
        read_fit(quick_fit(data, keep_z=keep, draws=1000)).site_z(0).reshape(2, -1, 6)
        for keep in ("all", "summary")
    )
    assert max(difference_errors(kept[..., t], redrawn[..., t]).max() for t in range(6)) < LIMIT


def small_scheme():
    rng = np.random.default_rng(1)
    method = np.where(
        np.arange(8)[:, None] + rng.integers(3, size=(4, 8, 1)[::2])[:, None] > 4, "b", "a"
    )
    who = rng.choice(np.array([*"ABCD", None]), (4, 8, 1))
    month = np.array([[[4, 5]]])
    return pg.simulate(
        8,
        theta1=[2, 2.5, 3, 3.5],
        theta2=0.3,
        b=-0.6,
        family="negative_binomial",
        alpha=8,
        covariates={"rain": rng.standard_normal(8)},
        coef=[0.2],
        detection={"method": method, "month": month},
        observer=who,
        detection_effects={"method=b": 0.5, "month=5": -0.4},
        observer_sd=0.3,
        random_seed=rng,
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "step"])
def test_visits_and_observers_beside_a_covariate_agree_with_nuts(sampler):
    data = small_scheme()
    model = {"family": "negative_binomial", "pooling": {"theta2": "shared", "b": "shared"}}
    ours = quick_fit(data, **model, draws=4000).posterior
    if sampler == "nuts":
        other = quick_fit(data, **model, method="nuts", target_accept=0.95, draws=4000, tune=1000)
    else:
        with pg.build_model(data, **model):
            run = {"chains": 2, "cores": 1, "random_seed": 1, "compute_convergence_checks": False}
            other = pm.sample(4000, step=pg.GompertzGibbs(), progressbar=False, **run)
    for name in ("detection", "observer_effect", "observer_sd", "coef", "alpha", "theta1_mu"):
        pairs = [np.reshape(x[name].values, (2, 4000, -1)).T for x in (ours, other.posterior)]
        assert max(difference_errors(a.T, b.T).max() for a, b in zip(*pairs, strict=True)) < LIMIT
    assert read_fit(other).data.to_frame().equals(read_fit(quick_fit(data)).data.to_frame())


def test_simulated_visits_have_their_effects():
    month = np.array([[[4, 5, 6]]], object).repeat(50, axis=1)
    month[0, 3, 1] = None
    data = pg.simulate(
        50,
        theta1=[18, 18],
        theta2=1e-12,
        b=-1,
        effort=2,
        detection={"month": month, "wind": np.tile([1.0, 5.0], 25)},
        observer=[["Ann"], ["Bo"]],
        detection_effects={"month=5": 0.5, "month=6": -1, "wind": -0.1},
        observer_sd=0.0,
        random_seed=1,
    )
    rows = data.to_frame()
    assert len(rows) == 2 * 149 and set(rows["observer"]) == {"Ann", "Bo"}
    expected = rows["month"].astype(int).map({4: 0, 5: 0.5, 6: -1})
    expected -= 0.1 * (rows["wind"] - rows["wind"].mean())
    assert_allclose(np.log(rows["count"] / 2), 18 + expected, atol=1e-3)


def test_each_site_is_simulated_with_its_own_error():
    options = {"family": "negative_binomial", "random_seed": 1}
    counts = pg.simulate(2000, theta1=9, theta2=1e-9, b=-1, alpha=[100, 4], **options).counts
    assert_allclose(counts.std(axis=1) / counts.mean(axis=1), [0.1, 0.5], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection": {"method": list("aabb")}}, r"each detection term in \['method=b'\]"),
        ({"observer": list("aabb")}, "observer and observer_sd go together"),
        ({"observer_sd": 0.2}, "observer_sd needs observer"),
        ({"detection": {"wind": [1, 2, 3]}, "detection_effects": 1}, "site x time x visit"),
    ],
)
def test_simulate_says_what_visits_need(options, message):
    with pytest.raises(ValueError, match=message):
        pg.simulate(4, theta1=2, theta2=0.1, b=-0.5, **options)


@pytest.mark.parametrize(
    "method",
    [
        pg.mle,
        pg.mcem,
        pg.moments,
        pg.density_dependence_test,
        lambda data: pg.loglik(data, theta1=4, theta2=0.1, b=-0.5),
        lambda data: pg.fit_many(data, method="mle"),
    ],
)
def test_the_likelihood_methods_say_what_they_cannot_take(method):
    with pytest.raises(pg.ModelError, match=r"cannot take detection.*fit_trend"):
        method(pg.read_counts(VISITS, count="count", **COLUMNS))


@pytest.mark.parametrize(
    ("method", "baseline"),
    [
        (["net", "net", "ear", "ear", "ear"], "net"),
        (pd.Categorical(["net", "net", "ear", "ear", "ear"], ["ear", "net"], ordered=True), "ear"),
    ],
)
def test_the_baseline_is_the_first_method_unless_the_user_orders_them(method, baseline):
    table = pg.summary(quick_fit(pg.CountData([5, 6, 9, 12, 11], detection={"method": method})))
    assert table["meaning"].iloc[-1].split(";")[0].endswith(f"against '{baseline}'")
