"""A whole model of any other form, driven by the compiled NUTS."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.stats.convergence import SamplerWarning
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError, check_share, check_whole
from pymc_gompertz.graphs.recognition.densities import Bounds, bounds_of
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.transcription.foreign import answering
from pymc_gompertz.graphs.transcription.recorder import Evaluator, Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.graphs.transcription.transcribe import Transcript
from pymc_gompertz.kernels.hamiltonian import chain as nuts_chain
from pymc_gompertz.kernels.hamiltonian import nuts
from pymc_gompertz.kernels.hamiltonian.chain import NutsChain
from pymc_gompertz.kernels.hamiltonian.layout import restored
from pymc_gompertz.steps.block import Block, Progress
from pymc_gompertz.steps.nuts_problems import LIMITS, Problems
from pymc_gompertz.steps.point import Point, at_default

_NOT_FLOATS: dict[str, type] = dict.fromkeys(("diverging", "reached_max_treedepth"), bool)
_NOT_FLOATS |= dict.fromkeys(("n_steps", "tree_depth", "divergences"), np.int64)
# In tape instructions: what a value of z costs, and how much is done ahead, which is enough to hide
# the cost of a call from Python.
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
        self._unobserved = [x for path in transcript.paths for x in path.unobserved]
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
        density = transcript.density
        self._size = len(density.parameters) + density.steps.strips[0, :-1].size
        self._padding = np.setdiff1d(np.arange(self._size), transcript.places)
        self._laws = self._record_unobserved()
        self._left_out = self._record_left_out()
        # PyMC's NUTS may take the rest, and the same names would give its statistics another axis.
        self._prefix = "joint_" if any("float" in rv.dtype for rv in transcript.known) else ""
        self.stat_types = self._stat_types()
        self._column = {name: i for i, name in enumerate(self.stat_types)}
        cost = len(density.tape.code) + _CELL * max(len(density.step_sources), len(density.links))
        # Beside a call to PyTensor, one from Python costs nothing.
        runs_ahead = "running_ahead" in nuts_chain.OPTIONAL_MOVES and not transcript.calls
        self.longest = max(_AHEAD // cost, 1) if runs_ahead else 1
        self._load_kernels()

    def _stat_types(self) -> dict[str, Any]:
        names = [*nuts.STATS[nuts.DIVERGING : nuts.LOGP], "divergences"]
        types: dict[str, Any] = {"engine_step_nuts": bool}
        types |= dict.fromkeys(("latent_tries", "joint_accept"), np.float64)
        types |= {self._prefix + name: _NOT_FLOATS.get(name, np.float64) for name in names}
        if not self._known:  # or a later step would change the draw, and so its density
            types["model_logp"] = np.float64
        if self._prefix:
            types["warning"] = SamplerWarning
        return types

    def step(self, point: Point, progress: Progress, tune: bool) -> list[Any]:
        stats = Block.step(self, point, progress, tune)
        if not self._prefix:
            return stats
        diverging, so_far, capped = (
            stats[self._column[self._prefix + name]]
            for name in ("diverging", "divergences", "reached_max_treedepth")
        )
        first = bool(diverging) and so_far == 1
        return [*stats, None if tune else progress.problems.warning(first, bool(capped))]

    def run(
        self, point: Point, progress: Progress, tune: bool, n_draws: int, restart: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        known, is_new = _flatten(point, self._known), progress.chain is None
        chain = progress.chain = progress.chain or self._new_chain(progress.rng)
        chain.density.tape.slots["value"][self.transcript.known_slots] = known
        with self._answering(chain):
            if is_new:
                progress.problems = Problems()
                self._start(point, progress)
            elif restart:
                chain.set_state(self._placed(self._state_at(point)))
            if chain.tuning and not tune:
                chain.stop_tuning()
            states, stats = chain.run(n_draws)
        progress.problems.check_movement(stats)
        parts = zip(
            np.split(states[:, self.transcript.places], self._ends[:-1], axis=1),
            self._shapes,
            strict=True,
        )
        draws = [part.reshape(n_draws, *shape) for part, shape in parts]
        for i, path in enumerate(self.transcript.paths, len(self.transcript.moved)):
            draws[i] = path.from_chain(draws[i])
        inputs = draws + [
            np.broadcast_to(point[x], (n_draws, *point[x].shape)) for x in self._known
        ]
        for variable, bounds, laws in zip(self._unobserved, self._bounds, self._laws, strict=True):
            parameters = laws.run(n_draws, inputs.__getitem__).swapaxes(0, 1)
            values = bounds.forward(variable.draw(parameters, progress.rng))
            draws.append(values.reshape(n_draws, *self.transcript.graph.shape(variable.rv)))
        if tune:  # as in PyMC, whose early limit on the depth is not the user's either
            stats[:, nuts.CAPPED] = 0.0
        # No value of z is drawn by accept–reject, so each takes one try.
        columns = [
            np.ones(n_draws),
            stats[:, : nuts.LOGP],
            self._divergences(stats, progress, tune),
        ]
        if not self._known:
            columns.append(self._model_logp(states, stats, draws))
        draws = [x.astype(value.dtype) for x, value in zip(draws, self._values, strict=True)]
        return draws, np.column_stack(columns)

    def _divergences(self, stats: np.ndarray, progress: Progress, tune: bool) -> np.ndarray:
        """Count those since warm-up. Draws that were made ahead and dropped do not count."""
        if tune:
            return np.zeros(len(stats))
        column = self._column[self._prefix + "divergences"]
        before = progress.stats[progress.used - 1][column] if progress.stats else 0
        return before + stats[:, nuts.DIVERGING].cumsum()

    def _model_logp(
        self, states: np.ndarray, stats: np.ndarray, draws: list[np.ndarray]
    ) -> np.ndarray:
        """Return PyMC's log density. The chain's has standard normal padding, and lacks terms."""
        logp = stats[:, nuts.LOGP] + 0.5 * np.sum(states[:, self._padding] ** 2, axis=1)
        if self._left_out is not None:
            logp += self._left_out.run(len(states), draws.__getitem__).sum(axis=1)
        return logp

    def _new_chain(self, rng: np.random.Generator) -> NutsChain:
        depth = min(self.settings.max_treedepth, nuts.MOST_DEPTH)
        transcript, target = self.transcript, self.settings.target_accept
        density = restored(copy.deepcopy(transcript.density))
        return NutsChain(density, transcript.approximations, transcript.ranges, rng, target, depth)

    def _state_at(self, point: Point) -> np.ndarray:
        n = len(self.transcript.moved)
        paths = zip(self.transcript.paths, self._state[n:], strict=True)
        chains = [path.to_chain(point[name]).ravel() for path, name in paths]
        return np.concatenate([_flatten(point, self._state[:n]), *chains])

    def _placed(self, values: np.ndarray) -> np.ndarray:
        """Lay flattened variables out as a state, padded with zeros."""
        state = np.zeros(self._size)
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
        progress.fresh, state = False, self._state_at(point)
        state = np.where(free & ~np.isfinite(state), 0.0, state)
        if not progress.chain.start(self._placed(state), self._placed(~free) == 0):
            progress.chain = None
            raise ModelError(_no_start([rv for rv in self._in_state if rv not in unset]))

    def _record_unobserved(self) -> list[Evaluator]:
        """Return, for each unobserved variable, the map from a state to its parameters."""
        recorder, inputs = self._recorder_of(self._in_state + self.transcript.known)
        laws = [variable.record(recorder) for variable in self._unobserved]
        return [recorder.evaluator(inputs, recorder.recording.stack(law)) for law in laws]

    def _record_left_out(self) -> Evaluator | None:
        """Return the map from a draw to those terms of the model that the chain leaves out."""
        if self._known or not self.transcript.left_out:
            return None
        recorder, inputs = self._recorder_of(self.claims)
        terms = [recorder.record(self.transcript.graph.logps[x]) for x in self.transcript.left_out]
        return recorder.evaluator(inputs, recorder.recording.join(terms))

    def _recorder_of(self, variables: list[Variable]) -> tuple[Recorder, list[Slots]]:
        """Return a recorder whose inputs are the values of some variables, and their slots."""
        graph = self.transcript.graph
        recorder, given = Recorder(graph), [graph.model.rvs_to_values[rv] for rv in variables]
        recorder.bound |= {value: recorder.recording.inputs(graph.shape(value)) for value in given}
        return recorder, [recorder.bound[value] for value in given]


def _flatten(point: Point, names: list[str]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(point[name].ravel() for name in names)])


def _no_start(given: list[Variable]) -> str:
    if given:
        names = ", ".join(repr(rv.name) for rv in given)
        return (
            f"The model's density is 0, or not finite, at the initial value of {names}. {LIMITS} "
            "Give valid initvals, or none."
        )
    return (
        f"The model's density is 0, or not finite, wherever the step tried to start. {LIMITS} "
        "Check the model's constants and the initial values of other steps' variables, or give "
        "initvals at which model.debug() finds no fault."
    )
