"""The density that the step's NUTS explores is PyMC's own, after a change of variables."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_gompertz as pg
from pymc_gompertz.graphs.recognition import processes
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.transcription import (
    count_table,
    elementwise,
    path_table,
    predictors,
    transcribe,
)
from pymc_gompertz.graphs.transcription.foreign import answering
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Recording
from pymc_gompertz.kernels.hamiltonian.approximations import measured, positions_of
from pymc_gompertz.kernels.hamiltonian.metric import Metric, fit_metric
from pymc_gompertz.model.advice import advised_options
from tests.support import gallery, published
from tests.support.other_uses import OTHER_USES, random_use
from tests.support.own_models import CASES, GRID, X, Y, build, fixed, series, sites
from tests.support.pymc_models import UNCOMPILED, start_of


def walks_by_site():
    start = pm.Normal.dist(pm.Normal("m", shape=3), 2)
    drift, sd = pm.Normal("drift", shape=3), pm.HalfNormal("sd")
    gallery.poisson(pm.GaussianRandomWalk("z", drift, sd, init_dist=start, shape=(3, 5)), GRID)


def autoregressions_by_site():
    rho, tau = pm.Uniform("rho", -1, 1, shape=(3, 1)), pm.Gamma("tau", 2, 2, shape=3)
    z = pm.AR("z", rho, tau=tau, init_dist=pm.Normal.dist(0, tau[:, None] ** -0.5), shape=(3, 5))
    gallery.poisson(z + pm.Normal("m"), GRID)


def two_processes_in_one_mean():
    sites(offset=pm.GaussianRandomWalk("year", 0, pm.HalfNormal("sd"), init_dist=START, shape=5))


def two_species_and_two_families():
    sd, k = pm.HalfCauchy("sd", 1), pm.HalfNormal("k", shape=(3, 1))
    series(theta2=sd**2)
    other = pg.RandomWalkProcess("other", sd, 1.0, trend=pm.Laplace("trend", 0, 1), shape=5)
    pm.NegativeBinomial("visits", mu=pt.exp(other), alpha=1 / k, observed=GRID)
    pm.Poisson("more", pt.exp(other[1:4]), observed=Y[:3])


def centred_and_nested_effects():
    region = pm.Normal("region", 0, pm.HalfNormal("region_sd"), shape=2)
    observer = pm.StudentT("observer", 5, mu=region[[0, 1, 1]], sigma=pm.Exponential("sd", 1))
    gallery.poisson(fixed() + observer[[0, 0, 1, 2, 2]], Y)


def correlated_site_parameters():
    root, *_ = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.HalfNormal.dist(shape=2))
    both = pm.MvNormal("both", np.zeros(2), chol=root, shape=(3, 2))
    sites(both[:, 0], pt.exp(both[:, 1]))


def unusual_priors():
    share = pm.Dirichlet("share", [2.0, 3.0, 1.0])
    theta1 = pm.NormalMixture("theta1", w=share, mu=[0, 1, 2], sigma=1)
    b = -pm.Kumaraswamy("u", 2, 3) - pm.Triangular("v", 0, 1, 0.3)
    series(theta1 + pm.SkewNormal("w", alpha=2), pm.HalfStudentT("sd", 3, 1) ** 2, b)


def prior_that_needs_pytensor():
    series(pm.VonMises("m", 0, pm.Gamma("kappa", 3, 1)))


def smooth_covariate():
    sd = pm.HalfNormal("sd")
    gallery.poisson(fixed() + pt.cumsum(sd * pm.Normal("raw", shape=5)) * X[:, 0], Y)


START = pm.Normal.dist(0.5, 2)
MODELS = {name: (function,) for name, (function, _) in CASES.items()}
MODELS |= {
    function.__name__: (function, y) for function, y in (gallery.TINY | published.TINY).items()
}
MODELS |= {name: (function,) for name, function in OTHER_USES.items()}
MODELS |= {
    function.__name__: (function,)
    for function in (
        walks_by_site,
        autoregressions_by_site,
        two_processes_in_one_mean,
        two_species_and_two_families,
        centred_and_nested_effects,
        correlated_site_parameters,
        unusual_priors,
        prior_that_needs_pytensor,
        smooth_covariate,
    )
}


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


def advised_with_visits():
    observer, month = np.arange(30).reshape(3, 5, 2) % 4, [[["Jan", "Feb"]]]
    truth = {"theta1": [2, 3, 2], "theta2": 0.1, "b": -0.5, "observer_sd": 0.2, "random_seed": 1}
    data = pg.simulate(
        5, detection={"month": month}, detection_effects=[0.3], observer=observer, **truth
    )
    return pg.build_model(data, **advised_options(data))


def set_as_warm_up_might(found, rng):
    effects, noises, stand_ins = found.approximations
    values, own = found.density.tape.slots["value"], found.density.predictors
    for slots in (*(x for e in effects for x in (e.slope, e.curvature)), stand_ins.widening):
        values[slots] = rng.uniform(0.5, 3, len(slots))
    for slots in (x for noise in noises for x in noise[2:]):
        values[slots] = rng.uniform(-0.5, 0.5, len(slots))
    own["slope"], own["curvature"] = rng.uniform(0.5, 3, (2, len(own))) * own["approximated"]


def errors_of(model):
    """Return how far the density is from PyMC's, and its gradient from finite differences."""
    rng = np.random.default_rng(0)
    found = transcribe.transcribe(Graph(model), model.free_RVs)
    own = [*found.moved, *(path.z for path in found.paths)]
    drawn = {x.rv for path in found.paths for x in path.unobserved}
    assert set(own) == {rv for rv in model.free_RVs if "float" in rv.dtype} - drawn
    names, start = [model.rvs_to_values[rv].name for rv in own], start_of(model)
    terms = [x for x in model.basic_RVs + model.potentials if x not in drawn]
    logp = model.compile_fn(model.logp(terms), inputs=model.value_vars, on_unused_input="ignore")
    n, size = len(found.density.parameters), found.density.steps.strips[0, :-1].size
    set_as_warm_up_might(found, rng)
    known = [start[model.rvs_to_values[rv].name].ravel() for rv in found.known]
    found.density.tape.slots["value"][found.known_slots] = np.concatenate([[], *known])

    with answering(found.calls, found.density.tape) as tape:
        density, gaps, wrong = found.density._replace(tape=tape), [], []
        for _ in range(3):
            point = start | {x: start[x] + rng.uniform(0, 0.3, start[x].shape) for x in names}
            chains = {path.z.name: path.to_chain(point[path.z.name]) for path in found.paths}
            x = np.concatenate([(point | chains)[name].ravel() for name in names])
            states = np.zeros((len(x) + 1, n + size))
            nudges = 1e-7 * np.eye(len(x) + 1, len(x), -1)
            states[:, found.places] = x + nudges
            positions = positions_of(density, states)
            at = positions[:, found.places]
            jacobian = np.linalg.slogdet((at[1:] - at[0]) / 1e-7)[1]
            positions[1:] = positions[0]
            positions[:, found.places] += nudges
            ours, gradients, *_ = measured(density, positions)
            gaps.append(logp(point) - ours[0] + 0.5 * np.sum(at[0, n:] ** 2) - jacobian)
            slopes = (ours[1:] - ours[0]) / 1e-7
            wrong.append(np.abs(slopes - gradients[0, found.places]) / (1 + np.abs(slopes)))
    return np.ptp(gaps), np.max(wrong)


