"""The variables that the step's NUTS transports, each with all the terms that use it."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.counts import OtherUseError, ProcessCounts, read_counts
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import check_path, is_process, read_each
from pymc_gompertz.graphs.transcription.chains import Chain, can_be_summed, chain_of
from pymc_gompertz.graphs.transcription.foreign import NoGradientError
from pymc_gompertz.graphs.transcription.predictors import find_predictors
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.unobserved import Unobserved, can_be_drawn


@dataclass(frozen=True)
class Path:
    """A variable z, whose values, or their running sums along an axis, are a `chain`.

    Its users are the `counts` that the kernels know, the `unobserved` variables, and the `late`
    terms, which are all the rest.
    """

    z: Variable
    summed_axis: int | None
    chain: Chain
    counts: ProcessCounts
    unobserved: list[Unobserved]
    late: list[Variable]

    @property
    def terms(self) -> set[Variable]:
        """The variable and its users."""
        return {self.z, *self.counts.observed, *(x.rv for x in self.unobserved), *self.late}

    def cells(self, graph: Graph) -> np.ndarray:
        """Return the flat position in z of each cell, (series, time)."""
        return _cells(graph, self.z, -1 if self.summed_axis is None else self.summed_axis)

    def to_chain(self, values: np.ndarray) -> np.ndarray:
        """Return the chain, in the shape of z."""
        return values if self.summed_axis is None else np.cumsum(values, self.summed_axis)

    def from_chain(self, values: np.ndarray) -> np.ndarray:
        """Undo `to_chain`, for any leading axes."""
        axis = self.summed_axis
        return values if axis is None else np.diff(values, axis=axis, prepend=0.0)


def find_paths(graph: Graph, allowed: Collection[Variable]) -> list[Path]:
    """Return paths of which no two share a term. Any other is left to be moved as a parameter."""
    paths = []
    if not any(map(is_process, graph.model.free_RVs)):
        paths = [_read(graph, rv, axis) for rv, axis in _running_sums(graph, allowed)]
    paths = paths or read_each(graph, allowed, lambda z, _: _read(graph, z, None))

    def drawbacks(path: Path) -> tuple[bool, int, bool]:
        drives_another = any(other.z in path.late for other in paths)
        return drives_another, -graph.size(path.z), bool(path.late)

    found: list[Path] = []
    for path in sorted(paths, key=drawbacks):
        if all(path.terms.isdisjoint(other.terms) for other in found):
            found.append(path)
    return found


def _cells(graph: Graph, z: Variable, axis: int) -> np.ndarray:
    positions = np.moveaxis(np.arange(graph.size(z)).reshape(graph.shape(z)), axis, -1)
    return positions.reshape(-1, positions.shape[-1])


def _users(graph: Graph, rv: Variable) -> list[Variable]:
    return [x for x in graph.model.basic_RVs + graph.model.potentials if rv in graph.read_by(x)]


def _read(graph: Graph, z: Variable, summed_axis: int | None) -> Path:
    model, users = graph.model, _users(graph, z)
    if summed_axis is None:
        check_path(graph, z)
    chain = chain_of(z, summed_axis)
    latent = [rv for rv in users if rv in model.free_RVs]
    for rv in latent:
        if z in graph.depends(graph.from_value(rv)):
            raise ModelError(
                f"The range of {rv.name!r} depends on {z.name!r}, which the step cannot follow. "
                "Sample with NUTS: call pm.sample() without this step."
            )
    used = {rv for rv in latent if _users(graph, rv)}
    # A count of one step is no count of the sum.
    counts = _counts(graph, z, used if summed_axis is None else used | {*model.observed_RVs})
    families = {variable.rv: variable for variable in counts.unobserved}
    unobserved = [
        Unobserved(rv, families.get(rv))
        for rv in latent
        if rv in families or (rv not in used and can_be_drawn(graph, rv))
    ]
    taken = {*counts.observed, *(x.rv for x in unobserved)}
    return Path(z, summed_axis, chain, counts, unobserved, [x for x in users if x not in taken])


def _counts(graph: Graph, z: Variable, others: set[Variable]) -> ProcessCounts:
    """Read those counts whose form the kernels know."""
    while True:
        try:
            with np.errstate(all="ignore"):
                return read_counts(Algebra(graph, {z}), z, but=others)
        except OtherUseError as error:
            others = others | {error.user}


def _running_sums(graph: Graph, allowed: Collection[Variable]) -> list[tuple[Variable, int]]:
    """Return the variables that the model sums up along an axis, largest first, with that axis."""
    model, found = graph.model, []
    candidates = [rv for rv in model.free_RVs if rv in allowed and can_be_summed(graph, rv)]
    for rv in sorted(candidates, key=graph.size, reverse=True):
        with suppress(NoGradientError):
            sums = {axis: _count_sums(graph, rv, axis) for axis in range(-1, -rv.ndim - 1, -1)}
            axis = max(sums, key=sums.__getitem__)
            # A regression on dummy variables has one such sum: the intercept and the first effect.
            if sums[axis] >= min(2, graph.size(rv) - 1):
                found.append((rv, axis))
    return found


def _count_sums(graph: Graph, rv: Variable, axis: int) -> int:
    """Return how many of a variable's running sums, of two elements or more, are in predictors."""
    recorder, cells = Recorder(graph), _cells(graph, rv, axis)
    recording, values = recorder.recording, graph.model.rvs_to_values
    for each in graph.model.free_RVs:
        recorder.bound[values[each]] = recording.inputs(graph.value_shape(each))
    terms = [recorder.record(graph.logps[x]) for x in _users(graph, rv)]
    elements = recorder.bound[values[rv]].flat()[cells]
    found = find_predictors(elements, True, recording.join(terms))
    return len({x.cell for x in found if x.cell % cells.shape[1]})
