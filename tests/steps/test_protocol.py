"""The steps as PyMC drives them: seeds, processes, saved state, changing data and starts."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.step_methods.compound import CompoundStep
from pymc.step_methods.state import equal_dataclass_values

import pymc_gompertz as pg
from tests.support.pymc_models import (
    conjugate_parameters,
    conjugate_process,
    sample,
    start_of,
    walk,
)

Y = np.array([18, 10, 9, 14, 17, 14, 5, 10])
SHORT = {"draws": 40, "tune": 60}


def make_model():
    with pm.Model() as model:
        mean = pm.Data("effort", np.ones(8)) * pt.exp(conjugate_process(8))
        pm.Poisson("y", mean, observed=pm.Data("counts", Y))
    return model


@pytest.fixture
def model():
    with make_model() as model:
        yield model


@pytest.fixture(scope="module")
def sequential():
    with make_model():
        return sample(**SHORT)


def names(step):
    return {value.name.split("_")[0] for value in step.vars}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("context", ["fork", "spawn", "forkserver"])
def test_parallel_chains_repeat_sequential_ones(model, sequential, context):
    np.random.seed(5)  # noqa: NPY002
    assert sample(cores=2, mp_ctx=context, **SHORT)["posterior"].equals(sequential["posterior"])


def test_chains_differ_and_statistics_are_kept(sequential):
    z, statistics = sequential["posterior"]["z"].values, sequential["sample_stats"]
    assert not np.any(z[0] == z[1])
    assert 1 <= statistics["latent_tries"].mean() < 3
    assert 0.2 < statistics["joint_accept"].mean() <= 1


def test_a_step_follows_set_data_and_leaks_nothing(model, sequential):
    step = pg.GompertzGibbs()
    pm.set_data({"counts": 1000 * Y, "effort": np.full(8, 10.0)})
    z = sample(step, progressbar=True, **SHORT)["posterior"]["z"]
    np.testing.assert_allclose(z.mean(("chain", "draw")), np.log(100 * Y), atol=0.01)
    pm.set_data({"counts": Y, "effort": np.ones(8)})
    assert sample(step, **SHORT)["posterior"].equals(sequential["posterior"])


def test_set_data_takes_effect_within_a_chain(model):
    step, point = pg.GompertzGibbs(rng=0), start_of(model)
    for _ in range(30):
        point = step.step(point)[0]
    pm.set_data({"counts": 10_000 * Y})
    np.testing.assert_allclose(walk(step, point, 3)["z"][0, -1], np.log(10_000 * Y), atol=0.03)


def test_the_number_of_times_may_change():
    with pm.Model(coords={"time": range(8)}):
        z = pg.GompertzProcess("z", 2.0, 1.0, -0.5, dims="time")
        pm.Poisson("y", pt.exp(z), observed=pm.Data("counts", Y, dims="time"), dims="time")
        step = pg.GompertzGibbs(rng=0)
        pm.set_data({"counts": np.full(3, 10**6)}, coords={"time": range(3)})
    np.testing.assert_allclose(step.step({"z": np.zeros(3)})[0]["z"], np.log(1e6), atol=0.01)


def test_terms_added_after_the_step_was_made_are_noticed(model):
    step, start = pg.GompertzGibbs(), start_of(model)
    pm.Potential("late", -(model["b"] ** 2))
    for _ in range(2):
        with pytest.raises(pg.ModelError, match="Make a new step"):
            step.step(start)


def test_nested_steps_with_the_progress_bar(model):
    step = CompoundStep([CompoundStep([pg.LatentStep()]), pg.CollapsedStep()])
    groups = sample(step, progressbar=True, **SHORT)
    assert groups["sample_stats"]["latent_tries"].min() >= 1
    assert len(np.unique(groups["posterior"]["b"])) == 80


def assert_replays(step, point):
    for _ in range(30):
        point = step.step(point)[0]
    state = step.sampling_state
    copy = pickle.loads(cloudpickle.dumps(step))
    first = walk(step, point, 30)
    assert not equal_dataclass_values(state, step.sampling_state)
    step.sampling_state = state
    np.testing.assert_equal(walk(step, point, 30), first)
    np.testing.assert_equal(walk(copy, point, 30), first)


@pytest.mark.parametrize("method", [pg.GompertzGibbs, pg.LatentStep, pg.CollapsedStep])
def test_replay_from_a_saved_state(model, method):
    assert_replays(method(rng=1), start_of(model) | {"z": np.log(Y)})


def test_replay_and_reuse_of_the_steps_nuts():
    with pm.Model() as model:
        z = pg.GompertzProcess("z", pm.Laplace("theta1", 0, 3), 0.5, -0.5, shape=8)
        pm.Poisson("y", pt.exp(z), observed=Y)
        step, start = pg.GompertzGibbs(rng=1), start_of(model)
        first = walk(step, start, 30)
        assert_replays(step, start)
        step.set_rng(np.random.default_rng(1))
        np.testing.assert_equal(walk(step, start, 30), first)
        assert np.ptp(first["theta1"]) > 0
        assert np.ptp(walk(pg.GompertzGibbs([z]), start, 5)["theta1"]) == 0


def test_the_point_is_not_changed_and_keeps_its_form(model):
    start = start_of(model)
    for value in start.values():
        value.flags.writeable = False
    point = pg.GompertzGibbs().step(start)[0]
    assert [(k, type(v), v.dtype, v.shape) for k, v in point.items()] == [
        (k, np.ndarray, v.dtype, v.shape) for k, v in start.items()
    ]


def test_draws_made_ahead_are_dropped_when_another_step_moves(model):
    step, point = pg.LatentStep(rng=0), start_of(model)
    for _ in range(30):
        point = step.step(point)[0]
    point |= {"theta1": np.array(-5.0), "theta2_log__": np.array(-12.0)}
    np.testing.assert_allclose(step.step(point)[0]["z"], -5, atol=0.02)


def test_starts_are_dispersed_unless_given():
    """Under a strong r the latent draw barely moves, so its first draw shows the start."""
    with pm.Model() as model:
        z = pg.GompertzProcess("z", pm.Normal("m", 1, 1), 1.0, -1e-6, shape=8)
        pm.Poisson("y", pt.exp(z), observed=Y)
    start = start_of(model)
    levels = [pg.LatentStep(model=model, rng=i).step(start)[0]["z"].mean() for i in range(8)]
    assert np.mean(levels) == pytest.approx(np.log(Y.mean()), abs=0.3)
    assert np.std(levels) > 0.02
    given = pg.LatentStep(model=model, rng=0).step(start | {"z": np.full(8, -3.0)})[0]
    np.testing.assert_allclose(given["z"], -3, atol=0.02)


@pytest.mark.parametrize("initvals", [{"theta2": -1.0}, {"b": 0.5}, {"z": np.full(8, np.inf)}])
def test_invalid_starts_are_refused(model, initvals):
    with pytest.raises(pg.ModelError, match="initial value of"), np.errstate(all="ignore"):
        sample(initvals=initvals, **SHORT)


def test_nothing_is_compiled_when_nothing_else_is_free(monkeypatch):
    data = pg.CountData([Y, Y[::-1]], covariates={"rain": np.arange(8.0)})
    models = [make_model(), pg.build_model(data, family="negative_binomial", year_effect=True)]
    starts = [start_of(model) for model in models]
    monkeypatch.setattr(pytensor.compile.Function, "__init__", None)
    for model, start in zip(models, starts, strict=True):
        assert pg.GompertzGibbs(model=model).step(start)[0]["z"].std() > 0


def test_what_each_step_takes(model):
    assert names(pg.LatentStep(vars=None)) == {"z"}
    assert names(pg.CollapsedStep()) == {"theta1", "theta2", "b"}
    assert names(pg.CollapsedStep([model["theta1"], model["theta2"]])) == {"theta1", "theta2"}
    assert names(pg.GompertzGibbs([model["z"], model["b"]])) == {"z", "b"}
    with pytest.raises(pg.ModelError, match="cannot update 'b'"):
        pg.LatentStep([model["z"], model["b"]])
    with pytest.raises(pg.ModelError, match="must include the GompertzProcess"):
        pg.GompertzGibbs([model["b"]])
    with pytest.raises(ValueError, match="blocked"):
        pg.GompertzGibbs(blocked=False)
    with pytest.raises(ValueError, match="scheme"):
        pg.GompertzGibbs(scheme="fast")


def test_the_collapsed_draw_is_used_only_under_its_own_prior():
    with pm.Model():
        theta1, theta2, _ = conjugate_parameters()
        z = pg.GompertzProcess("z", theta1, theta2, -2 * pm.Beta("u", 2, 3), shape=8)
        pm.Poisson("y", pt.exp(z), observed=Y)
        assert names(pg.GompertzGibbs(scheme="paper")) == {"z", "theta1", "theta2"}
        pm.Potential("on_z", -z.sum())
        assert names(pg.CollapsedStep()) == {"theta1", "theta2"}
    with pm.Model():
        theta2 = pm.InverseGamma("theta2", 3, 1)
        z = pg.GompertzProcess("z", pm.Normal("theta1", 0, 10), theta2, -0.5, shape=8)
        pm.Poisson("y", pt.exp(z), observed=Y)
        assert names(pg.GompertzGibbs(scheme="paper")) == {"z"}
        with pytest.raises(pg.ModelError, match="Use GompertzGibbs"):
            pg.CollapsedStep()


def test_the_statistics_cover_every_process():
    def tries(*counts):
        with pm.Model() as model:
            for i, y in enumerate(counts):
                z = pg.GompertzProcess(f"z{i}", 0.0, 1e4 if y == 0 else 1e-4, -1.0, shape=40)
                pm.Poisson(f"y{i}", pt.exp(z), observed=np.full(40, y))
        step, point = pg.LatentStep(model=model, rng=0), start_of(model)
        return np.mean([step.step(point)[1][0]["latent_tries"] for _ in range(300)])

    hard, easy = tries(0), tries(1)
    assert tries(0, 1) == pytest.approx((hard + easy) / 2, abs=abs(hard - easy) / 4)
