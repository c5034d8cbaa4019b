"""Joint moves for one series that is mostly zeros.

A rare visitor's posterior reaches to a huge θ2 and a very low θ1. There a zero says only that x
lies below a cliff, and no fixed pseudo-observation for it suits every θ2. These moves ignore the
zeros when they transport the path, which then stretches with θ2 around the positive counts.

They are ours, and exact as any transport is, since no pseudo-observation enters a weight.
"""

from pymc_gompertz.kernels.joint.shared_moves import settle_shared
from pymc_gompertz.kernels.joint.site_moves import rotate_path
from pymc_gompertz.kernels.joint.sites import propose_current
from pymc_gompertz.kernels.joint.transport import holding
from pymc_gompertz.kernels.simd.choice import lattice, tuned_spacing
from pymc_gompertz.kernels.simd.jit import inner
from pymc_gompertz.kernels.simd.lanes import splat, store
from pymc_gompertz.kernels.state.workspace import Workspace


@inner
def move_ignoring_zeros(ws: Workspace) -> None:
    """Rotate the path and θ1, then move each shared unknown in turn."""
    spacings, n_axes = ws.zeros_spacings, len(ws.axes)
    propose_current(ws)
    spacings[n_axes] = rotate_path(ws, 0, spacings[n_axes], ignore_zeros=True)
    for i in range(n_axes):
        place = ws.axes[i].place
        propose_current(ws)
        steps, current = lattice(spacings[i] * ws.factor[i, i], ws.stream)
        store(ws.proposed, place, ws.shared[place] + steps)
        spread = settle_shared(ws, splat(0.0), holding(current, ignore_zeros=True))[1]
        if ws.plan[0].tuning:
            spacings[i] = tuned_spacing(spacings[i], spread, 10.0)
