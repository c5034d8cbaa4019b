"""How a chain is laid out for the kernels.

A chain's latent variable is x, the log of the expected count: z plus log effort plus the year
effect. Effort is then part of the mean path, like a covariate, and no update needs to know of it.
A cell has any number of visits, and each adds an offset of its own to x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes

# The roles of a site's parameters.
THETA1, LOG_VARIANCE, ATANH_R, TREND = range(N_ROLES := 4)
# The places of the shared unknowns. The hyperparameters come first: MU + role is the mean across
# sites, SD + role the sd, and the next two describe the sites' counting error. Covariate k's
# coefficient is at COEF + k, and the detection terms' come after those.
MU, SD = 0, N_ROLES
CV, ERROR_RATIO_SD, OBSERVER_SD = range(2 * N_ROLES, 2 * N_ROLES + 3)
N_HYPERPARAMETERS = OBSERVER_SD
YEAR_SD, YEAR_ATANH_R, YEAR_NOISE_SD, YEAR_DRIFT_SD, COEF = range(CV + 3, CV + 8)
# These are kept on their own scale, where a posterior that reaches down to 0 has no long tail.
# Their priors describe their logs.
POSITIVE = [*(SD + role for role in range(N_ROLES)), CV, ERROR_RATIO_SD, OBSERVER_SD]
POSITIVE += [YEAR_SD, YEAR_NOISE_SD, YEAR_DRIFT_SD]
# The rows of `State.year_parts`.
NOISE, DRIFT = range(2)
# Beyond this, r rounds to ±1.
LARGEST_ATANH_R = 17.0
SCRATCH_ROWS = 9
# How often the envelope of b's conditional can be refined. Each time gains a factor of 8.
ENVELOPE_LEVELS = 128


def _fields(kind: str, *names: str) -> list[tuple]:
    return [(name, kind) for name in names]


CELL = np.dtype(
    _fields("i8", "first_visit", "end_visit")
    + _fields(
        "f8",
        "x",
        "origin",  # a rough x, from which warm-up measures it
        "precision",  # the sum of its visits'
        "log_effort",
        "level",  # known parts of the mean path
        "growth",
        "shift",  # the same with the trend, covariates, effort and year effect
        "intercept",
        "added_variance",  # what a shock adds to σ² in the step into this time
    )
)
VISIT = np.dtype(
    pseudo_observations.FIELDS
    + _fields("i8", "cell", "observer")
    + _fields(
        "f8",
        "usual",  # the mean of its log mean in warm-up
        "dispersion",  # k is this times cv², `limited` by the next, plus the known variance
        "least_shape",
        "known_variance",
        "log_effort",  # the known part of the next
        "offset",  # its log mean less x
    )
)
# Its sites are a stretch of `observed_sites`.
OBSERVER = np.dtype(_fields("f8", "effect", "spacing") + _fields("i8", "first_site", "end_site"))
SITE = np.dtype(
    [
        ("value", "f8", N_ROLES),
        ("offset", "f8", N_ROLES),
        ("scale", "f8", N_ROLES),
        # The site's log-likelihood of u = (log variance, atanh r) is about slope·u − u'Cu / 2.
        ("slope", "f8", 2),
        ("curvature", "f8", 3),  # C11, C12, C22
        *_fields("f8", "trend_slope", "trend_curvature"),  # the same for its trend
        *_fields("f8", "error_slope", "error_curvature"),  # and for the log of its cv
        ("log_error_ratio", "f8"),  # the log of its cv over the shared one
        *_fields("i8", "first_tally", "end_tally"),  # its own, if that is not 0
        ("rotates", "?"),  # whether its path needs rotations
    ],
    align=True,
)
# How many times a count occurs with one dispersion.
TALLY = np.dtype(_fields("f8", "count", "dispersion", "least_shape", "known_variance", "times"))
# The kind of process that a series follows.
FORM = np.dtype([("start_variance", "f8"), *_fields("?", "stationary", "walk")], align=True)
# The fields of a `ScalarPrior`.
PRIOR_TERMS = "power", "rate", "exponent", "mean", "precision", "flat_r", "lower", "upper", "dof"
PRIOR = np.dtype([*_fields("f8", *PRIOR_TERMS), ("positive", "?")], align=True)
# One for each shared unknown that the joint move changes.
AXIS = np.dtype([("place", "i8"), ("centre", "f8")])
# What the model has. `free` says which of the shared unknowns are sampled.
MODEL = np.dtype(
    [
        ("family", "i8"),
        *_fields("f8", "shock_log_odds", "shock_mean", "shock_variance"),
        *_fields("f8", "year_start_mean", "drift_persistence", "least_shape"),
        *_fields("?", "trend", "on_growth", "theta1_scaled", "own_shocks", "shared_shocks"),
        ("offsets", "?"),  # whether any visit can have one
        ("free", "u1", COEF),
    ],
    align=True,
)
# Which updates a sweep makes; see ``sampler/plan.py``.
PLAN = np.dtype(
    [
        *_fields("i8", "lines", "first_line"),  # how many, and the first of those that take turns
        ("alone", "f8"),  # the chance that a site gets its own updates
        *_fields("?", "tuning", "latent", "collapsed", "sites", "centred", "independent"),
        *_fields("?", "rotations", "zeros", "trajectories", "straightening"),
        *_fields("?", "year_slow", "year_quick", "year_shifts", "shock_flips"),
        ("detection_shifts", "?"),
    ],
    align=True,
)
# The sums that warm-up keeps. All of a site's but the last are those of `measure_site`.
SWEEP_SUMS = np.dtype(_fields("f8", "n", "tried", "accepted"))  # of independent proposals
CELL_SUMS = np.dtype(_fields("f8", "x", "x2"))
SITE_SUMS = np.dtype(
    _fields("f8", "n", "u1", "u2", "by_u1", "by_u2", "c11", "c12", "c22")
    + _fields("f8", "trend", "by_trend", "trend_curvature")
    + _fields("f8", "error", "by_error", "error_curvature", "log_sigma2")
)


def limited(error: Any, least_shape: float) -> Any:
    """Add `least_shape` to the inverse of an error's variance. It takes lanes and arrays too."""
    return error / (1.0 + least_shape * error)


