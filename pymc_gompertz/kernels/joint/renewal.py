"""Renewing all of one series at once: its parameters and its whole path.

Where pseudo-observations are good, a whole state can be proposed nearly from the posterior. The
lanes hold the current state and three such proposals, and an image of each, with the same ε and the
opposite quantiles of the parameters. One of the four pairs is chosen, and then its members are
visited in turn. So one weighing makes two draws, whose errors largely cancel in a mean or a median.
The path is not mirrored too, as the skew of small counts' likelihoods would often refuse that.
"""

import math

from pymc_gompertz.kernels.joint.gaussian import NOISE
from pymc_gompertz.kernels.joint.shared_moves import adopt_shared, weigh_shared
from pymc_gompertz.kernels.joint.tabulated import propose_tabulated, tabulate
from pymc_gompertz.kernels.joint.transport import Move
from pymc_gompertz.kernels.simd.choice import choose, relative_weights
from pymc_gompertz.kernels.simd.jit import section
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_numbers, opposite, store, where
from pymc_gompertz.kernels.simd.random import normal_pair, uniform
from pymc_gompertz.kernels.state.workspace import NO_LANE, Workspace

_HALF = WIDTH // 2


@section
def renew(ws: Workspace) -> bool:
    """Go to a member of a pair, and decide on its image. Return whether the pair is new."""
    stream, i = ws.stream, lane_numbers()
    if not ws.plan[0].tabulated:
        tabulate(ws)
        ws.plan[0].tabulated = True
    weight = propose_tabulated(ws)
    for start in range(0, len(ws.year), 4):
        first, second = normal_pair(stream)
        for t in range(start, min(start + 4, len(ws.year))):
            half = where(t < start + 2, first, second)
            half = where(t % 2 == 0, half, opposite(half))
            store(ws.work, (t, NOISE), where(i < _HALF, half, opposite(half)))  # alike in a pair
    held = where((i == 0.0) | (i == _HALF), 1.0, 0.0 * i)
    move = Move(0, held, 1.0 - held, redraw_theta1=True, ignore_zeros=False)
    weights = relative_weights(weigh_shared(ws, weight, move))[0]

    pairs = weights + opposite(weights)
    lane = choose(where(i < _HALF, math.log(pairs), -math.inf), 0, stream)[0]
    u, is_new = uniform(stream), lane != 0
    if is_new:
        lane += _HALF * (u[0] * pairs[lane] > weights[lane])
        adopt_shared(ws, lane)
    image = lane ^ _HALF
    ws.plan[0].next_lane = image if u[1] * weights[lane] < weights[image] else WIDTH
    return is_new


@section
def reflect(ws: Workspace) -> bool:
    """Make the second draw of the pair that `renew` chose. Return whether it differs."""
    lane, ws.plan[0].next_lane = ws.plan[0].next_lane, NO_LANE
    if lane < WIDTH:
        adopt_shared(ws, lane)
    return lane < WIDTH
