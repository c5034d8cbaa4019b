"""What `fit` and `fit_trend` share: checking a run's options, sampling, and labelling."""

from typing import Any

import numpy as np

from pymc_gompertz import errors
from pymc_gompertz._compat import Draws
from pymc_gompertz._spelling import spell
from pymc_gompertz._workers import usable_cores
from pymc_gompertz.data.totals.groups import Groups, make_groups
from pymc_gompertz.errors import ModelError, check_choice, check_share, check_whole, warn
from pymc_gompertz.inference.posterior.latent_store import Keep
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.inference.posterior.sampling import SCHEMES, Sampled, Sampler, warn_of_problems
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.priors import Priors
from pymc_gompertz.model.spec import ModelSpec


class Fitting:
    """A model, with the options of `fit` that say how to sample it and what to keep, checked."""

    def __init__(
        self,
        spec: ModelSpec,
        method: str,
        target_accept: float | None,
        *,
        tune: int,
        chains: int,
        cores: int | None,
        seed: Any,
        progressbar: bool,
        keep_z: str,
        thin_z: int,
        weights: Any,
        by: Any,
    ) -> None:
        _check_method(method, spec, target_accept)
        self.spec, self._method = spec, method
        run: dict[str, Any] = {
            "tune": check_whole("tune", tune, 0),
            "chains": check_whole("chains", chains, 1),
            "cores": usable_cores() if cores is None else check_whole("cores", cores, 1),
            "rng": np.random.default_rng(seed),
            "progressbar": progressbar,
        }
        self.groups = make_groups(spec.data, weights, by)
        self._groups_given = weights is not None or by is not None
        self._keep = _keep(keep_z, thin_z, None if spec.data.site is None else self.groups)
        self.chains = run["chains"]
        self._sampler = Sampler(spec, self._keep, method, target_accept, **run)

    def sample(self, draws: int) -> Sampled:
        """Return so many draws of each chain in all, or fewer if Ctrl-C is pressed."""
        sampled = self._sampler.draw(check_whole("draws", draws, 1))
        if (made := sampled.shape) != (chains := self.chains, draws):
            which = "each chain" if made[0] == chains else f"{made[0]} of {chains} chains"
            message = f"Interrupted: returning the first {made[1]:,} of {draws:,} draws of {which}."
            warn(message, errors.InterruptedWarning)
        return sampled

    def has_room(self, draws: int) -> bool:
        """Tell whether so many draws of each chain would fit in memory."""
        try:
            self._sampler.check_room(draws)
        except errors.ShortOfMemoryError:
            return False
        return True

    def result(self, sampled: Sampled, *, chosen: bool) -> Draws:
        """Label the draws, and warn of what is wrong with the model. See `build_result`."""
        idata = build_result(
            self.spec,
            sampled.posterior,
            sampled.stats,
            method=self._method,
            thin_z=self._keep.thin,
            comparison=sampled.comparison,
            chosen=chosen,
            totals=self.groups if "total" in sampled.posterior or self._groups_given else None,
        )
        warn_of_problems(self.spec, sampled)
        return idata


def _keep(keep_z: str, thin_z: int, groups: Groups | None) -> Keep:
    check_choice("keep_z", keep_z, ("all", "summary"))
    if check_whole("thin_z", thin_z, 1) > 1 and keep_z == "summary":
        raise ModelError(
            f"{spell('keep_z', 'summary')} keeps no draws of z to thin. Omit it, or omit thin_z."
        )
    return Keep(keep_z == "summary", int(thin_z), groups)


def _check_method(method: str, spec: ModelSpec, target_accept: float | None) -> None:
    check_choice("method", method, (*SCHEMES, "nuts"))
    plain = (spec.dynamics.name, spec.family.name) == ("gompertz", DEFAULT_FAMILY)
    extended = spec.data.n_sites > 1 or spec.data.covariate_names or spec.shocks or spec.detection
    if method == "paper" and (extended or not plain):
        raise ModelError(
            "The paper's scheme covers one Poisson series with Gompertz dynamics, and no "
            f"covariates, detection or shocks. Use {spell('method', 'gibbs')}, which is exact too."
        )
    if method == "paper" and not isinstance(spec.priors, Priors):
        raise ModelError(
            f"The paper's scheme needs the conjugate prior. Use {spell('method', 'gibbs')}."
        )
    if target_accept is None:
        return
    if method != "nuts":
        warn(
            f"target_accept does not apply to {spell('method', method)}, which has no step size to "
            "tune."
        )
    else:
        check_share("target_accept", target_accept)
