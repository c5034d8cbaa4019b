import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_gompertz._compat import ess, rhat
from pymc_gompertz.inference.posterior.mixing import diagnose, sorted_quantiles


@pytest.mark.parametrize("seed", range(60))
def test_diagnostics_are_those_of_arviz(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 4]), rng.choice([8, 9, 37, 100, 501, 2000])
    draws = lfilter([1], [1, -rng.choice([-0.9, -0.3, 0, 0.5, 0.99])], rng.standard_normal(shape))
    draws += rng.choice([0, 0.5]) * rng.standard_normal((shape[0], 1))
    if seed % 3 == 0:
        draws = np.round(4 * draws)  # ties
    found = diagnose(draws)
    assert found["ess_bulk"] == pytest.approx(ess(draws), rel=1e-8)
    assert found["ess_tail"] == pytest.approx(ess(draws, "tail"), rel=1e-8)
    if shape[0] > 1:
        # Rounding decides which of the two middle draws is nearer the median.
        assert found["r_hat"] == pytest.approx(rhat(draws), abs=1 / draws.size)


def test_a_lone_chain_is_compared_with_itself():
    steady = np.random.default_rng(0).standard_normal((1, 2000))
    assert diagnose(steady)["r_hat"] == pytest.approx(rhat(steady.reshape(2, -1)), abs=1e-5)
    assert diagnose(steady + np.linspace(0, 2, 2000))["r_hat"] > 1.1


@pytest.mark.parametrize("draws", [np.ones((4, 100)), np.arange(14.0).reshape(2, 7)])
def test_draws_that_cannot_be_judged_give_nan(draws):
    assert np.isnan(list(diagnose(draws).values())).all()


def test_quantiles_of_sorted_values_are_numpys():
    values, probs = np.sort(np.random.default_rng(1).standard_normal(57)), np.linspace(0, 1, 14)
    assert sorted_quantiles(values, probs) == pytest.approx(np.quantile(values, probs))
