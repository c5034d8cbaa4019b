"""The grid filter's view of one series: a chain of nodes around the most likely path.

A node is a time with a count; gaps are stepped over in closed form. With w the departure of
the log rate from its prior mean, node t is tied to the one before by the link
w_t = r_t w_{t−1} + N(0, v_t). The filter works in d = w − ŵ, where ŵ is the joint mode. The
terms linear in d cancel there, which leaves::

    log p(y, w) = Σ constant_t + Σ factor_t(d_t) + Σ log N(d_t − r_t d_{t−1}; 0, v_t)

Each factor is concave with its maximum near 0, so no count and no parameter can overflow the sums.
The identity holds whether or not ŵ is the exact mode.
"""

import math
from typing import Any

import numpy as np

from pymc_gompertz.kernels.families import (
    cliff,
    loglik_at_anchor,
    loglik_change,
    score_and_curvature,
)
from pymc_gompertz.kernels.families.poisson import CLIFF
from pymc_gompertz.kernels.process import INTERCEPT, LEVEL, SLOPE, VARIANCE
from pymc_gompertz.kernels.simd.elementary import maximum, minimum
from pymc_gompertz.kernels.simd.jit import inline, inner, kernel
from pymc_gompertz.kernels.simd.lanes import Lanes

# In annotations: one element of an array of `NODE`.
Node = Any

_FLOAT_FIELDS = (
    *("y", "log_unit", "known_variance"),  # its `Observations`
    "k",  # the dispersion, with the known variance
    "cliff",  # the family's: the greatest curvature that the grid must resolve
    "prior_mean",  # of the log rate, in units
    *("r", "v"),  # the link into it
    *("w", "pull"),  # the mode, and its innovation over v: the slope of the link's log density
    *("next_w", "next_pull"),  # the same after the next Newton step
    *("mean", "shift"),  # the log rate at the mode is log(mean) + shift
    *("slope", "curvature"),  # of the count's log-likelihood there
    "tilt",  # the slope that the links cancel, which is `slope` if the mode is exact
    *("top", "constant"),  # the log-likelihood's change over `shift`; constant_t
    "pseudo_precision",  # of a Gaussian stand-in for the count, which sizes the grids
    *("predicted_variance", "later_precision", "variance"),  # given earlier, later and all of those
    *("spacing", "coarse"),  # between points where the likelihood bends, and more away from there
    *("start", "step", "phase"),  # the points' numbers, as `position` takes them
    *("scale", "total"),  # the log of the message's maximum; the sum of the messages' product
    "mean_pull",  # the posterior mean of the innovation over v
)
NODE = np.dtype(
    [(name, np.int64) for name in ("time", "family", "first", "end")]  # its blocks of the grid
    + [(name, np.float64) for name in _FLOAT_FIELDS]
    + [("stiff", np.bool_)],
    align=True,
)

_SMALLEST_VARIANCE = 1e-60
_LARGEST_LOG_MEAN = 300.0


@inner
def count_change(node: Node, d: Lanes) -> Lanes:
    """Return the count's log-likelihood at d, less that at the mode."""
    if math.isnan(node.y):
        return 0.0 * d
    return loglik_change(node.family, d + node.shift, node.y, node.mean, node.k) - node.top


@inner
def _expand_at(node: Node, w: float) -> float:
    """Expand the count's log-likelihood around w, and return it without its constant."""
    log_rate = node.prior_mean + w
    anchor = minimum(maximum(log_rate, -_LARGEST_LOG_MEAN), _LARGEST_LOG_MEAN)
    node.mean, node.shift = math.exp(anchor), log_rate - anchor
    node.slope = node.curvature = node.top = 0.0
    if math.isnan(node.y):
        return 0.0
    node.slope, node.curvature = score_and_curvature(node.family, node.y, node.mean, node.k)
    if node.shift != 0:
        node.top = count_change(node, 0.0)
    n = maximum(node.y, 1.0)
    return loglik_change(node.family, log_rate - math.log(n), node.y, n, node.k)


