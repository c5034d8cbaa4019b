"""Visits among a fit's constant data, and back.

A PyMC model can hand text on to its draws only as labels, so categories are stored as numbers,
and each column's label is the JSON of its name, its categories and whether they are ordered.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.visits import Visits

_VISIT, _COLUMN = "observation", "visit_column"


def _columns(visits: Visits) -> dict[str | None, Any]:
    """Return the detection columns by name, and any observers under None."""
    observers = [] if visits.observer is None else [(None, visits.observer)]
    return dict([*visits.detection.items(), *observers])


def coords(visits: Visits) -> dict[str, Any]:
    """Return the labels of the dimensions that `constant_data` uses."""
    labels = [
        [name, list(x.categories), bool(x.ordered)] if isinstance(x, pd.Categorical) else [name]
        for name, x in _columns(visits).items()
    ]
    return {_VISIT: np.arange(len(visits.cell)), _COLUMN: [*map(json.dumps, labels)]}


def constant_data(visits: Visits) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the dimensions and values of all that describes the visits, but their counts."""
    columns = [getattr(x, "codes", x) for x in _columns(visits).values()]
    found: dict[str, Any] = {
        "visit_cell": ((_VISIT,), visits.cell.astype(np.int32)),
        "visit_effort": ((_VISIT,), visits.effort),
        "visit_columns": ((_VISIT, _COLUMN), np.column_stack(columns).astype(float)),
    }
    return found if visits.se is None else found | {"visit_se_log": ((_VISIT,), visits.se)}


def read_visits(counts: np.ndarray, constants: Any) -> Visits | None:
    """Return the visits that `constant_data` wrote, if it did."""
    if "visit_cell" not in constants:
        return None
    columns = {}
    for label, x in zip(
        constants[_COLUMN].values, constants["visit_columns"].values.T, strict=True
    ):
        name, *categories = json.loads(str(label))
        columns[name] = pd.Categorical.from_codes(x.astype(int), *categories) if categories else x
    cell, effort = constants["visit_cell"].values.astype(int), constants["visit_effort"].values
    se = constants["visit_se_log"].values if "visit_se_log" in constants else None
    observer = columns.pop(None, None)
    return Visits(cell, counts.astype(float), effort, se, columns, observer)
