"""Evaluating a hand-written model's expressions for each posterior draw, without compiling."""

from collections.abc import Callable, Iterator

import numpy as np

from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.polynomial import Pick, Term
from pymc_gompertz.graphs.transcription.elementwise import log
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.kernels.hamiltonian.tape import Op
from pymc_gompertz.model.parameters import IDENTITY

_NUMBERS_PER_BLOCK = 2_000_000


class Replay(Recorder):
    """Records expressions in a model's free variables, and in new standard normal `noise`."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._free = graph.model.free_RVs
        self.bound |= {rv: self.recording.inputs(graph.shape(rv)) for rv in self._free}
        self._inputs = [self.bound[rv] for rv in self._free]

    def noise(self, *shape: int) -> Slots:
        """Return slots that are drawn afresh with each posterior draw."""
        self._inputs.append(self.recording.inputs(shape))
        return self._inputs[-1]

    def product(self, term: Term, slots_of: Callable[[Pick], Slots]) -> Slots:
        """Multiply the factors of a term in a log mean, leaving out its weight."""
        result = self.record(1.0)
        for pick in term.factors:
            slots = slots_of(pick)
            result *= slots if pick.link == IDENTITY else log(slots.apply(Op.ABS))
        return result

    def blocks(
        self, outputs: Slots, fit: AnyFit, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of the draws, with the outputs for each."""
        evaluator = self.evaluator(self._inputs, outputs)
        used = [i for i in range(len(self._free)) if np.any(evaluator.inputs[i] >= 0)]
        draws = {i: fit.values(self._free[i].name) for i in used}
        length = max(1, _NUMBERS_PER_BLOCK // outputs.ids.size)
        for start in range(0, fit.n_draws, length):
            n = min(length, fit.n_draws - start)

            def values_of(i: int, start: int = start, n: int = n) -> np.ndarray:
                if i in draws:
                    return draws[i][start : start + n]
                return rng.standard_normal((n, self._inputs[i].ids.size))

            yield slice(start, start + n), evaluator.run(n, values_of)
