"""Each optional move has a floor on its effective draws, which the chain misses without it.

A broken move leaves the chain exact, so nothing else would notice. Each floor lies about midway,
on the log scale, between what several seeds gave with the move and without it.
"""

from typing import NamedTuple

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior.mixing import diagnose
from pymc_gompertz.kernels.sampler import plan
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import make_target, name_states
from tests.support.moves import without

REDSTART = pg.datasets.redstart().counts
SHARED = {"pooling": {"theta2": "shared", "b": "shared"}}
YEAR, WALK = {"year_effect": True}, {"year_effect": "walk"}


def scheme(n_sites, n_times, mean, theta2, b, *, between=0.7, spread=0.0, year_sd=0.0):
    rng = np.random.default_rng(0)
    effort = np.tile(np.exp(year_sd * rng.standard_normal(n_times)), (n_sites, 1))
    theta1 = rng.normal(mean, between, n_sites)
    theta2 = theta2 * np.exp(spread * rng.standard_normal(n_sites))
    options = {"effort": effort, "random_seed": rng}
    return pg.simulate(n_times, theta1=theta1, theta2=theta2, b=b, **options).counts


def with_gap():
    counts = 100.0 * np.tile(REDSTART, 2)
    counts[15:45] = np.nan
    return counts


def with_gaps(counts):
    return np.where(np.random.default_rng(1).random(counts.shape) < 0.5, np.nan, counts)


def falling(n_sites, mean, share):
    means = np.full((n_sites, 1), mean) * np.where(np.arange(24) < 12, 1, share)
    return np.random.default_rng(0).poisson(means)


def new_method():
    new, walk = np.arange(16) > 8, np.random.default_rng(1).normal(0, 0.1, 16).cumsum()
    means = np.full((30, 1), 200) * np.where(new, 0.4, 1) * np.exp(walk)
    return pg.CountData(np.random.default_rng(0).poisson(means), detection={"new": new})


def rare_visitor():
    counts = np.zeros(40)
    counts[[5, 17, 18, 30]] = 300, 2, 45, 700
    return counts


class Floor(NamedTuple):
    counts: np.ndarray
    options: dict
    variable: str
    share: float  # of the draws
    draws: int = 2000


NOISY = {"family": "negative_binomial"}
FLOORS = {
    "independent": Floor(np.random.default_rng(0).poisson(3, 50), {}, "b", 0.36),
    "centred": Floor(
        scheme(4, 20, 5, 0.05, -0.6), {"dynamics": "gompertz_trend"}, "theta1_sd", 0.4
    ),
    "lines": Floor(scheme(30, 25, 9, 0.6, -0.05), SHARED | NOISY, "alpha", 0.35),
    "rotations": Floor(with_gap(), {"dynamics": "random_walk"}, "z", 0.1),
    "zeros": Floor(rare_visitor(), {}, "theta2", 0.1),
    "trajectories": Floor(
        scheme(300, 8, -0.5, 1, -0.1, between=1.5), {}, "log_theta2_mu", 0.25, 1000
    ),
    "straightening": Floor(
        scheme(200, 8, 0, 2, -0.01, between=1.5), SHARED, "theta1_sd", 0.43, 1500
    ),
    "year_slow": Floor(
        scheme(10, 30, 5, 0.3, -0.02, year_sd=0.02), SHARED | WALK | NOISY, "year_effect", 0.15
    ),
    "year_quick": Floor(
        with_gaps(scheme(20, 12, 3, 1, -0.01, year_sd=0.5)), SHARED | YEAR, "year_effect", 0.5
    ),
    "shock_flips": Floor(falling(6, 30, 0.75), SHARED | {"shocks": True}, "year_effect", 0.27),
    "detection_shifts": Floor(new_method(), SHARED | WALK, "detection", 0.035),
    "year_shifts": Floor(
        scheme(30, 10, 3, 0.05, -0.6, year_sd=0.5), SHARED | YEAR, "theta1_mu", 0.1
    ),
}


def draws_of(floor, seed):
    spec = make_spec(floor.counts, **floor.options)
    chain = Chain(make_target(spec), np.random.default_rng(seed))
    chain.disperse()
    chain.advance(600)
    chain.stop_tuning()
    states = chain.run(floor.draws).states
    return (name_states(spec, states) | {"z": states.z})[floor.variable].reshape(floor.draws, -1)


def effective_share(floor, seed):
    """Return the least bulk or tail ESS of a variable's entries, over the number of draws."""
    found = [diagnose(x[None]) for x in draws_of(floor, seed).T]
    sizes = [(each["ess_bulk"], each["ess_tail"]) for each in found]
    return np.nan_to_num(sizes).min() / floor.draws


def typical_share(floor):
    return np.median([effective_share(floor, seed) for seed in (1, 2, 3)])


@pytest.mark.slow
@pytest.mark.parametrize("move", sorted(plan.OPTIONAL_MOVES))
def test_a_move_keeps_the_chain_above_its_floor(move):
    floor = FLOORS[move]
    assert typical_share(floor) > floor.share
    with without(move):
        assert typical_share(floor) < floor.share


@pytest.mark.slow
def test_the_chain_finds_that_a_change_of_method_may_have_been_a_shock():
    """That mode has about 1% of the draws, and ESS looks no worse where it is missed."""
    data = pg.CountData(falling(8, 200, 0.4), detection={"new": np.arange(24) >= 12})
    floor = Floor(data, SHARED | {"shocks": True}, "detection", 0.0004, 10_000)

    def typical_crossings():
        far = [np.abs(draws_of(floor, seed)[:, 0] - np.log(0.4)) > 0.4 for seed in (1, 2, 3)]
        return np.median(np.diff(far).mean(axis=1))

    assert typical_crossings() > floor.share
    with without("detection_shifts"):
        assert typical_crossings() < floor.share
