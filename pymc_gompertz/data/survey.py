"""Counts on a grid, before they become a `CountData`."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Survey(NamedTuple):
    """Checked arrays with a leading site axis, also for one series."""

    counts: np.ndarray
    time: pd.Index
    site: pd.Index | None
    effort: np.ndarray | None
    covariates: np.ndarray
    covariate_names: tuple[str, ...]
    notes: tuple[str, ...] = ()
