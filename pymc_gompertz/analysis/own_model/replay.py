"""Evaluating a hand-written model's expressions for each posterior draw, without compiling."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.graph import Graph, scalar_op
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
        self.algebra, self._free = Algebra(graph, set()), graph.model.free_RVs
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

    def rebuild(
        self, pick: Pick, slots_of: Callable[[Pick], Slots], *, keep_zeros: bool
    ) -> Slots | None:
        """Do the last operation of an expression on other operands, if it acts on each alone."""
        algebra = self.algebra
        if pick.var.owner is None or self.graph.is_random(pick.var):
            return None
        if (earlier := algebra.before(pick)) is not None:
            return slots_of(earlier)
        if scalar_op(pick.var):
            return self.elementwise(pick.var, [*map(slots_of, algebra.operands(pick))])
        if len(pieces := algebra.pieces(pick)) == 1:
            return slots_of(pieces[0][1])
        if products := algebra.summands(pick, keep_zeros=keep_zeros):
            return reduce(add, (reduce(mul, map(slots_of, picks)) for picks in products))
        return None

    def by_site(self, z: Variable, field: Any) -> Slots:
        """Return an expression that broadcasts to a process, (site, time)."""
        shape = self.graph.shape(z)
        return Slots(self.recording, self.record(field).flat(shape).ids.reshape(-1, shape[-1]))

    def evaluate(self, outputs: Slots, fit: AnyFit) -> np.ndarray:
        """Return outputs that have no noise, for every draw."""
        blocks = self.blocks(outputs, fit, np.random.default_rng(0))
        return np.concatenate([values for _, values in blocks])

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
