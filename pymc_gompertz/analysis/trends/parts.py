"""The fits behind a published trend: one of all the sites, and one of each group alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.trends.cautions.gaps import FEWEST_IN_GROUP
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.counts import CountData, as_survey, from_survey, only_zeros
from pymc_gompertz.data.totals.groups import ALL, Groups
from pymc_gompertz.errors import DataError

# Takes counts and, if they have several sites, the keywords `weights` and perhaps `by`.
Fit = Callable[..., Draws]


class Parts(NamedTuple):
    """The fit of all the sites; totals, with that of them all first; and what was decided."""

    idata: Draws
    totals: list[TotalDraws]
    notes: list[str]


def fit_parts(data: CountData, groups: Groups, fit: Fit, rng: np.random.Generator) -> Parts:
    """Fit the sites that have held the species, and each group of them that can be fitted alone.

    In one fit of all the sites, every group is drawn towards the trend of the others.
    """
    groups = replace(groups, by=apart_from_all(groups.by))
    occupied, notes = _occupied(data, groups)
    data, groups = _some(data, groups, occupied)
    idata, totals = _fit(data, groups, fit, rng)
    if groups.by is None:
        return Parts(idata, [totals], notes)
    own = {}
    for label, sites in zip(groups.labels, groups.members, strict=True):
        if FEWEST_IN_GROUP <= len(sites) < data.n_sites:
            with suppress(DataError):  # as when it has too few counts
                alone = _fit(*_some(data, groups, sites), fit, rng)[1]
                own[label] = alone.in_units_of(totals.fitted, sites)
    if own:
        notes.append(
            f"{len(own):,} of the {len(groups.labels):,} groups were fitted alone, so that each "
            "has its own trend. The row for all comes from one fit of every site."
        )
    rest = totals.without(list(own))
    parts = [totals.whole(), *own.values(), *([rest] if len(rest.groups.labels) else [])]
    return Parts(idata, parts, notes)


def apart_from_all(by: pd.Series | None) -> pd.Series | None:
    """Rename a group that has the label of the total of every site."""
    if by is None or not (clashes := by.map(lambda label: str(label).casefold() == ALL)).any():
        return by
    return by.mask(clashes, f"{by.name or 'group'} = {by[clashes].iloc[0]}")


def _occupied(data: CountData, groups: Groups) -> tuple[np.ndarray, list[str]]:
    """Return the positions of all sites but those with only zeros, which TRIM leaves out too.

    They add nothing to a total. But no pooled distribution fits both them and the rest, and the
    chains then mix badly.
    """
    empty = only_zeros(data)
    weighed = np.bincount(groups.codes, groups.weights * ~empty) > 0
    if not empty.any() or not weighed.any():
        return np.arange(data.n_sites), []
    note = f"Sites with only zeros ({empty.sum():,}) add nothing to a total, and are left out."
    if not weighed.all():
        note += f" That leaves no total for {listing(map(quote, groups.labels[~weighed]), 5)}."
    return np.flatnonzero(~empty & weighed[groups.codes]), [note]


def _some(data: CountData, groups: Groups, sites: np.ndarray) -> tuple[CountData, Groups]:
    if len(sites) == data.n_sites:
        return data, groups
    by = None if groups.by is None else groups.by.iloc[sites]
    return from_survey(as_survey(data).part(sites)), Groups(groups.weights.iloc[sites], by)


def _fit(
    data: CountData, groups: Groups, fit: Fit, rng: np.random.Generator
) -> tuple[Draws, TotalDraws]:
    if data.site is not None:
        weighted = groups.weights.name is not None or (groups.weights != 1).any()
        idata = fit(data, weights=groups.weights if weighted else None, by=groups.by)
        return idata, read_totals(idata, None, None, groups.by is not None or None, rng, False)
    totals = read_totals(idata := fit(data), None, None, None, rng, False)
    return idata, replace(totals, groups=groups, draws=totals.draws * groups.weights.iloc[0])
