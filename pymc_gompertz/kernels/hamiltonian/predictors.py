"""Any likelihood of a path, through linear predictors that the tape's late instructions read.

The tape gives the true density. Each predictor also has a Gaussian pseudo-observation, which only
shapes the transport. It is of the predictor, not of z, so the path follows the offset and the
loading as those change.
"""

import math

import numpy as np

from pymc_gompertz.kernels.hamiltonian import paths
from pymc_gompertz.kernels.hamiltonian.layout import TapedDensity
from pymc_gompertz.kernels.hamiltonian.tape import backward, forward
from pymc_gompertz.kernels.simd.jit import inline, inner

_TINY = 1e-300  # keeps 0 / 0 from a step that has no pseudo-observation


@inline
def _pseudo_observation(density: TapedDensity, one: np.record) -> tuple[float, float, float]:
    """Return the loading, then the slope and the curvature in the predictor, where w is 0."""
    slots = density.tape.slots
    loading, sharpness = slots[one.loading].value, slots[one.sharpness].value
    u = slots[one.offset].value + loading * slots[one.level].value - slots[one.shift].value
    pull = sharpness * (one.slope - one.curvature * u)
    # An effort of 0 makes an offset infinite, and its count then says nothing.
    return (loading, pull, sharpness * one.curvature) if abs(pull) < math.inf else (0.0, 0.0, 0.0)


@inner
def add_pseudo_observations(density: TapedDensity) -> None:
    """Merge each predictor's into that of its step."""
    steps = density.steps.flat
    for one in density.predictors:
        loading, pull, curvature = _pseudo_observation(density, one)
        weight, centre = curvature * loading * loading, steps[paths.PSEUDO, one.place]
        steps[paths.PRECISION, one.place] += weight
        whole = max(steps[paths.PRECISION, one.place], _TINY)
        steps[paths.PSEUDO, one.place] += (loading * pull - weight * centre) / whole


@inner
def run_late(density: TapedDensity, gradient: bool) -> None:
    """Work out the late terms at the present path, and take their gradient as far as w."""
    tape, slots, steps = density.tape, density.tape.slots, density.steps.flat
    for one in density.predictors:
        z = slots[one.level].value + steps[paths.W, one.place]
        slots[one.slot].value = slots[one.offset].value + slots[one.loading].value * z + one.nudge
    forward(tape, tape.n_early, len(tape.code))
    if gradient:
        slots[density.late_logp].adjoint += 1.0
        backward(tape, tape.n_early, len(tape.code))
        for one in density.predictors:
            steps[paths.BY_W, one.place] += slots[one.slot].adjoint * slots[one.loading].value


@inner
def pass_back_predictors(density: TapedDensity) -> None:
    """Take the gradient on to each predictor's slots, once the paths have theirs."""
    slots, steps = density.tape.slots, density.steps.flat
    for one in density.predictors:
        loading, pull, curvature = _pseudo_observation(density, one)
        at, score = one.place, slots[one.slot].adjoint
        by_pull = steps[paths.BY_PSEUDO, at] / max(steps[paths.PRECISION, at], _TINY)
        by_weight = steps[paths.BY_PRECISION, at] - by_pull * steps[paths.PSEUDO, at]
        by_shift, stiffening = by_pull * loading * curvature, by_weight * curvature * loading
        by_offset = score - by_shift
        by_loading = 2.0 * stiffening + by_pull * pull
        by_loading += by_offset * slots[one.level].value + score * steps[paths.W, at]
        by_log_sharpness = loading * (stiffening + by_pull * pull)
        slots[one.offset].adjoint += by_offset
        slots[one.loading].adjoint += by_loading
        slots[one.level].adjoint += by_offset * slots[one.loading].value
        slots[one.shift].adjoint += by_shift
        slots[one.sharpness].adjoint += by_log_sharpness / slots[one.sharpness].value
