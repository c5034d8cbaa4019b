"""Letting pseudo-observations follow the parameters of their likelihood, such as its noise.

A pseudo-observation that stayed as sharp while the noise grew would hold the path fast. So the log
of its sharpness, and its shift, are linear in those parameters, and warm-up fits the coefficients.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from pymc_gompertz.graphs.recognition.densities import is_positive
from pymc_gompertz.graphs.transcription.elementwise import exp, log
from pymc_gompertz.graphs.transcription.predictors import Predictor
from pymc_gompertz.graphs.transcription.recorder import Recorder
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.kernels.hamiltonian.approximations import Noise
from pymc_gompertz.kernels.hamiltonian.tape import Op

_MOST_PARAMETERS = 4  # warm-up has too few draws to regress on more


def follow_noise(
    recorder: Recorder, predictors: list[Predictor], terms: Slots
) -> tuple[list[Predictor], list[Noise]]:
    """Give a sharpness and a shift to the predictors that meet the same few parameters."""
    parameters, regressors = _regressors(recorder)
    met = _parameters_met(terms, parameters)
    groups = defaultdict(list)
    for one in predictors:
        if 0 < met[one.slot].bit_count() <= _MOST_PARAMETERS:
            groups[met[one.slot]].append(one.slot)
    found = []
    added: dict[int, dict[str, Any]] = {}
    for mask, members in groups.items():
        values = regressors[[i for i in range(mask.bit_length()) if mask >> i & 1]]
        leaves = recorder.recording.inputs((3, len(values.ids)))
        log_sharpness, shift = ((leaves[i] * (values - leaves[0])).reduce() for i in (1, 2))
        own = {"sharpness": int(exp(log_sharpness).ids), "shift": int(shift.ids)}
        added |= dict.fromkeys(members, own)
        found.append(Noise(np.array(members), values.ids, *leaves.ids))
    return [one._replace(**added.get(one.slot, {})) for one in predictors], found


def _regressors(recorder: Recorder) -> tuple[Slots, Slots]:
    """Return the values of the parameters; and the same, with the logs of any that are positive."""
    graph, values, regressors = recorder.graph, [], []
    for rv in graph.model.free_RVs:
        if rv in recorder.moved and (value := graph.model.rvs_to_values[rv]) in recorder.bound:
            values.append(recorder.bound[value])
            by_log = is_positive(graph, rv) and graph.shape(rv) == graph.value_shape(rv)
            regressors.append(log(recorder.record(rv)) if by_log else values[-1])
    return recorder.recording.join(values), recorder.recording.join(regressors)


def _parameters_met(terms: Slots, parameters: Slots) -> list[int]:
    """Return for each slot, as bits, the parameters in those terms that it is a part of."""
    own = {slot: 1 << i for i, slot in enumerate(parameters.ids.tolist())}
    # A condition is not followed: a check of every site's noise would join them all.
    operands = [() if op == Op.LEAF else (a, b) for op, a, b, _ in terms.recording.lines]
    uses = [0] * len(operands)
    for slot, pair in enumerate(operands):
        uses[slot] = own.get(slot) or (uses[pair[0]] | uses[pair[1]] if pair else 0)
    met = [0] * len(operands)
    for slot in terms.ids.tolist():
        met[slot] = uses[slot]
    for slot in reversed(range(len(met))):
        for operand in operands[slot]:
            met[operand] |= met[slot]
    return met
