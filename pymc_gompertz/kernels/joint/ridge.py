"""A lattice along the curved ridge of a scheme's posterior, which straight lines cross slowly.

In short series, sites may differ because their θ1 do or because they wander slowly. This move is
ours. It is a lattice in one coordinate, the sd between sites over the whole sd, with the other
coordinates held, and so is exact given the Jacobian of those coordinates.
"""

import math

from pymc_gompertz.kernels.simd.choice import lattice
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, store
from pymc_gompertz.kernels.state import workspace as w

BETWEEN, WITHIN, PERSISTENCE = w.SD + w.THETA1, w.MU + w.LOG_VARIANCE, w.MU + w.ATANH_R


@inline
def propose_on_ridge(ws: w.Workspace, spacing: float) -> tuple[Lanes, int]:
    """Shift variance between the sites' θ1 and their θ2, keeping the total and roughly σ².

    Put the candidates in `ws.proposed`, and return their log Jacobian and the current lane. One
    beyond an end of the ridge comes out negative or NaN, and gets no weight.
    """
    shared = ws.shared
    between = shared[BETWEEN] ** 2
    spread = shared[w.SD + w.LOG_VARIANCE] * ws.sites[0].scale[w.LOG_VARIANCE]
    within = math.exp(shared[WITHIN] + 0.5 * spread * spread)
    steps, lane = lattice(0.1 * spacing, ws.stream)
    share = math.sqrt(between / (between + within)) + steps
    change = math.log((1.0 - share * share) * (between + within) / within)
    store(ws.proposed, BETWEEN, share * math.sqrt(between + within))
    store(ws.proposed, WITHIN, shared[WITHIN] + change)
    store(ws.proposed, PERSISTENCE, shared[PERSISTENCE] + 0.5 * change)
    return -change, lane
