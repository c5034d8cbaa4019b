"""Draws of the total abundance of groups of sites, however much of z the fit kept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.trends.cautions.subject import Subject
from pymc_gompertz.data.totals.groups import Groups, finite_exp, make_groups, sum_by_group
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.posterior.results import read_groups

_NUMBERS_KEPT = 10_000_000
# Paths drawn again: this many over all the sites, and the fewest and most for each.
_REDRAWN, _FEWEST, _MOST = 40_000, 400, 4000


@dataclass(frozen=True)
class TotalDraws:
    """A total for each draw of `fitted`, (draw, group, time).

    `typical` and `spread` are each site's posterior mean and sd of log abundance, (site, time).
    """

    fitted: AnyFit
    groups: Groups
    draws: np.ndarray
    typical: np.ndarray
    spread: np.ndarray

    def whole(self) -> "TotalDraws":
        """Add up the groups."""
        draws = self.draws.sum(axis=1, keepdims=True)
        return replace(self, groups=Groups(self.groups.weights), draws=draws)

    def subject(
        self, answer: str, times: slice, step: float | None, base: slice | None = None
    ) -> Subject:
        """Describe an answer from these totals to the checks."""
        return Subject(
            answer, self.fitted, self.groups, times, step, self.typical, self.spread, base
        )

    def without(self, labels: list[Any]) -> "TotalDraws":
        """Drop some of the groups."""
        weights, by = self.groups.weights, self.groups.by
        assert by is not None
        groups = Groups(weights, by.astype(object).mask(by.isin(labels)))
        return replace(self, groups=groups, draws=self.draws[:, ~self.groups.labels.isin(labels)])

    def in_units_of(self, scheme: AnyFit, sites: np.ndarray) -> "TotalDraws":
        """Rescale the totals of some `sites` that were fitted apart from their `scheme`.

        Alone they may have another baseline of detection, and another average observer.
        """
        seen = ~np.isnan(self.fitted.counts)
        ratio = np.exp(np.log(self.fitted.effort[seen] / scheme.effort[sites][seen]).mean())
        groups = replace(self.groups, weights=self.groups.weights * ratio)
        return replace(self, groups=groups, draws=self.draws * ratio)


def read_totals(
    idata: Draws, fitted: AnyFit | None, weights: Any, by: Any, random_seed: Any, progressbar: bool
) -> TotalDraws:
    """Add up the sites: from what the fit kept if that will do, or else from z drawn again.

    `fitted` is how the draws were read, if not by the model that they record.
    """
    fitted = fitted or read_fit(idata)
    kept, known = groups_of(idata), read_groups(idata, fitted.data)
    if by is True and known.by is None:
        raise DataError("by=True means the groups given to fit, which had none. Give them here.")
    if weights is None and "totals" in kept:
        weights = known.weights
    groups = make_groups(fitted.data, weights, known.by if by is True else by)
    most = max(_FEWEST, _NUMBERS_KEPT // (len(groups.labels) * fitted.data.n_times))
    if fitted.keeps_paths:
        return _from_paths(fitted.about(most), groups)

    fitted = read_fit(fitted)  # only `fit` can keep less than the paths
    latent, stored = kept.get("latent", xr.Dataset()), kept.get("totals", xr.Dataset())
    holders = groups.holding(known) if "z_mean" in latent and "total" in stored else None
    if holders is not None and (found := _with(fitted, stored["total"])) and _adds_up(found, known):
        typical, found = latent["z_mean"].values + fitted.year.mean(axis=0), found.about(most)
        draws = sum_by_group(found.values("total"), holders)
        return TotalDraws(found, groups, draws, typical, latent["z_sd"].values)
    if "z" in latent and (found := _with(fitted, latent["z"])) and found.n_draws >= _FEWEST:
        return _from_paths(found.about(most), groups)
    most = min(most, _MOST, max(_FEWEST, _REDRAWN // fitted.data.n_sites))
    return _redrawn(fitted.about(most), groups, random_seed, progressbar)


def _adds_up(fitted: Fitted, groups: Groups) -> bool:
    """Tell whether a stored total is of the sites that are here, and not of more."""
    if fitted.selection.sites:
        return False
    # An earlier format shows a selection only so.
    few = fitted.thinned(20)
    ratio = few.values("total")[..., -1].sum(axis=1) / (
        few.last_abundance @ groups.weights.to_numpy()
    )
    return bool(np.median(ratio) < 1.001)


def _with(fitted: Fitted, variable: xr.DataArray) -> Fitted | None:
    """Join a variable to the draws that it has too, if any: the user may have chosen some."""
    labels = {dim: variable.get_index(dim) for dim in ("chain", "draw") if dim in variable.dims}
    common = {dim: x.intersection(fitted.posterior.get_index(dim)) for dim, x in labels.items()}
    if len(common) < 2 or not all(map(len, common.values())):
        return None
    # Selecting copies, so the posterior is spared it where that would change nothing.
    fewer = {dim: x for dim, x in common.items() if not x.equals(fitted.posterior.get_index(dim))}
    joined = fitted.posterior.sel(fewer).assign({variable.name: variable.sel(common).variable})
    return replace(fitted, posterior=joined)


def _from_paths(fitted: AnyFit, groups: Groups) -> TotalDraws:
    shape, sizes = fitted.counts.shape, fitted.posterior.sizes
    draws, typical, squares = [], np.zeros(shape), np.zeros(shape)
    length = max(1, fitted.numbers_at_once // typical.size)
    for chain in range(sizes["chain"]):
        for start in range(0, sizes["draw"], length):
            some = fitted.select(chain=slice(chain, chain + 1), draw=slice(start, start + length))
            logs = some.log_abundance()
            draws.append(groups.add_up(logs))
            typical += logs.sum(axis=0) / fitted.n_draws
            squares += np.einsum("dst,dst->st", logs, logs) / fitted.n_draws
    spread = np.sqrt(np.maximum(squares - typical**2, 0.0))
    return TotalDraws(fitted, groups, np.concatenate(draws), typical, spread)


def _redrawn(fitted: Fitted, groups: Groups, random_seed: Any, progressbar: bool) -> TotalDraws:
    rng, n_sites = np.random.default_rng(random_seed), fitted.data.n_sites
    draws = np.zeros((fitted.n_draws, len(groups.labels), fitted.data.n_times))
    (typical, spread), last = (
        np.empty((2, *fitted.counts.shape)),
        np.empty((fitted.n_draws, n_sites)),
    )
    with progress_bar("Drawing abundance", n_sites, progressbar) as advance:
        for site, (group, weight) in enumerate(zip(groups.codes, groups.weights, strict=True)):
            z = fitted.site_z(site, rng)
            logs = fitted.site_log_abundance(site, z)
            typical[site], spread[site], last[:, site] = (
                logs.mean(axis=0),
                logs.std(axis=0),
                z[:, -1],
            )
            draws[:, group] += weight * finite_exp(logs)
            advance(1)
    # A projection must go on from these paths, and not from those that the fit drew.
    ends = fitted.dataset(fitted.data.time[-1:], {"z": last[..., None]})["z"].variable[..., 0]
    fitted = replace(fitted, posterior=fitted.posterior.assign(z_last=ends))
    return TotalDraws(fitted, groups, draws, typical, spread)
