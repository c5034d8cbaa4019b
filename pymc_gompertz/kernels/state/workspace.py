"""How a chain is laid out for the kernels.

A chain's latent variable is x, the log of the expected count: z plus log effort plus the year
effect. Effort is then part of the mean path, like a covariate, and no update needs to know of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes

# Rows of a site's parameters.
THETA1, LOG_VARIANCE, ATANH_R, TREND = range(N_ROWS := 4)
# Places in `Workspace.shared`; MU and SD are followed by one for each row, COEF by each covariate.
MU, SD = 0, N_ROWS
CV, YEAR_SD, YEAR_ATANH_R, COEF = range(2 * N_ROWS, 2 * N_ROWS + 4)
# Beyond this, r rounds to ±1.
LARGEST_ATANH_R = 17.0
SCRATCH_ROWS = 7
# Pieces of the envelope of b's conditional.
ENVELOPE_PIECES = 256


def _floats(*names: str) -> list[tuple]:
    return [(name, "f8") for name in names]


CELL = np.dtype(
    pseudo_observations.FIELDS
    + _floats(
        "x",
        "dispersion",  # k is this times cv², plus the known variance
        "known_variance",
        "log_effort",
        "level",  # known parts of the mean path
        "growth",
        "shift",  # the same with the trend, covariates, effort and year effect
        "intercept",
    )
)
SITE = np.dtype(
    [
        ("value", "f8", N_ROWS),
        ("offset", "f8", N_ROWS),
        ("scale", "f8", N_ROWS),
        ("start_variance", "f8"),
        ("path_moves", "i8"),  # in a sweep
        # The site's likelihood of u = (log variance, atanh r) is about slope·u − u'Cu / 2.
        ("slope", "f8", 2),
        ("curvature", "f8", 3),  # C11, C12, C22
        *_floats("trend_slope", "trend_curvature"),  # the same for its trend
    ]
)
PRIOR = np.dtype(
    _floats("power", "rate", "exponent", "mean", "precision", "flat_r", "lower", "upper", "dof")
)
# One row for each shared unknown that the joint move changes.
AXIS = np.dtype([("place", "i8"), ("centre", "f8")])
# What the model has, and which moves a sweep makes.
PLAN = np.dtype(
    [(name, "?") for name in ("stationary", "walk", "trend", "on_growth", "theta1_scaled")]
    + [("family", "i8"), ("pools_as", "i8"), ("free", "u1", COEF)]
    + [(name, "?") for name in ("tuning", "update_latent")]
    + [(f"move_{what}", "?") for what in ("shared", "sites", "zeros")]
    + [
        (name, "i8") for name in ("collapse_every", "site_every", "lines", "trajectories", "sweeps")
    ],
    align=True,
)
# The values of `trajectories`: warm-up tries the move once, and drops it if it fails.
DROPPED, UNTRIED, KEPT = range(-1, 2)
# The sums that warm-up keeps. A site's are those of `measure_site`.
EVENT_TOTALS = np.dtype(_floats("sweeps", "tried", "accepted"))
SITE_TOTALS = np.dtype(
    _floats("n", "u1", "u2", "by_u1", "by_u2", "c11", "c12", "c22")
    + _floats("trend", "by_trend", "trend_curvature")
)


@inline
def k_of(cell: np.record, cv2: Lanes) -> Lanes:
    """Return the family's k in one cell."""
    return cell.dispersion * cv2 + cell.known_variance


class Workspace(NamedTuple):
    """All the arrays of one chain, for S sites, T times and D shared unknowns.

    Row S of `cells` is the year effect, seen as one more series.
    """

    plan: np.ndarray  # (1,) PLAN
    stream: np.ndarray
    cells: np.ndarray  # (S + 1, T) CELL
    sites: np.ndarray  # (S,) SITE
    covariates: np.ndarray  # (S + 1, T, K)
    shared: np.ndarray  # (COEF + K,)
    priors: np.ndarray  # (COEF + K,) PRIOR
    year: np.ndarray  # (T,)
    tallies: np.ndarray  # rows of (count, dispersion, known variance, how many have them)
    axes: np.ndarray  # (D,) AXIS
    factor: np.ndarray  # (D, D) lower Cholesky factor of the proposal's scale
    spacings: np.ndarray  # of the lattice on each line: the D axes, then the ridge if there is one
    angles: np.ndarray  # (S,) step in angle of the path move
    zeros_spacings: np.ndarray  # (D + 1,) see `move_ignoring_zeros`
    # Scratch: eight candidates at a time.
    proposed: np.ndarray  # (COEF + K, 8)
    site_values: np.ndarray  # (S + 1, N_ROWS, 8)
    paths: np.ndarray  # (S + 1, T, 8)
    work: np.ndarray  # (max(T + 1, D, ENVELOPE_PIECES), SCRATCH_ROWS, 8)


SCRATCH = Workspace._fields[Workspace._fields.index("proposed") :]


class WarmUpSums(NamedTuple):
    """What warm-up learns from: sums over sweeps."""

    events: np.ndarray  # (1,) EVENT_TOTALS
    cells: np.ndarray  # (S, T) those of the pseudo-observations
    sites: np.ndarray  # (S,) SITE_TOTALS
    first: np.ndarray  # (D,) coordinates of the shared unknowns
    second: np.ndarray  # (D, D) their products


class State(NamedTuple):
    """A point of a `Target`'s posterior, or several along leading axes.

    Parts that the target lacks are ignored. Standard deviations and cv are not logged.
    """

    z: np.ndarray  # (S, T)
    sites: np.ndarray  # (N_ROWS, S), fixed and shared values included
    shared: np.ndarray  # (COEF + K,)
    year: np.ndarray  # (T,); a record without a year effect has no room for it


class Record(NamedTuple):
    """Where `run_sweeps` writes n draws."""

    states: State
    stats: np.ndarray  # (n, 2): tries per latent draw; share of joint moves that moved

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Record":
        """Apply a function to every array."""
        return Record(State(*map(function, self.states)), function(self.stats))
