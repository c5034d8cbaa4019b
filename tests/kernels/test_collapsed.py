import numpy as np
import pytest
from numba import njit
from scipy import integrate, stats

from pymc_gompertz.kernels.gibbs.collapsed import bound_on_piece, log_density_of_r, path_sums
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.state.target import Layer, ScalarPrior, Target
from pymc_gompertz.model.priors import Priors
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target
from tests.support.monte_carlo import LIMIT, difference_errors

PAPER = (0.1, 0.1, 0.0, 100.0)


def chain_on(z, prior, rng, bounds=(-1, 1), growth=0.0):
    phi1, phi2, eta1, eta2 = prior
    target = Target(
        counts=np.ones((1, len(z))),
        theta1=Layer(offset=eta1, scale=np.sqrt(eta2)),
        log_variance=Layer(mu=ScalarPrior.log_of_inverse_gamma(phi1, phi2)),
        atanh_r=Layer(mu=ScalarPrior.atanh_of_uniform(*bounds)),
        theta1_scales_with_theta2=True,
        growth=growth,
    )
    chain = Chain(target, rng, "collapsed")
    chain.set_state(chain.get_state()._replace(z=z[None]))
    return chain


def dense(z, r, prior, growth):
    """For each r: log p(r | z), θ2's scale, and θ1's mean and variance / θ2."""
    phi1, phi2, eta1, eta2 = prior
    lag = np.subtract.outer(np.arange(len(z)), np.arange(len(z)))
    powers = r[:, None, None] ** np.abs(lag)
    pushes = np.broadcast_to(growth, z.shape) * (np.arange(len(z)) > 0)
    w = z - eta1 - (powers * (lag >= 0)) @ pushes
    covariance = powers + eta2
    solved = np.linalg.solve(covariance, np.stack([w, np.ones_like(w)], axis=-1))
    scale = phi2 + 0.5 * np.sum(w * solved[..., 0], axis=1)
    log_density = -0.5 * np.linalg.slogdet(covariance)[1] - (phi1 + len(z) / 2) * np.log(scale)
    on_w, on_ones = solved.sum(axis=1).T
    return log_density, scale, eta1 + eta2 * on_w, eta2 - eta2**2 * on_ones


def cases():
    rng = np.random.default_rng(1)
    noise = rng.standard_normal(30)
    yield "ordinary", 2 + 0.4 * noise, PAPER, {}
    yield "two modes", 9 + 0.1 * noise, PAPER, {}
    yield "mode beyond -0.01", np.linspace(0, 3, 30) + 0.002 * noise, (0.1, 1e-4, 1.5, 100), {}
    yield "mode near -2", (-1.0) ** np.arange(30) + 0.02 * noise, PAPER, {}
    yield "two times", noise[:2], PAPER, {}
    yield "three times", noise[:3], (2, 0.5, -1, 0.3), {}
    yield "huge counts", 27.6 + noise[:10], PAPER, {}
    yield "tight prior", np.cumsum(0.3 * noise), (1e4, 5e3, 0, 1e-3), {}
    yield "bounded b", 2 + 0.4 * noise, PAPER, {"bounds": (0.0, 0.9)}
    yield "growth", np.cumsum(0.3 * noise), PAPER, {"growth": 0.2 * noise + 0.1}


@pytest.mark.parametrize("z, prior, options", [pytest.param(*c[1:], id=c[0]) for c in cases()])
def test_draws_match_dense_algebra(z, prior, options):
    sites = chain_on(z, prior, np.random.default_rng(2), **options).run(20_000)[0].sites[..., 0]
    theta1, theta2, r = sites[:, 0], np.exp(sites[:, 1]), np.tanh(sites[:, 2])
    growth = options.get("growth", 0.0)

    ends = np.arctanh(np.clip(options.get("bounds", (-1, 1)), -1 + 1e-9, 1 - 1e-9))
    grid = np.tanh(np.linspace(*ends, 4000))
    log_density = dense(z, grid, prior, growth)[0]
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
    assert stats.kstest(np.interp(r, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4
    assert abs(stats.spearmanr(r[1:], r[:-1]).statistic) < 4.5 / np.sqrt(len(r))

    n = 4000
    _, scale, mean, variance = dense(z, r[:n], prior, growth)
    assert stats.kstest(scale / theta2[:n], stats.gamma(prior[0] + len(z) / 2).cdf).pvalue > 1e-4
    assert stats.kstest((theta1[:n] - mean) / np.sqrt(variance * theta2[:n]), "norm").pvalue > 1e-4


def test_joint_moves_on_a_pinned_path_get_the_collapsed_posterior():
    rng = np.random.default_rng(5)
    z = 25 + np.cumsum(rng.normal(0, 0.3, 20))
    prior = (0.1, 0.1, 25.0, 100.0)
    spec = make_spec(np.round(np.exp(z)), priors=Priors(*prior))
    chain = Chain(make_target(spec), rng)
    chain.disperse()
    chain.advance(1000)
    chain.stop_tuning()
    chain.workspace.plan["independent"], chain.workspace.plan["collapsed"] = True, False
    joint, exact = (c.run(50_000)[0].sites[..., 0].T for c in (chain, chain_on(z, prior, rng)))
    for first, second in zip(joint, exact, strict=True):
        assert difference_errors(first[None], second[None]).max() < LIMIT


@njit
def excess_over_bound(cells, prior, low, high):
    sums = path_sums(cells)
    highest = -np.inf
    for r in np.linspace(low, high, 200):
        highest = max(highest, log_density_of_r(r, sums, len(cells), prior))
    return highest - bound_on_piece(low, high, sums, len(cells), prior)


def test_the_envelope_bounds_the_density_on_random_cells():
    rng = np.random.default_rng(3)
    excesses = []
    for _ in range(300):
        n = int(rng.choice([2, 3, 10, 100, 1000]))
        z = rng.normal(0, 10) + 10 ** rng.uniform(-3, 1) * rng.choice(
            [rng.standard_normal(n), np.cumsum(rng.standard_normal(n))]
        )
        prior = (10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-6, 2), 0.0, 10 ** rng.uniform(-3, 4))
        cells = chain_on(z, prior, rng).workspace.cells[0]
        for _ in range(20):
            low, high = np.tanh(rng.normal(0, 2) + np.array([0, 10 ** rng.uniform(-3, 0.5)]))
            excesses.append(excess_over_bound(cells, prior, low, high))
    assert max(excesses) < 1e-7
    assert np.median(excesses) > -0.1


def test_a_constant_path_does_not_hang():
    states, _ = chain_on(np.full(30, 2.0), PAPER, np.random.default_rng(4)).run(3)
    assert np.isfinite(states.sites).all()
