"""Joint moves for one series that is mostly zeros.

A rare visitor's posterior reaches to a huge θ2 and a very low θ1. There a zero says only that x
lies below a cliff, and no fixed Gaussian stand-in for it suits every θ2. These moves are blind to
the zeros when they carry the path, which then stretches with θ2 around the positive counts.
"""

from pymc_gompertz.kernels.joint.shared_moves import settle_shared
from pymc_gompertz.kernels.joint.site_moves import move_path
from pymc_gompertz.kernels.joint.sites import propose_current
from pymc_gompertz.kernels.simd.choice import lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import section
from pymc_gompertz.kernels.simd.lanes import splat, store
from pymc_gompertz.kernels.state.workspace import Memory


@section
def move_blind_to_zeros(memory: Memory) -> None:
    """Rotate the path and θ1, then move each shared unknown in turn."""
    spacings, n_axes = memory.blind_spacings, len(memory.axes)
    propose_current(memory)
    spacings[n_axes] = move_path(memory, 0, spacings[n_axes], True)
    for i in range(n_axes):
        place = memory.axes[i].place
        propose_current(memory)
        steps, current = lattice(spacings[i] * memory.factor[i, i], memory.stream)
        store(memory.proposed, place, memory.shared[place] + steps)
        spread = settle_shared(memory, splat(0.0), current, False, True)[1]
        if memory.plan[0].tuning:
            spacings[i] = tuned_spacing(spacings[i], spread, 10.0)
