"""The weight of each site, and the group in whose total it counts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import listing, quote, text_of, tidy
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import DataError


class Groups(NamedTuple):
    """Each site's weight, and its group's label if there are groups. Both are named as given."""

    weights: pd.Series
    by: pd.Series | None = None

    @property
    def labels(self) -> pd.Index:
        """The groups, sorted."""
        return pd.Index(["all"] if self.by is None else self._coded()[1], name="group")

    @property
    def codes(self) -> np.ndarray:
        """The position of each site's group."""
        return np.zeros(len(self.weights), int) if self.by is None else self._coded()[0]

    @property
    def matrix(self) -> np.ndarray:
        """The weight of each site in each total, (group, site)."""
        return (np.arange(len(self.labels))[:, None] == self.codes) * self.weights.to_numpy()

    def _coded(self) -> tuple[np.ndarray, pd.Index]:
        assert self.by is not None
        return pd.factorize(self.by, sort=True)


def add_up(matrix: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return totals, (..., group, time), that are finite and above 0, of (..., site, time)."""
    return matrix @ np.exp(np.clip(logs, -600.0, 600.0))


def make_groups(data: CountData, weights: Any = None, by: Any = None) -> Groups:
    """Check what the user gave for each site, and put it in the sites' order."""
    if data.site is None and (weights is not None or by is not None):
        raise DataError("Weights and groups need several sites, and this is one series. Omit them.")
    numbers = pd.Series(np.ones(data.n_sites))
    if weights is not None:
        given = _by_site("weights", weights, data)
        numbers = pd.to_numeric(given, errors="coerce").astype(float)
        if len(bad := given[~(np.isfinite(numbers) & (numbers >= 0))]):
            raise DataError(
                f"The weight of site {quote(bad.index[0])} is {quote(bad.iloc[0])}. Weights must "
                "be numbers, 0 or more; 0 leaves a site out of the total."
            )
    groups = Groups(numbers, None if by is None else _by_site("by", by, data))
    if len(empty := groups.labels[~groups.matrix.any(axis=1)]):
        where = "" if by is None else f" in group {quote(empty[0])}"
        raise DataError(f"Every weight{where} is 0, which leaves no total. Give some site more.")
    return groups


def _by_site(option: str, given: Any, data: CountData) -> pd.Series:
    sites = data.site
    assert sites is not None
    if isinstance(given, str):
        given = _covariate(option, given, data)
    elif isinstance(given, Mapping):
        given = pd.Series(list(given.values()), list(given), dtype=object)
    elif not isinstance(given, pd.Series):
        if np.shape(given) != (len(sites),):
            raise DataError(
                f"{option} must be a dict or a Series by site, or have one value for each of the "
                f"{len(sites):,} sites, in their order."
            )
        given = pd.Series(list(given), sites)
    # As text, so that site 7 of a file is found as "7" or as 7.0.
    wanted, keys = ([text_of(tidy(x)) for x in labels] for labels in (sites, given.index))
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
