import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior import nuts
from pymc_gompertz.model.spec import make_spec
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.pymc_models import sample

OPTIONS = {"tune": 400, "chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}


@pytest.mark.slow
def test_nutpie_and_the_step_agree_on_covariates_and_overdispersion():
    pytest.importorskip("nutpie")
    rain = np.random.default_rng(0).normal(500, 100, 40)
    family = {"family": "negative_binomial"}
    truth = {"theta1": 4, "theta2": 0.6, "b": -0.3, "alpha": 8, "coef": [0.002], **family}
    data = pg.simulate(40, **truth, covariates={"rain": rain}, random_seed=1)
    options = {"priors": pg.Priors(4, 2, 4, 4), **family}
    rng = np.random.default_rng(1)
    posterior, stats = nuts.sample_nuts(make_spec(data, **options), draws=2000, rng=rng, **OPTIONS)
    assert stats["acceptance_rate"].mean() > 0.85
    with pg.build_model(data, **options):
        ours = sample()["posterior"]
    assert set(posterior) == set(ours)
    for name in ("theta1", "theta2", "b", "alpha", "coef"):
        pair = (np.squeeze(draws) for draws in (posterior[name], ours[name].values))
        assert difference_errors(*pair).max() < LIMIT, name


@pytest.mark.slow
def test_without_nutpie_chains_start_apart_and_near_huge_counts(monkeypatch, capsys):
    monkeypatch.setattr(nuts, "find_spec", lambda name: None)
    counts = np.array([[3e9, 1e9, np.nan, 2e9], [np.nan] * 4, [5e9, 4e9, 9e9, 2e9]])
    options = OPTIONS | {"tune": 0}
    rng = np.random.default_rng(1)
    posterior, stats = nuts.sample_nuts(make_spec(counts), draws=2, rng=rng, **options)
    assert stats["diverging"].shape == (2, 2)
    assert "theta1_raw" not in posterior
    assert np.nanmax(np.abs(posterior["z"] - np.log(counts))) < 1e-3
    assert abs(np.diff(posterior["atanh_r_mu"][:, 0])) > 1e-3
    assert capsys.readouterr().err == ""
