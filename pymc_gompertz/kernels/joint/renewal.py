"""Renewing all of one series at once: its parameters and its whole path.

Where pseudo-observations are good, a whole state can be proposed nearly from the posterior. The
lanes hold the current state and three such proposals, and an image of each, at the opposite
quantiles of the parameters. A pair is chosen, and its members are visited in turn, so that their
errors largely cancel in a mean or a median.

At a *brisk* pace the three pairs are offered one after another, which makes six draws of one
weighing, and an image's ε is mirrored too. The skew of small counts' likelihoods would often refuse
those. Then the image keeps ε, and one pair is chosen among all four.
"""

from pymc_gompertz.kernels.joint.gaussian import NOISE
from pymc_gompertz.kernels.joint.shared_moves import adopt_shared, weigh_shared
from pymc_gompertz.kernels.joint.tabulated import propose_tabulated, tabulate
from pymc_gompertz.kernels.joint.transport import Move
from pymc_gompertz.kernels.simd.choice import choose_by_weight, relative_weights
from pymc_gompertz.kernels.simd.jit import inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_numbers, opposite, splat, store, where
from pymc_gompertz.kernels.simd.random import normal_pair, uniform
from pymc_gompertz.kernels.state.workspace import Workspace

_HALF = WIDTH // 2


@inner
def propose_pairs(ws: Workspace) -> None:
    """Weigh the lanes for the visits to come."""
    plan, i = ws.plan[0], lane_numbers()
    if not plan.tabulated:
        tabulate(ws)
        plan.tabulated = True
    weight = propose_tabulated(ws)
    for start in range(0, len(ws.year), 4):
        first, second = normal_pair(ws.stream)
        for t in range(start, min(start + 4, len(ws.year))):
            half = where(t < start + 2, first, second)
            half = where(t % 2 == 0, half, opposite(half))
            store(ws.work, (t, NOISE), where(i < _HALF, half, opposite(half)))  # alike in a pair
    sign, held = where(i < _HALF, 1.0, -1.0 if plan.brisk else 1.0), (i == 0.0) | (i == _HALF)
    move = Move(
        0, where(held, sign, 0.0), where(held, 0.0, sign), redraw_theta1=True, ignore_zeros=False
    )
    weights = relative_weights(weigh_shared(ws, weight, move))[0]
    for lane in range(WIDTH):
        plan.weights[lane] = weights[lane]
    plan.lane, plan.visits_left = 0, WIDTH - 2 if plan.brisk else 2


@inner
def visit(ws: Workspace) -> bool:
    """Try a member of a new pair, or the current state's image. Return whether the state moved."""
    plan, i, u = ws.plan[0], lane_numbers(), uniform(ws.stream)
    weights, lane = plan.weights, plan.lane
    if plan.visits_left % 2 == 0:
        own, pairs = lane % _HALF, splat(0.0)
        for k in range(_HALF):
            if k in (own, plan.visits_left // 2) or not plan.brisk:
                pairs = where(i == k, weights[k] + weights[k + _HALF], pairs)
        pair = choose_by_weight(pairs, own, u)
        if pair != own:
            lane = pair + _HALF * (u[2] * pairs[pair] > weights[pair])
    elif u[0] * weights[lane] < weights[lane ^ _HALF]:
        lane ^= _HALF
    moved, plan.lane = lane != plan.lane, lane
    plan.visits_left -= 1
    if moved:
        adopt_shared(ws, lane)
    return moved
