"""Recording a path: the steps of its chain, and the late terms that use it."""

import math

import numpy as np

from pymc_gompertz.graphs.transcription.elementwise import log
from pymc_gompertz.graphs.transcription.noise import follow_noise
from pymc_gompertz.graphs.transcription.paths import Path
from pymc_gompertz.graphs.transcription.predictors import Predictor, find_predictors
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import ZERO, Slots
from pymc_gompertz.kernels.hamiltonian.approximations import Noise, StandIns
from pymc_gompertz.kernels.hamiltonian.tape import Op


class PathTable:
    """The slots of one path. Arrays of them are (series, time).

    Attributes
    ----------
    steps
        The fields of a `STEP`, with the start as the step into the first time.
    terms, late
        What it adds to the log density before the path is drawn, and after.
    """

    def __init__(self, recorder: Recorder, path: Path) -> None:
        self._recorder, self._path, self._cells = recorder, path, path.cells(recorder.graph)
        self._recording = recording = recorder.recording
        self.terms = [recorder.record(x).where(0.0, -math.inf) for x in path.chain.conditions]
        self.terms.append(recording.constant(-0.5 * math.log(2 * math.pi) * self._cells.size))
        self.steps = self._record_steps()
        self.late: list[Slots] = []
        self.predictors: list[Predictor] = []
        self.noises: list[Noise] = []
        self.stand_ins = StandIns(recording.join([]), recording.join([]), np.empty(0, bool))
        if path.late or path.chain.stands_in:
            self._record_late()

    def _record_steps(self) -> list[Slots]:
        graph, (n_series, n_times) = self._recorder.graph, self._cells.shape
        shape = list(graph.shape(self._path.z))
        shape.append(shape.pop(self._path.summed_axis or -1))
        start_mean, start_variance, *later, level = map(
            self._recorder.record, self._path.chain.process
        )
        first = self._recorder.record(np.arange(n_times) == 0)
        pairs = zip((start_mean, 0.0, start_variance), later, strict=True)
        fields = *(first.where(*pair) for pair in pairs), level
        at = np.arange(n_series * n_times).reshape(n_series, n_times)
        return [field.flat(tuple(shape))[at] for field in fields]

    def _record_late(self) -> None:
        recording, path = self._recording, self._path
        chain = recording.inputs(self._cells.shape)
        inputs = chain.ids.ravel().tolist()
        self.predictors = [Predictor(cell, False, slot) for cell, slot in enumerate(inputs)]
        summed = path.summed_axis is not None
        elements = chain - _before(chain) if summed else chain
        if path.chain.stands_in:
            self._correct(chain, elements)
        # Copies, so that no predictor is made of a slot that the correction reads.
        copies = [recording.fresh((), Op.ADD, slot).ids for slot in elements.ids.ravel().tolist()]
        elements = Slots(recording, np.reshape(copies, self._cells.shape))
        recorder = self._given(elements)
        terms = recording.join([recorder.record(recorder.graph.logps[x]) for x in path.late])
        found = find_predictors(elements, summed, terms)
        found, self.noises = follow_noise(self._recorder, found, terms)
        self.predictors += found
        self.late.append(terms)

    def _given(self, elements: Slots) -> Recorder:
        ids = elements.ids.ravel()[self._cells.ravel().argsort()]
        shape = self._recorder.graph.shape(self._path.z)
        return self._recorder.given(self._path.z, Slots(self._recording, ids.reshape(shape)))

    def _correct(self, chain: Slots, elements: Slots) -> None:
        """Let warm-up widen each stand-in, and add the true density over the chain's."""
        recording, z = self._recording, self._path.z
        intercept, slope, variance, _ = self.steps  # only our own processes have a level
        is_start = np.broadcast_to(np.arange(chain.ids.shape[1]) == 0, chain.ids.shape)
        rough = np.isin(np.where(is_start, "start", "step"), [*self._path.chain.stands_in])
        widening = recording.constant(rough).where(recording.inputs(rough.shape), 1.0)
        residual = chain - intercept - slope * _before(chain)
        squares = residual * residual / variance
        self.steps[2] = variance * widening
        self.stand_ins = StandIns(squares[rough], widening[rough], is_start[rough])
        self.late.append(self._given(elements).record(self._recorder.graph.logps[z]))
        self.late.append(0.5 * (squares / widening + log(self.steps[2]) + math.log(2 * math.pi)))


def _before(chain: Slots) -> Slots:
    """Return the value before each, and 0 before the first."""
    return Slots(chain.recording, np.pad(chain.ids[:, :-1], [(0, 0), (1, 0)], constant_values=ZERO))
