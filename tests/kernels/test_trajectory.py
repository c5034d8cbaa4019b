import numpy as np
import pytest

from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.kernels.joint.trajectory.blocks import new_blocks
from pymc_gompertz.kernels.joint.trajectory.leapfrog import follow_trajectory, new_particle
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.moves import without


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
