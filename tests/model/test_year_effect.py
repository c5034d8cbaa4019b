import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.dynamics.year_effect import YEAR_EFFECTS, YEAR_SD, YearEffect
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.prior_forms import Direct
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target
from tests.support.monte_carlo import LIMIT
from tests.support.pymc_models import UNCOMPILED

Y = [[18, 10, 14, 30], [5, 9, 4, 7]]
PATH = np.array([0.1, -0.2, 0.4, 0.9])


class Walk(YearEffect):
    dynamics, parameters = DYNAMICS["random_walk"], (YEAR_SD,)

    def priors(self, settings):
        return [Direct(YEAR_SD, Law("HalfNormal", (settings.year_sd,)), workspace.YEAR_SD)]

    def inputs(self, values, xp):
        return {"sigma2": values["year_sd"] ** 2, "start_mean": 0.0, "start_sd": 2.0}

    def variance(self, values, xp, *, of_step):
        return values["year_sd"] ** 2


@pytest.mark.parametrize("function", [pg.fit, pg.build_model])
@pytest.mark.parametrize("word", ["walk", "False", ""])
def test_a_word_is_not_taken_for_true(function, word):
    with pytest.raises(pg.ModelError, match="year_effect must be True or False"):
        function(Y, year_effect=word)


def test_another_description_reaches_the_pymc_model(monkeypatch):
    monkeypatch.setitem(YEAR_EFFECTS, "other", Walk())
    model = pg.build_model(Y, year_effect="other")
    assert "year_atanh_r" not in model.named_vars
    logp = pm.logp(model["year_effect"], PATH).eval({model["year_sd"]: 0.3}, mode=UNCOMPILED)
    exact = stats.norm.logpdf(PATH[0], 0, 2) + stats.norm.logpdf(np.diff(PATH), 0, 0.3).sum()
    assert logp == pytest.approx(exact)


def test_another_description_is_stored_and_forecast(monkeypatch):
    monkeypatch.setitem(YEAR_EFFECTS, "other", Walk())
    spec, n = make_spec(Y, dynamics="random_walk", year_effect="other"), 4000
    values = {"sigma2": [0.1, 0.1], "z": np.log(Y), "year_sd": 0.3, "year_effect": PATH}
    draws = {name: np.broadcast_to(x, (1, n, *np.shape(x))) for name, x in values.items()}
    assert spec.derive(draws, np)["synchrony"] == pytest.approx(0.09 / 0.19)
    future = pg.forecast(build_result(spec, draws, {}), 9, random_seed=1)
    last = future["year_effect"].values[0, :, -1]
    assert abs(last.mean() - 0.9) < LIMIT * 0.9 / n**0.5
    assert abs(last.std() - 0.9) < LIMIT * 0.9 / (2 * n) ** 0.5


def test_another_description_reaches_the_chain_as_the_step_reads_it(monkeypatch):
    monkeypatch.setitem(YEAR_EFFECTS, "other", Walk())
    year = make_target(make_spec(Y, year_effect="other")).year
    assert (year.atanh_r, year.start) == (None, (0.0, 4.0))
    (block,) = pg.GompertzGibbs(model=pg.build_model(Y, year_effect="other"))._blocks
    read = block.reading.target(None).year
    assert (read.log_sd, read.atanh_r) == (year.log_sd, None)
    assert read.start == pytest.approx(year.start)
