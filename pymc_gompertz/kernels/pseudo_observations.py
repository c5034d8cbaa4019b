"""A Gaussian stand-in for each count's likelihood, fitted in warm-up. It affects only speed."""

import math
from typing import Any

import numpy as np

from pymc_gompertz.kernels.families import score_and_curvature
from pymc_gompertz.kernels.simd.jit import inline

FIELDS = [
    ("count", "f8"),  # 0 in a gap
    ("base", "f8"),  # max(count, 1), or 0 in a gap: the mean from which likelihoods are measured
    ("anchor", "f8"),  # log max(count, 1)
    ("pseudo", "f8"),  # a log expected count
    ("precision", "f8"),
    # The variance of the log count when those were fitted, without and with the dispersion.
    ("counting_noise", "f8"),
    ("noise", "f8"),
]
# Sums over draws. x is measured from the anchor, and the derivatives are weighted by `noise`.
TOTALS = np.dtype([(name, "f8") for name in ("x", "x2", "expected", "score", "curvature", "noise")])


def start(cells: Any, counts: np.ndarray, seen: np.ndarray) -> None:
    """Fill in the `FIELDS`, of records or of a dict of arrays, roughly from the counts alone."""
    cells["count"][:] = counts
    cells["base"][:] = seen * np.maximum(counts, 1.0)
    cells["anchor"][:] = np.log(np.maximum(counts, 1.0))
    cells["precision"][:] = seen * (counts + 0.5)
    cells["counting_noise"][:] = cells["noise"][:] = 1 / (counts + 0.5)
    cells["pseudo"][:] = np.log(counts + 0.5)


@inline
def accumulate(
    sums: np.record, family: int, count: float, anchor: float, change: float, k: float
) -> None:
    """Add to a count's `TOTALS` a draw of its dispersion and its log mean, anchor + change."""
    sums.x += change
    sums.x2 += change**2
    mean = math.exp(min(anchor + change, 50.0))
    score, curvature = score_and_curvature(family, count, mean, k)
    noise = 1.0 / (count + 0.5) + k  # or the draws with the least would dominate
    sums.expected += mean
    sums.score += score * noise
    sums.curvature += curvature * noise
    sums.noise += noise


def refit(cells: Any, totals: np.ndarray, n: float) -> None:
    """Match each likelihood's average slope and curvature over n draws."""
    mean, _, expected, score, curvature, noise = (totals[name] / n for name in TOTALS.names or ())
    score, curvature = score / noise, curvature / noise
    # Without the floor, a count that the model cannot explain would get one endlessly far away.
    curvature = np.maximum(curvature, 0.2 * np.abs(score) + 1e-12)
    cells["pseudo"][:] = cells["anchor"] + mean + score / curvature
    cells["precision"][:] = curvature * (cells["base"] > 0)
    cells["counting_noise"][:] = 1 / np.maximum(expected, 1e-12)
    k = np.maximum(noise - 1 / (cells["count"] + 0.5), 0.0)
    cells["noise"][:] = cells["counting_noise"] + k
