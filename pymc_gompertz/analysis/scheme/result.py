"""`SchemeResult`, and `read_scheme`."""

import os
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.row import OK
from pymc_gompertz.analysis.scheme.store import SCHEME, DrawFiles, scheme_paths
from pymc_gompertz.analysis.trends.answers import with_cautions_joined
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.totals.groups import ALL
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.journal import Journal


class SchemeResult:
    """Every species' index and trends. `fit_scheme` and `read_scheme` make one.

    In each table the ``group`` of all the sites is ``"all"``, and the last column has the row's
    ``cautions``.

    Attributes
    ----------
    status : pandas.DataFrame
        For each ``species``, its ``status`` (``"ok"``, or why it has no results), the ``n_sites``
        where it was found, its ``n_counts``, and any ``warning`` from its fits.
    trends : pandas.DataFrame
        For each ``species``, ``group`` and ``period``, the columns of `population_trend`. Its
        ``start`` and ``end`` are those of the part of the period in which the species was counted.
    indices : pandas.DataFrame
        For each ``species``, ``group`` and ``time``, the columns of `abundance_index`, smoothed.
    red_list : pandas.DataFrame
        For each ``species`` that has a generation time, and each ``group``, the change and the
        probabilities of `red_list`.
    notes, warnings : tuple of str
        What was said in reading the table.
    """

    status: pd.DataFrame
    trends: pd.DataFrame
    indices: pd.DataFrame
    red_list: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self.notes, self.warnings = scheme, scheme.notes, scheme.warnings
        self.status = scheme.status
        self.trends, self.indices, self.red_list = (
            with_cautions_joined(scheme.table(name)) for name in ("trend", "index", "red_list")
        )

    def draws(self, species: Any, group: Any = ALL) -> pd.DataFrame:
        """Return draws of one species' index, with a column for each of its times.

        Parameters
        ----------
        species, group
            Their labels, in any letter case.

        Returns
        -------
        pandas.DataFrame
            The index is 1 at the species' first time.
        """
        (name,) = self._scheme.match([species])
        return np.exp(self._scheme.log_index(name, group))

    def __repr__(self) -> str:
        return (
            f"SchemeResult: {np.sum(self.status['status'] == OK):,} of {len(self.status):,} "
            f"species have results, {span(self._scheme.time)}. See trends, indices and status."
        )


def contents_of(result: SchemeResult) -> Scheme:
    """Return what lies behind a result."""
    return result._scheme


def read_scheme(out: str | os.PathLike[str]) -> SchemeResult:
    """Read what `fit_scheme` has stored so far, also while it runs.

    Parameters
    ----------
    out : path
        The folder that was given to `fit_scheme`.

    Returns
    -------
    SchemeResult
        It reads the draws from that folder when they are needed.
    """
    path = scheme_paths(out)[0]
    if not path.is_file():
        raise DataError(f"There is no scheme at {out}: {path.name} is absent.")
    with path.open("rb") as file:
        journal = Journal(SCHEME, file, path)
        rows = dict(journal.rows())
    return SchemeResult(Scheme(journal.header, rows, DrawFiles(out, journal.header)))
