"""Random effects, each as centred or non-centred as its data call for.

An effect is standardised under its normal prior and a Gaussian approximation to the rest of the
model: a partial non-centring (Papaspiliopoulos, Roberts and Sköld 2003), with the approximation
measured in warm-up by a method of our own. Any such change of variables is exact, so what is
recognised here affects only speed.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from pymc.distributions.multivariate import ZeroSumNormalRV
from pymc.logprob.transforms import LogTransform
from pytensor import scalar as ps
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.densities import prior_name
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of, scalar_op
from pymc_gompertz.graphs.recognition.polynomial import Pick
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots


class Effect(NamedTuple):
    """A variable whose value is about N(mean, sd²), and is multiplied by some `factors`.

    Each factor is a pick, with an element for each of the variable's, and its power.
    """

    rv: Variable
    mean: Any
    sd: Any
    factors: list[tuple[Pick, float]]

    def needs(self, graph: Graph) -> frozenset[Variable]:
        """Return the variables on which its standardising depends."""
        parts = [self.mean, self.sd, *(pick.var for pick, _ in self.factors)]
        return graph.depends(*(part for part in parts if isinstance(part, Variable)))

    def record(
        self, recorder: Recorder, shape: tuple[int, ...]
    ) -> tuple[Slots, Slots, list[Slots]]:
        """Return the centre and precision of its flattened value, and the slots of `Effects`."""
        mean, sd = (recorder.record(part).flat(shape) for part in (self.mean, self.sd))
        size = len(mean.ids)
        loading = recorder.recording.constant(np.ones(size))
        for pick, power in self.factors:
            loading = loading * recorder.pick(pick)[:size] ** power
        slope, curvature = (recorder.recording.inputs((size,)) for _ in range(2))
        prior = 1 / (sd * sd)
        precision = prior + loading * loading * curvature
        return (
            (mean * prior + loading * slope) / precision,
            precision,
            [loading, sd, mean, slope, curvature],
        )


def find_effects(
    graph: Graph, moved: Collection[Variable], paths: Collection[Variable]
) -> list[list[Effect]]:
    """Return the effects whose spread is unknown, in rounds that each need only earlier ones.

    None may need the `paths`, which are drawn after them.
    """
    factors = dict(_factors(graph, moved))
    pending = {}
    for rv in moved:
        if normal := _normal(graph, rv):
            effect = Effect(rv, *normal, factors.get(rv, []))
            varies = effect._replace(mean=0.0).needs(graph) & set(moved)
            if varies and effect.needs(graph).isdisjoint(paths):
                pending[rv] = effect
    rounds = []
    while pending:
        ready = [x for x in pending.values() if x.needs(graph).isdisjoint(pending)]
        rounds += [ready] if ready else []
        # Of effects that need each other, one stays as it is.
        for effect in ready or [next(iter(pending.values()))]:
            del pending[effect.rv]
    return rounds


def _normal(graph: Graph, rv: Variable) -> tuple[Any, Any] | None:
    """Return roughly the mean and the sd of a variable's value."""
    name, transform = prior_name(rv), graph.model.rvs_to_transforms[rv]
    plain = name in ("Normal", "StudentT") and transform is None
    if plain or (name == "LogNormal" and type(transform) is LogTransform):
        mean, sd = parameters_of(rv)[-2:]
        return mean, sd
    if type(rv.owner.op) is ZeroSumNormalRV and getattr(transform, "name", "") == "zerosum":
        return 0.0, parameters_of(rv)[0]
    return None


def _factors(graph: Graph, moved: Collection[Variable]) -> Iterator[tuple[Variable, list]]:
    """Yield each vector that the model multiplies by something unknown, and what by."""
    model, algebra = graph.model, Algebra(graph, set())
    for var in ancestors(model.basic_RVs + model.potentials):
        op = scalar_op(var)
        if op not in (ps.Mul, ps.TrueDiv) or len(graph.depends(var)) < 2:
            continue
        operands = algebra.operands(algebra.pick(var, graph.shape(var)))
        for operand in operands[: 1 if op is ps.TrueDiv else None]:
            rv, at, _ = algebra.source(operand)
            others = [other for other in operands if other is not operand]
            used = graph.depends(*(other.var for other in others))
            if rv in moved and rv not in used and used and graph.size(rv) > 1 and len(at):
                first = np.zeros(graph.size(rv), int)
                first[at] = np.arange(len(at))
                power = -1.0 if op is ps.TrueDiv else 1.0
                yield rv, [(Pick(other.var, other.at[first]), power) for other in others]