limited_in_kernel = inline(limited)


@inline
def error_of(visit: np.record, cv2: Lanes) -> Lanes:
    """Return the part of k that is not known, in one visit or tally."""
    error = visit.dispersion * cv2
    return limited_in_kernel(error, visit.least_shape) if visit.least_shape else error


@inline
def k_of(visit: np.record, cv2: Lanes) -> Lanes:
    """Return the family's k in one visit or tally."""
    return error_of(visit, cv2) + visit.known_variance


class Workspace(NamedTuple):
    """All the arrays of one chain.

    It has S sites, T times, V visits, J observers, K coefficients and D axes.
    """

    model: np.ndarray  # (1,) MODEL
    plan: np.ndarray  # (1,) PLAN
    stream: np.ndarray
    cells: np.ndarray  # (S, T) CELL
    visits: np.ndarray  # (V,) VISIT
    terms: np.ndarray  # (V, detection terms)
    observers: np.ndarray  # (J,) OBSERVER
    observed_sites: np.ndarray
    forms: np.ndarray  # (S + 1,) FORM: the sites', which differ only in start variance; the year's
    sites: np.ndarray  # (S,) SITE
    covariates: np.ndarray  # (S, T, covariates)
    shared: np.ndarray  # (COEF + K,)
    priors: np.ndarray  # (COEF + K,) PRIOR
    year: np.ndarray  # (T,)
    year_parts: np.ndarray  # (2, T)
    shock: np.ndarray  # (T,) 1 where the step into a time has one
    tallies: np.ndarray  # TALLY; none unless the cv is unknown
    axes: np.ndarray  # (D,) AXIS
    factor: np.ndarray  # (D, D) lower Cholesky factor of the proposal's scale
    spacings: np.ndarray  # (D,) of the lattice on each line
    angles: np.ndarray  # (S,) spacing of the angles of each path's rotation
    zeros_spacings: np.ndarray  # (D + 1,) see `move_ignoring_zeros`
    windows: np.ndarray  # (2,) how many times the counts follow the year effect: slow, quick
    shifts: np.ndarray  # (N, COEF + K + J + T) see ``sampler/shifts.py``
    shift_spacings: np.ndarray  # (N,)
    # Scratch: eight candidates at a time.
    proposed: np.ndarray  # (COEF + K, 8)
    proposed_shock: np.ndarray  # (T, 8)
    proposed_offset: np.ndarray  # (V, 8); no room unless there are `offsets`
    observer_change: np.ndarray  # (J or 1, 8); this and the next are 0 between moves
    year_change: np.ndarray  # (T, 8)
    site_values: np.ndarray  # (S, N_ROLES, 8)
    paths: np.ndarray  # (S, T, 8)
    work: np.ndarray  # (max(T + 1, D, ENVELOPE_LEVELS), SCRATCH_ROWS, 8)


SCRATCH = (
    *("proposed", "proposed_shock", "proposed_offset", "observer_change", "year_change"),
    *("site_values", "paths", "work"),
)


@inline
def visits_of_site(ws: Workspace, s: int) -> tuple[int, int]:
    """Return the position of site s's first visit, and that after its last."""
    return ws.cells[s, 0].first_visit, ws.cells[s, ws.cells.shape[1] - 1].end_visit


class WarmUpSums(NamedTuple):
    """What warm-up learns from: sums over sweeps."""

    sweeps: np.ndarray  # (1,) SWEEP_SUMS
    cells: np.ndarray  # (S, T) CELL_SUMS
    visits: np.ndarray  # (V,) those of the pseudo-observations
    sites: np.ndarray  # (S,) SITE_SUMS
    first: np.ndarray  # (D,) coordinates of the shared unknowns
    second: np.ndarray  # (D, D) their products


class State(NamedTuple):
    """A point of a `Target`'s posterior, or several along leading axes.

    Parts that the target lacks are ignored. Standard deviations and cv are not logged. The times
    of shocks are no part of it: each sweep begins by drawing them.
    """

    z: np.ndarray  # (S, T)
    sites: np.ndarray  # (N_ROLES, S), fixed and shared values included
    shared: np.ndarray  # (COEF + K,)
    year: np.ndarray  # (T,); a record without a year effect has no room for it
    year_parts: np.ndarray  # (2, T) its NOISE and its DRIFT; the same
    error_ratios: np.ndarray  # (S,) each site's cv over the shared one; the same
    observers: np.ndarray  # (J,) their effects


class Record(NamedTuple):
    """Where `run_sweeps` writes n draws."""

    states: State
    stats: np.ndarray  # (n, 2): tries per latent draw; share of joint moves that moved

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Record":
        """Apply a function to every array."""
        return Record(State(*map(function, self.states)), function(self.stats))
