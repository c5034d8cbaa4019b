"""The weight of each site, and the group in whose total it counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import listing, quote, text_of, tidy
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.names import match_names, merge_spellings
from pymc_gompertz.errors import DataError, warn

# The label of the total of every site.
ALL = "all"


@dataclass(frozen=True, eq=False)
class Groups:
    """Each site's weight, and its group's label if there are groups. Both are named as given.

    A site whose label is missing is in no total.
    """

    weights: pd.Series
    by: pd.Series | None = None

    @cached_property
    def _coded(self) -> tuple[np.ndarray, Any]:
        if self.by is None:
            return np.zeros(len(self.weights), int), [ALL]
        return pd.factorize(self.by, sort=True)

    @cached_property
    def labels(self) -> pd.Index:
        """The groups, sorted."""
        return pd.Index(self._coded[1], name="group")

    @property
    def codes(self) -> np.ndarray:
        """The position of each site's group, or −1."""
        return self._coded[0]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The positions of the sites in each group."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.searchsorted(self.codes[order], np.arange(len(self.labels))))[1:]

    def add_up(self, logs: np.ndarray) -> np.ndarray:
        """Return totals, (..., group, time), that are finite and above 0, of (..., site, time)."""
        values, weights = finite_exp(logs), self.weights.to_numpy()
        if self.by is None:
            return weights[None] @ values
        values *= weights[:, None]
        return sum_by_group(values, self.codes)

    def holding(self, parts: "Groups") -> np.ndarray | None:
        """Return the group that holds each of some `parts`, if the totals are sums of theirs."""
        weights, holders = self.weights.to_numpy(), np.full(len(parts.labels), -1)
        inner, outer = parts.codes[weights > 0], self.codes[weights > 0]
        holders[inner] = outer
        alike = np.allclose(parts.weights, weights, atol=0)
        return holders if alike and np.array_equal(holders[inner], outer) else None


def finite_exp(logs: np.ndarray) -> np.ndarray:
    """Exponentiate, stopping short of 0 and of infinity."""
    limited = np.clip(logs, -600.0, 600.0)
    return np.exp(limited, out=limited)


def sum_by_group(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Add up (..., member, time) by each member's group. Every group must have one."""
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    return np.add.reduceat(values[..., order, :], starts, axis=-2)


def make_groups(data: CountData, weights: Any = None, by: Any = None) -> Groups:
    """Check what the user gave for each site, and put it in the sites' order."""
    if data.site is None and (weights is not None or by is not None):
        raise DataError("Weights and groups need several sites, and this is one series. Omit them.")
    if data.site is None:
        return Groups(pd.Series([1.0]))
    given = {"weights": weights, "by": by}
    given |= {k: _covariate(k, x, data) for k, x in given.items() if isinstance(x, str)}
    return groups_of_sites(data.site, **given)


def groups_of_sites(sites: pd.Index, weights: Any, by: Any) -> Groups:
    """Do the work of `make_groups`, for values that are not the names of covariates."""
    numbers = pd.Series(np.ones(len(sites)), sites)
    if weights is not None:
        given = _by_site("weights", weights, sites)
        numbers = pd.to_numeric(given, errors="coerce").astype(float)
        if len(bad := given[~(np.isfinite(numbers) & (numbers >= 0))]):
            raise DataError(
                f"The weight of site {quote(bad.index[0])} is {quote(bad.iloc[0])}. Weights must "
                "be numbers, 0 or more; 0 leaves a site out of the total."
            )
    groups = Groups(numbers, None if by is None else _one_spelling(_by_site("by", by, sites)))
    if len(empty := groups.labels[np.bincount(groups.codes, numbers) == 0]):
        where = "" if by is None else f" in group {quote(empty[0])}"
        raise DataError(f"Every weight{where} is 0, which leaves no total. Give some site more.")
    return groups


def _one_spelling(by: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(by) != "string":
        return by
    names, notes = merge_spellings(by.to_numpy(object), "group")
    if notes:
        warn(f"{' '.join(notes[:5])} To keep groups apart, let more than case or spacing differ.")
    return pd.Series(names.tolist(), by.index, name=by.name)


def _by_site(option: str, given: Any, sites: pd.Index) -> pd.Series:
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), list(given), dtype=object)
    elif not isinstance(given, pd.Series):
        if np.shape(given) != (len(sites),):
            raise DataError(
                f"{option} must be a dict or a Series by site, or have one value for each of the "
                f"{len(sites):,} sites, in their order."
            )
        given = pd.Series(list(given), sites)
    # As text, so that site 7 of a file is found as "7" or as 7.0.
    wanted, keys = [text_of(tidy(x)) for x in sites], match_names(given.index, sites)
    if unknown := sorted(set(keys) - set(wanted)):
        raise DataError(
            f"{option} names sites that are not in the data: {listing(map(quote, unknown), 5)}. "
            f"Label it by site; the sites are {listing(map(quote, sites), 5)}."
        )
    values = given.astype(object).set_axis(keys).dropna().groupby(level=0)
    if len(varied := (distinct := values.nunique())[distinct > 1]):
        site = varied.index[0]
        raise DataError(
            f"{option} must have one value for each site, and site {quote(site)} has "
            f"{listing(map(quote, values.get_group(site).unique()), 3)}. Choose one, or split it."
        )
    if lacking := [site for site in wanted if site not in distinct.index]:
        raise DataError(
            f"{option} has no value for site {listing(map(quote, lacking), 5)}. Give every site "
            "one; a weight of 0 leaves a site out."
        )
    return pd.Series(values.first()[wanted].tolist(), sites, name=given.name)


def _covariate(option: str, name: str, data: CountData) -> pd.Series:
    assert data.site is not None
    if name not in data.covariate_names:
        raise DataError(
            f"{option} names {quote(name)}, which is not among the covariates, "
            f"{list(data.covariate_names)}. Give a dict or a Series by site instead."
        )
    values = data.covariates[..., data.covariate_names.index(name)].copy()
    # An effect on growth needs no value at the first time, and a saved fit has 0 for none.
    values[values[:, 0] == 0, 0] = np.nan
    return pd.Series(values.ravel(), data.site.repeat(data.n_times), name=name)
