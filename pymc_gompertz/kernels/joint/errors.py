"""Counting error that differs between sites: site s has the shared cv times a ratio of its own.

The log ratios are N(0, sd²). Each moves with its site's path transported. Their sd is interwoven
(Yu and Meng 2011): it moves once with every site's cv held, which suits sites with many counts, and
once with the standardised log ratios held, which suits those with few.
"""

import math

from pymc_gompertz.kernels.families import loglik_at_anchor
from pymc_gompertz.kernels.gibbs.hyper import move_sd
from pymc_gompertz.kernels.joint import sites
from pymc_gompertz.kernels.joint.transport import holding
from pymc_gompertz.kernels.simd.choice import choose, lattice, some_spacing
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, splat, store
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.priors import log_prior

# In sds. Few sites lie further out.
_HIGHEST_PIVOT = 3.0


@inline
def weigh_tallies(ws: w.Workspace, first: int, end: int, cv: Lanes) -> Lanes:
    """Return the part of some counts' log-likelihood that depends on the cv and not on the path."""
    weight = splat(0.0)
    for i in range(first, end):
        tally = ws.tallies[i]
        k = w.k_of(tally, cv * cv)
        weight += tally.times * loglik_at_anchor(ws.model[0].family, tally.count, k)
    return weight


@inner
def weigh_change(ws: w.Workspace, s: int, change: Lanes, current: int) -> Lanes:
    """Return site s's log weights if its log ratio were changed so."""
    site, cv = ws.sites[s], ws.shared[w.CV] * math.exp(change)
    store(ws.proposed, w.CV, cv)
    weight = sites.weigh_site(ws, s, sites.current_candidates(ws, s), holding(current))
    store(ws.proposed, w.CV, ws.shared[w.CV])
    return weight + weigh_tallies(ws, site.first_tally, site.end_tally, cv)


@inner
def add_to_log_ratio(ws: w.Workspace, s: int, change: float) -> None:
    """Change site s's ratio, wherever it is kept."""
    site = ws.sites[s]
    site.log_error_ratio += change
    dispersion = math.exp(2.0 * site.log_error_ratio)
    first, end = w.visits_of_site(ws, s)
    for v in range(first, end):
        ws.visits[v].dispersion = dispersion
    for i in range(site.first_tally, site.end_tally):
        ws.tallies[i].dispersion = dispersion


@inline
def move_ratio(ws: w.Workspace, s: int) -> None:
    """Move site s's ratio. It expects the current shared unknowns in `ws.proposed`."""
    sd = ws.shared[w.ERROR_RATIO_SD]
    change, current = lattice(min(sd, some_spacing(0.15, 1.0, ws.stream)), ws.stream)
    standard = (ws.sites[s].log_error_ratio + change) / sd
    weight = weigh_change(ws, s, change, current) - 0.5 * standard * standard
    lane = choose(weight, current, ws.stream)[0]
    if lane != current:
        sites.adopt_site(ws, s, lane)
        add_to_log_ratio(ws, s, change[lane])


@inline
def _stretch_ratios(ws: w.Workspace) -> None:
    """Move the sd and every log ratio in proportion, and the shared cv against them.

    The cv of a site that is `pivot` sds above the rest stays. Often only such sites show any error.
    """
    pivot = max(_HIGHEST_PIVOT * (1.5 * uniform(ws.stream)[0] - 0.5), 0.0)
    steps, current = lattice(some_spacing(len(ws.sites) ** -0.5, 0.7, ws.stream), ws.stream)
    stretch: Lanes = math.expm1(steps)
    sd = ws.shared[w.ERROR_RATIO_SD] * (1.0 + stretch)
    fall = pivot * stretch * ws.shared[w.ERROR_RATIO_SD]
    cv = ws.shared[w.CV] * math.exp(-fall)
    weight = (
        log_prior(ws.priors, w.ERROR_RATIO_SD, sd) + steps + log_prior(ws.priors, w.CV, cv) - fall
    )
    for s in range(len(ws.sites)):
        weight += weigh_change(ws, s, stretch * ws.sites[s].log_error_ratio - fall, current)
    lane = choose(weight, current, ws.stream)[0]
    if lane != current:
        ws.shared[w.ERROR_RATIO_SD], ws.shared[w.CV] = sd[lane], cv[lane]
        for s in range(len(ws.sites)):
            sites.adopt_site(ws, s, lane)
            add_to_log_ratio(ws, s, stretch[lane] * ws.sites[s].log_error_ratio)


@inline
def _move_given_sites(ws: w.Workspace) -> None:
    """Move the shared cv and then the sd, holding every site's own cv."""
    n, mean, squares = len(ws.sites), 0.0, 0.0
    for s in range(n):
        mean += ws.sites[s].log_error_ratio / n
    sd = ws.shared[w.ERROR_RATIO_SD]
    steps, current = lattice(sd / math.sqrt(n), ws.stream)
    cv, off = ws.shared[w.CV] * math.exp(steps), (mean - steps) / sd
    weight = log_prior(ws.priors, w.CV, cv) + steps - 0.5 * n * off * off
    lane = choose(weight, current, ws.stream)[0]
    ws.shared[w.CV] = cv[lane]
    for s in range(n):
        add_to_log_ratio(ws, s, -steps[lane])
        squares += ws.sites[s].log_error_ratio ** 2
    move_sd(ws, w.ERROR_RATIO_SD, n, squares)


@inner
def update_error_spread(ws: w.Workspace) -> None:
    """Update the ratios' sd and the shared cv."""
    if not ws.plan[0].trajectories:  # which do the same, and go further
        sites.propose_current(ws)
        _stretch_ratios(ws)
    _move_given_sites(ws)
