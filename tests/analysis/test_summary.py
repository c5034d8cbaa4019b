import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz


def test_one_series():
    idata = pg.fit(pg.datasets.redstart(), random_seed=1)
    table = pg.summary(idata, prob=0.9)
    assert list(table.index) == ["theta1", "theta2", "b", "a", "sigma2", "carrying_capacity"]
    expected = np.quantile(idata["posterior"]["theta2"], [0.5, 0.05, 0.95])
    assert list(table.loc["theta2", ["median", "lower", "upper"]]) == pytest.approx(expected)
    assert table.loc["b", "ess_bulk"] == pytest.approx(float(arviz().ess(idata)["b"]))
    assert table.loc["b", "r_hat"] == pytest.approx(float(arviz().rhat(idata)["b"]))
    assert "density_dependence_test" in table.loc["b", "meaning"]


def test_sites_and_covariates_keep_their_names():
    data = pg.simulate(
        10,
        theta1=2,
        theta2=0.3,
        b=-0.4,
        site=["=1+1", "NA", "east"],
        covariates={"rain": np.sin(np.arange(10))},
        coef=[0.2],
        random_seed=1,
    )
    idata = pg.fit(data, draws=50, tune=50, compute_convergence_checks=False, random_seed=1)
    table = pg.summary(idata)
    assert table.index[0] == "theta1_mu"
    assert table.loc["b[NA]", "median"] == pytest.approx(np.median(idata["posterior"]["b"][..., 1]))
    assert table.loc["coef[rain]", "meaning"].endswith("on growth")
    assert list(pg.summary(idata, sites=False).index) == list(table.index[:7])


def test_bad_input_is_explained():
    with pytest.raises(pg.ModelError, match="Expected posterior draws"):
        pg.summary(pg.datasets.redstart())
    with pytest.raises(ValueError, match="between 0 and 1"):
        pg.summary(None, prob=95)
