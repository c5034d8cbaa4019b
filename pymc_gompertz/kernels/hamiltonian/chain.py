"""One NUTS chain on a `TapedDensity`, with its start and its warm-up.

After warm-up a draw depends on the last state and on random numbers alone, so another step may
change the state, or the known slots of the tape, between any two.
"""

import math
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_gompertz.kernels.hamiltonian import approximations, nuts
from pymc_gompertz.kernels.hamiltonian.approximations import Approximations, measured, positions_of
from pymc_gompertz.kernels.hamiltonian.jumps import LINE, MOST_JUMPING, fit_proposal, no_proposal
from pymc_gompertz.kernels.hamiltonian.layout import TapedDensity, restored
from pymc_gompertz.kernels.hamiltonian.metric import MOST_DIRECTIONS, Metric, fit_metric
from pymc_gompertz.kernels.simd.random import new_stream

# What the chain could do without. Benchmarks and tests patch this, before they make a step.
OPTIONAL_MOVES = frozenset(
    {
        "rotation",  # of ε, in place of leapfrog steps
        "step_halving",
        "low_rank_metric",
        "path_renewal",
        "jumps",
        "jump_scales",  # in place of PyMC's transformed scales
        "standardised_effects",
        "effect_curvature",  # without which they are standardised under their prior alone
        "running_ahead",  # of the calls that PyMC makes
    }
)

# The first refit is early, since draws under the first metric cost most. Each window is then longer
# than the last, so that 1,000 draws have eight.
_FIRST_REFIT, _GROWTH, _LEAST_GROWTH = 10, 1.7, 5
# Until this draw the metric is rough: trees are kept shallow, and no jumps are fitted.
_EARLY, _EARLY_DEPTH = 80, 6
# The step size follows a Robbins–Monro rule. Its gain restarts at each refit, which changes the
# best step by less and less.
_FIRST_STEP, _FIRST_GAIN, _EARLY_GAIN, _LATE_GAIN = 0.5, 2.0, 1.5, 0.5
# How many draws a refit looks at, unless they would hold more numbers than this (16 MB).
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 30, 300, 2_000_000
# A few accepted jumps give a nearly independent draw. A try costs about half a gradient, so at this
# many tries for each the jumps cost what NUTS does. Below the least rate they are not worth that,
# and one try keeps the rate measured.
_JUMPS, _TRIES_PER_GRADIENT, _LEAST_JUMP_RATE = 3.0, 2.0, 0.05
# The change of energy that one step may make, for each unit by which the target falls short of 1.
# At a target of 0.8 that is 1.2, which an ordinary step seldom exceeds.
_TOLERANCE = 6.0
# Enough for a noise that is a thousandth of its usual size. Few steps need more than five.
_MOST_HALVINGS = 10
# A start may lie this far below the best that was tried, in log density for each parameter.
_START_SLACK = 10.0
_THREADS = ThreadpoolController()


def _first_settings(density: TapedDensity, target: float, max_depth: int) -> np.ndarray:
    settings = np.zeros(1, nuts.SETTINGS)
    settings["step_size"], settings["gain"] = _FIRST_STEP, _FIRST_GAIN
    settings["target_accept"], settings["tolerance"] = target, _TOLERANCE * (1 - target)
    settings["max_depth"] = min(max_depth, _EARLY_DEPTH)
    settings["most_halvings"] = _MOST_HALVINGS if "step_halving" in OPTIONAL_MOVES else 0
    settings["rotate"] = "rotation" in OPTIONAL_MOVES
    few_series = density.steps.strips.ndim == 2  # new paths for many are hardly ever accepted
    settings["renew_paths"] = few_series and "path_renewal" in OPTIONAL_MOVES
    return settings


