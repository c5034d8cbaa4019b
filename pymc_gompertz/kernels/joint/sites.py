"""Weighing one site under eight settings of the shared unknowns.

A site's log θ2 and atanh r are carried along as its path is (see `transport`), one level up:
their likelihood has a Gaussian stand-in too, and their standardised residual ξ is held. A site
with few counts is then in effect non-centred, and one with many centred.
"""

import math

from pymc_gompertz.kernels.joint.transport import Setting, adopt_path, fill_mean, weigh_paths
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, lane_numbers, load, splat, store, where
from pymc_gompertz.kernels.simd.random import logistic, logistic_logpdf
from pymc_gompertz.kernels.state.site_process import persistence
from pymc_gompertz.kernels.state.workspace import (
    ATANH_R,
    COEF,
    CV,
    LOG_THETA2,
    MU,
    SD,
    THETA1,
    Memory,
)


@inline
def propose_current(memory: Memory) -> None:
    """Put the current shared unknowns in every lane of `memory.proposed`."""
    for place in range(len(memory.shared)):
        store(memory.proposed, place, memory.shared[place])


@inline
def _layer(memory: Memory, s: int, row: int) -> tuple[Lanes, Lanes]:
    site = memory.sites[s]
    return (
        site.offset[row] + load(memory.proposed, MU + row),
        site.scale[row] * load(memory.proposed, SD + row),
    )


@inline
def carry_dynamics(memory: Memory, s: int, lane: int, redraw: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Return site s's log θ2 and atanh r in each lane, and their log prior with the Jacobian.

    With `redraw`, the lanes other than the current one draw ξ afresh.
    """
    site = memory.sites[s]
    mean1, sd1 = _layer(memory, s, LOG_THETA2)
    mean2, sd2 = _layer(memory, s, ATANH_R)
    varies1, varies2 = sd1[lane] > 0.0, sd2[lane] > 0.0
    if not (varies1 or varies2):
        return mean1, mean2, splat(0.0)

    # Each is mean + sd × raw. Under the stand-in, raw has precision L L' and mean L'⁻¹ (c1, c2).
    h11, h12, h22 = site.curvature[0], site.curvature[1], site.curvature[2]
    l11: Lanes = math.sqrt(1.0 + sd1 * sd1 * h11)
    l21 = sd1 * sd2 * h12 / l11
    l22: Lanes = math.sqrt(1.0 + sd2 * sd2 * h22 - l21 * l21)
    c1 = sd1 * (site.slope[0] - h11 * mean1 - h12 * mean2) / l11
    c2 = (sd2 * (site.slope[1] - h12 * mean1 - h22 * mean2) - l21 * c1) / l22
    now1 = (site.value[LOG_THETA2] - mean1[lane]) / sd1[lane] if varies1 else 0.0
    now2 = (site.value[ATANH_R] - mean2[lane]) / sd2[lane] if varies2 else 0.0
    xi1 = splat(l11[lane] * now1 + l21[lane] * now2 - c1[lane])
    xi2 = splat(l22[lane] * now2 - c2[lane])

    weight = -math.log(l11 * l22)
    if redraw and varies1:
        xi1 = where(lane_numbers() == lane, xi1, logistic(memory.stream))
        weight -= logistic_logpdf(xi1)
    if redraw and varies2:
        xi2 = where(lane_numbers() == lane, xi2, logistic(memory.stream))
        weight -= logistic_logpdf(xi2)
    raw2 = (c2 + xi2) / l22
    raw1 = (c1 + xi1 - l21 * raw2) / l11
    return mean1 + sd1 * raw1, mean2 + sd2 * raw2, weight - 0.5 * (raw1 * raw1 + raw2 * raw2)


@inner
def weigh_site(
    memory: Memory,
    s: int,
    lane: int,
    log_theta2: Lanes,
    atanh_r: Lanes,
    redraw_theta1: bool,
    turn: tuple[Lanes, Lanes],
    blind: bool,
) -> Lanes:
    """Return site s's log weights under `memory.proposed`, and keep what `adopt_site` needs."""
    plan = memory.plan[0]
    mean, sd = _layer(memory, s, THETA1)
    if plan.theta1_scaled:
        sd *= math.exp(0.5 * log_theta2)
    cv = load(memory.proposed, CV)
    fill_mean(memory, s, persistence(atanh_r)[0])
    weight, theta1 = weigh_paths(
        memory.cells[s],
        Setting(mean, sd, log_theta2, atanh_r, cv * cv, blind),
        lane,
        memory.sites[s].value[THETA1],
        redraw_theta1,
        turn,
        plan.overdispersed,
        memory.work,
        memory.paths[s],
        memory.stream,
    )
    store(memory.site_values, (s, THETA1), theta1)
    store(memory.site_values, (s, LOG_THETA2), log_theta2)
    store(memory.site_values, (s, ATANH_R), atanh_r)
    return weight


@inline
def adopt_site(memory: Memory, s: int, lane: int) -> None:
    """Make one of site s's weighed candidates the current state."""
    for row in range(3):
        memory.sites[s].value[row] = memory.site_values[s, row, lane]
    adopt_path(memory.cells[s], memory.paths[s], lane)


@inline
def refresh_mean_path(memory: Memory) -> None:
    """Add up each cell's `shift` and `push`, after a change to one of their parts."""
    on_growth = memory.plan[0].on_growth
    n_covariates = memory.covariates.shape[2]
    for s in range(len(memory.sites)):
        for t in range(len(memory.year)):
            cell = memory.cells[s, t]
            effect = 0.0
            for k in range(n_covariates):
                effect += memory.shared[COEF + k] * memory.covariates[s, t, k]
            cell.shift = cell.log_effort + cell.level + memory.year[t] + effect * (not on_growth)
            cell.push = cell.growth + effect * on_growth
