"""One NUTS chain on a `TapedDensity`, with its start and its warm-up.

After warm-up a draw depends on the last state and on random numbers alone, so another step may
change the state, or the known slots of the tape, between any two.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.hamiltonian import nuts
from pymc_gompertz.kernels.hamiltonian.density import find_positions, measure
from pymc_gompertz.kernels.hamiltonian.jumps import LINE, MOST_JUMPING, fit_proposal, no_proposal
from pymc_gompertz.kernels.hamiltonian.layout import FIELDS, TapedDensity, restored
from pymc_gompertz.kernels.hamiltonian.metric import MOST_DIRECTIONS, Metric, fit_metric
from pymc_gompertz.kernels.simd.lanes import WIDTH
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
# Draws at which the effects' curvature is measured. It varies little, so few will do.
_PROBES, _NUDGE = 8, 1e-3
# A few accepted jumps give a nearly independent draw. A try costs about half a gradient, so at this
# many tries for each the jumps cost what NUTS does. Below the least rate they are not worth that,
# and one try keeps the rate measured.
_JUMPS, _TRIES_PER_GRADIENT, _LEAST_JUMP_RATE = 3.0, 2.0, 0.05
# The change of energy that one step may make, for each unit by which the target falls short of 1.
# At a target of 0.8 that is 1.2, which an ordinary step seldom exceeds.
_TOLERANCE = 6.0
# A step then costs at most about 100 gradients, with its checks.
_MOST_HALVINGS = 5
# A start may lie this far below the best that was tried, in log density for each parameter.
_START_SLACK = 10.0
_THREADS = ThreadpoolController()


class Effects(NamedTuple):
    """Random effects, which are normal or nearly so given others: their `places`, then slots.

    The rest of the model is about ``exp(slope e − curvature e² / 2)`` in e = loading × value, and
    the coordinate is standardised under that and the prior. Warm-up sets those two slots.
    """

    places: np.ndarray
    loading: np.ndarray
    sd: np.ndarray
    mean: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Measured(NamedTuple):
    """What `measure` finds."""

    logps: np.ndarray
    gradients: np.ndarray
    values: np.ndarray
    totals: np.ndarray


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
        effects: list[Effects],
        ranges: np.ndarray,
        rng: np.random.Generator,
        target: float,
        max_depth: int,
    ) -> None:
        self.density, self._effects, self._ranges, self._rng = density, effects, ranges, rng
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
        self._measure(self._positions(empty))
        nuts.run_transitions(self.density, self._sampler, empty, empty)

    def start(self, state: np.ndarray, free: np.ndarray) -> bool:
        """Go to `state`, but near it at random where `free`. Return whether that is possible."""
        n, rng = self._n, self._rng
        # The smaller jitters are for a covariate in large units, the larger for a narrow support.
        for sizes in (0.5 ** np.arange(16), np.geomspace(0.01, 5, 64), np.geomspace(0.01, 5, 512)):
            states = np.tile(state, (len(sizes), 1))
            states[:, :n] += free[:n] * sizes[:, None] * rng.uniform(-1, 1, (len(sizes), n))
            positions = self._positions(states)
            positions[:, n:][:, free[n:]] = rng.standard_normal(free[n:].sum())
            found = self._measure(positions)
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
        self._position = self._positions(state[None])[0]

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
        counts, n = dict(zip(FIELDS, self.density.counts.flat, strict=False)), self._n
        # Another step may since have changed what is known, and ruled some of them out.
        states = states[np.isfinite(self._measure(self._positions(states), value_only=True).logps)]
        if len(states) < 3:
            return
        found = self._measure(self._positions(states), with_totals=True, value_only=True)
        counted = np.repeat(COUNTED[self.density.kinds["family"]], WIDTH)
        pseudo_observations.refit(counts, found.totals, len(states), counted)
        counts["precision"] *= self.density.approximated
        if "effect_curvature" in OPTIONAL_MOVES:
            for effects in self._effects:
                self._refit_effects(effects, states[:: math.ceil(len(states) / _PROBES)])
        positions = self._positions(states)
        gradients = self._measure(positions).gradients
        rank = MOST_DIRECTIONS if "low_rank_metric" in OPTIONAL_MOVES else 0
        metric = fit_metric(positions[:, :n], gradients[:, :n], self._sampler.metric, rank)
        self._sampler = self._sampler._replace(metric=metric)
        all_moved = np.ptp(positions[:, :n], axis=0).all()
        if "jumps" in OPTIONAL_MOVES and self._done >= _EARLY and all_moved:
            self._refit_jumps(positions[:, :n])

    def _refit_jumps(self, draws: np.ndarray) -> None:
        """Make as many tries as give a few jumps, if they cost no more than NUTS does."""
        effects = np.concatenate([np.empty(0, int), *(x.places for x in self._effects)])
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

    def _refit_effects(self, effects: Effects, states: np.ndarray) -> None:
        """Measure the curvature along each coordinate, by nudging them all with random signs."""
        places, slots = effects.places, self.density.tape.slots["value"]
        own = self.density.parameters[places]
        positions = self._positions(states)
        watched = np.concatenate(
            [own["value"], own["scale"], effects.loading, effects.sd, effects.mean]
        )
        found = self._measure(positions, watched)
        value, scale, loading, sd, mean = np.split(found.values, 5, axis=1)
        nudge = _NUDGE * self._rng.choice([-1.0, 1.0], value.shape)
        positions[:, places] += nudge
        gradient = found.gradients[:, places]
        bend = (gradient - self._measure(positions).gradients[:, places]) / nudge
        unit = scale * loading
        curvature = np.sum(bend - (scale / sd) ** 2, axis=0) / np.sum(unit**2, axis=0)
        curvature = np.maximum(curvature, 0.0)
        by_effect = (gradient + scale * (value - mean) / sd**2) * unit
        slope = np.sum(by_effect + curvature * loading * value * unit**2, axis=0)
        slope /= np.sum(unit**2, axis=0)
        usable = np.isfinite(curvature + slope) & (curvature > 0)
        slots[effects.curvature] = np.where(usable, curvature, 0.0)
        slots[effects.slope] = np.where(usable, slope, 0.0)

    def _positions(self, states: np.ndarray) -> np.ndarray:
        positions = np.empty(states.shape)
        find_positions(self.density, np.ascontiguousarray(states), positions)
        return positions

    def _measure(
        self,
        positions: np.ndarray,
        watched: np.ndarray | None = None,
        *,
        with_totals: bool = False,
        value_only: bool = False,
    ) -> Measured:
        slots = np.array([] if watched is None else watched, np.int64)
        found = Measured(
            np.empty(len(positions)),
            np.zeros((len(positions), 0) if value_only else positions.shape),
            np.empty((len(positions), len(slots))),
            np.zeros(self.density.counts.flat.shape[1] * with_totals, pseudo_observations.TOTALS),
        )
        logps, gradients, values, totals = found
        measure(self.density, positions, logps, gradients, slots, values, totals)
        return found
