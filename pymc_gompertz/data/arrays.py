"""Lists, arrays and Series to counts on a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.grid import make_grid
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.errors import DataError


def from_arrays(counts: Any, time: Any, site: Any, effort: Any, covariates: Any) -> Survey:
    """Check array input and put it on its grid."""
    if isinstance(counts, pd.Series) and time is None:
        time = counts.index
    values = np.atleast_2d(np.asarray(counts, dtype=float))
    if ((values < 0) | (values % 1 > 0)).any():
        raise DataError("Counts must be whole numbers, zero or more.")
    grid = make_grid(np.arange(values.shape[1]) if time is None else time)

    def spread(array: Any) -> np.ndarray:
        full = np.full((len(values), len(grid.labels)), np.nan)
        full[:, grid.positions] = array
        return full

    columns = named_covariates(covariates)
    x = np.empty((len(values), len(grid.labels), len(columns)))
    for k, column in enumerate(columns.values()):
        x[..., k] = spread(column)
    sites = pd.Index(np.arange(len(values)) if site is None else site)
    efforts = None if effort is None else spread(effort)
    return Survey(spread(values), grid.labels, sites, efforts, x, tuple(columns))


def named_covariates(covariates: Any) -> dict[str, Any]:
    """Split covariates in any accepted form into one array for each name."""
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping | pd.DataFrame):
        return {str(name): column for name, column in covariates.items()}
    array = np.asarray(covariates, dtype=float)
    array = array[:, None] if array.ndim == 1 else array
    return {f"x{k + 1}": array[..., k] for k in range(array.shape[-1])}
