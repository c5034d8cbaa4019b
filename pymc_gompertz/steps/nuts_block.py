"""A whole model of any other form, driven by the compiled NUTS."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError, check_share, check_whole
from pymc_gompertz.graphs.recognition.densities import Bounds, bounds_of
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.transcription.count_table import log_mean_and_dispersion
from pymc_gompertz.graphs.transcription.foreign import answering
from pymc_gompertz.graphs.transcription.recorder import Evaluator, Recorder
from pymc_gompertz.graphs.transcription.transcribe import Transcript
from pymc_gompertz.kernels.hamiltonian import nuts
from pymc_gompertz.kernels.hamiltonian.chain import NutsChain
from pymc_gompertz.kernels.hamiltonian.layout import restored
from pymc_gompertz.steps.block import Block, Progress
from pymc_gompertz.steps.point import Point, at_default

NUTS_STATS: dict[str, type] = dict.fromkeys(nuts.STATS[1:], np.float64)
NUTS_STATS |= {"diverging": bool, "n_steps": np.int64, "tree_depth": np.int64}
# In tape instructions: what a value of z costs, and how much is done ahead.
_CELL, _AHEAD = 8, 50_000


@dataclass(frozen=True)
class NutsSettings:
    """What a user can choose."""

    target_accept: float = 0.8
    max_treedepth: int = 10

    def __post_init__(self) -> None:
        check_share("target_accept", self.target_accept)
        check_whole("max_treedepth", self.max_treedepth, 1)


class NutsBlock(Block):
    """Updates the variables of a `Transcript`."""

    def __init__(self, transcript: Transcript, settings: NutsSettings) -> None:
        self.transcript, self.settings, graph = transcript, settings, transcript.graph
        self._unobserved = [x for path in transcript.paths for x in path.counts.unobserved]
        self._bounds = [bounds_of(graph, x.rv) or Bounds() for x in self._unobserved]
        self._in_state = [*transcript.moved, *(path.z for path in transcript.paths)]
        self.claims = [*self._in_state, *(variable.rv for variable in self._unobserved)]
        self._values = [graph.model.rvs_to_values[rv] for rv in self.claims]
        self.names = [value.name for value in self._values]
        self._known = [graph.model.rvs_to_values[rv].name for rv in transcript.known]
        self._state = self.names[: len(self._in_state)]
        self.watched = self._state + self._known
        self._shapes = [graph.value_shape(rv) for rv in self._in_state]
        self._ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])
        self._laws = self._record_unobserved()
        density = transcript.density
        cost = len(density.tape.code) + _CELL * max(len(density.step_sources), len(density.links))
        self.longest = 1 if transcript.calls else max(_AHEAD // cost, 1)
        self._load_kernels()

    def run(
        self, point: Point, progress: Progress, tune: bool, n_draws: int, restart: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        known, is_new = _flatten(point, self._known), progress.chain is None
        chain = progress.chain = progress.chain or self._new_chain(progress.rng)
        chain.density.tape.slots["value"][self.transcript.known_slots] = known
        with self._answering(chain):
            if is_new:
                self._start(point, progress)
            elif restart:
                chain.set_state(self._placed(_flatten(point, self._state)))
            if chain.tuning and not tune:
                chain.stop_tuning()
            states, stats = chain.run(n_draws)
        parts = zip(
            np.split(states[:, self.transcript.places], self._ends[:-1], axis=1),
            self._shapes,
            strict=True,
        )
        draws = [part.reshape(n_draws, *shape) for part, shape in parts]
        inputs = draws + [
            np.broadcast_to(point[x], (n_draws, *point[x].shape)) for x in self._known
        ]
        for variable, bounds, laws in zip(self._unobserved, self._bounds, self._laws, strict=True):
            log_mean, k = laws.run(n_draws, inputs.__getitem__).swapaxes(0, 1)
            counts = bounds.forward(variable.draw(log_mean, k, progress.rng))
            draws.append(counts.reshape(n_draws, *variable.shape))
        draws = [x.astype(value.dtype) for x, value in zip(draws, self._values, strict=True)]
        # No value of z is drawn by accept–reject, so each takes one try.
        return draws, np.column_stack([np.ones(n_draws), stats])

    def _new_chain(self, rng: np.random.Generator) -> NutsChain:
        depth = min(self.settings.max_treedepth, nuts.MOST_DEPTH)
        transcript, target = self.transcript, self.settings.target_accept
        density = restored(copy.deepcopy(transcript.density))
        return NutsChain(density, transcript.effects, transcript.ranges, rng, target, depth)

    def _placed(self, values: np.ndarray) -> np.ndarray:
        """Lay flattened variables out as a state, padded with zeros."""
        density = self.transcript.density
        state = np.zeros(len(density.parameters) + density.steps.strips[0, :-1].size)
        state[self.transcript.places] = values
        return state

    @contextmanager
    def _answering(self, chain: NutsChain) -> Iterator[None]:
        with answering(self.transcript.calls, chain.density.tape) as tape:
            chain.density = chain.density._replace(tape=tape)
            yield

    def _load_kernels(self) -> None:
        """Compile or load the kernels here, or every forked worker would do so again."""
        chain = self._new_chain(np.random.default_rng(0))
        chain.load_kernels()

    def _start(self, point: Point, progress: Progress) -> None:
        """Variables that the user gave no initial value start at random, inside their support."""
        graph, model = self.transcript.graph, self.transcript.graph.model
        for rv, name, shape in zip(self._in_state, self._state, self._shapes, strict=True):
            if point[name].shape != shape:
                raise ModelError(f"The initial value of {rv.name!r} must have shape {shape}.")
        given = {value: point[value.name] for value in model.value_vars}
        here = Graph(model, given)
        for rv in model.free_RVs:  # parents come first
            here.give(rv, here.value(graph.from_value(rv)))
        natural = {rv: np.asarray(here.value(rv)) for rv in model.free_RVs}
        unset = at_default(graph, natural, self._in_state) if progress.fresh else []
        free = np.repeat([rv in unset for rv in self._in_state], np.diff(self._ends, prepend=0))
        progress.fresh, state = False, _flatten(point, self._state)
        state = np.where(free & ~np.isfinite(state), 0.0, state)
        if not progress.chain.start(self._placed(state), self._placed(~free) == 0):
            progress.chain = None
            raise ModelError(_no_start([rv for rv in self._in_state if rv not in unset]))

    def _record_unobserved(self) -> list[Evaluator]:
        """Return, for each unobserved variable, the map from a state to its log mean and k."""
        transcript, graph = self.transcript, self.transcript.graph
        recorder = Recorder(graph)
        given = [graph.model.rvs_to_values[rv] for rv in self._in_state + transcript.known]
        recorder.bound |= {value: recorder.recording.inputs(graph.shape(value)) for value in given}
        inputs = [recorder.bound[value] for value in given]
        laws = [log_mean_and_dispersion(recorder, variable) for variable in self._unobserved]
        return [recorder.evaluator(inputs, recorder.recording.stack(law)) for law in laws]


def _flatten(point: Point, names: list[str]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(point[name].ravel() for name in names)])


def _no_start(given: list[Variable]) -> str:
    limits = "Variances, sds and means must be positive, and a GompertzProcess needs −2 < b < 0."
    if given:
        names = ", ".join(repr(rv.name) for rv in given)
        return (
            f"The model's density is 0, or not finite, at the initial value of {names}. {limits} "
            "Give valid initvals, or none."
        )
    return (
        f"The model's density is 0, or not finite, wherever the step tried to start. {limits} "
        "Check the model's constants, or give initvals at which model.debug() finds no fault."
    )
