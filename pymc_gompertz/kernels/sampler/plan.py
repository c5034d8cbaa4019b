"""Which updates a sweep makes: at first all that suit the model, then those that the data need.

Every plan samples the same posterior, so the thresholds here affect speed alone.
``benchmarks/moves.py`` measures what each optional move gains.
"""

import numpy as np

from pymc_gompertz.kernels.joint.trajectory.straightening import BETWEEN, PERSISTENCE, WITHIN
from pymc_gompertz.kernels.sampler.tuning import Mixing
from pymc_gompertz.kernels.state import workspace as w

# Fields of `PLAN`. A site's own move is not among them, as nothing else changes its ξ.
# To measure a move, take its name out of this set.
OPTIONAL_MOVES = frozenset(
    {"independent", "centred", "lines", "rotations", "zeros", "trajectories"}
    | {"straightening", "year_slow", "year_quick", "year_shifts", "shock_flips"}
    | {"detection_shifts"}
)
_ALL_MOVES = OPTIONAL_MOVES

# Under this blur the counts pin the path, and the paper's draws alone are all but independent.
_PINNED = 0.02
# Independent proposals that are accepted this often leave nothing for the lines to do. They miss
# the funnel where a dispersion or θ2 nears 0, so with a dispersion they must do better.
_ACCEPTED_ALONE, _ACCEPTED_WITH_DISPERSION = 0.8, 0.88
# With several sites the approximations' errors add up, so lines are always made. Below this they
# do most of the work.
_ACCEPTED_BY_SITES = 0.4
# Lines in a sweep. Each costs a pass over the counts. The most cover every axis of one series with
# a trend, a dispersion and a covariate.
_FEW_LINES, _MOST_LINES = 2, 6
# From here on, trajectories gained on every real scheme that was tried. Smaller schemes fit in
# seconds without them, and are spared their compiling.
MANY_SITES = 32
# Trajectories move every site, so a site's own updates are needed only to reach its far tails.
_CHANCE_BESIDE_TRAJECTORIES = 0.3
# A rotation adds a third to the cost of a sweep without lines, and little to one with them. These
# are the crawls from which it repays that.
_CRAWL_WITHOUT_LINES, _CRAWL_WITH_LINES = 4.0, 1.7


def plan_paper(ws: w.Workspace, *, latent: bool, collapsed: bool) -> None:
    """Plan the paper's exact draws. Every other plan adds to these."""
    ws.plan["latent"], ws.plan["collapsed"], ws.plan["alone"] = latent, collapsed, 1.0


def paper_suffices(ws: w.Workspace) -> bool:
    """Return whether the paper's draws, as planned, update every unknown."""
    free = ws.model[0]["free"]
    if free[w.CV :].any() or len(ws.shared) > w.COEF:
        return False
    return bool(ws.plan[0]["collapsed"] or not (free.any() or ws.sites["scale"].any()))


def plan_exploration(ws: w.Workspace) -> None:
    """Plan every move that suits the model, so that each is tuned and every mode is found."""
    plan, free, n_axes = ws.plan[0], ws.model[0]["free"], len(ws.axes)
    for name in _ALL_MOVES:
        plan[name] = name in OPTIONAL_MOVES
    plan["tuning"], plan["trajectories"] = True, False
    plan["independent"] &= n_axes > 0
    plan["centred"] &= n_axes > 0 and len(ws.sites) > 1
    plan["straightening"] &= free[[BETWEEN, WITHIN, PERSISTENCE]].all()
    plan["detection_shifts"] &= len(ws.shifts) > 0
    plan["first_line"], plan["lines"] = 0, plan["lines"] * n_axes
    plan["sites"], plan["alone"] = _sites_need_moves(ws), 1.0
    plan["zeros"] &= _zeros_per_positive_count(ws) > 1
    ws.sites["rotates"] = True


def plan_way_in(ws: w.Workspace, *, fitted: bool) -> None:
    """Plan the first sweeps of a large scheme, for which lines along every axis cost too much.

    Trajectories join in once the pseudo-observations have been `fitted`.
    """
    if _trajectories_suit(ws):
        _choose_trajectories(ws)
        plan = ws.plan[0]
        if plan["lines"]:
            plan["lines"] = min(len(ws.axes) - plan["first_line"], _MOST_LINES)
        if not fitted:
            plan["trajectories"], plan["alone"] = False, 1.0


def choose_moves(ws: w.Workspace, mixing: Mixing, *, allow_trajectories: bool) -> None:
    """Plan the moves that these data need."""
    plan = ws.plan[0]
    plan_exploration(ws)
    if mixing.blur < _PINNED and paper_suffices(ws):
        plan["independent"], plan["lines"], plan["zeros"] = False, 0, False
    elif len(ws.sites) == 1:
        _choose_for_series(ws, mixing.acceptance)
    elif allow_trajectories and _trajectories_suit(ws):
        _choose_trajectories(ws)
    else:
        stuck = mixing.acceptance < _ACCEPTED_BY_SITES
        plan["lines"] = min(plan["lines"], _MOST_LINES if stuck else _FEW_LINES)
    ws.sites["rotates"] = mixing.crawl > (
        _CRAWL_WITH_LINES if plan["lines"] else _CRAWL_WITHOUT_LINES
    )


def _choose_for_series(ws: w.Workspace, acceptance: float) -> None:
    plan = ws.plan[0]
    enough = _ACCEPTED_WITH_DISPERSION if ws.model[0]["free"][w.CV] else _ACCEPTED_ALONE
    if acceptance < enough:
        plan["lines"] = min(plan["lines"], _MOST_LINES)
        return
    plan["lines"] = 0
    # A very rare visitor's far tail may not have been seen yet, so its moves stay.
    plan["zeros"] &= _zeros_per_positive_count(ws) > 2


def _choose_trajectories(ws: w.Workspace) -> None:
    """Let trajectories move the hyperparameters and the sites, and lines any coefficients."""
    plan = ws.plan[0]
    plan["trajectories"] = True
    plan["independent"] = plan["rotations"] = False
    plan["alone"] = _CHANCE_BESIDE_TRAJECTORIES
    plan["first_line"] = np.sum(ws.axes["place"] < w.N_HYPERPARAMETERS)  # their axes come first
    plan["lines"] = min(plan["lines"], _FEW_LINES, len(ws.axes) - plan["first_line"])


def _trajectories_suit(ws: w.Workspace) -> bool:
    """Return whether trajectories are worth making, and can take the model."""
    if "trajectories" not in OPTIONAL_MOVES or len(ws.sites) < MANY_SITES:
        return False
    if ws.model[0]["theta1_scaled"]:
        return False
    return bool(np.any(ws.axes["place"] < w.N_HYPERPARAMETERS))


def _sites_need_moves(ws: w.Workspace) -> bool:
    """Return whether a site has a parameter of its own that the shared moves do not redraw."""
    roles = [w.LOG_VARIANCE, w.ATANH_R, w.TREND]
    if len(ws.sites) > 1 or len(ws.axes) == 0:  # or the independent proposals redraw θ1
        roles.append(w.THETA1)
    return bool(ws.sites["scale"][:, roles].any() or ws.model[0]["free"][w.ERROR_RATIO_SD])


def _zeros_per_positive_count(ws: w.Workspace) -> float:
    """Return that of one series. Several sites do not wander so far, and count as having none."""
    if len(ws.sites) > 1:
        return 0.0
    positive = int(np.count_nonzero(ws.visits["count"]))
    return (len(ws.visits) - positive) / max(positive, 1e-9)
