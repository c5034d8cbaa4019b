import numpy as np
import pytest
from scipy import special

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, ess, groups_of
from tests.support.brute_force import dense_terms, log_pmf
from tests.support.calibration import PROPER_PRIORS, survey
from tests.support.fits import fixed_fit, quick_fit
from tests.support.monte_carlo import LIMIT


@pytest.mark.parametrize("alpha", [None, 5.0])
def test_terms_are_ratios_of_dense_likelihoods(alpha):
    y = np.array([[4, 0, np.nan, 11], [np.nan] * 4, [7, 7, 2, 1]])
    effort, year, rain = np.array([1, 2, 1, 3.0]), np.array([0.2, -0.4, 0, 0.3]), np.arange(4.0)
    theta1, theta2, b = [1.0, 0.0, 1.5], [0.5, 1.0, 0.2], [-0.3, -1.0, -1.4]
    idata = fixed_fit(
        pg.CountData(y, effort=effort, covariates={"rain": rain}, site=list("abc")), 2,
        theta1=theta1, theta2=theta2, b=b, coef=[0.1], year_effect=year,
        **({"alpha": alpha} if alpha else {}),
    )  # fmt: skip
    expected = []
    for s, t in np.argwhere(~np.isnan(y)):
        pushed = np.convolve([0, -0.1, 0, 0.1], (1 + b[s]) ** np.arange(4))[:4]
        law = theta1[s] + pushed + year + np.log(effort), theta2[s], b[s], alpha
        others = np.where(np.arange(4) == t, np.nan, y[s])
        expected.append(
            (dense_terms(y[s], *law, points=300) - dense_terms(others, *law, points=300)).sum()
        )
    terms = pg.with_log_likelihood(idata)["log_likelihood"]["counts"]
    np.testing.assert_allclose(terms[1, 0], expected, atol=1e-5)
    assert "".join(terms["site"].values) == "aaacccc"
    assert terms["time"].values.tolist() == [0, 1, 3, 0, 1, 2, 3]


# Pareto k is noisy on 7 counts, and the refits are the sterner check.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_agrees_with_refitting_without_each_count():
    y = np.array([14, 9, 20, np.nan, 11, 6, 8, 17])
    idata = pg.with_log_likelihood(quick_fit(y, priors=PROPER_PRIORS, draws=3000), draws=None)
    loo = arviz().loo(idata, pointwise=True)
    found = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    terms = idata["log_likelihood"]["counts"].values
    for i, t in enumerate(np.flatnonzero(~np.isnan(y))):
        refit = quick_fit(
            np.where(np.arange(8) == t, np.nan, y), priors=PROPER_PRIORS, draws=20_000
        )
        logp = log_pmf(y[t], refit["posterior"]["z"].values[..., t])
        exact = special.logsumexp(logp) - np.log(logp.size)
        weights = np.exp(logp), np.exp(-terms[..., i])
        error = np.sqrt(sum(w.var() / w.mean() ** 2 / ess(w, "mean") for w in weights))
        assert error < 0.03 and abs(found[i] - exact) < LIMIT * error


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_compare_prefers_the_true_model_and_the_result_can_be_saved(tmp_path):
    data = survey(np.random.default_rng(1), 30, theta1=4, theta2=0.05, b=-0.6, rain=0.4)
    fits = {"rain": quick_fit(data, thin_z=3, draws=800), "none": quick_fit(data.counts, draws=400)}
    scored = {name: pg.with_log_likelihood(idata, draws=400) for name, idata in fits.items()}
    assert list(arviz().compare(scored).index) == ["rain", "none"]
    assert "log_likelihood" not in groups_of(fits["rain"])
    assert fits["rain"]["posterior"].sizes["draw"] == 800

    scored["rain"].to_netcdf(tmp_path / "fit.nc")
    again = arviz().from_netcdf(tmp_path / "fit.nc")
    assert str(arviz().loo(again)) == str(arviz().loo(scored["rain"]))
    assert pg.forecast(again, 2, covariates="mean").sizes["draw"] == 400
