"""A fit as plain arrays, whichever sampler made it and however many sites it has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.draws import Counted, check_chains
from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.dynamics.average import equilibrium_of
from pymc_gompertz.model.families.surveying import Protocol
from pymc_gompertz.model.parameters import MEAN
from pymc_gompertz.model.spec import ModelSpec


@dataclass(frozen=True)
class Fitted(Counted):
    """One of the package's models, and its posterior."""

    spec: ModelSpec
    posterior: xr.Dataset

    @property
    def data(self) -> CountData:
        """The counts that were fitted."""
        return self.spec.data

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """The inputs of the dynamics, each (draw, site), with a level at the covariates' means."""
        spec, shape = self.spec, (self.n_draws, self.data.n_sites)
        found = {name: np.broadcast_to(value, shape) for name, value in spec.start.items()}
        for name, prior in spec.site_priors.items():
            sampled = prior.parameter.name
            found[name] = self.by_site(sampled if sampled in self.posterior else name)
            if sampled not in self.posterior:
                found[name] = found[name] + (self.values("coef") @ spec.design.centre)[:, None]
        return found | {
            p.name: self.by_site(p.name) for p in spec.dynamics.inputs if p.name not in found
        }

    @property
    def predicted(self) -> np.ndarray:
        """Which counts the model predicts, (site, time). An open start is centred on the first."""
        seen = ~np.isnan(self.counts)
        return seen if self.spec.dynamics.stationary else seen & (seen.cumsum(axis=1) > 1)

    def in_role(self, role: int) -> np.ndarray | None:
        """Return the one of `parameters` that has this role, if the dynamics has it."""
        parameter = self.spec.dynamics.roles.get(role)
        return self.parameters[parameter.name] if parameter else None

    @cached_property
    def dispersion(self) -> np.ndarray:
        """The family's k, (draw,)."""
        family = self.spec.family
        k = family.dispersion({p.name: self.values(p.name) for p in family.parameters})
        return np.broadcast_to(k, self.n_draws)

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
    def last_abundance(self) -> np.ndarray:
        """Abundance at the last time, (draw, site)."""
        return abundance_of(self.last_z + self.year[:, -1:])

    @property
    def level_is_fixed(self) -> bool:
        """Whether the process returns to one level, but for its covariates."""
        return self.spec.dynamics.level_is_fixed

    def trend_problem(self) -> str | None:
        """Describe a trend in the counts that a stationary process is left to explain."""
        return trend_problem(self.data) if self.level_is_fixed else None

    @property
    def typical_z(self) -> np.ndarray:
        """The long-run mean of log abundance or, if there is none, its last value; (draw, site)."""
        mean = self.in_role(MEAN)
        return self.last_z if mean is None else mean

    @property
    def covariates(self) -> np.ndarray:
        """The centred covariates, (site, time, covariate)."""
        return self.spec.design.values.reshape(*self.counts.shape, len(self.data.covariate_names))

    def by_site(self, name: str, **position: int) -> np.ndarray:
        """Return a variable's draws as (draw, site)."""
        return self.values(name, **position).reshape(self.n_draws, self.data.n_sites)

    def process(self, sites: Any, centred: np.ndarray, first: int = 0) -> Process:
        """Return the law of z from time `first` on, given covariates ([site,] time, covariate).

        Its axes are (draw, [site,] time), as `sites` is one position or a slice.
        """
        values = {name: x[:, sites, None] for name, x in self.parameters.items()}
        time = self.spec.first_time + first + np.arange(centred.shape[-2])
        process = self.spec.dynamics.process(values, time)
        if not self.data.covariate_names:
            return process
        return self.spec.design.act(process, np.tensordot(self.values("coef"), centred, (1, -1)))

    def log_rate(self, site: int, year: np.ndarray) -> Process:
        """Return the law of one site's log expected count, (draw, time), under a year effect."""
        process = self.process(site, self.covariates[site])
        return process.plus(level=np.log(self.effort[site]) + year)

    def models(self, site: int) -> Iterator[StateSpace]:
        """Yield the law of one site's counts under each draw."""
        processes = self.log_rate(site, self.year).each(self.n_draws)
        for process, k in zip(processes, self.dispersion, strict=True):
            yield StateSpace(process.steps(self.data.n_times), self.spec.family.kernel, k)

    @cached_property
    def protocol(self) -> Protocol:
        """How the counts were recorded."""
        return Protocol.of(self.data)

    def given(self, site: int) -> Observations:
        """Return one site's counts as the filter takes them."""
        return self.protocol.at_site(site).observations(self.counts[site])

    def one_draw(self, rng: np.random.Generator) -> "Fitted":
        """Keep one draw at random; that of an average, as a draw of its own dynamics."""
        sizes = self.posterior.sizes
        one = self.select(**{dim: [rng.integers(sizes[dim])] for dim in ("chain", "draw")})
        if not self.spec.averaged:
            return one
        dynamics, own = DYNAMICS[one.values("dynamics").item()], equilibrium_of(one.parameters)
        own["theta1_at_mean"] = own["theta1"]
        posterior = one.posterior.assign({k: (("chain", "draw"), x) for k, x in own.items()})
        return Fitted(
            replace(self.spec, dynamics=dynamics, priors=self.spec.under(dynamics.name).priors),
            posterior,
        )

    def part(self, sites: np.ndarray, n_times: int) -> "Fitted":
        """Keep the first times of the sites at these positions: at least two, of several."""
        times = slice(n_times)
        survey = as_survey(self.data).part(sites, times)
        design = replace(self.spec.design, values=self.covariates[sites, times])
        start = {name: np.atleast_1d(x)[sites] for name, x in self.spec.start.items()}
        return Fitted(
            replace(self.spec, data=from_survey(survey), design=design, start=start),
            self.posterior.isel(site=sites, time=times, missing_dims="ignore"),
        )


def read_fit(idata: Draws) -> Fitted:
    """Read the draws of `fit`, or of ``pm.sample`` on `build_model`; a `Fitted` passes."""
    if isinstance(idata, Fitted):
        return idata
    spec, posterior = read_result(idata)
    check_chains(posterior)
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