@pytest.mark.parametrize("name", [*MODELS, "advised"])
def test_the_density_is_the_models_own(name):
    model = advised_with_visits() if name == "advised" else build(*MODELS[name])
    density, gradient = errors_of(model)
    assert density < 1e-4
    assert gradient < 2e-3  # the accuracy of the tape's digamma


@pytest.mark.parametrize("seed", range(25))
def test_any_use_of_a_path_has_the_models_density(seed):
    density, gradient = errors_of(build(random_use, np.random.default_rng(seed)))
    assert density < 1e-4
    assert gradient < 2e-3


def without_loading(recording, op, form, other, true=predictors._of_one):
    found = true(recording, op, form, other)
    return found and found._replace(loading=form.loading)


def of_any_loadings(recording, op, one, other, true=predictors._of_two):
    return true(recording, op, one, other._replace(loading=one.loading))


def scaled(function, factor):
    return lambda *arguments: function(*arguments) * factor


def with_sd_for_variance(*fields):
    return pg.kernels.process.Process(*fields[:4], pt.sqrt(fields[4]), fields[5])


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "fault"),
    [
        ("textbook", Recording, "log_density", scaled(Recording.log_density, 1.05)),
        ("observers", transcribe, "log", scaled(transcribe.log, 0.0)),
        ("zero_sum_years", transcribe, "log", scaled(transcribe.log, 0.0)),
        ("autoregressive", processes, "Process", with_sd_for_variance),
        ("random_walk", processes, "Process", with_sd_for_variance),
        ("scaled_walk", predictors, "_of_one", without_loading),
        ("sums_with_unequal_factors", predictors, "_of_two", of_any_loadings),
        (
            "sums_with_unequal_factors",
            predictors._Linear,
            "cell",
            property(lambda form: form.mask.bit_length() // 2),
        ),
        ("heavy_steps", path_table, "log", scaled(path_table.log, 0.0)),
        ("flat_start", path_table.PathTable, "_correct", lambda *_: None),
        ("visits", count_table, "dispersion", scaled(count_table.dispersion, 1.1)),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_planted_error_is_found(monkeypatch, name, owner, attribute, fault):
    monkeypatch.setattr(owner, attribute, fault)
    assert errors_of(build(*MODELS[name]))[0] > 1e-3


@pytest.mark.parametrize("dtype", ["float64", "bool"])
def test_every_elementwise_operation_matches_pytensor(dtype):
    rng, model = np.random.default_rng(0), pm.Model()
    grid = np.r_[rng.uniform(-1, 1, 30), rng.normal(0, 20, 30), 0, 1, -1, 2]
    checked = 0
    for kind in elementwise._TABLES[dtype == "bool"]:
        named = vars(pytensor.scalar) | vars(pytensor.scalar.math)
        op = next((x for x in named.values() if type(x) is kind), None)
        if op is None or kind.__name__ == "Cast":
            continue
        logical = kind.__name__ in ("AND", "OR", "Invert")
        inputs = [pt.vector(dtype="bool" if logical else "float64", shape=(64,)) for _ in range(3)]
        inputs = inputs[: op.nin if op.nin > 0 else 2]
        out, recorder = pt.elemwise.Elemwise(op)(*inputs), Recorder(Graph(model))
        values = [rng.permutation(grid) > 0 if logical else rng.permutation(grid) for _ in inputs]
        if kind.__name__ == "BetaInc":  # or nearly all would be NaN
            values = [np.abs(values[0]), np.abs(values[1]), values[2]]
        slots = [recorder.recording.inputs((64,)) for _ in inputs]
        ours = recorder.evaluator(slots, recorder.elementwise(out, slots)).run(
            1, values.__getitem__
        )
        with np.errstate(all="ignore"):
            theirs = out.eval(dict(zip(inputs, values, strict=True)), on_unused_input="ignore")
        assert not recorder.calls
        np.testing.assert_allclose(ours[0], theirs, rtol=1e-10, atol=1e-300, err_msg=kind.__name__)
        checked += 1
    assert checked >= len(elementwise._TABLES[dtype == "bool"]) - 1


def test_the_metric_of_a_normal_is_its_covariance():
    rng, scale = np.random.default_rng(0), np.array([1e-3, 1.0, 50.0])
    covariance = (0.7 + 0.3 * np.eye(3)) * np.outer(scale, scale)
    draws = rng.multivariate_normal(np.zeros(3), covariance, size=30)
    found = fit_metric(draws, -np.linalg.solve(covariance, draws.T).T, Metric.diagonal(scale), 3)
    root = found.scale[:, None] * (
        np.eye(3) + found.directions.T * found.stretch @ found.directions
    )
    np.testing.assert_allclose(root @ root.T, covariance, rtol=0.05)
