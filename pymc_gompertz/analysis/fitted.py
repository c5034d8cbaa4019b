"""A fit of one of the package's models as plain arrays, whichever sampler made it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz._progress import progress_bar
from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.analysis.draws import AnyFit, SiteLaws, Stretch, abundance_of, check_chains
from pymc_gompertz.analysis.scenario import future_covariates, future_turn
from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.inference.posterior.selection import Selection, selection_of
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model import detection
from pymc_gompertz.model.ceiling import log_ceiling, under_ceiling
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.dynamics.average import equilibrium_of
from pymc_gompertz.model.families.surveying import Protocol
from pymc_gompertz.model.occasions import by_occasion
from pymc_gompertz.model.parameters import MEAN, TREND
from pymc_gompertz.model.site_errors import site_dispersion
from pymc_gompertz.model.spec import ModelSpec

_NUMBERS_PER_STRETCH = 1_000_000
# A coordinate that `read_fit` adds: for each draw, a draw of which times had a shock.
_SHOCKED = "shocked"
# A variable that `for_future` adds, as the times that give it are dropped.
_CEILING = "ceiling"


class Forcing(NamedTuple):
    """What a site's process takes as given, (draw, time): the year effect, and its own shocks."""

    year: np.ndarray
    shocked: Any


@dataclass(frozen=True)
class Fitted(AnyFit):
    """One of the package's models, and its posterior."""

    spec: ModelSpec
    posterior: xr.Dataset
    selection: Selection = field(default_factory=Selection)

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

    @property
    def trends(self) -> np.ndarray:
        """Each site's trend, (draw, site); zero if the dynamics has none."""
        trends = self.in_role(TREND)
        return np.zeros((self.n_draws, self.data.n_sites)) if trends is None else trends

    @cached_property
    def dispersion(self) -> np.ndarray:
        """The family's k, (draw, site)."""
        family = self.spec.family
        k = family.dispersion({p.name: self.values(p.name) for p in family.parameters})
        k = np.reshape(k, (-1, 1))
        if self.spec.errors_differ:
            k = site_dispersion(k, self.by_site("error_ratio"))
        return np.broadcast_to(k, (self.n_draws, self.data.n_sites))

    def _detection_effects(self) -> dict[str, np.ndarray]:
        """Return the draws of the terms' and the observers' effects that the model has."""
        dims = self.spec.detection.coords if self.spec.detection else {}
        return {name: self.values(name) for name, dim in detection.DIMS.items() if dim in dims}

    @cached_property
    def corrected(self) -> CountData:
        """See `AnyFit`."""
        if self.spec.detection is None:
            return self.data
        means = {name: x.mean(axis=0) for name, x in self._detection_effects().items()}
        return detection.corrected(self.data, self.spec.detection.effect(means))

    def offsets(self, site: int) -> np.ndarray:
        """Return log effort plus the detection effects at a site, ([draw,] occasion)."""
        occasions, found = self.spec.occasions(site), self.spec.detection
        if found is None:
            return occasions.log_effort
        return occasions.offsets(found.effect(self._detection_effects(), occasions.visits))

    @property
    def has_year_effect(self) -> bool:
        """See `AnyFit`."""
        return self.spec.year is not None

    @cached_property
    def year(self) -> np.ndarray:
        """The year effect, (draw, time); zero if there is none."""
        if self.has_year_effect:
            return self.values("year_effect")
        return np.broadcast_to(0.0, (self.n_draws, self.data.n_times))

    def draw_year(
        self, n_times: int, rng: np.random.Generator, after: dict[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """Draw the paths of a new year effect, (draw, time): afresh, or going on `after` others."""
        shape = self.n_draws, n_times
        if (effect := self.spec.year) is None:
            return {"year_effect": np.zeros(shape)}
        values = {p.name: self.values(p.name)[:, None] for p in effect.parameters}
        return effect.draw(values, shape, rng, after)

    @property
    def forcing(self) -> Forcing:
        """The year effect and the shocks that were fitted."""
        return Forcing(self.year, self.values(_SHOCKED) if self.spec.own_shocks else 0.0)

    def draw_forcing(self, rng: np.random.Generator) -> Forcing:
        """Draw another year effect and other shocks for the same times."""
        year, shocks = self.draw_year(self.data.n_times, rng)["year_effect"], self.spec.own_shocks
        return Forcing(year, rng.random(year.shape) < shocks.probability if shocks else 0.0)

    @property
    def keeps_paths(self) -> bool:
        """See `AnyFit`."""
        return "z" in self.posterior

    def log_abundance(self) -> np.ndarray:
        """See `AnyFit`."""
        z = self.values("z").reshape(-1, *self.counts.shape)
        return self._limited(z, self.spec.time) + self.year[:, None]

    def _limited(self, z: np.ndarray, time: np.ndarray, sites: Any = slice(None)) -> np.ndarray:
        """Keep z, (draw, site, time), under any ceiling."""
        return under_ceiling(z, self.ceiling, self.trends[:, sites], time)

    def site_log_abundance(self, site: int, z: np.ndarray) -> np.ndarray:
        """Return one site's, given its z, (draw, time)."""
        return self._limited(z[:, None], self.spec.time, [site])[:, 0] + self.year

    def site_paths(self, sites: Sequence[int]) -> Iterator[np.ndarray]:
        """See `AnyFit`."""
        return (self.site_log_abundance(site, self.site_z(site)) for site in sites)

    def site_z(self, site: int, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return one site's z, (draw, time): as kept, or drawn exactly given the parameters."""
        if self.keeps_paths:
            return self.values("z", site=site)
        # By default a fixed seed, so that a fit always gives the same picture.
        rng = rng or np.random.default_rng(site)
        rates = draw_log_rates(self.given(site), self.models(site), rng)
        return (rates - self.offsets(site))[:, self.spec.occasions(site).first] - self.year

    @property
    def last_z(self) -> np.ndarray:
        """Log abundance at the last time, (draw, site), which every fit keeps."""
        return self.by_site("z_last" if "z_last" in self.posterior else "z", time=-1)

    @property
    def last_abundance(self) -> np.ndarray:
        """Abundance at the last time, (draw, site)."""
        z = self._limited(self.last_z[..., None], self.spec.time[-1:])[..., 0]
        return abundance_of(z + self.year[:, -1:])

    @property
    def level_is_fixed(self) -> bool:
        """Whether the process returns to one level, but for its covariates."""
        return self.spec.level_is_fixed

    def trend_problem(self) -> str | None:
        """Describe a trend in the counts that a stationary process is left to explain."""
        return trend_problem(self.corrected) if self.level_is_fixed else None

    def how_to_allow_a_trend(self) -> str:
        """See `AnyFit`."""
        name = "average" if self.data.n_sites == 1 else "gompertz_trend"
        return f"Use {advised_call()}, or fit with {spell('dynamics', name)}."

    @property
    def typical_z(self) -> np.ndarray:
        """The long-run mean of log abundance or, if there is none, its last value; (draw, site)."""
        mean = self.in_role(MEAN)
        return self.last_z if mean is None else mean

    @property
    def covariates(self) -> np.ndarray:
        """The centred covariates, (site, time, covariate)."""
        return self.spec.covariates

    def by_site(self, name: str, **position: int) -> np.ndarray:
        """Return a variable's draws as (draw, site)."""
        return self.values(name, **position).reshape(self.n_draws, self.data.n_sites)

    def process(self, sites: Any, centred: np.ndarray, first: int = 0) -> Process:
        """Return the law of z from time `first` on, given covariates ([site,] time, covariate).

        Its axes are (draw, [site,] time), as `sites` is one position or a slice.
        """
        self.selection.check_process(self.spec)
        values = {name: x[:, sites, None] for name, x in self.parameters.items()}
        coef = self.values("coef") if self.data.covariate_names else None
        return self.spec.process(values, coef, centred, first)

    def for_future(self) -> "Fitted":
        """See `AnyFit`."""
        ceiling = self.ceiling.reshape(self.posterior.sizes["chain"], -1)
        posterior = self.posterior.assign({_CEILING: (("chain", "draw"), ceiling)})
        return replace(self, posterior=posterior.isel(time=[-1], missing_dims="ignore"))

    @cached_property
    def ceiling(self) -> np.ndarray:
        """The most that z less its trend may be, (draw,)."""
        if _CEILING in self.posterior:
            return self.values(_CEILING)
        return log_ceiling(self.spec, self.year, self.trends)

    @cached_property
    def typical_ceiling(self) -> np.ndarray:
        """The posterior mean of the most that a site's log abundance may be, (time,)."""
        return self.ceiling.mean() + self.year.mean(axis=0) + self.trends.mean() * self.spec.time

    def run_forward(
        self, times: pd.Index, covariates: Any, rng: np.random.Generator, progressbar: bool
    ) -> Iterator[Stretch]:
        """Return the future of all the draws, some times at a time."""
        return self._stretches(future_covariates(self.spec, times, covariates), rng, progressbar)

    def _stretches(
        self, centred: np.ndarray, rng: np.random.Generator, progressbar: bool
    ) -> Iterator[Stretch]:
        protocol, k = self.protocol.in_future(), self.dispersion[..., None]
        draw_counts = partial(protocol.draw, self.spec.family, k=k, rng=rng)
        horizon = centred.shape[1]
        everywhere, n_times = slice(None), self.data.n_times
        now = self.process(everywhere, self.covariates[:, -1:], n_times - 1)
        last, shocks = self.last_z[..., None] - now.level, self.spec.own_shocks
        shared = (
            {name: self.values(name) for name in self.spec.year.paths} if self.spec.year else {}
        )
        turn = future_turn(self.spec, self.n_draws, rng)
        length = max(1, _NUMBERS_PER_STRETCH // last.size)
        with progress_bar("Forecasting", horizon, progressbar and horizon > 10 * length) as advance:
            for start in range(0, horizon, length):
                block, steps = slice(start, start + length), min(length, horizon - start)
                process = self.process(everywhere, centred[:, block], n_times + start)
                shape = (*last.shape[:2], steps)
                process = shocks.at_random(process, shape, rng) if shocks else process
                z = process.draw(shape, rng, after=last)
                last = (z - process.level)[..., -1:]
                shared = self.draw_year(steps, rng, after=shared)
                year = shared["year_effect"]
                ahead = np.arange(start + 1, start + steps + 1)
                z = self._limited(z + turn * ahead, self.spec.time[-1] + ahead)
                paths = {"z": z, "year_effect": year} if self.has_year_effect else {"z": z}
                yield Stretch(everywhere, block, paths, z + year[:, None], draw_counts)
                advance(steps)

    def log_rate(self, site: int, forcing: Forcing) -> Process:
        """Return the law of one site's log expected count, (draw, occasion)."""
        process = self.process(site, self.covariates[site])
        if shocks := self.spec.own_shocks:
            process = shocks.given(process, forcing.shocked)
        process = by_occasion(process.plus(level=forcing.year), self.spec.occasions(site).time)
        return process.plus(level=self.offsets(site))

    def models(self, site: int) -> Iterator[StateSpace]:
        """Yield the law of one site's counts under each draw."""
        processes = self.log_rate(site, self.forcing).each(self.n_draws)
        length = len(self.spec.occasions(site).time)
        for process, k in zip(processes, self.dispersion[:, site], strict=True):
            yield StateSpace(process.steps(length), self.spec.family.kernel, k)

    @property
    def protocol(self) -> Protocol:
        """How the counts were recorded."""
        return self.spec.protocol

    def given(self, site: int) -> Observations:
        """Return one site's counts by occasion, as the filter takes them."""
        return self.spec.occasions(site).given

    def site_laws(self) -> Iterator[SiteLaws]:
        """Yield all that the filter needs of each site."""
        for site in range(self.data.n_sites):
            yield SiteLaws(self.given(site), self.spec.occasions(site).time, self.models(site))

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
            self.selection,
        )

    def part(self, sites: np.ndarray, n_times: int) -> "Fitted":
        """Keep the first times of the sites at these positions: at least two, of several."""
        times = slice(n_times)
        whole, found = as_survey(self.data), self.spec.detection
        data = from_survey(whole.part(sites, times))
        found = found and found.take(self.spec.visits.moved(whole.cells(sites, times))[1])
        design = replace(self.spec.design, values=self.covariates[sites, times])
        start = {name: np.atleast_1d(x)[sites] for name, x in self.spec.start.items()}
        return Fitted(
            replace(self.spec, data=data, design=design, start=start, detection=found),
            self.posterior.isel(site=sites, time=times, missing_dims="ignore"),
            self.selection,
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
    posterior = posterior.load()
    if spec.own_shocks and "shock" in posterior:
        # A fixed seed, so that a fit always gives the same picture.
        uniform = np.random.default_rng(0).random(posterior["shock"].shape)
        posterior = posterior.assign_coords({_SHOCKED: posterior["shock"].variable > uniform})
    return Fitted(spec, posterior, selection_of(groups_of(idata)["constant_data"], posterior))
