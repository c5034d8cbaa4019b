"""The regular grid behind a set of times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.errors import DataError


class Grid(NamedTuple):
    """The labels of a complete grid, and the position on it of each time given."""

    labels: pd.Index
    positions: np.ndarray
    notes: tuple[str, ...] = ()


def make_grid(times: Any) -> Grid:
    """Place times, in any order, on a regular grid."""
    values = np.asarray(times)
    if values.dtype.kind not in "iuf" or (values != np.rint(values)).any():
        raise DataError("Times must be whole numbers.")
    values = values.astype(np.int64)
    step = int(np.gcd.reduce(np.diff(np.unique(values)))) or 1
    labels = pd.Index(np.arange(values.min(), values.max() + 1, step))
    return Grid(labels, (values - values.min()) // step)


def continue_labels(labels: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow those of a grid."""
    step = labels[1] - labels[0] if len(labels) > 1 else 1
    return pd.Index(labels[-1] + step * np.arange(1, horizon + 1))
