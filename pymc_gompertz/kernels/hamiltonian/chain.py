"""One NUTS chain on a `Density`, with its start and its warm-up."""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.hamiltonian import nuts
from pymc_gompertz.kernels.hamiltonian.density import find_positions, measure
from pymc_gompertz.kernels.hamiltonian.jumps import MOST_JUMPING, fit_proposal, no_proposal
from pymc_gompertz.kernels.hamiltonian.layout import FIELDS, Density, restored
from pymc_gompertz.kernels.hamiltonian.metric import Metric, fit_metric
from pymc_gompertz.kernels.simd.lanes import WIDTH
from pymc_gompertz.kernels.simd.random import new_stream

_FIRST_REFIT, _GROWTH = 10, 1.7
_EARLY, _EARLY_DEPTH = 80, 6
# How many draws a refit looks at, unless they would hold more numbers than this.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 30, 300, 2_000_000
_PROBES = 8
_THREADS = ThreadpoolController()
# Jumps: how many should be accepted for each draw, and the most tries for each gradient of NUTS.
_JUMPS, _TRIES_PER_GRADIENT = 3.0, 2.0
# The change of energy that one step may make, for each unit by which the target falls short of 1.
_TOLERANCE = 6.0


class Effects(NamedTuple):
    """Parameters that are normal, or nearly, given others: their `places`, and then slots.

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


class NutsChain:
    """A chain in warm-up, until `stop_tuning`. Call `start` before `run`.

    A state is the parameters' values, then z. `target` is the acceptance rate to aim at.
    The chain changes the arrays of `density`.
    """

    def __init__(
        self,
        density: Density,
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
            np.array(
                [(0.5, target, _TOLERANCE * (1 - target), 2.0, 0, 0, 0)],
                nuts.SETTINGS,
            ),
            new_stream(rng),
            *Metric.diagonal(np.ones(self._n)),
            points=np.zeros((nuts.N_POINTS, nuts.N_ROWS, size)),
            logps=np.zeros(nuts.N_POINTS),
            scratch=np.zeros(self._n),
            proposal=no_proposal(),
        )
        self._sampler.settings["max_depth"] = min(self._max_depth, _EARLY_DEPTH)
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
                good = found.logps >= found.logps[valid].max() - 10 * (n + 1)
                first = np.argmax(valid & good)
                self._position = positions[first]
                self._sampler.scale[:] = (1 + np.abs(found.gradients[first, :n])) ** -0.5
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
        self._gradients += stats[:, nuts.STATS.index("n_steps")].tolist()
        stride = -int((self._next_refit * (1 - 1 / _GROWTH)) // -self._most)
        self._window += list(states[-self._done % stride :: stride].copy())
        self._done += len(states)
        if self._done < self._next_refit:
            return
        # The number of threads could change the last digits, and so every later draw.
        with _THREADS.limit(limits=1), np.errstate(all="ignore"):
            self._refit(np.array(self._window))
        self.set_state(states[-1])
        settings = self._sampler.settings
        settings["gain"] = 1.5 if self._done < _EARLY else 0.5
        if self._done >= _EARLY:
            settings["max_depth"] = self._max_depth
        self._window, self._gradients = [], []
        self._next_refit = int(_GROWTH * self._done) + 5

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
        for effects in self._effects:
            self._refit_effects(effects, states[:: -(len(states) // -_PROBES)])
        positions = self._positions(states)
        gradients = self._measure(positions).gradients
        old = Metric(*self._sampler[2:5])
        metric = fit_metric(positions[:, :n], gradients[:, :n], old)
        self._sampler = self._sampler._replace(**metric._asdict())
        if self._done >= _EARLY and np.ptp(positions[:, :n], axis=0).all():
            self._refit_jumps(positions[:, :n], metric)

    def _refit_jumps(self, draws: np.ndarray, metric: Metric) -> None:
        """Make as many tries as give a few jumps, if they cost no more than NUTS does."""
        effects = np.concatenate([np.empty(0, int), *(x.places for x in self._effects)])
        places, settings = np.setdiff1d(np.arange(self._n), effects), self._sampler.settings[0]
        if not 0 < len(places) <= MOST_JUMPING:
            return
        proposal = fit_proposal(draws, places, self._ranges, metric.covariance(places))
        self._sampler = self._sampler._replace(proposal=proposal)
        rate = (settings["accepted"] + 1) / (settings["tries"] * len(self._gradients) + 3)
        affordable = _TRIES_PER_GRADIENT * np.median(self._gradients)
        tries = min(_JUMPS / rate, affordable) if rate > 0.05 else 1
        settings["tries"], settings["accepted"] = np.ceil(tries), 0

    def _refit_effects(self, effects: Effects, states: np.ndarray) -> None:
        """Measure the curvature along each coordinate, by nudging them all with random signs."""
        places, slots = effects.places, self.density.tape.slots["value"]
        own = self.density.parameters[places]
        positions = self._positions(states)
        watched = np.concatenate([own["value"], own["scale"], *effects[1:4]])
        found = self._measure(positions, watched)
        value, scale, loading, sd, mean = np.split(found.values, 5, axis=1)
        nudge = 1e-3 * self._rng.choice([-1.0, 1.0], value.shape)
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
        measure(self.density, positions, *found[:2], slots, *found[2:])
        return found
