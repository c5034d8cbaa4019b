"""The answers from draws that `fit` did not make."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pymc_gompertz as pg
from tests.support.fits import ignore_trend, quick_fit
from tests.support.monte_carlo import LIMIT, difference_errors


@ignore_trend
@pytest.mark.slow
def test_draws_from_pm_sample_give_the_same_answers():
    import pymc as pm

    counts = [[12, 9, np.nan, 20, 14, 11], [3, np.nan, 5, 8, 4, 2]]
    data = pg.CountData(counts, site=["a", "b"], effort=2.0, covariates={"x": np.arange(6) % 3})
    options = {"covariates_on": "level", "year_effect": True, "family": "negative_binomial"}
    with pg.build_model(data, **options):
        sampled = pm.sample(
            500, tune=300, chains=2, cores=1, step=pg.GompertzGibbs(), random_seed=1,
            progressbar=False, compute_convergence_checks=False,
        )  # fmt: skip
    fits = sampled, quick_fit(data, draws=1000, **options)
    futures = [pg.forecast(x, 2, effort=3, covariates={"x": 2}, random_seed=1) for x in fits]
    assert difference_errors(*(f["abundance"].values[..., 1, 0] for f in futures)).max() < LIMIT
    terms = [pg.with_log_likelihood(x)["log_likelihood"]["counts"].values for x in fits]
    assert difference_errors(*(x[..., 5] for x in terms)).max() < LIMIT
    assert pg.check_residuals(sampled, random_seed=1)["p_value"].notna().all()
    ax = pg.plot_abundance(sampled, site="b", forecast=futures[0], ax=Figure().add_subplot())
    assert ax.lines[0].get_ydata().tolist() == [1.5, 2.5, 4, 2, 1]


def test_draws_from_maximum_likelihood_forecast_about_the_estimate():
    result = pg.mle(pg.simulate(200, theta1=3, theta2=0.2, b=-0.6, random_seed=1))
    z = pg.forecast(result.to_inference_data(random_seed=1), 20, random_seed=1)["z"].values[..., -1]
    assert abs(z.mean() - result.params["theta1"]) < LIMIT * z.std() / np.sqrt(z.size)
