from itertools import product

import numba
import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.kernels.families import CODES, dispersion_score
from pymc_gompertz.kernels.joint.trajectory.blocks import new_blocks
from pymc_gompertz.kernels.joint.trajectory.leapfrog import follow_trajectory, new_particle
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.moves import without
from tests.support.whole_schemes import many_species


def warmed_chain(n_sites, tune, seed=0, **model):
    rng = np.random.default_rng(0)
    logs = rng.normal(0.5, 1, (n_sites, 1)) + np.cumsum(rng.normal(0, 0.3, (n_sites, 8)), axis=1)
    counts = np.where(rng.random(logs.shape) < 0.2, np.nan, rng.poisson(np.exp(logs)))
    chain = Chain(make_target(make_spec(counts, **model)), np.random.default_rng(seed))
    chain.disperse()
    chain.advance(tune)
    chain.stop_tuning()
    return chain


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"dynamics": "gompertz_trend", "pooling": {"b": "shared"}},
        {"dynamics": "gompertz_transient", "family": "negative_binomial"},
        {"dynamics": "exponential", "family": "lognormal"},
        {"family": "negative_binomial", "pooling": {"error": "pooled"}},
        {"dynamics": "gompertz_trend", "family": "lognormal", "pooling": {"error": "pooled"}},
    ],
)
def test_the_forces_conserve_energy(model):
    chain = warmed_chain(11, 150, **model)
    ws, blocks = chain.workspace, new_blocks(chain.workspace)
    particle = new_particle()
    np.fill_diagonal(particle.scale, 0.01 * ws.model[0]["free"])
    chances = [follow_trajectory(ws, blocks, particle, 0.002, 300) for _ in range(20)]
    assert min(chances) > 0.995


def test_many_sites_get_trajectories_and_the_same_posterior():
    chains = [warmed_chain(200, 500, 1)]
    with without("trajectories"):
        chains.append(warmed_chain(200, 500, 1))
    assert [chain.workspace.plan["trajectories"][0] for chain in chains] == [True, False]
    moved, plain = (chain.run(5000).states.shared for chain in chains)
    for place in chains[0].workspace.axes["place"]:
        assert diagnose(moved[None, :, place])["ess_bulk"] > 200
        assert difference_errors(moved[None, :, place], plain[None, :, place]).max() < LIMIT


@pytest.mark.parametrize("family", ["negative_binomial", "lognormal"])
def test_the_dispersions_score_is_the_slope_of_the_likelihood(family):
    code = CODES[family]
    scores = numba.njit(lambda y, mean, k: dispersion_score(code, y, mean, k))
    for y, mean, k in product(
        (0, 1) if code == 2 else (0, 1, 7, 900), (0.1, 3, 700), (1e-3, 0.2, 9)
    ):
        near = k * np.array([0.9999, 1.0001])
        if family == "lognormal":
            logs = (stats.norm.logpdf if y else stats.norm.logcdf)(0, np.log(mean), near**0.5)
        else:
            logs = stats.nbinom.logpmf(y, 1 / near, 1 / (1 + near * mean))
        expected = np.diff(logs).item() / 2e-4
        assert k * scores(float(y), float(mean), float(k)) == pytest.approx(expected, 1e-4, 2e-3)


@pytest.mark.parametrize("tune", [0, 10, 30, 80])
def test_every_unknown_of_many_sites_moves_however_short_the_warm_up(tune):
    chain = warmed_chain(40, tune, family="negative_binomial", pooling={"b": "shared"})
    shared = chain.run(40).states.shared[:, chain.workspace.axes["place"]]
    assert np.all(np.ptp(shared, axis=0) > 0)


@pytest.mark.slow
def test_trajectories_move_the_spread_of_the_sites_errors():
    # Over seeds, that sd has an ESS of 400 or more with trajectories, and under 70 without.
    counts = many_species(2, 1, 300, 12)[0].pivot(index="site", columns="year", values="count")
    options = {"draws": 1000, "tune": 300, "chains": 1, "compute_convergence_checks": False}
    posterior = pg.fit_trend(
        counts.to_numpy(), **options, keep_z="summary", random_seed=1
    ).posterior
    assert diagnose(posterior["error_ratio_sd"].values)["ess_bulk"] > 170
