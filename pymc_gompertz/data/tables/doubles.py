"""Series that may count the same animals: a summary of others, or a name spelt twice."""

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.sums import find_summary, find_sums
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.words import names_all_sites
from pymc_gompertz.errors import warn


def review_series(survey: Survey) -> None:
    """Warn of any such."""
    if survey.site is not None:
        _warn_of_sums(survey, survey.site)
        _warn_of_halves(survey.counts, survey.site)


def _warn_of_sums(survey: Survey, labels: pd.Index) -> None:
    """Warn of a series that sums up others: of all the table's, or of its species'."""
    if doubt := _find_double(survey, labels):
        warn(
            f"Series {doubt}, so their animals would count twice. Remove it, or name the others "
            f"with {spell('count')} or {spell('where')}."
        )


def _find_double(survey: Survey, labels: pd.Index) -> str | None:
    """Say which series that is and why, by the surest sign that there is."""
    groups = [np.arange(len(labels))]
    if survey.species is not None:
        groups = [*pd.Series(survey.species).groupby(survey.species).indices.values(), *groups]
    if found := {rows[k] for rows in groups for k in find_sums(survey.counts[rows])}:
        return f"{listing(map(quote, labels[sorted(found)]), 5)} is the sum of others"
    for rows in groups:
        if summary := find_summary(survey.counts[rows]):
            return f"{quote(labels[rows[summary[0]]])} is nearly the {summary[1]} of the others"
    parts = {part for label in labels for part in str(label).split(" / ")}
    wholes = set(filter(names_all_sites, parts))
    named = [label for label in labels if not wholes.isdisjoint(str(label).split(" / "))]
    if 0 < 2 * len(named) < len(labels):
        return f"{listing(map(quote, named), 5)} is named like a total of the others"
    return None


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
