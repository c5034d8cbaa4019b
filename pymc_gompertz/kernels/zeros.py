"""Joint moves for one series that is mostly zeros.

A rare visitor's posterior reaches to a huge θ2 and a very low θ1. There a zero says only that x
lies below a cliff, and no fixed Gaussian stand-in for it suits every θ2. These moves are blind to
the zeros when they carry the path, which then stretches with θ2 around the positive counts.
"""

from pymc_gompertz.kernels.choice import lattice, tuned_spacing
from pymc_gompertz.kernels.jit import section
from pymc_gompertz.kernels.lanes import splat, store
from pymc_gompertz.kernels.memory import ATANH_R, LOG_THETA2, MU, Memory
from pymc_gompertz.kernels.shared_moves import settle_shared
from pymc_gompertz.kernels.site_moves import move_path
from pymc_gompertz.kernels.sites import propose_current


@section
def move_blind_to_zeros(memory: Memory) -> None:
    """Rotate the path and θ1, then move along log θ2 and along atanh r."""
    plan, spacings = memory.plan[0], memory.blind_spacings
    propose_current(memory)
    spacings[0] = move_path(memory, 0, spacings[0], True)
    for row in (LOG_THETA2, ATANH_R):
        if plan.free[MU + row]:
            propose_current(memory)
            steps, current = lattice(spacings[row], memory.stream)
            store(memory.proposed, MU + row, memory.shared[MU + row] + steps)
            spread = settle_shared(memory, splat(0.0), current, False, True)[1]
            if plan.tuning:
                spacings[row] = tuned_spacing(spacings[row], spread, 2.0)
