"""Each optional move of the step's NUTS works: a floor that the chain misses without it."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess
from pymc_gompertz.kernels.hamiltonian import chain
from tests.support import gallery
from tests.support.own_models import build, series
from tests.support.pymc_models import start_of, walk

ORDINARY, LARGE, SPARSE = (gallery.full_size(log_mean) for log_mean in (2.0, 4.5, -1.0))
LONG = pg.simulate(1000, theta1=3, theta2=0.3, b=-0.4, random_seed=0).counts


class Floor(NamedTuple):
    """The least ESS per draw of a variable, by the smaller of bulk and tail."""

    model: Any
    counts: np.ndarray
    variable: str
    least: float
    draws: int = 3000
    seeds: int = 1  # to take the median over
    max_treedepth: int = 10  # where the move saves gradients, a draw gets only so many


ONE, SITES = gallery.textbook, gallery.zero_sum_years
# Each floor lies midway between the figures of several seeds with the move, and those without it.
FLOORS = {
    "rotation": Floor(gallery.other_priors, LONG, "z", 0.57, 600, max_treedepth=3),
    "low_rank_metric": Floor(
        gallery.calendar_years, ORDINARY[SITES], "slope", 0.04, 600, max_treedepth=3
    ),
    "path_renewal": Floor(gallery.random_walk, LARGE[ONE], "z", 0.76),
    "jumps": Floor(gallery.textbook, LARGE[ONE], "b_interval__", 0.5),
    "jump_scales": Floor(gallery.autoregressive, LARGE[ONE], "r_interval__", 0.8, 5000, seeds=3),
    "standardised_effects": Floor(
        gallery.zero_sum_years, SPARSE[SITES], "year_sd_log__", 0.25, 1000
    ),
    "effect_curvature": Floor(gallery.zero_sum_years, LARGE[SITES], "year_sd_log__", 0.57, 1000),
}


@pytest.fixture(params=[True, False], ids=["on", "off"])
def is_on(request, monkeypatch, move):
    if not request.param:
        monkeypatch.setattr(chain, "OPTIONAL_MOVES", chain.OPTIONAL_MOVES - {move})
    return request.param


def draws_of(model, n_draws, seed=1, **options):
    step = pg.GompertzGibbs(model=model, rng=seed, **options)
    point = {name: x[0, -1] for name, x in walk(step, start_of(model), 1000).items()}
    step.stop_tuning()
    return walk(step, point, n_draws)


def ess_per_draw(floor, seed):
    """Of a path, the mean over ten of its values."""
    model = build(floor.model, floor.counts)
    draws = draws_of(model, floor.draws, seed, max_treedepth=floor.max_treedepth)[floor.variable]
    columns = draws.reshape(floor.draws, -1).T[:10, None]
    return np.mean([min(ess(x), ess(x, "tail")) for x in columns]) / floor.draws


def test_every_move_is_tested():
    assert {*FLOORS, "step_halving", "running_ahead"} == chain.OPTIONAL_MOVES


@pytest.mark.parametrize("move", FLOORS)
def test_the_floor_is_met_with_the_move_and_only_with_it(move, is_on):
    floor = FLOORS[move]
    found = np.median([ess_per_draw(floor, 1 + seed) for seed in range(floor.seeds)])
    assert (found > floor.least) == is_on


def funnel():
    """Centred effects that the step does not know for such. The sd keeps its prior."""
    sd, effects = pm.HalfNormal("sd", 1), pm.Flat("effects", shape=6)
    pm.Potential("normal", pm.logp(pm.Normal.dist(0, sd), effects.cumsum()))
    series()


def share_in_the_neck(seed=1):
    return np.mean(
        draws_of(build(funnel), 20_000, seed)["sd_log__"] < np.log(stats.halfnorm.ppf(0.03))
    )


@pytest.mark.parametrize("move", ["step_halving"])
def test_only_halved_steps_reach_the_neck_of_a_funnel(move, is_on):
    """Without them, no draw at all lies below the 3% point. With them, 0.03 ± 0.015 of draws do."""
    assert (0.002 < share_in_the_neck() < 0.1) == is_on


@pytest.mark.parametrize("move", ["running_ahead"])
def test_one_call_of_the_kernel_serves_many_draws(monkeypatch, move, is_on):
    calls, run = [], chain.NutsChain.run
    monkeypatch.setattr(chain.NutsChain, "run", lambda self, n: calls.append(n) or run(self, n))
    draws_of(build(gallery.textbook, ORDINARY[gallery.textbook]), 1000)
    assert (np.mean(calls) > 20) == is_on
