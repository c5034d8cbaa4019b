"""How a chain is laid out for the kernels.

A chain's latent variable is x, the log of the expected count: z plus log effort plus the year
effect. Effort is then part of the mean path, like a covariate, and no update needs to know of it.
"""

from typing import NamedTuple

import numpy as np

# Rows of a site's parameters.
THETA1, LOG_THETA2, ATANH_R = range(3)
# Places in `Memory.shared`; MU and SD are followed by one for each row, COEF by each covariate.
MU, SD, CV, YEAR_SD, YEAR_ATANH_R, COEF = 0, 3, 6, 7, 8, 9
# Beyond this, r rounds to ±1.
LARGEST_ATANH_R = 17.0
SCRATCH_ROWS = 7
# Cells in the envelope of b's conditional.
ENVELOPE_CELLS = 256


def _floats(*names: str) -> list[tuple]:
    return [(name, "f8") for name in names]


CELL = np.dtype(
    _floats(
        "x",
        "count",  # 0 in a gap
        "base",  # max(count, 1), or 0 in a gap: the mean from which likelihoods are measured
        "anchor",  # log max(count, 1)
        "dispersion",
        "log_effort",
        "level",  # known parts of the mean path
        "growth",
        "shift",  # the same with everything added: x − shift is the AR(1), pushed by `push`
        "push",
        # The Gaussian stand-in for the count's likelihood: its mean and precision, and the
        # variance of the log count when they were fitted, without and with overdispersion.
        "pseudo",
        "precision",
        "poisson_noise",
        "noise",
    )
)
SITE = np.dtype(
    [
        ("value", "f8", 3),
        ("offset", "f8", 3),
        ("scale", "f8", 3),
        # The stand-in for the site's likelihood of u = (log θ2, atanh r): slope·u − u'Cu / 2.
        ("slope", "f8", 2),
        ("curvature", "f8", 3),  # C11, C12, C22
    ]
)
PRIOR = np.dtype(
    _floats("power", "rate", "exponent", "mean", "precision", "flat_r", "lower", "upper")
)
# One row for each shared unknown that the joint move changes.
AXIS = np.dtype([("place", "i8"), ("centre", "f8")])
PLAN = np.dtype(
    [
        # What the model has.
        ("overdispersed", "?"),
        ("on_growth", "?"),
        ("theta1_scaled", "?"),
        ("free", "u1", COEF),
        # Which moves a sweep makes.
        ("tuning", "?"),
        ("update_latent", "?"),
        ("move_shared", "?"),
        ("move_sites", "?"),
        ("move_paths", "?"),
        ("move_blind", "?"),
        ("pinned", "?"),  # the counts fix the path, so the collapsed update replaces the joint move
        ("collapse_every", "i8"),
        ("lines", "i8"),
        ("sweeps", "i8"),
    ],
    align=True,
)


class Memory(NamedTuple):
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
    tallies: np.ndarray  # rows of (count, dispersion, how many cells have them)
    axes: np.ndarray  # (D,) AXIS
    factor: np.ndarray  # (D, D) lower Cholesky factor of the proposal's scale
    spacings: np.ndarray  # of the lattice on each line: the D axes, then the ridge if there is one
    turns: np.ndarray  # (S,) step in angle of the path move
    blind_spacings: np.ndarray  # (D + 1,) see `move_blind_to_zeros`
    # Scratch: eight candidates at a time.
    proposed: np.ndarray  # (COEF + K, 8)
    site_values: np.ndarray  # (S + 1, 3, 8)
    paths: np.ndarray  # (S + 1, T, 8)
    work: np.ndarray  # (max(T, D, ENVELOPE_CELLS), SCRATCH_ROWS, 8)


class Totals(NamedTuple):
    """What warm-up learns from: sums over sweeps."""

    events: np.ndarray  # sweeps; independent proposals of the shared unknowns accepted; cv²
    cells: np.ndarray  # (S, T, 6): see `sweep._accumulate`
    sites: np.ndarray  # (S, 8): see `measure_site`
    first: np.ndarray  # (D,) coordinates of the shared unknowns
    second: np.ndarray  # (D, D) their products


class Record(NamedTuple):
    """Where `run_sweeps` writes n draws."""

    z: np.ndarray  # (n, S, T)
    sites: np.ndarray  # (n, 3, S)
    shared: np.ndarray  # (n, COEF + K)
    year: np.ndarray  # (n, T), or (n, 0) without a year effect
    stats: np.ndarray  # (n, 2): tries per latent draw; share of joint moves that moved
