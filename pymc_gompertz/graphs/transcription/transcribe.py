"""A whole model as the `TapedDensity` that the compiled NUTS explores.

The paths and their counts are proved to have the form that the kernels know. Every other term is
PyMC's own log density, recorded on the tape, so nothing else about the model need be recognised.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.counts import ProcessCounts, read_counts, refuse_others
from pymc_gompertz.graphs.recognition.densities import Bounds, bounds_of
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import check_path, law_of, read_each
from pymc_gompertz.graphs.transcription.count_table import log_density_of_units, record_counts
from pymc_gompertz.graphs.transcription.effects import find_effects
from pymc_gompertz.graphs.transcription.elementwise import log, sqrt
from pymc_gompertz.graphs.transcription.foreign import Call, NoGradientError
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.graphs.transcription.strips import Observed, lay_out, place_series, records
from pymc_gompertz.kernels.hamiltonian import chain
from pymc_gompertz.kernels.hamiltonian.chain import Effects
from pymc_gompertz.kernels.hamiltonian.jumps import HALF_LINE, INTERVAL, LINE
from pymc_gompertz.kernels.hamiltonian.layout import PARAMETER, TapedDensity


class Path(NamedTuple):
    """A process that is transported, with its counts."""

    z: Variable
    counts: ProcessCounts


@dataclass(frozen=True)
class Transcript:
    """What a `NutsChain` needs. The `moved` variables, then the paths, have `places` in a state.

    The terms that are `left_out` of the density are integrated out, or do not depend on the state.
    """

    graph: Graph
    paths: list[Path]
    moved: list[Variable]
    known: list[Variable]
    known_slots: np.ndarray
    left_out: list[Variable]
    places: np.ndarray
    ranges: np.ndarray
    density: TapedDensity
    effects: list[Effects]
    calls: list[Call]


def transcribe(graph: Graph, allowed: Collection[Variable]) -> Transcript:
    """Take every continuous variable that is `allowed` and has a gradient."""

    def read(z: Variable, found: list[Path]) -> Path | None:
        check_path(graph, z)
        law_of(z)
        with np.errstate(all="ignore"):
            counts = read_counts(Algebra(graph, {z}), z)
        refuse_others(graph, z, counts)
        taken = {x.rv for path in found for x in path.counts.seen + path.counts.unobserved}
        mine = (x.rv for x in counts.seen + counts.unobserved)
        return Path(z, counts) if taken.isdisjoint(mine) else None

    paths = read_each(graph, allowed, read)
    moved = [rv for rv in graph.model.free_RVs if rv in allowed and "float" in rv.dtype]
    own = {rv for z, counts in paths for rv in (z, *(x.rv for x in counts.unobserved))}
    moved = [rv for rv in moved if rv not in own]
    while True:
        try:
            return _Writer(graph, paths, moved).finish()
        except NoGradientError as error:
            left = graph.depends(*error.args[0].inputs)
            if left.isdisjoint(moved):
                raise ModelError(
                    f"The step cannot evaluate {error.args[0].op}. Sample without the step."
                ) from None
            moved = [rv for rv in moved if rv not in left]


class _Writer:
    """Records each part of a `TapedDensity` as slots, and places them on the finished tape."""

    def __init__(self, graph: Graph, paths: list[Path], moved: list[Variable]) -> None:
        self.graph, self.paths, self.moved = graph, paths, moved
        self.recorder = recorder = Recorder(graph, moved)
        self.recording, model = recorder.recording, graph.model
        self.terms: list[Slots] = []
        drawn = {x.rv for path in paths for x in path.counts.unobserved}
        own = drawn | {rv for path in paths for rv in (path.z, *path.counts.observed)}
        self.known = [rv for rv in model.free_RVs if rv not in own and rv not in moved]
        self.known_slots = self.recording.join([self._bind(rv) for rv in self.known])
        for z, _ in paths:  # what is then left of a log mean is its offset
            recorder.bound[z] = recorder.record(np.zeros(graph.shape(z)))
        self._write_parameters()
        self.left_out: list[Variable] = []
        for term in model.basic_RVs + model.potentials:
            if term not in own and (term in moved or graph.read_by(term) & set(moved)):
                self.terms.append(recorder.record(graph.logps[term]))
            elif term in drawn or term not in own:
                self.left_out.append(term)

    def _bind(self, rv: Variable) -> Slots:
        slots = self.recording.inputs(self.graph.value_shape(rv))
        self.recorder.bound[self.graph.model.rvs_to_values[rv]] = slots
        return slots

    def _write_parameters(self) -> None:
        rows, effects, rounds = {}, {}, []
        if "standardised_effects" in chain.OPTIONAL_MOVES:
            rounds = find_effects(self.graph, self.moved)
        for rv in self.moved:
            value = self._bind(rv).flat()
            rows[rv] = [value, value * 0.0, value * 0.0 + 1.0, value]
        for effect in (effect for ready in rounds for effect in ready):
            rv, shape = effect.rv, self.graph.value_shape(effect.rv)
            centre, precision, effects[rv] = effect.record(self.recorder, shape)
            scale = 1 / sqrt(precision)
            value = centre + scale * rows[rv][0]
            rows[rv][1:] = centre, scale, value
            own = self.graph.model.rvs_to_values[rv]
            self.recorder.bound[own] = Slots(self.recording, value.ids.reshape(shape))
            self.terms.append(-0.5 * log(precision))
        self.parameters = [self.recording.join([row[i] for row in rows.values()]) for i in range(4)]
        ends = dict(zip(rows, np.cumsum([len(row[0].ids) for row in rows.values()]), strict=True))
        self.effects = [
            (ends[rv] - np.arange(len(x[0].ids), 0, -1), x) for rv, x in effects.items()
        ]
        self.rounds = len(rounds) + 2

    def _steps(self, z: Variable) -> list[Slots]:
        """Return the fields of `STEP`, with the start as the step into the first time."""
        shape, (process, conditions) = self.graph.shape(z), law_of(z)
        start_mean, start_variance, *later, level = map(self.recorder.record, process)
        self.terms += [self.recorder.record(x).where(0.0, -math.inf) for x in conditions]
        first = self.recorder.record(np.arange(shape[-1]) == 0)
        pairs = zip((start_mean, 0.0, start_variance), later, strict=True)
        return [field.flat(shape) for field in (*(first.where(*pair) for pair in pairs), level)]

    def finish(self) -> Transcript:
        """Return the result."""
        graph, join, parts = self.graph, self.recording.join, []
        lengths: list[int] = []
        observed: list[Observed] = []
        for z, counts in self.paths:
            parts.append(self._steps(z))
            observed += record_counts(self.recorder, z, counts, sum(lengths))
            constant = log_density_of_units(counts) - 0.5 * math.log(2 * math.pi) * graph.size(z)
            self.terms.append(self.recording.constant(constant))
            lengths += [graph.shape(z)[-1]] * math.prod(graph.shape(z)[:-1])
        fields = self.recording.stack([join(field) for field in zip(*parts, strict=True)])
        logp, blank = (
            self.recording.log_density(join(self.terms)),
            self.recording.constant([0.0, 0.0, 1.0, 0.0]),
        )
        needed = [logp, blank, fields, self.known_slots, *self.parameters]
        needed += [Slots(self.recording, [one.offset, one.k]) for one in observed]
        needed += [slots for _, parts in self.effects for slots in parts]
        tape, place = self.recording.finish(join(needed))
        observed = [one._replace(offset=place[one.offset], k=place[one.k]) for one in observed]
        density = TapedDensity(
            tape=tape,
            logp=int(place[logp.ids]),
            parameters=records(PARAMETER, *(place[x.ids] for x in self.parameters)),
            rounds=self.rounds,
            **lay_out(lengths, place[fields.ids].T, place[blank.ids], observed),
        )
        sizes = [math.prod(graph.value_shape(rv)) for rv in self.moved]
        return Transcript(
            graph=graph,
            paths=self.paths,
            moved=self.moved,
            known=self.known,
            known_slots=place[self.known_slots.ids],
            left_out=self.left_out,
            places=np.r_[: sum(sizes), sum(sizes) + place_series(lengths)[0]],
            ranges=np.repeat([_range_of(graph, rv) for rv in self.moved], sizes),
            density=density,
            effects=[Effects(at, *(place[x.ids] for x in parts)) for at, parts in self.effects],
            calls=[call.placed(place) for call in self.recorder.calls],
        )


def _range_of(graph: Graph, rv: Variable) -> int:
    bounds = bounds_of(graph, rv) or Bounds()
    return (LINE, HALF_LINE, INTERVAL)[np.isfinite(bounds).sum()]