class NutsChain:
    """A chain in warm-up, until `stop_tuning`. Call `start` before `run`.

    A state is the parameters' values, then z. `target` is the acceptance rate to aim at.
    The chain changes the arrays of `density`.
    """

    def __init__(
        self,
        density: TapedDensity,
        parts: Approximations,
        ranges: np.ndarray,
        rng: np.random.Generator,
        target: float,
        max_depth: int,
    ) -> None:
        self.density, self._parts, self._ranges, self._rng = density, parts, ranges, rng
        self._n = len(density.parameters)
        self._max_depth = max_depth
        size = self._n + density.steps.strips[0, :-1].size
        self._sampler = nuts.Sampler(
            settings=_first_settings(density, target, max_depth),
            stream=new_stream(rng),
            metric=Metric.diagonal(np.ones(self._n)),
            points=np.zeros((nuts.N_POINTS, nuts.N_ROWS, size)),
            logps=np.zeros(nuts.N_POINTS),
            scratch=np.zeros(self._n),
            proposal=no_proposal(),
        )
        self._position = self._sampler.points[nuts.CURRENT, nuts.POSITION].copy()
        self._window: list[np.ndarray] = []
        self._gradients: list[float] = []
        self._most = int(np.clip(_MOST_NUMBERS // size, _FEWEST_DRAWS, _MOST_DRAWS))
        self._done, self._next_refit = 0, _FIRST_REFIT
        self.tuning = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"density": restored(state["density"])}

    def load_kernels(self) -> None:
        """Compile the kernels, or load them from the cache, without running any."""
        empty = np.empty((0, len(self._position)))
        measured(self.density, positions_of(self.density, empty))
        nuts.run_transitions(self.density, self._sampler, empty, empty)

    def start(self, state: np.ndarray, free: np.ndarray) -> bool:
        """Go to `state`, but near it at random where `free`. Return whether that is possible."""
        # A count's pseudo-observation starts from its value. A predictor's must be found.
        if len(self.density.predictors) and self._start_near(state, self._but_paths(free)):
            near = measured(self.density, self._position[None], value_only=True).states[0]
            with np.errstate(all="ignore"):
                mode = approximations.approach_mode(self.density, self._parts, near, self._rng)
            if self._start_near(near, free & ~self._but_paths(free)):
                return True
            return self._start_near(np.where(free, mode, state), np.zeros_like(free))
        return self._start_near(state, free)

    def _but_paths(self, free: np.ndarray) -> np.ndarray:
        return free & (np.arange(len(free)) < self._n)

    def _start_near(self, state: np.ndarray, free: np.ndarray) -> bool:
        n, rng = self._n, self._rng
        # The smaller jitters are for a covariate in large units, the larger for a narrow support.
        for sizes in (0.5 ** np.arange(16), np.geomspace(0.01, 5, 64), np.geomspace(0.01, 5, 512)):
            states = np.tile(state, (len(sizes), 1))
            states[:, :n] += free[:n] * sizes[:, None] * rng.uniform(-1, 1, (len(sizes), n))
            positions = positions_of(self.density, states)
            positions[:, n:][:, free[n:]] = rng.standard_normal(free[n:].sum())
            found = measured(self.density, positions)
            valid = np.isfinite(found.logps + (found.gradients + positions).sum(axis=1))
            if valid.any():
                good = found.logps >= found.logps[valid].max() - _START_SLACK * (n + 1)
                first = np.argmax(valid & good)
                self._position = positions[first]
                self._sampler.metric.scale[:] = (1 + np.abs(found.gradients[first, :n])) ** -0.5
                return True
        return False

    def set_state(self, state: np.ndarray) -> None:
        """Go to `state`, keeping all that warm-up has learnt."""
        self._position = positions_of(self.density, state[None])[0]

    def run(self, n_draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next states, and their `STATS`."""
        states, stats = (
            np.empty((n_draws, len(self._position))),
            np.zeros((n_draws, len(nuts.STATS))),
        )
        first = 0
        while first < n_draws:
            last = min(n_draws, first + self._next_refit - self._done) if self.tuning else n_draws
            current = self._sampler.points[nuts.CURRENT, nuts.POSITION]
            current[:] = self._position
            rows = slice(first, last)
            nuts.run_transitions(self.density, self._sampler, states[rows], stats[rows])
            self._position, first = current.copy(), last
            if self.tuning:
                self._learn(states[rows], stats[rows])
        return states, stats

    def stop_tuning(self) -> None:
        """End warm-up. From here on the chain's transition is fixed."""
        self.tuning, self._window = False, []
        self._sampler.settings["gain"], self._sampler.settings["max_depth"] = 0.0, self._max_depth

    def _learn(self, states: np.ndarray, stats: np.ndarray) -> None:
        self._gradients += stats[:, nuts.N_STEPS].tolist()
        stride = math.ceil(self._next_refit * (1 - 1 / _GROWTH) / self._most)
        self._window += list(states[-self._done % stride :: stride].copy())
        self._done += len(states)
        if self._done < self._next_refit:
            return
        # The number of threads could change the last digits, and so every later draw.
        with _THREADS.limit(limits=1), np.errstate(all="ignore"):
            self._refit(np.array(self._window))
        self.set_state(states[-1])
        settings = self._sampler.settings
        settings["gain"] = _EARLY_GAIN if self._done < _EARLY else _LATE_GAIN
        if self._done >= _EARLY:
            settings["max_depth"] = self._max_depth
        self._window, self._gradients = [], []
        self._next_refit = int(_GROWTH * self._done) + _LEAST_GROWTH

    def _refit(self, states: np.ndarray) -> None:
        """Learn from some draws. Each stage changes their coordinates for the next."""
        density, n = self.density, self._n
        # Another step may since have changed what is known, and ruled some of them out.
        logps = measured(density, positions_of(density, states), value_only=True).logps
        states = states[np.isfinite(logps)]
        if len(states) < 3:
            return
        approximations.fit_counts(density, states)
        approximations.fit_predictors(density, self._parts.noises, states, self._rng)
        approximations.fit_stand_ins(density, self._parts.stand_ins, states)
        if "effect_curvature" in OPTIONAL_MOVES:
            for effects in self._parts.effects:
                approximations.fit_effects(density, effects, states, self._rng)
        positions = positions_of(density, states)
        gradients = measured(density, positions).gradients
        rank = MOST_DIRECTIONS if "low_rank_metric" in OPTIONAL_MOVES else 0
        metric = fit_metric(positions[:, :n], gradients[:, :n], self._sampler.metric, rank)
        self._sampler = self._sampler._replace(metric=metric)
        all_moved = np.ptp(positions[:, :n], axis=0).all()
        if "jumps" in OPTIONAL_MOVES and self._done >= _EARLY and all_moved:
            self._refit_jumps(positions[:, :n])

    def _refit_jumps(self, draws: np.ndarray) -> None:
        """Make as many tries as give a few jumps, if they cost no more than NUTS does."""
        effects = np.concatenate([np.empty(0, int), *(x.places for x in self._parts.effects)])
        places, settings = np.setdiff1d(np.arange(self._n), effects), self._sampler.settings[0]
        if not 0 < len(places) <= MOST_JUMPING:
            return
        ranges = self._ranges if "jump_scales" in OPTIONAL_MOVES else np.full(self._n, LINE)
        proposal = fit_proposal(draws, places, ranges)
        self._sampler = self._sampler._replace(proposal=proposal)
        tried = settings["jump_tries"] * len(self._gradients)
        rate = (settings["jumps_accepted"] + 1) / (tried + 3)  # a third, before any try
        affordable = _TRIES_PER_GRADIENT * np.median(self._gradients)
        tries = min(_JUMPS / rate, affordable) if rate > _LEAST_JUMP_RATE else 1
        settings["jump_tries"], settings["jumps_accepted"] = np.ceil(tries), 0
