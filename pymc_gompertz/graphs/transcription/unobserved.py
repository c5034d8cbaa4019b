"""Variables that use a path and that nothing uses, such as PyMC makes for NaN in `observed`.

They are integrated out of the chain, and each is then drawn exactly, given the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.tensor.random.op import RandomVariable

from pymc_gompertz.graphs.recognition.counts import CountVariable
from pymc_gompertz.graphs.recognition.densities import transform_of
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.graphs.transcription.count_table import log_mean_and_dispersion
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots

# A user's own distribution may draw from another law than that of its density.
_TRUSTED = (
    "pytensor.tensor.random.basic",
    "pymc.distributions.continuous",
    "pymc.distributions.discrete",
)


@dataclass(frozen=True)
class Unobserved:
    """A variable of independent elements, which can be drawn without compiling."""

    rv: Variable
    counts: CountVariable | None = None  # if it is of one of our families

    def record(self, recorder: Recorder) -> Sequence[Slots]:
        """Return the slots of its parameters, for each element."""
        if self.counts:
            return log_mean_and_dispersion(recorder, self.counts)
        shape = recorder.graph.shape(self.rv)
        return [recorder.record(x).flat(shape) for x in parameters_of(self.rv)]

    def draw(self, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw it, given rows of values for each of those."""
        if self.counts:
            return self.counts.draw(parameters[0], parameters[1], rng)
        pairs = zip(parameters, parameters_of(self.rv), strict=True)
        given = [values.astype(parameter.dtype) for values, parameter in pairs]
        return self.rv.owner.op.rng_fn(rng, *given, parameters[0].shape)


def can_be_drawn(graph: Graph, rv: Variable) -> bool:
    """Return whether a variable of none of our families can be `Unobserved`."""
    op = rv.owner.op
    if not (isinstance(op, RandomVariable) and type(op).__module__ in _TRUSTED):
        return False
    return not (op.ndim_supp or any(op.ndims_params)) and transform_of(graph, rv) is not None
