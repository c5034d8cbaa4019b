"""What a step records, and what it warns of."""

import logging

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from tests.support import gallery
from tests.support.own_models import CASES, GRID, Y, build, series
from tests.support.pymc_models import UNCOMPILED, sample, start_of, walk

REDSTART = pg.datasets.redstart().counts
SHORT = {"draws": 150, "tune": 150, "chains": 1}
each_core_count = pytest.mark.parametrize("cores", [1, pytest.param(2, marks=pytest.mark.slow)])
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def measured():
    z = gallery.ordinary(5, pm.Laplace("m", 0, 1))
    pm.LogNormal("index", z, pm.HalfNormal("error"), observed=Y + 0.5)
    pm.Normal("logs", z, 0.3, observed=np.log(Y + 2.5))
    pm.Normal("unrelated", 0, 1, observed=1.5)


def with_a_free_variable(function):
    """A Laplace prior, which only NUTS takes."""
    return lambda: (function(), pm.Laplace("extra", 0, 1))


def our_own(family, counts):
    with pg.build_model(counts, family=family) as model:
        pm.Laplace("extra", 0, 1)
    return model


MODELS = {f.__name__: lambda f=f: build(f, gallery.TINY[f]) for f in gallery.TINY}
MODELS |= {
    name: lambda name=name: build(with_a_free_variable(CASES[name][0]))
    for name in ("imputed_negative_binomial", "negative_binomial_with_fixed_alpha", "two_surveys")
}
MODELS |= {
    "no effort": lambda: build(with_a_free_variable(CASES["no_effort_and_no_count"][0])),
    "measured": lambda: build(measured),
    "our counts": lambda: our_own("negative_binomial", GRID),
    "our index": lambda: our_own("lognormal", pg.CountData(1.5 * Y, kind="index")),
}


@pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
@pytest.mark.parametrize("name", MODELS)
def test_lp_is_pymcs_log_density(name):
    model = MODELS[name]()
    step, point = pg.GompertzGibbs(model=model, rng=0), start_of(model)
    point = {key: x[0, -1] for key, x in walk(step, point, 40).items()}
    with pytensor.config.change_flags(mode=UNCOMPILED):
        logp = model.compile_logp()
    for _ in range(3):
        point, (stats,) = step.step(point)
        assert stats["model_logp"] == pytest.approx(logp(point), abs=1e-6)


def cliff():
    m = pm.Normal("m")
    pm.Potential("cliff", pt.switch(m > 1, -1e6, 0.0))
    series(m)


def test_divergences_are_counted_from_the_end_of_warm_up():
    with build(cliff):
        stats = sample(**SHORT | {"chains": 2})["sample_stats"]
    assert stats["divergences"][:, -1].min() > 0
    np.testing.assert_array_equal(stats["divergences"], stats["diverging"].cumsum("draw"))
    assert np.isfinite(stats["lp"]).all()


def test_dropped_draws_are_not_counted():
    with build(cliff):
        pm.Bernoulli("k", 0.1)
        stats = sample(**SHORT)["sample_stats"]
    assert stats["divergences"][0, -1] > 0
    np.testing.assert_array_equal(stats["divergences"], stats["diverging"].cumsum("draw"))
    assert "lp" not in stats


@each_core_count
def test_the_depth_cap_is_recorded_and_warned_of(caplog, cores):
    options = SHORT | {"chains": 2, "cores": cores, "compute_convergence_checks": True}
    with build(gallery.other_priors, REDSTART):
        assert not sample(**options)["sample_stats"]["reached_max_treedepth"].any()
        assert "maximum tree depth" not in caplog.text
        stats = sample(pg.GompertzGibbs(max_treedepth=1), **options)["sample_stats"]
    assert 0.5 < stats["reached_max_treedepth"].mean() < 1
    assert "maximum tree depth" in caplog.text


