"""A whole model as the `TapedDensity` that the compiled NUTS explores.

The paths, and any counts that can be, are proved to have the form that the kernels know. Every
other term is PyMC's own log density, recorded on the tape, so nothing else need be recognised.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.densities import Bounds, bounds_of
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.transcription.count_table import log_density_of_units, record_counts
from pymc_gompertz.graphs.transcription.effects import find_effects
from pymc_gompertz.graphs.transcription.elementwise import log, sqrt
from pymc_gompertz.graphs.transcription.foreign import Call, NoGradientError
from pymc_gompertz.graphs.transcription.path_table import PathTable
from pymc_gompertz.graphs.transcription.paths import Path, find_paths
from pymc_gompertz.graphs.transcription.predictors import Predictor
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.graphs.transcription.strips import Observed, lay_out, place_series, records
from pymc_gompertz.kernels.hamiltonian import chain
from pymc_gompertz.kernels.hamiltonian.approximations import (
    Approximations,
    Effects,
    Noise,
    StandIns,
)
from pymc_gompertz.kernels.hamiltonian.jumps import HALF_LINE, INTERVAL, LINE
from pymc_gompertz.kernels.hamiltonian.layout import PARAMETER, TapedDensity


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
    approximations: Approximations
    calls: list[Call]


def transcribe(graph: Graph, allowed: Collection[Variable]) -> Transcript:
    """Take every continuous variable that is `allowed` and has a gradient."""
    paths = find_paths(graph, allowed)
    moved = [rv for rv in graph.model.free_RVs if rv in allowed and "float" in rv.dtype]
    own = {rv for path in paths for rv in (path.z, *(x.rv for x in path.unobserved))}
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
        self.recorder = recorder = Recorder(graph, [*moved, *(path.z for path in paths)])
        self.recording, model = recorder.recording, graph.model
        self.terms: list[Slots] = []
        drawn = {x.rv for path in paths for x in path.unobserved}
        own = drawn | {rv for path in paths for rv in (path.z, *path.counts.observed)}
        self.known = [rv for rv in model.free_RVs if rv not in own and rv not in moved]
        self.known_slots = self.recording.join([self._bind(rv) for rv in self.known])
        self._write_parameters()
        self.left_out: list[Variable] = []
        late = {term for path in paths for term in path.late}
        for term in model.basic_RVs + model.potentials:
            if term in late:
                continue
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
            rounds = find_effects(self.graph, self.moved, {path.z for path in self.paths})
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

    def finish(self) -> Transcript:
        """Return the result."""
        graph, recording, join = self.graph, self.recording, self.recording.join
        lengths: list[int] = []
        observed: list[Observed] = []
        predictors: list[Predictor] = []
        tables, order = (
            [PathTable(self.recorder, path) for path in self.paths],
            [],
        )
        for path, table in zip(self.paths, tables, strict=True):
            first, cells = sum(lengths), path.cells(graph)
            observed += record_counts(self.recorder, path.z, path.counts, first)
            predictors += [x._replace(cell=first + x.cell) for x in table.predictors]
            self.terms += [*table.terms, recording.constant(log_density_of_units(path.counts))]
            lengths += [cells.shape[1]] * len(cells)
            order.append(first + cells.ravel().argsort())
        fields = recording.stack([join(x) for x in zip(*(x.steps for x in tables), strict=True)])
        squares, widening = (join([x.stand_ins[i] for x in tables]) for i in range(2))
        logp = recording.log_density(join(self.terms))
        late_logp = recording.log_density(join([term for x in tables for term in x.late]))
        blank = recording.constant([0.0, 0.0, 1.0, 0.0])
        needed = [logp, late_logp, blank, fields, squares, self.known_slots, *self.parameters]
        needed += [Slots(recording, [one.offset, one.k]) for one in observed]
        needed += [Slots(recording, [x.slots[1:] for x in predictors])]
        needed += [slots for _, parts in self.effects for slots in parts]
        tape, place = recording.finish(join(needed), late=[x.slot for x in predictors])
        tape.slots["value"][place[widening.ids]] = 1.0
        observed = [one._replace(offset=place[one.offset], k=place[one.k]) for one in observed]
        predictors = [Predictor(*x[:2], *place[x.slots]) for x in predictors if place[x.slot] >= 0]
        density = TapedDensity(
            tape=tape,
            logp=int(place[logp.ids]),
            late_logp=int(place[late_logp.ids]),
            parameters=records(PARAMETER, *(place[x.ids] for x in self.parameters)),
            rounds=self.rounds,
            **lay_out(lengths, place[fields.ids].T, place[blank.ids], observed, predictors),
        )
        sizes = [math.prod(graph.value_shape(rv)) for rv in self.moved]
        is_start = np.concatenate([x.stand_ins.is_start for x in tables])
        return Transcript(
            graph=graph,
            paths=self.paths,
            moved=self.moved,
            known=self.known,
            known_slots=place[self.known_slots.ids],
            left_out=self.left_out,
            places=np.r_[: sum(sizes), sum(sizes) + place_series(lengths)[0][np.hstack(order)]],
            ranges=np.repeat([_range_of(graph, rv) for rv in self.moved], sizes),
            density=density,
            approximations=Approximations(
                [Effects(at, *(place[x.ids] for x in parts)) for at, parts in self.effects],
                [Noise(*(place[x] for x in noise)) for table in tables for noise in table.noises],
                StandIns(place[squares.ids], place[widening.ids], is_start),
            ),
            calls=[call.placed(place) for call in self.recorder.calls],
        )


def _range_of(graph: Graph, rv: Variable) -> int:
    bounds = bounds_of(graph, rv) or Bounds()
    return (LINE, HALF_LINE, INTERVAL)[np.isfinite(bounds).sum()]
