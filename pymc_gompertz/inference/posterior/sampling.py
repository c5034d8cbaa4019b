"""From a model to plain arrays of draws, by any method, and what to warn of in them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import ConvergenceWarning, ModelError, warn
from pymc_gompertz.inference.posterior.averaging import mix_draws, weigh_dynamics
from pymc_gompertz.inference.posterior.chains import run_chains
from pymc_gompertz.inference.posterior.diagnostics import prior_problem
from pymc_gompertz.inference.posterior.latent_store import Keep, LatentStore, check_memory
from pymc_gompertz.inference.suitability import trend_problem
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


def sample_posterior(
    spec: ModelSpec,
    keep: Keep,
    method: str = "gibbs",
    target_accept: float | None = None,
    **run: Any,
) -> Sampled:
    """Draw from the posterior. `run` holds the keywords of `run_chains`, already checked."""
    chains, draws = run["chains"], run["draws"]
    # These hold all of z until they end.
    whole = method == "nuts" or spec.averaged or spec.own_shocks is not None
    check_memory(None if whole else keep, chains, draws, spec.data.n_sites, spec.data.n_times)
    sample: Any = partial(_sample_compiled, keep=Keep() if whole else keep, method=method)
    if method == "nuts":
        from pymc_gompertz.inference.posterior.nuts import sample_nuts

        sample = partial(sample_nuts, target_accept=target_accept)
    comparison = None
    if spec.averaged:
        error = min(_WEIGHT_ERROR / (chains * draws) ** 0.5, _LARGEST_WEIGHT_ERROR)
        specs, comparison = weigh_candidates(spec, error, run["rng"], run["progressbar"])
        posterior, stats = mix_draws(specs, comparison["probability"], sample, **run)
    else:
        posterior, stats = sample(spec, **run)
    if whole and not keep.everything:
        z = posterior.pop("z")
        posterior |= _reduce_z(z, limit_paths(spec, posterior, z), keep)
    if not all(np.isfinite(posterior[name]).all() for name in spec.site_priors):
        raise ModelError(
            "The sampler reached numbers too large to represent. Check that the priors, effort "
            "and covariates are on sensible scales."
        )
    return Sampled(posterior, stats, comparison)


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
    sample = partial(_sample_compiled, keep=Keep(), method="gibbs")
    return specs, weigh_dynamics(specs, sample, error, rng, progressbar)


def _sample_compiled(spec: ModelSpec, keep: Keep, method: str, **run: Any) -> tuple[dict, dict]:
    if has_ceiling(spec):
        run["limit"] = lambda made: limit_paths(spec, name_states(spec, made), made.z)
    states, latent, stats = run_chains(make_target(spec), SCHEMES[method], keep=keep, **run)
    named = {"latent_tries": stats[..., 0], "joint_accept": stats[..., 1]}
    if spec.data.site is None:
        latent = {name: x.squeeze(-1 if name == "z_last" else -2) for name, x in latent.items()}
    posterior = name_states(spec, states) | latent
    if spec.shocks:
        posterior["shock"] = shock_chance(spec, posterior)
    return posterior, named


def _reduce_z(z: np.ndarray, limited: np.ndarray, keep: Keep) -> dict[str, np.ndarray]:
    chains, draws = z.shape[:2]
    store = LatentStore(keep, chains, draws, z.shape[2:])
    store.add(0, z, limited)
    return store.result(draws)
