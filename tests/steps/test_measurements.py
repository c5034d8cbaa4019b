"""The step on values that are not counts: ``pm.Normal`` on logs, and ``pm.LogNormal``."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_gompertz as pg
from tests.inference.test_lognormal import DATA, PRIORS, SE, Y, from_the_prior
from tests.support import gaussian
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT, difference_errors, importance_error
from tests.support.pymc_models import UNCOMPILED, sample

POSITIVE = np.where(Y == 0, 0.3, Y)
pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def own_model(distribution, se=None):
    with pm.Model() as model:
        theta2 = pm.Deterministic("theta2", pm.HalfNormal("sd", 0.8) ** 2)
        theta1, b = pm.Normal("theta1", 0.5, 0.6), pm.Uniform("b", -2, 0)
        z = pg.GompertzProcess("z", theta1, theta2, b, shape=len(Y))
        sigma = pm.HalfNormal("obs_sd", 0.5)
        sigma = sigma if se is None else pt.sqrt(sigma**2 + se**2)
        values = np.log(7 * POSITIVE) if distribution is pm.Normal else 7 * POSITIVE
        distribution("y", mu=z + np.log(7), sigma=sigma, observed=values)
    return model


@pytest.mark.parametrize("se", [None, SE], ids=["Gibbs", "NUTS"])
@pytest.mark.parametrize("distribution", [pm.Normal, pm.LogNormal])
def test_hand_written_models_match_dense_algebra(distribution, se):
    with own_model(distribution, se) as model:
        step = pg.GompertzGibbs()
        groups = sample(step, draws=5000, tune=500)
    assert len(step.vars) == len(model.free_RVs)
    assert ("diverging" in groups["sample_stats"]) == (se is not None)
    prior = from_the_prior("gompertz", np.random.default_rng(1), 100_000)
    weights = gaussian.loglik(POSITIVE, prior, 0.0 if se is None else se)
    del prior["dynamics"]
    posterior = groups["posterior"]
    assert importance_error(posterior, prior, weights) < LIMIT
    imputed = posterior["y"].values[..., 2]
    logs = imputed if distribution is pm.Normal else np.log(imputed)
    errors = (logs - np.log(7) - posterior["z"].values[..., 2]) / posterior["obs_sd"].values
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("data", [DATA, Y], ids=["known errors", "none"])
def test_the_step_on_build_model_agrees_with_fit_and_is_read_as_a_fit(data):
    options = {"family": "lognormal", "priors": PRIORS}
    with pg.build_model(data, **options):
        idata = pm.sample(
            4000, step=pg.GompertzGibbs(), chains=2, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    expected = quick_fit(data, draws=4000, **options)["posterior"]
    for name in ("theta1", "theta2", "b", "obs_sd"):
        assert (
            difference_errors(idata["posterior"][name].values, expected[name].values).max() < LIMIT
        )
    assert pg.residuals(idata, random_seed=1).notna().sum() == 9


def test_build_models_values_have_the_lognormal_density_and_are_censored():
    model, z = pg.build_model(DATA), np.linspace(-1, 1, len(Y))
    fixed = pm.do(model, {"z": z, "obs_sd": np.float64(0.3)})["counts"]
    seen, sd = ~np.isnan(Y), np.hypot(0.3, SE)
    expected = stats.norm.logpdf(np.log(POSITIVE), z, sd)
    expected[Y == 0] = stats.norm.logcdf(np.log(0.45), z, sd)[Y == 0]
    np.testing.assert_allclose(pm.logp(fixed, Y[seen]).eval(mode=UNCOMPILED), expected[seen])
    drawn = pm.draw(fixed, 2000, random_seed=1, mode=UNCOMPILED)
    assert not np.any((drawn > 0) & (drawn < 0.45))
    share = stats.norm.cdf(np.log(0.45), z[0], sd[0])
    assert abs(np.mean(drawn[:, 0] == 0) - share) < LIMIT * 0.5 / 2000**0.5


def test_a_hand_written_model_on_logs_is_forecast_in_the_units_of_the_values():
    with own_model(pm.Normal) as model:
        idata = pm.sample(
            500, step=pg.GompertzGibbs(), chains=2, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    future = pg.forecast(idata, 3, model=model, effort=7, random_seed=1)
    errors = np.log(future["counts"] / 7 / future["abundance"]) / idata["posterior"]["obs_sd"]
    assert stats.kstest(errors.values.ravel(), "norm").pvalue > 1e-4


def test_a_zero_in_pm_lognormal_is_refused_with_the_remedy():
    with pm.Model():
        z = pg.RandomWalkProcess("z", sigma2=0.1, start_mean=0.0, start_sd=1.0, shape=3)
        pm.LogNormal("y", z, 0.2, observed=[1.0, 0.0, 2.0])
        with pytest.raises(pg.ModelError, match=r"zero has no log.*lognormal"):
            pg.GompertzGibbs()
