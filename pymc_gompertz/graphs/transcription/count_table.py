"""Recording the offset and the dispersion of each count."""

import math

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.counts import CountVariable, ProcessCounts
from pymc_gompertz.graphs.transcription.elementwise import log
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.graphs.transcription.strips import Observed
from pymc_gompertz.kernels.families import CODES
from pymc_gompertz.model.parameters import LOG

# Stands in for an effort of 0: the expected count is 0 to the last digit.
_LEAST_OFFSET = -300.0


def log_mean_and_dispersion(recorder: Recorder, variable: CountVariable) -> tuple[Slots, Slots]:
    """Return the slots of each count's log mean and k. A parameter out of range gives NaN."""
    mean = recorder.pick(variable.mean)
    spread = mean * 0.0 if variable.spread is None else recorder.pick(variable.spread)
    return log(mean) if variable.mean.link == LOG else mean, dispersion(variable, spread)


def dispersion(variable: CountVariable, spread: Slots) -> Slots:
    """Return k, given the slots of a variable's `spread`."""
    return (spread >= 0).where(spread**variable.power, math.nan)


def record_counts(
    recorder: Recorder, z: Variable, counts: ProcessCounts, first_cell: int
) -> list[Observed]:
    """Record the counts of each variable."""
    # What is then left of a log mean is its offset.
    recorder = recorder.given(z, recorder.record(np.zeros(recorder.graph.shape(z))))
    found, start, constants = [], 0, recorder.recording.constants
    for variable in counts.seen:
        rows = np.arange(start, start := start + math.prod(variable.shape))
        made = counts.offset.constant[rows] != -np.inf  # without effort, a count says nothing
        offset, k = (x[made] for x in log_mean_and_dispersion(recorder, variable))
        if not np.isfinite(constants(offset) + constants(k)).all():
            raise ModelError(
                f"The mean or the dispersion of {variable.rv.name!r} is negative or not finite. "
                "Check the effort."
            )
        given, cell = counts.given.at(rows[made]), first_cell + counts.cell[rows[made]]
        # Another step can take a zero's effort to 0, or near it, and back. No one
        # pseudo-observation suits both, so it has none.
        vanishing = (given.y == 0) & _set_by_another_step(recorder, variable)
        if vanishing.any():
            floored = (offset < _LEAST_OFFSET).where(_LEAST_OFFSET, offset)
            offset = Slots(recorder.recording, np.where(vanishing, floored.ids, offset.ids))
        # A measurement's pseudo-observation is exact if it follows k, whatever that is.
        varies = len(constants(k)) < len(cell) or variable.family.kind == "index"
        family = CODES[variable.family.kernel]
        found.append(Observed(given, cell, offset.ids, k.ids, ~vanishing, family, varies))
    return found


def _set_by_another_step(recorder: Recorder, variable: CountVariable) -> bool:
    """Return whether a mean uses a variable that the step does not update."""
    return not recorder.graph.depends(variable.mean.var) <= recorder.moved


def log_density_of_units(counts: ProcessCounts) -> float:
    """Return what ``pm.LogNormal`` adds to the kernels' density, which is that of the logs."""
    theirs = [type(x.rv.owner.op) is pm.LogNormal.rv_type for x in counts.seen]
    rows = np.repeat(np.array(theirs, bool), [math.prod(x.shape) for x in counts.seen])
    return -float(counts.given.log_unit[rows].sum())