@each_core_count
def test_beside_pymcs_nuts_the_step_gives_its_own_warnings(caplog, tmp_path, cores):
    options = SHORT | {"chains": 2, "cores": cores, "progressbar": False, "random_seed": 1}
    with build(cliff) as model:
        pm.Normal("other")
        step = pg.GompertzGibbs([model["m"], model["z"]], max_treedepth=1)
        idata = pm.sample(step=step, compute_convergence_checks=False, **options)
    assert caplog.text.count("see joint_diverging") == 2
    assert caplog.text.count("see joint_reached_max_treedepth") == 2
    stats = groups_of(idata)["sample_stats"]
    assert stats["joint_divergences"][:, -1].min() > 1
    assert all(x.dims == ("chain", "draw") for x in stats.values())
    idata.to_netcdf(tmp_path / "fit.nc")


def test_a_sound_chain_beside_another_step_gives_no_warning(caplog):
    with build(gallery.other_priors, REDSTART) as model, caplog.at_level(logging.WARNING):
        ours, other = list(model.free_RVs), pm.Normal("other")
        sample([pg.GompertzGibbs(ours), pm.Metropolis([other])], **SHORT)
    assert "GompertzGibbs" not in caplog.text


def test_a_point_of_density_0_is_an_error():
    with pm.Model() as model:
        series(pm.Laplace("m", 0, 1), 1.0 * pm.Poisson("k", 3))
    step = pg.GompertzGibbs(model=model, rng=0)
    point = step.step(start_of(model))[0]
    with pytest.raises(pg.ModelError, match="cannot move: the model's density is 0"):
        step.step(point | {"k": np.array(0)})


def test_a_chain_whose_every_trajectory_fails_is_an_error():
    with pm.Model() as model:
        m = pm.Laplace("m", 0, 1)
        pm.Potential("needle", pt.switch(abs(m - 0.5) < 1e-12, 0.0, -np.inf))
        series(m)
    step = pg.GompertzGibbs(model=model, rng=0)
    step.stop_tuning()
    with pytest.raises(pg.ModelError, match="trajectories all ended"):
        walk(step, start_of(model) | {"m": np.array(0.5)}, 2000)


def test_a_draw_that_is_not_a_number_is_an_error(monkeypatch):
    model = pg.build_model(Y)
    step = pg.GompertzGibbs(model=model, rng=0)
    true = step._blocks[0]._map.write
    monkeypatch.setattr(step._blocks[0]._map, "write", lambda x: [np.nan * v for v in true(x)])
    with pytest.raises(pg.ModelError, match="is not a number"):
        step.step(start_of(model))


def saved_engines(idata, path):
    idata.to_netcdf(path)
    stats = groups_of(az.from_netcdf(path))["sample_stats"]
    return [name for name, x in stats.items() if name.startswith("engine") and x.all()]


@pytest.mark.parametrize(
    ("case", "scheme", "said", "engine"),
    [
        ("conjugate", "joint", "Gibbs chain: the paper's latent and collapsed draws, and", "gibbs"),
        ("conjugate", "paper", "paper's scheme: latent and collapsed draws alone", "paper"),
        ("student_t_mean", "joint", "Gibbs chain: the paper's latent draws, and joint", "gibbs"),
        ("priors_without_a_density", "joint", "compiled NUTS", "step_nuts"),
    ],
)
def test_the_log_and_the_saved_draws_name_the_engine(caplog, tmp_path, case, scheme, said, engine):
    with build(CASES[case][0]), caplog.at_level(logging.INFO, "pymc"):
        options = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(step=pg.GompertzGibbs(scheme=scheme), **SHORT, **options)
    assert said in caplog.text
    assert saved_engines(idata, tmp_path / "fit.nc") == [f"engine_{engine}"]


@pytest.mark.parametrize("method", ["gibbs", "paper", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
def test_a_saved_fit_names_its_method(tmp_path, method):
    idata = pg.fit(REDSTART, method=method, random_seed=1, progressbar=False, **SHORT)
    assert saved_engines(idata, tmp_path / "fit.nc") == [f"engine_{method}"]
