"""A Gaussian approximation to each count's likelihood. It affects only speed.

Durbin and Koopman (1997) fit theirs at the mode. These are fitted to the draws of warm-up.
"""

import math
from typing import Any

import numpy as np

from pymc_gompertz.kernels.families import score_and_curvature
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.simd.jit import inline

FIELDS = [
    ("count", "f8"),  # 0 in a gap
    ("base", "f8"),  # max(count, 1), or 0 in a gap: the mean from which likelihoods are measured
    ("anchor", "f8"),  # the log mean that `base` stands for
    ("pseudo", "f8"),  # a log expected count
    ("precision", "f8"),
    # The variance of the log count when those were fitted, without and with the dispersion.
    ("counting_noise", "f8"),
    ("noise", "f8"),
]
# Sums over draws. x is measured from the anchor, and the derivatives are weighted by `noise`.
TOTALS = np.dtype([(name, "f8") for name in ("x", "expected", "score", "curvature", "noise")])


def start(cells: Any, given: Observations, counted: Any) -> None:
    """Fill in the `FIELDS`, of records or of a dict of arrays, roughly from the values alone."""
    counts, seen = np.nan_to_num(given.y), ~np.isnan(given.y)
    cells["count"][:] = counts
    cells["base"][:] = seen * np.maximum(counts, 1.0)
    cells["anchor"][:] = np.log(np.maximum(counts, 1.0)) + given.log_unit
    cells["precision"][:] = seen * (counts + 0.5)
    cells["counting_noise"][:] = cells["noise"][:] = 1 / (counts + 0.5)
    cells["pseudo"][:] = np.log(counts + 0.5) + given.log_unit
    _fit_measurements(cells, counted, given.variance, 1.0)


@inline
def accumulate(sums: np.record, family: int, count: float, change: float, k: float) -> None:
    """Add to a count's `TOTALS` a draw of its dispersion and of its log mean less the anchor."""
    sums.x += change
    mean = max(count, 1.0) * math.exp(min(change, 50.0))
    score, curvature = score_and_curvature(family, count, mean, k)
    noise = 1.0 / (count + 0.5) + k  # or the draws with the least would dominate
    sums.expected += mean
    sums.score += score * noise
    sums.curvature += curvature * noise
    sums.noise += noise


def refit(cells: Any, totals: np.ndarray, n: float, counted: Any) -> None:
    """Match each likelihood's average slope and curvature over n draws."""
    mean, expected, score, curvature, noise = (totals[name] / n for name in TOTALS.names or ())
    score, curvature, known = score / noise, curvature / noise, cells["counting_noise"].copy()
    # Without the floor, a count that the model cannot explain would get one endlessly far away.
    curvature = np.maximum(curvature, 0.2 * np.abs(score) + 1e-12)
    cells["pseudo"][:] = cells["anchor"] + mean + score / curvature
    cells["precision"][:] = curvature * (cells["base"] > 0)
    cells["counting_noise"][:] = 1 / np.maximum(expected, 1e-12)
    k = np.maximum(noise - 1 / (cells["count"] + 0.5), 0.0)
    cells["noise"][:] = cells["counting_noise"] + k
    _fit_measurements(cells, counted, known, k + 1e-15)


def _fit_measurements(cells: Any, counted: Any, known: np.ndarray, k: Any) -> None:
    """Let a measurement stand for itself, which is exact. A zero's does not follow the noise."""
    if counted.all():
        return
    exact = ~counted & (cells["count"] > 0)
    own = {"pseudo": cells["anchor"], "precision": 1 / k, "counting_noise": known, "noise": k}
    for name, value in own.items():
        if name.endswith("noise"):
            np.copyto(cells[name], 1e12, where=~counted)
        np.copyto(cells[name], value, where=exact)
