import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from tests.support.brute_force import maximise

CUTOFF = stats.chi2.ppf(0.95, 1) / 2


@pytest.fixture(scope="module")
def redstart():
    return pg.mle(pg.datasets.redstart())


def brute_profile(data, name, value, start, **options):
    """Nelder–Mead over the other parameters, on scales without limits."""
    free = [other for other in start if other != name]
    scales = {"theta2": np.exp, "b": lambda x: np.tanh(x) - 1, "alpha": np.exp}

    def height(x):
        given = {k: scales.get(k, float)(v) for k, v in zip(free, x, strict=True)} | {name: value}
        if "x" in given:
            given["coef"] = [given.pop("x")]
        return pg.loglik(data, **given, **options)

    return maximise(height, [[start[other] for other in free]])[1]


def test_profile_intervals_end_where_the_likelihood_has_fallen_enough(redstart):
    start = {"theta1": 2.0, "theta2": -1.0, "b": 1.0}
    for name, ends in redstart.conf_int().iterrows():
        for end in ends:
            fall = redstart.loglik - brute_profile(redstart.data, name, end, start)
            assert fall == pytest.approx(CUTOFF, abs=2e-3)


def test_profile_intervals_with_a_level_covariate_and_overdispersion():
    options = {"family": "negative_binomial", "covariates_on": "level"}
    x = {"x": np.random.default_rng(0).normal(4, 1, 50)}
    truth = {"theta1": 3, "theta2": 0.5, "b": -0.15, "alpha": 6.0, "coef": [0.2]}
    data = pg.simulate(50, **truth, **options, covariates=x, random_seed=5)
    result = pg.mle(data, **options)
    start = {"theta1": 3.0, "theta2": -1.0, "b": 1.0, "alpha": 2.0, "x": 0.2}
    lower = result.conf_int()["lower"]
    for name in ("theta1", "alpha", "x"):
        fall = result.loglik - brute_profile(data, name, lower[name], start, **options)
        assert fall == pytest.approx(CUTOFF, abs=2e-3)


def test_profile_intervals_on_the_boundary():
    counts = [4, 5, 6, 5, 4, 5, 6, 5, 5]
    with pytest.warns(pg.ConvergenceWarning):
        result = pg.mle(counts)
    ends = result.conf_int()
    assert list(ends.loc["b"]) == [-2, 0]
    assert ends.lower["theta2"] == 0
    fall = result.loglik - brute_profile(
        counts, "theta2", ends.upper["theta2"], {"theta1": 1.6, "b": 2}
    )
    assert fall == pytest.approx(CUTOFF, abs=2e-3)
    for name in result.params.index:
        assert result.profile(name).max() == pytest.approx(result.loglik, abs=1e-4)


@pytest.mark.parametrize("name", ["theta1", "theta2", "b"])
def test_the_profile_curve_agrees_with_the_interval(redstart, name):
    ends = redstart.conf_int(0.8).loc[name]
    falls = redstart.loglik - redstart.profile(name, ends)
    np.testing.assert_allclose(falls, stats.chi2.ppf(0.8, 1) / 2, atol=1e-3)
    curve = redstart.profile(name)
    assert curve.index.is_monotonic_increasing
    assert curve.idxmax() == pytest.approx(redstart.params[name], rel=1e-3)
    assert (curve.iloc[[0, -1]] < redstart.loglik - CUTOFF).all()


def test_wald_intervals(redstart):
    ends = redstart.conf_int(0.9, method="wald")
    np.testing.assert_allclose(ends.upper - redstart.params, 1.644854 * redstart.se, rtol=1e-6)
    np.testing.assert_allclose(ends.mean(axis=1), redstart.params)


def test_the_bootstrap_agrees_with_the_profile_in_a_long_series():
    result = pg.mle(pg.simulate(80, theta1=5, theta2=0.3, b=-0.6, random_seed=0))
    ends = result.conf_int(0.8, method="bootstrap", replicates=200, random_seed=1)
    # A bias-corrected 10% point of 200 has a Monte Carlo error of about 0.2 standard errors.
    assert ((ends - result.conf_int(0.8)).abs().max(axis=1) < 0.7 * result.se).all()


def test_the_bootstrap_is_seeded(redstart):
    first, again, other = (
        redstart.conf_int(0.8, method="bootstrap", replicates=19, random_seed=s) for s in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.conf_int(95), "level must"),
        (lambda r: r.conf_int(method="hpd"), "method must"),
        (lambda r: r.conf_int(method="bootstrap", replicates=10), "39 or more"),
        (lambda r: r.profile("r"), "name must"),
        (lambda r: r.profile("b", [0.3]), "between -2 and 0"),
    ],
)
def test_bad_options_are_named(redstart, call, message):
    with pytest.raises(ValueError, match=message):
        call(redstart)
