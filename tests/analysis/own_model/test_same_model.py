"""`model=` must be the model that was sampled."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, make_draws
from pymc_gompertz.analysis.own_model import read_with
from tests.support.fits import quick_fit
from tests.support.pymc_models import sample
from tests.support.reference import TESTS

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
DATA = pg.datasets.redstart()
T = np.linspace(-1, 1, 30)


def written(y=DATA.counts, x=T, log_effort=0.0, shift=0.0, walk=False, bound=False):
    with pm.Model(coords={"year": DATA.time}) as model:
        mean, sd = pm.Normal("mean", 2, 1), pm.HalfNormal("sd", 1)
        if walk:
            z = pg.RandomWalkProcess("z", sd**2 / 25, mean, dims="year")
        else:
            z = pg.GompertzProcess("z", mean, sd**2, -0.5, dims="year")
        beta = pm.Normal("beta")
        if bound:
            pm.Potential("rising", pt.switch(beta > -0.1, 0, -np.inf))
        pm.Deterministic("logN", z + shift, dims="year")
        pm.Poisson("y", pt.exp(z + beta * x + log_effort), observed=y)
    return model


@pytest.fixture(scope="module")
def draws():
    with written():
        return make_draws(sample(draws=300))


def trend(draws, model):
    return pg.population_trend(draws, model=model)["percent_per_year"].item()


def test_the_model_built_again_serves(draws):
    assert -6 < trend(draws, written()) < -2


def test_a_hard_bound_is_no_sign_of_another_model():
    with written(bound=True) as model:
        draws = make_draws(sample(draws=300, initvals={"beta": 0.1}))
    assert trend(draws, model) < 0


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: written(y=DATA.counts + 1), "'y' is not as it was"),
        (lambda: written(x=-T), "not draws from this model: its posterior for"),
        (lambda: written(log_effort=0.7), "not draws from this model"),
        (lambda: written(walk=True), "not draws from this model"),
        (lambda: written(shift=1.0), "gives 'logN' other values"),
        (lambda: pm.do(written(), {"beta": 0.0}), "'beta' was sampled, and is fixed"),
        (lambda: pm.observe(written(), {"beta": 0.0}), "'beta' was sampled, and is fixed"),
        (lambda: "nonsense", r"must be the pm\.Model"),
    ],
)
def test_another_is_refused(draws, other, message):
    with pytest.raises(pg.ModelError, match=message):
        trend(draws, other())


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ([3, np.nan, 5, 4, 8, 2], {}),
        ([[3, np.nan, 5, 4, 8, 2], [1, 4, 0, 3, 3, 2]], {"year_effect": True}),
        ([3.5, np.nan, 5.1, 4.2, 8, 2], {"family": "lognormal", "dynamics": "random_walk"}),
    ],
)
def test_a_fit_with_gaps_takes_the_model_that_is_built_for_it(counts, options):
    data = pg.CountData(counts, kind="index" if "family" in options else "count")
    fit = quick_fit(data, draws=50, **options)
    assert read_with(fit, pg.build_model(data, **options)).data.n_times == 6


def test_a_fit_from_an_earlier_release_does_too():
    fit = arviz().from_netcdf(TESTS / "released/0.1.0/fit-1-series-pymc5.nc")
    spec = read_with(fit, None).spec
    assert read_with(fit, pg.build_model(spec.data, **spec.options)).spec.options == spec.options


def test_draws_that_record_their_model_take_no_other():
    fit, model = quick_fit(DATA), pg.build_model(DATA)
    assert trend(fit, model) == trend(fit, None)
    for other, message in [
        (pm.do(model, {"theta1": 0.0}), "'theta1' was sampled"),
        (pg.build_model(DATA.counts[::-1]), "is not as it was"),
        (pg.build_model(DATA, dynamics="random_walk"), "not made with dynamics"),
        (written(), "this is another"),
        ("nonsense", r"must be the pm\.Model"),
    ]:
        with pytest.raises(pg.ModelError, match=message):
            pg.forecast(fit, 3, model=other)
