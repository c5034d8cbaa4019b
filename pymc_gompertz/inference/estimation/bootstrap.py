"""Parametric-bootstrap intervals."""

from statistics import NormalDist

import numpy as np

from pymc_gompertz._progress import progress_bar
from pymc_gompertz.inference.estimation.search import is_idle, maximise
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.inference.likelihood.smoothing import smooth
from pymc_gompertz.kernels.process import LEVEL
from pymc_gompertz.model.parameters import PERSISTENCE


def bootstrap_intervals(
    series: SeriesModel,
    values: np.ndarray,
    z: float,
    replicates: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> np.ndarray:
    """Return bias-corrected percentile intervals (Efron 1981), of shape (parameter, 2).

    The correction matters: at 30 years the estimate of b is biased towards −1, and plain
    percentiles would count that bias twice.
    """
    process, k = series.process_at(values)
    if series.start:  # or replicates would begin anywhere in its wide prior
        model = series.model_at(values)
        first = smooth(series, model, 0.5)["z"].iloc[0] + series.log_effort[0]
        process = process._replace(start_mean=first - model.steps[LEVEL, 0], start_variance=0.0)
    estimates: list[np.ndarray] = []
    with progress_bar("Bootstrap", replicates, progressbar) as advance:
        while len(estimates) < replicates:
            twin = series.replicate(process.draw(series.counts.shape, rng), k, rng)
            if np.nansum(twin.counts) > 0:  # as the data had to be
                estimates.append(maximise(twin).values)
                advance(1)

    table, normal = np.array(estimates), NormalDist()
    # A replicate without variance says nothing of b, so it counts against both ends.
    silent = is_idle(series, table)
    result = np.empty((len(values), 2))
    for i, column in enumerate(table.T):
        bias = normal.inv_cdf((np.sum(column < values[i]) + 0.5) / (replicates + 1))
        for side, (sign, limit) in enumerate(((-1, -2.0), (1, 0.0))):
            ends = np.where(silent, limit, column) if i == series.index.get(PERSISTENCE) else column
            share = normal.cdf(2 * bias + sign * z)
            result[i, side] = np.quantile(ends, share, method="higher" if side else "lower")
    return result
