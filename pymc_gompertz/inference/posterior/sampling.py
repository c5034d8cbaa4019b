"""From a model to plain arrays of draws, by any method, and what to warn of in them."""

from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import ConvergenceWarning, ModelError, warn
from pymc_gompertz.inference.posterior.averaging import mix_draws, weigh_dynamics
from pymc_gompertz.inference.posterior.chains import Chains
from pymc_gompertz.inference.posterior.diagnostics import prior_problem
from pymc_gompertz.inference.posterior.latent_store import Keep, LatentStore, check_memory
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.kernels.state.workspace import State
from pymc_gompertz.model.ceiling import has_ceiling, limit_paths
from pymc_gompertz.model.dynamics.average import CANDIDATES
from pymc_gompertz.model.spec import ModelSpec
from pymc_gompertz.model.targets import make_target, name_states, shock_chance

SCHEMES = {"gibbs": "joint", "paper": "paper"}
# An average's probabilities are as exact as shares of about a tenth of its draws.
_WEIGHT_ERROR, _LARGEST_WEIGHT_ERROR = 1.5, 0.035


class Sampled(NamedTuple):
    """Arrays of (chain, draw, ...) by name, and an average's table of its dynamics."""

    posterior: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    comparison: dict[str, np.ndarray] | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The chains and draws that were made: fewer than were asked for, after Ctrl-C."""
        return next(iter(self.stats.values())).shape


class Sampler:
    """Draws from a posterior. `run` holds the keywords of `Chains`, already checked."""

    def __init__(
        self,
        spec: ModelSpec,
        keep: Keep,
        method: str = "gibbs",
        target_accept: float | None = None,
        **run: Any,
    ) -> None:
        self._spec, self._keep, self._method, self._run = spec, keep, method, run
        self._target_accept = target_accept
        # These hold all of z until they end.
        self._whole = method == "nuts" or spec.averaged or spec.own_shocks is not None
        self._chains: Chains | None = None

    def check_room(self, draws: int) -> None:
        """Refuse more draws of each chain than the memory could hold."""
        data, keep = self._spec.data, None if self._whole else self._keep
        check_memory(keep, self._run["chains"], draws, data.n_sites, data.n_times)

    def draw(self, draws: int) -> Sampled:
        """Return so many draws of each chain. A later call runs on, or else starts again."""
        spec, keep, run, whole = self._spec, self._keep, self._run, self._whole
        self.check_room(draws)
        comparison = None
        if spec.averaged:
            error = min(_WEIGHT_ERROR / (run["chains"] * draws) ** 0.5, _LARGEST_WEIGHT_ERROR)
            specs, comparison = weigh_candidates(spec, error, run["rng"], run["progressbar"])
            probability = comparison["probability"]
            posterior, stats = mix_draws(specs, probability, self._afresh, draws=draws, **run)
        elif whole:
            posterior, stats = self._afresh(spec, draws=draws, **run)
        else:
            self._chains = self._chains or _chains(spec, self._method, keep=keep, **run)
            posterior, stats = _name(spec, *self._chains.run(draws))
        if whole and not keep.everything:
            z = posterior.pop("z")
            posterior |= _reduce_z(z, limit_paths(spec, posterior, z), keep)
        if not all(np.isfinite(posterior[name]).all() for name in spec.site_priors):
            raise ModelError(
                "The sampler reached numbers too large to represent. Check that the priors, effort "
                "and covariates are on sensible scales."
            )
        return Sampled(posterior, stats, comparison)

    def _afresh(self, spec: ModelSpec, **run: Any) -> tuple[dict, dict]:
        if self._method != "nuts":
            return _sample_whole(spec, self._method, **run)
        from pymc_gompertz.inference.posterior.nuts import sample_nuts

        return sample_nuts(spec, target_accept=self._target_accept, **run)


def warn_of_problems(spec: ModelSpec, sampled: Sampled) -> None:
    """Warn if the dynamics or the prior do not suit the counts, or NUTS diverged."""
    if spec.level_is_fixed and (problem := trend_problem(spec.rough)):
        warn(problem)
    if problem := prior_problem(spec, sampled.posterior):
        warn(problem)
    if divergences := np.sum(sampled.stats.get("diverging", 0)):
        warn(
            f"NUTS diverged in {divergences:,} draws, so it may have missed part of the "
            f"posterior. Raise target_accept, or use {spell('method', 'gibbs')}.",
            ConvergenceWarning,
        )


def weigh_candidates(
    spec: ModelSpec, error: float, rng: np.random.Generator, progressbar: bool
) -> tuple[list[ModelSpec], dict[str, np.ndarray]]:
    """Return the models that an average mixes, and the table of their probabilities."""
    specs = [spec.under(name) for name in CANDIDATES]
    return specs, weigh_dynamics(specs, _sample_whole, error, rng, progressbar)


def _chains(spec: ModelSpec, method: str, **run: Any) -> Chains:
    if has_ceiling(spec):
        run["limit"] = lambda made: limit_paths(spec, name_states(spec, made), made.z)
    return Chains(make_target(spec), SCHEMES[method], **run)


def _sample_whole(
    spec: ModelSpec, method: str = "gibbs", *, draws: int, **run: Any
) -> tuple[dict, dict]:
    return _name(spec, *_chains(spec, method, keep=Keep(), **run).run(draws))


def _name(spec: ModelSpec, states: State, latent: dict, stats: np.ndarray) -> tuple[dict, dict]:
    named = {"latent_tries": stats[..., 0], "joint_accept": stats[..., 1]}
    if spec.data.site is None:
        latent = {name: x.squeeze(-1 if name == "z_last" else -2) for name, x in latent.items()}
    posterior = name_states(spec, states) | latent
    if spec.shocks:
        posterior["shock"] = shock_chance(spec, posterior)
    return posterior, named


def _reduce_z(z: np.ndarray, limited: np.ndarray, keep: Keep) -> dict[str, np.ndarray]:
    chains, draws = z.shape[:2]
    store = LatentStore(keep, chains, z.shape[2:])
    store.make_room(draws)
    store.add(0, z, limited)
    return store.result(draws)
