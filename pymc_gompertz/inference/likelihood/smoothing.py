"""Log abundance given all the counts, at known parameters."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymc_gompertz.inference.likelihood.grid_filter import FINENESS, GridFilter, StateSpace
from pymc_gompertz.inference.likelihood.pointwise import checked
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.quadrature.links import LOG_WEIGHT, MASS, POINT
from pymc_gompertz.kernels.quadrature.paths import draw_path


def smooth(series: SeriesModel, model: StateSpace, level: float) -> pd.DataFrame:
    """Return the mean and sd of Z at every time, and the median and interval of exp Z."""
    from scipy.interpolate import CubicSpline

    grid = GridFilter(series.given, np.ones(len(series.counts), dtype=bool))
    checked(grid.loglik(model, 4 * FINENESS), model)
    rows = []
    for node, log_effort in zip(grid.nodes, series.log_effort, strict=True):
        points = grid.points[node["first"] : node["end"]]
        d, mass, log_weight = (points[:, row].ravel() for row in (POINT, MASS, LOG_WEIGHT))
        mode, mean = node["log_unit"] + node["prior_mean"] + node["w"] - log_effort, mass @ d
        fine = np.interp(np.arange(16 * len(d) - 15) / 16, np.arange(len(d)), d)
        below = CubicSpline(d, mass / np.exp(log_weight)).antiderivative()(fine)
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        quantiles = np.interp(shares, np.maximum.accumulate(below / below[-1]), fine)
        abundance = np.exp(np.minimum(mode + quantiles, 700.0))
        rows.append([mode + mean, np.sqrt(mass @ (d - mean) ** 2), *abundance])
    columns = ["z", "z_sd", "abundance", "lower", "upper"]
    return pd.DataFrame(rows, index=series.data.time, columns=columns)


def draw_log_rates(
    given: Observations, models: Iterable[StateSpace], rng: np.random.Generator
) -> np.ndarray:
    """Draw the log rate given the counts, if any, once for each model; shape (draw, time)."""
    n_times = len(given.y)
    grid = GridFilter(given, np.ones(n_times, dtype=bool))
    paths = []
    for model in models:
        grid.nodes["phase"] = rng.random(n_times) - 0.5
        checked(grid.loglik(model), model)
        path = np.empty(n_times)
        draw_path(grid.nodes, grid.points, rng.random(n_times), rng.standard_normal(n_times), path)
        paths.append(path)
    return np.array(paths)
