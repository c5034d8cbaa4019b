import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.kernels.moments import moment_estimates
from pymc_gompertz.kernels.sampler.chain import Chain, is_conjugate
from pymc_gompertz.kernels.state.target import Layer, ScalarPrior, Target
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target
from tests.support.monte_carlo import LIMIT, quantile_errors

PROBABILITIES = (0.05, 0.5, 0.95)


def started(target, seed=1, scheme="joint"):
    chain = Chain(target, np.random.default_rng(seed), scheme)
    chain.disperse()
    return chain


@pytest.fixture
def redstart():
    return make_target(make_spec(pg.datasets.redstart()))


def test_draws_do_not_depend_on_how_a_run_is_cut(redstart):
    whole, cut = started(redstart), started(redstart)
    pieces = [cut.run(n)[0].z for n in (1, 19, 3, 177)]
    np.testing.assert_array_equal(whole.run(200)[0].z, np.concatenate(pieces))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_replays_the_same_draws(redstart, duplicate):
    chain = started(redstart)
    chain.advance(30)
    other = duplicate(chain)
    np.testing.assert_array_equal(chain.run(100)[0].z, other.run(100)[0].z)


@pytest.mark.parametrize("model", [{"family": "negative_binomial"}, {"year_effect": True}])
def test_a_twin_is_a_new_chain_and_shares_nothing(model):
    data = pg.simulate(10, theta1=1, theta2=0.3, b=-0.3, n_sites=4, random_seed=1)
    target = make_target(make_spec(data, **model))
    first = Chain(target, np.random.default_rng(1))
    twin = first.twin(np.random.default_rng(2))
    for seed, chain in enumerate((first, twin), 1):
        chain.disperse()
        np.testing.assert_equal(chain.run(60)[0], started(target, seed).run(60)[0])


def test_nothing_adapts_after_warm_up():
    data = pg.simulate(10, theta1=1, theta2=0.3, b=-0.3, n_sites=4, random_seed=1)
    chain = started(make_target(make_spec(data)))
    chain.advance(150)
    chain.stop_tuning()

    def tuned(m):
        approximations = [
            m.visits["precision"],
            m.visits["pseudo"],
            m.sites["slope"],
            m.sites["curvature"],
        ]
        return [
            a.tobytes() for a in (*approximations, m.axes, m.factor, m.spacings, m.angles, m.plan)
        ]

    before = tuned(chain.workspace)
    chain.advance(500)
    assert tuned(chain.workspace) == before


@pytest.mark.parametrize("n_sites", [None, 4])
def test_a_sweep_remembers_nothing_but_the_state_and_the_stream(n_sites):
    """Or draws that another step made the chain drop would bear on later ones."""
    data = pg.simulate(10, theta1=4, theta2=0.3, b=-0.3, n_sites=n_sites, random_seed=1)
    chain = started(make_target(make_spec(data)))
    chain.advance(1000)
    chain.stop_tuning()
    state, stream, runs = chain.get_state(), chain.workspace.stream.copy(), []
    for dropped in (1, 2, 3, 7):
        chain.advance(dropped)
        chain.set_state(state)
        chain.workspace.stream[:] = stream
        runs.append(chain.run(40)[0].z)
    np.testing.assert_array_equal(runs, [runs[0]] * 4)


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_papers_draws_are_part_of_every_sweep_of_its_model(scale):
    chain = started(make_target(make_spec(scale * pg.datasets.redstart().counts)))
    chain.advance(1000)
    chain.stop_tuning()
    states, stats = chain.run(2000)
    # Metropolis steps would sometimes stay, and only the exact draws never do.
    assert np.all(np.diff(states.sites[:, :3], axis=0) != 0)
    assert np.all(np.diff(states.z, axis=0) != 0) and stats[:, 0].min() >= 1


def test_starts_are_dispersed(redstart):
    starts = np.array([started(redstart, seed).get_state().sites[:3, 0] for seed in range(30)])
    assert np.all(starts.std(axis=0) > 0.1)


def test_no_counts_give_the_prior():
    target = Target(
        counts=np.full((1, 5), np.nan),
        theta1=Layer(mu=ScalarPrior.normal(2, 0.5)),
        log_variance=Layer(mu=ScalarPrior.log_of_half_normal(0.7).times(2)),
        atanh_r=Layer(mu=ScalarPrior.atanh_of_uniform(0.2, 1)),
    )
    chain = started(target)
    chain.advance(500)
    chain.stop_tuning()
    theta1, log_theta2, atanh_r, _ = chain.run(20_000)[0].sites[..., 0].T
    for draws, law in [
        (theta1, stats.norm(2, 0.5)),
        (np.exp(log_theta2 / 2), stats.halfnorm(scale=0.7)),
        (np.tanh(atanh_r), stats.uniform(0.2, 0.8)),
    ]:
        assert quantile_errors(draws[None], law.ppf(PROBABILITIES), PROBABILITIES).max() < LIMIT


def test_resampled_starts_follow_the_conditional_of_the_path():
    # With r = 0 the times are independent, so one dimension of quadrature serves.
    chain = started(Target(np.array([[0.0, 3.0]]), Layer(0.5), Layer(0.7), Layer(0.0)))
    starts = []
    for _ in range(2000):
        chain.resample_paths(200)
        starts.append(chain.get_state().z[0])
    grid = np.linspace(-10, 6, 8000)
    for y, z in zip((0, 3), np.transpose(starts), strict=True):
        cdf = np.cumsum(
            stats.norm.pdf(grid, 0.5, np.exp(0.35)) * stats.poisson.pmf(y, np.exp(grid))
        )
        assert stats.kstest(np.interp(z, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4


def test_moment_estimates_are_consistent_with_effort_and_gaps():
    rng = np.random.default_rng(5)
    effort = rng.uniform(0.5, 2, (40, 5000))
    data = pg.simulate(
        5000, theta1=1, theta2=0.3, b=-0.4, n_sites=40, effort=effort, random_seed=rng
    )
    counts = np.where(rng.random(effort.shape) < 0.2, np.nan, data.counts)
    for estimates, truth in zip(moment_estimates(counts, effort), (1, 0.3, 0.6), strict=True):
        assert abs(estimates.mean() - truth) < LIMIT * stats.sem(estimates)


def test_the_papers_scheme_refuses_what_it_cannot_update(redstart):
    other = replace(redstart, log_variance=Layer(mu=ScalarPrior.normal(0, 1)))
    assert is_conjugate(redstart) and not is_conjugate(other)
    with pytest.raises(ValueError, match="cannot update"):
        Chain(other, np.random.default_rng(1), "paper")
