"""The probabilities of the dynamics, and the draws that mix them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.inference.posterior import evidence
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.model.dynamics.average import equilibrium_of
from tests.support.fits import quick_fit
from tests.support.mixture import NAMES, PRIORS, brute_evidence, draw_series
from tests.support.monte_carlo import LIMIT, difference_errors

REDSTART = pg.datasets.redstart()
SHORT = {
    "poisson": pg.CountData([12, 7, 6, 2]),
    "negative_binomial": pg.CountData(
        [np.nan, 3, np.nan, 9, 0], effort=[1, 2, 1, 0.5, 1], covariates={"x": [3, 1, 4, 1, 5]}
    ),
}


def compare(data, **options):
    return pg.compare_dynamics(data, random_seed=1, progressbar=False, **options)


def brute_force(family, n=400_000, priors=PRIORS):
    rng, noisy = np.random.default_rng(2), family != "poisson"
    return np.transpose([brute_evidence(x, SHORT[family], noisy, n, rng, priors) for x in NAMES])


def misses(family):
    """Return each probability's distance from brute force, and the marginal likelihoods' too."""
    logs, errors = brute_force(family)
    table = compare(SHORT[family], priors=PRIORS, family=family, covariates_on="level")
    p = special.softmax(logs)
    error = np.linalg.norm(p[:, None] * (np.eye(5) - p) * errors, axis=1)
    miss = np.abs(table["probability"] - p) / np.hypot(error, table["mc_error"])
    relative = np.hypot(errors, table["mc_error"] / (p * (1 - p)))
    return miss.max(), np.max(np.abs(table["log_marginal_likelihood"] - logs) / relative)


@pytest.mark.parametrize("family", SHORT)
def test_probabilities_match_brute_force(family):
    assert max(misses(family)) < LIMIT


def test_not_conditioning_on_the_first_count_is_caught(monkeypatch):
    monkeypatch.setattr(evidence.Evidence, "_first_count", lambda self: 0.0)
    assert min(misses("poisson")) > LIMIT


def test_the_range_holds_what_other_priors_give():
    table = compare(SHORT["poisson"], priors=PRIORS)
    changes = [{"b_lower": -1.0}]
    for by in (0.5, 2):
        changes += [{"trend_scale": 0.08 * by}, {"spread_scale": 0.6 * by, "sigma_scale": 0.3 * by}]
    others = [
        compare(SHORT["poisson"], priors=replace(PRIORS, **x))["probability"] for x in changes
    ]
    slack = LIMIT * np.sqrt(2) * table["mc_error"]
    assert (np.min(others, axis=0) > table["lowest"] - slack).all()
    assert (np.max(others, axis=0) < table["highest"] + slack).all()
    assert np.ptp(others, axis=0).max() > 0.7 * (table["highest"] - table["lowest"]).max()


@pytest.mark.slow
def test_probabilities_are_calibrated_under_the_mixtures_own_prior():
    rng, n = np.random.default_rng(1), 600
    truth = rng.integers(5, size=n)
    series = (draw_series(NAMES[i], 15, 12, rng) for i in truth)
    options = {"dynamics": "average", "priors": PRIORS, "draws": 1, "tune": 0, "chains": 1}
    fits = (quick_fit(y, **options, random_seed=rng) for y in series)
    p = np.array([pg.compare_dynamics(fit)["probability"] for fit in fits])
    surprise = np.eye(5)[truth] - p
    by_dynamics = surprise.sum(axis=0) / np.sqrt((p * (1 - p)).sum(axis=0))
    bins = [(low <= p) & (p < high) for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 0.6), (0.6, 1.1))]
    by_bin = [surprise[x].sum() / np.sqrt((p * (1 - p))[x].sum()) for x in bins]
    assert np.abs([*by_dynamics, *by_bin]).max() < 3.5, (by_dynamics, by_bin)
    assert p[np.arange(n), truth].mean() > 0.3  # a guess would give 0.2


def test_the_stated_error_is_that_between_seeds():
    options = {"dynamics": "average", "draws": 1, "tune": 0, "chains": 1}
    tables = [pg.compare_dynamics(quick_fit(REDSTART, **options, random_seed=i)) for i in range(40)]
    spread = np.std([table["probability"] for table in tables], axis=0, ddof=1)
    stated = np.sqrt(np.mean([table["mc_error"] ** 2 for table in tables], axis=0))
    assert np.abs(np.log(spread / stated)).max() < LIMIT / np.sqrt(2 * 39)


def test_the_unit_of_effort_plays_no_part():
    tables = [compare(pg.CountData(REDSTART.counts, effort=effort)) for effort in (1, 1000)]
    error = np.hypot(*(table["mc_error"] for table in tables))
    assert (np.abs(tables[0]["probability"] - tables[1]["probability"]) < LIMIT * error).all()


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gompertz", {"theta1": 5, "theta2": 0.2, "b": -0.9}),
        ("gompertz_trend", {"theta1": 5, "theta2": 0.05, "b": -0.9, "trend": -0.04}),
        ("gompertz_transient", {"theta1": 7, "theta2": 0.02, "b": -0.2, "start_mean": 2}),
        ("random_walk", {"sigma2": 0.05, "start_mean": 8}),
        ("exponential", {"sigma2": 0.02, "trend": 0.1}),
    ],
)
def test_a_long_series_shows_its_own_dynamics(name, truth):
    series = (pg.simulate(80, dynamics=name, **truth, random_seed=seed) for seed in range(5))
    assert sum(compare(data)["probability"] for data in series).idxmax() == name


def test_the_draws_are_each_dynamics_own_in_its_share():
    idata = quick_fit(REDSTART, dynamics="average", draws=6000)
    draws, p = idata["posterior"], pg.compare_dynamics(idata)["probability"]
    for name in NAMES:
        mine = draws["dynamics"].values == name
        assert abs(mine.mean() - p[name]) < LIMIT * np.sqrt(p[name] * (1 - p[name]) / mine.size)
        assert (draws["b"].values[mine] == 0).all() == (name in NAMES[3:])
        assert (draws["trend"].values[mine] == 0).all() == (name not in NAMES[1::3])
        alone = quick_fit(REDSTART, dynamics=name, priors=pg.DynamicsPriors(), draws=2000)
        ahead = [
            pg.forecast(x, 8, random_seed=i)["z"][..., -1].values
            for i, x in enumerate([idata, alone])
        ]
        pairs = [ahead, (draws["sigma2"].values, alone["posterior"]["sigma2"].values)]
        for mixed, own in pairs:
            assert difference_errors(mixed[mine][None], own).max() < LIMIT


@pytest.mark.parametrize("on", ["growth", "level"])
def test_each_draw_has_the_likelihood_of_its_own_dynamics(on):
    data = pg.CountData(REDSTART.counts, covariates={"x": 50 + np.sin(np.arange(30))})
    options = {"family": "negative_binomial", "covariates_on": on}
    fitted = read_fit(quick_fit(data, dynamics="average", draws=40, **options))
    assert set(fitted.values("dynamics")) == set(NAMES)
    own = fitted.parameters | equilibrium_of(fitted.parameters)
    for i, model in enumerate(fitted.models(0)):
        name, coef = fitted.values("dynamics")[i], fitted.values("coef")[i]
        names = ["sigma2"] if name in NAMES[3:] else ["theta1", "theta2", "b"]
        values = {k: own[k][i, 0] for k in names + ["trend"] * (name in NAMES[1::3])}
        if "theta1" in values and on == "level":
            values["theta1"] -= coef[0] * data.covariates.mean()
        alpha = fitted.values("alpha")[i]
        expected = pg.loglik(data, dynamics=name, coef=coef, alpha=alpha, **values, **options)
        assert evidence.GridFilter(Observations.of_counts(data.counts)).loglik(
            model
        ) == pytest.approx(expected)


@pytest.mark.parametrize("keep_z", ["all", "summary"])
def test_a_saved_average_gives_the_same_answers(keep_z, tmp_path):
    idata = quick_fit(REDSTART, dynamics="average", keep_z=keep_z)
    idata.to_netcdf(tmp_path / "fit.nc")
    opened = arviz().from_netcdf(tmp_path / "fit.nc")
    for answer in (
        pg.compare_dynamics,
        pg.summary,
        lambda x: pg.extinction_risk(x, 2, 5, random_seed=1),
    ):
        assert answer(idata).equals(answer(opened))
    assert list(pg.summary(idata).index) == ["b", "sigma2", "trend"]
    assert "sigma2" in arviz().summary(opened).index


def test_the_draws_do_not_depend_on_the_cores():
    one, two = (quick_fit(REDSTART, dynamics="average", cores=n)["posterior"] for n in (1, 2))
    assert_array_equal(one["z"], two["z"])


def test_a_batch_row_has_the_probabilities_and_resumes(tmp_path):
    options = {"dynamics": "average", "priors": pg.DynamicsPriors(b_lower=-1), "out": tmp_path}
    table = pg.fit_many([REDSTART.counts], **options, cores=1, random_seed=1)
    assert_allclose(table[[f"probability[{name}]" for name in NAMES]].sum(axis=1), 1)
    assert table["status"].item() == "ok" and table["b_lower"].item() > -1
    assert table.equals(pg.fit_many([REDSTART.counts], **options, cores=1, random_seed=1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pg.fit([[3, 1, 4], [1, 5, 9]], dynamics="average"), "for one series"),
        (lambda: pg.fit(REDSTART, dynamics="average", priors="paper"), "does not suit"),
        (lambda: pg.fit(REDSTART, dynamics="average", method="paper"), "paper's scheme"),
        (lambda: pg.mle(REDSTART, dynamics="average"), "only fit and fit_many"),
        (lambda: pg.build_model(REDSTART, dynamics="average"), "only fit and fit_many"),
        (lambda: pg.fit_many([[3, 1, 4]], method="mle", dynamics="average"), "only fit and"),
        (lambda: pg.compare_dynamics(quick_fit(REDSTART)), "Pass its counts"),
        (lambda: pg.DynamicsPriors(b_lower=0), "b_lower must"),
        (lambda: pg.DynamicsPriors(trend_scale=-1), "trend_scale must"),
    ],
)
def test_what_cannot_be_averaged_is_refused(call, words):
    with pytest.raises(pg.ModelError, match=words):
        call()
