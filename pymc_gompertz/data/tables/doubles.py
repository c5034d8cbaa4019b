"""Series on the grid that may count the same animals: a sum of others, or a name spelt twice."""

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.sums import find_sums
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.errors import warn


def review_series(survey: Survey) -> None:
    """Warn of any such."""
    if survey.site is not None:
        _warn_of_sums(survey, survey.site)
        _warn_of_halves(survey.counts, survey.site)


def _warn_of_sums(survey: Survey, labels: pd.Index) -> None:
    """Warn of a series that adds up others: of all the table's, or of its species'."""
    kinds = np.zeros(len(labels), int) if survey.species is None else survey.species
    groups = [np.arange(len(kinds)), *pd.Series(kinds).groupby(kinds).indices.values()]
    found = {rows[k] for rows in groups for k in find_sums(survey.counts[rows])}
    if found:
        warn(
            f"Series {listing(map(quote, labels[sorted(found)]), 5)} is the sum of others, so "
            "their animals would count twice. Remove it, or name the others with "
            f"{spell('count')} or {spell('where')}."
        )


def _warn_of_halves(counts: np.ndarray, labels: pd.Index) -> None:
    """Warn of rows or columns of a wide table that have one name, and take turns in time."""
    keys = pd.Series([*map(name_key, labels)], dtype=object)
    twins = keys[keys.duplicated(keep=False)]
    for rows in twins.groupby(twins).groups.values():
        if (~np.isnan(counts[rows])).sum(axis=0).max() == 1:
            warn(
                f"Series {' and '.join(map(quote, labels[rows]))} differ only in case or spacing, "
                "and are never counted together. If they are one, join them in the table."
            )
            return
