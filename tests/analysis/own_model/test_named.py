"""With `log_abundance=`, answers are those of that variable, in any model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of, make_draws
from tests.support import gallery
from tests.support.fits import known
from tests.support.own_models import GRID, Y
from tests.support.pinned import YEARS, Z, ahead, assert_normal, pinned, process

YEAR = np.arange(2001, 2016)
FALLING = 5 + np.log(0.9) * np.arange(15)


def draws_of(observed=None, **variables):
    posterior = xr.Dataset(variables, {"year": YEAR}).expand_dims(chain=[0, 1], draw=range(9))
    observed = xr.Dataset({"y": ("year", np.full(15, 90))} if observed is None else observed)
    return make_draws({"posterior": posterior, "observed_data": observed})


def test_the_past_needs_no_model():
    draws = draws_of(logN=("year", FALLING))
    trend = pg.population_trend(draws, log_abundance="logN")
    assert trend["percent_per_year"].item() == pytest.approx(-10)
    assert_allclose(pg.abundance_index(draws, log_abundance="logN")["total"], np.exp(FALLING))
    (line,) = pg.plot_abundance(draws, log_abundance="logN", ax=Figure().subplots()).lines
    assert_allclose(line.get_xydata().T, [YEAR, np.exp(FALLING)])
    with pytest.warns(pg.GompertzWarning, match="ends on the last count"):
        found = pg.red_list(draws, 2, log_abundance="logN")
    assert found.percent_change == pytest.approx(100 * 0.9**10 - 100)
    with pytest.raises(pg.ModelError, match="pass model= too"):
        pg.forecast(draws, 3, log_abundance="logN")


@pytest.mark.parametrize("dims", [("plot", "year"), ("year", "plot")])
def test_time_is_found_by_its_name(dims):
    logs = xr.DataArray([FALLING, 0 * FALLING], dims=("plot", "year")).transpose(*dims)
    draws = draws_of({"y": (dims, np.full(logs.shape, 90))}, logN=logs)
    found = pg.population_trend(draws, log_abundance="logN", by=["a", "b"])
    assert_allclose(found["percent_per_year"], [-10, 0], atol=1e-9)


def test_times_after_the_last_count_are_left_out_or_warned_of():
    logs = np.r_[FALLING[:12], 9, 9, 9]
    draws = draws_of({"y_observed": ("seen", np.full(12, 90))}, logN=("year", logs))
    with pytest.warns(pg.GompertzWarning, match="not known at which times 'logN' was counted"):
        pg.population_trend(draws, log_abundance="logN")
    imputed = np.arange(18).reshape(2, 9, 1) * (YEAR > 2012)
    whole = groups_of(draws)["posterior"].assign(y=(("chain", "draw", "year"), imputed))
    draws = make_draws(groups_of(draws) | {"posterior": whole})
    found = pg.population_trend(draws, log_abundance="logN")
    assert found["end"].item() == 2012 and found["percent_per_year"].item() == pytest.approx(-10)


def test_a_change_of_method_is_left_out_and_the_counts_are_corrected_for_it():
    new = np.arange(5) > 2
    with pm.Model(coords=YEARS) as model:
        z = pg.RandomWalkProcess("z", 0.1, 0.0, dims="year")
        pm.Poisson("y", 2 * pt.exp(z + pm.Normal("gear") * new), observed=20 + 40 * new)
        pm.Deterministic("logN", z + 1, dims="year")
    draws, named = pinned(model, z=np.full(5, 2.0), gear=np.log(3)), {"log_abundance": "logN"}
    found = pg.population_trend(draws, model=model, **named)
    assert found["percent_per_year"].item() == pytest.approx(0, abs=1e-9)
    corrected, made, median = pg.plot_abundance(
        draws, model=model, ax=Figure().subplots(), **named
    ).lines
    assert_allclose([corrected.get_ydata(), median.get_ydata()], [[10 * np.e] * 5, [np.e**3] * 5])
    assert_allclose(made.get_ydata(), 10 + 20 * new)
    future = ahead(model, draws, **named)
    assert set(future) == {"z", "abundance"}
    assert_normal(np.log(future["abundance"]), 3, 0.1 * np.arange(1, 4))
    assert pg.extinction_risk(draws, np.e**3, 1, model=model, random_seed=0, **named).iloc[
        0, 0
    ] == pytest.approx(0.5, abs=0.03)
    with pytest.raises(pg.DataError, match="no counts"):
        ahead(model, draws, effort=2, **named)


def test_a_walk_with_loadings_runs_on_whatever_its_counts():
    with pm.Model(coords=YEARS) as model:
        w = pm.GaussianRandomWalk("z", init_dist=pm.Normal.dist(), dims="year")
        logs = pm.Deterministic("logN", w[:, None] * pm.Normal("s", dims="plot"))
        pm.ZeroInflatedPoisson("y", 0.8, pt.exp(logs.T), observed=GRID)
    draws, loadings = pinned(model, s=[0.1, -0.2, 0.3]), np.array([[0.1], [-0.2], [0.3]])
    future = ahead(model, draws, log_abundance="logN")
    assert_normal(future["z"], 3 * loadings, loadings**2 * np.arange(1, 4))
    with pytest.raises(pg.ModelError, match="log_abundance="):
        ahead(model, draws)


def _by_scan(steps):
    return pytensor.scan(lambda step, last: last + step, steps, pt.zeros(()))[0]


@pytest.mark.filterwarnings("ignore:It is not known", "ignore::DeprecationWarning")
@pytest.mark.parametrize("add_up", [pt.cumsum, _by_scan])
def test_a_path_that_is_no_process_has_a_past_and_no_future(add_up):
    with pm.Model(coords=YEARS) as model:
        logs = pm.Deterministic("logN", add_up(pm.Normal("z", dims="year")), dims="year")
        gallery.poisson(logs, Y)
    draws = make_draws({"posterior": groups_of(pinned(model))["posterior"].isel(draw=range(5))})
    index = pg.abundance_index(draws, model=model, log_abundance="logN")
    assert_allclose(np.log(index["total"]), Z.cumsum())
    with pytest.raises(pg.ModelError, match=r"'logN' cannot be run forward.*the future times"):
        ahead(model, draws, log_abundance="logN")


def test_the_last_axis_of_a_multivariate_walk_is_not_taken_for_time():
    with pm.Model() as model:
        start = pm.MvNormal.dist(np.zeros(3), np.eye(3))
        pm.MvGaussianRandomWalk("z", np.zeros(3), cov=np.eye(3), init_dist=start, shape=(5, 3))
    with pytest.raises(pg.ModelError, match="not clear which"):
        pg.abundance_index(pinned(model, z=np.ones((5, 3))), model=model, log_abundance="z")


def test_a_stationary_variable_is_said_to_be_so():
    with pm.Model(coords=YEARS) as model:
        z = process(shape=None, dims="year")
        gallery.poisson(pm.Deterministic("mu", z + pm.Normal("c") * np.arange(5), dims="year"), Y)
    draws = pinned(model, c=0.1)
    pg.abundance_index(draws, model=model, log_abundance="mu")
    with pytest.warns(pg.GompertzWarning, match="one fixed level"):
        pg.abundance_index(draws, model=model, log_abundance="z")


@pytest.mark.parametrize(
    ("name", "variable", "message"),
    [
        ("logn", ("year", FALLING), "have no 'logn', but they have 'logN'"),
        (3, ("year", FALLING), "as text"),
        ("logN", 1.0, "is one number"),
        ("logN", ("year", np.exp(FALLING)), "must be a natural log"),
        ("logN", ("year", np.r_[FALLING[1:], -np.inf]), "not a finite number"),
        ("logN", (("a", "b"), np.ones((15, 2))), "which of 'a', 'b' is the time"),
        ("logN", xr.DataArray(Z, {"t": [1, 2, 5, 6, 7]}), "not evenly spaced"),
    ],
)
def test_what_cannot_be_log_abundance_is_refused(name, variable, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.population_trend(draws_of(logN=variable), log_abundance=name)


def test_a_variable_by_count_or_not_logged_or_of_our_own_fit_does_not_pass():
    with pytest.warns(pg.GompertzWarning, match="as large as the counts"):
        small = draws_of({"y": ("year", np.full(15, 5))}, N=("year", np.full(15, 5.2)))
        pg.abundance_index(small, log_abundance="N")
    with pm.Model() as model:
        gallery.poisson(pm.Deterministic("mu", process()[[0, 1, 4]]), Y[:3])
    with pytest.raises(pg.ModelError, match="not for each count"):
        pg.abundance_index(pinned(model), model=model, log_abundance="mu")
    with pytest.raises(pg.ModelError, match="Omit log_abundance"):
        pg.abundance_index(known(FALLING, YEAR), log_abundance="z")