@inner
def _newton_step(nodes: np.ndarray) -> float:
    """Fill in Newton's next path, and return the squared length of the step.

    It is a backward information filter and a forward pass. Neither divides by v, so they hold as
    it goes to 0.
    """
    precision = information = 0.0
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        precision += node.curvature
        information += node.curvature * node.w + node.slope
        shrink = 1.0 / (1.0 + node.v * precision)
        node.later_precision, node.next_pull = precision * shrink, information * shrink
        precision, information = node.r**2 * node.later_precision, node.r * node.next_pull
    w = length = 0.0
    for node in nodes:
        node.next_pull -= node.later_precision * node.r * w
        w = node.next_w = node.r * w + node.v * node.next_pull
        length += node.curvature * (w - node.w) ** 2 + node.v * (node.next_pull - node.pull) ** 2
    return length


@inner
def _log_density(nodes: np.ndarray, share: float) -> float:
    """Return the joint log density a share of the way to the proposed path."""
    result = 0.0
    for node in nodes:
        pull = (1.0 - share) * node.pull + share * node.next_pull
        result += _expand_at(node, (1.0 - share) * node.w + share * node.next_w)
        result -= 0.5 * node.v * pull * pull
    return result


@inner
def _find_mode(nodes: np.ndarray, k: float) -> bool:
    """Find the joint mode by Newton's method, starting from the counts.

    A censored value's likelihood is flat up to its limit and then falls steeply, so Newton's steps
    overshoot it. Its variance is therefore raised by `blur` at first, and then less and less.
    """
    w, blur, sharpest = 0.0, math.inf, sharpest_cliff(nodes)
    for node in nodes:
        expected = node.r * w
        w = math.log(node.y + 0.5) - node.prior_mean if node.y >= 0 else expected
        if node.y == 0:
            w = minimum(w, expected)
        node.w = node.next_w = w
        node.pull = node.next_pull = (w - expected) / node.v
        blur = minimum(blur, node.v)
    while True:
        blur = 0.04 * blur if sharpest > CLIFF and blur * sharpest > 100.0 else 0.0
        for node in nodes:
            node.k = k + node.known_variance + blur
        if not _damped_newton(nodes):
            return False
        if blur == 0.0:
            return True


@inner
def _damped_newton(nodes: np.ndarray) -> bool:
    """Go to the next path, then on by damped Newton steps."""
    height, length = -math.inf, math.inf
    for _ in range(500):
        share = 1.0
        reached = _log_density(nodes, share)
        slack = 0.01 if length <= 1e-4 else 0.0  # near the mode, rounding can hide a gain
        while not reached >= height - 1e-12 * abs(height) - slack:
            share *= 0.5
            if share < 1e-30:
                return False
            reached = _log_density(nodes, share)
        for node in nodes:
            node.w = (1.0 - share) * node.w + share * node.next_w
            node.pull = (1.0 - share) * node.pull + share * node.next_pull
        if length < 1e-3:
            for node in nodes:
                node.next_w, node.next_pull = node.w, node.pull
            return True
        height, length = reached, _newton_step(nodes)
    return False


@inner
def sharpest_cliff(nodes: np.ndarray) -> float:
    """Return the greatest curvature that a message can get from a likelihood's steep side."""
    result = 0.0
    for node in nodes:
        result = maximum(result, node.cliff)
    return result


@inline
def take_step(steps: np.ndarray, time: int, mean: float, r: float, v: float) -> tuple:
    """Extend a prior mean, and a link's slope and variance, by the step into `time`."""
    slope = steps[SLOPE, time]
    return steps[INTERCEPT, time] + slope * mean, slope * r, slope**2 * v + steps[VARIANCE, time]


@kernel
def centre_nodes(nodes: np.ndarray, steps: np.ndarray, family: int, k: float) -> bool:
    """Set the links and the mode of nodes that have a `time` and `Observations`; False on failure.

    `steps` are those of the log rate's `Process`.
    """
    after, mean = 0, 0.0
    for node in nodes:
        r, v = 1.0, 0.0
        for time in range(after, node.time + 1):
            mean, r, v = take_step(steps, time, mean, r, v)
        node.family, node.prior_mean = family, steps[LEVEL, node.time] + mean - node.log_unit
        node.cliff = cliff(family, node.y, 0.0, k + node.known_variance)[0]
        node.r, node.v, after = r, maximum(v, _SMALLEST_VARIANCE), node.time + 1
    if not _find_mode(nodes, k):
        return False
    onward = 0.0
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        node.tilt, onward = node.pull - onward, node.r * node.pull
        node.constant = _expand_at(node, node.w) - 0.5 * node.v * node.pull**2
        if node.y >= 0:
            node.constant += loglik_at_anchor(family, node.y, node.k)
    return True
