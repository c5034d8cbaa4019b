"""A fit as plain arrays, whichever sampler made it and however many sites it has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws
from pymc_gompertz.data.counts import CountData, from_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.errors import ModelError, check_whole
from pymc_gompertz.inference.likelihood.grid_filter import Process
from pymc_gompertz.inference.likelihood.pointwise import processes
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.model.spec import ModelSpec


@dataclass(frozen=True)
class Fitted:
    """A model and its posterior. Arrays have one axis for all draws, and always one for sites."""

    spec: ModelSpec
    posterior: xr.Dataset

    @property
    def data(self) -> CountData:
        """The counts that were fitted."""
        return self.spec.data

    @property
    def n_draws(self) -> int:
        """The number of draws in all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def counts(self) -> np.ndarray:
        """The counts, (site, time)."""
        return np.atleast_2d(self.data.counts)

    @property
    def effort(self) -> np.ndarray:
        """The effort, (site, time)."""
        return np.atleast_2d(self.data.effort)

    @cached_property
    def parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """θ1 at the covariates' means, θ2 and b, each (draw, site)."""
        theta1, theta2, b = (self.by_site(name) for name in ("theta1", "theta2", "b"))
        if self.data.covariate_names and not self.spec.design.on_growth:
            theta1 = theta1 + (self.values("coef") @ self.spec.design.centre)[:, None]
        return theta1, theta2, b

    @cached_property
    def alpha(self) -> np.ndarray | None:
        """The negative binomial's α, (draw,); None for the Poisson."""
        return self.values("alpha") if self.spec.family == "negative_binomial" else None

    @cached_property
    def year(self) -> np.ndarray:
        """The year effect, (draw, time); zero if there is none."""
        if self.spec.year_effect:
            return self.values("year_effect")
        return np.broadcast_to(0.0, (self.n_draws, self.data.n_times))

    @property
    def last_z(self) -> np.ndarray:
        """Log abundance at the last time, (draw, site), which every fit keeps."""
        return self.by_site("z_last" if "z_last" in self.posterior else "z", time=-1)

    @property
    def covariates(self) -> np.ndarray:
        """The centred covariates, (site, time, covariate)."""
        return self.spec.design.values.reshape(*self.counts.shape, len(self.data.covariate_names))

    def values(self, name: str, **position: int) -> np.ndarray:
        """Return a variable's draws, optionally at one position along some dimensions."""
        if name not in self.posterior:
            raise ModelError(f"These draws have no {name}. Keep it when sampling or saving.")
        variable = self.posterior[name].variable.isel(position, missing_dims="ignore")
        array = variable.transpose("chain", "draw", ...).values
        return array.reshape(self.n_draws, *array.shape[2:])

    def by_site(self, name: str, **position: int) -> np.ndarray:
        """Return a variable's draws as (draw, site)."""
        return self.values(name, **position).reshape(self.n_draws, self.data.n_sites)

    def effects(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what covariates (..., covariate) add to growth and to level, (draw, ...)."""
        nothing = np.broadcast_to(0.0, (self.n_draws, *centred.shape[:-1]))
        if not self.data.covariate_names:
            return nothing, nothing
        effect = np.tensordot(self.values("coef"), centred, (1, -1))
        return (effect, nothing) if self.spec.design.on_growth else (nothing, effect)

    def forcing(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a site's growth effects, and its log rate less the AR(1), each (draw, time)."""
        growth, level = self.effects(self.covariates[site])
        return growth, np.log(self.effort[site]) + level + self.year

    def processes(self, site: int) -> Iterator[Process]:
        """Yield the law of one site's counts under each draw."""
        growth, offset = self.forcing(site)
        theta1, theta2, b = (x[:, site] for x in self.parameters)
        return processes(self.data.n_times, theta1, theta2, b, self.alpha, offset, growth)

    def select(self, **positions: Any) -> "Fitted":
        """Keep some positions along ``chain`` and ``draw``."""
        return replace(self, posterior=self.posterior.isel(positions))

    def thinned(self, draws: int | None) -> "Fitted":
        """Keep at most `draws` evenly spaced draws of each chain."""
        if draws is None:
            return self
        check_whole("draws", draws, 1)
        length = self.posterior.sizes["draw"]
        return self if draws >= length else self.select(draw=np.arange(draws) * length // draws)

    def about(self, total: int) -> "Fitted":
        """Keep about `total` draws in all."""
        return self.thinned(-(-total // self.posterior.sizes["chain"]))

    def part(self, sites: np.ndarray, n_times: int) -> "Fitted":
        """Keep the first times of the sites at these positions: at least two, of several."""
        data, times = self.data, slice(n_times)
        x = data.covariates.reshape(self.covariates.shape)
        counts, effort, x, centred = (
            whole[sites, times] for whole in (self.counts, self.effort, x, self.covariates)
        )
        labels = None if data.site is None else data.site[sites]
        effort_given = effort if data.has_effort else None
        survey = Survey(counts, data.time[times], labels, effort_given, x, data.covariate_names)
        design = replace(self.spec.design, values=centred)
        return Fitted(
            replace(self.spec, data=from_survey(survey), design=design),
            self.posterior.isel(site=sites, time=times, missing_dims="ignore"),
        )

    def index(self, time: pd.Index) -> pd.Index:
        """Return the rows of a long table: times, within sites if there are several."""
        if self.data.site is None:
            return time.rename("time")
        return pd.MultiIndex.from_product([self.data.site, time], names=["site", "time"])

    def dataset(self, time: pd.Index, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        """Label (draw, site, time) and (draw, time) arrays as the posterior is labelled."""
        coords = {dim: self.posterior.get_index(dim) for dim in ("chain", "draw")}
        if self.data.site is not None:
            coords["site"] = self.data.site
        coords["time"] = time
        variables = {}
        for name, array in arrays.items():
            dims = [dim for dim in coords if dim != "site" or array.ndim == 3]
            variables[name] = (dims, array.reshape([len(coords[dim]) for dim in dims]))
        return xr.Dataset(variables, {dim: (dim, labels) for dim, labels in coords.items()})


def read_fit(idata: Draws) -> Fitted:
    """Read the draws of `fit`, or of ``pm.sample`` on `build_model`; a `Fitted` passes."""
    if isinstance(idata, Fitted):
        return idata
    spec, posterior = read_result(idata)
    if not (posterior.sizes.get("chain") and posterior.sizes.get("draw")):
        raise ModelError("The posterior must have draws along both chain and draw.")
    for dim, labels in (("site", spec.data.site), ("time", spec.data.time)):
        if dim in posterior.dims and not posterior.get_index(dim).equals(labels):
            raise ModelError(
                f"The posterior's {dim} labels are not those of the data. Pass the whole fit, "
                "and select from the result."
            )
    # A saved fit opens lazily, and picking draws out of a file is slow.
    return Fitted(spec, posterior.load())


def abundance_of(log_abundance: np.ndarray) -> np.ndarray:
    """Exponentiate, stopping short of infinity so that sums and quantiles stay finite."""
    return np.exp(np.minimum(log_abundance, 600.0))
