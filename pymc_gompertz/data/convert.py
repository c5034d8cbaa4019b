"""Whatever holds counts in Python, to counts on a grid."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.arrays import from_arrays
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.extract import from_table
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import table_from_frame
from pymc_gompertz.errors import DataError


def to_survey(
    counts: Any,
    time: Any = None,
    site: Any = None,
    effort: Any = None,
    covariates: Any = None,
    *,
    by_series: bool = False,
    detection: Any = None,
    observer: Any = None,
    **measure: Any,
) -> Survey:
    """Check counts in any container; `by_series` keeps a bad value from stopping other sites.

    `measure` is any of ``kind``, ``se``, ``se_scale``, ``limits`` and ``limits_prob``.
    """
    names = Names(
        time, None, site, effort, covariates, detection=detection, observer=observer, **measure
    )
    if isinstance(counts, str | PathLike):
        raise DataError(f"To use a file, read it first: read_counts({str(counts)[:200]!r}).")
    if isinstance(counts, pd.Series) and isinstance(counts.index, pd.MultiIndex) and time is None:
        counts = counts.to_frame("count")
    if isinstance(counts, Mapping):
        try:
            columns = any(map(np.ndim, counts.values()))
            counts = pd.DataFrame(counts) if columns else pd.Series(counts)
        except ValueError as error:
            raise DataError(f"This dict is not a table of equal columns: {error}.") from None
    if not isinstance(counts, pd.DataFrame):
        return from_arrays(counts, names, by_series=by_series)
    unlabelled = all(
        axis.equals(pd.RangeIndex(len(axis))) and not axis.name for axis in counts.axes
    )
    if unlabelled and counts.shape[1] > 2:
        return from_arrays(counts.to_numpy(), names, by_series=by_series)
    return from_table(table_from_frame(counts), names, Options(by_series=by_series))
