"""``dynamics="average"``: the probability of each dynamics, and draws that mix them.

This is Bayesian model averaging (Hoeting et al. 1999), with marginal likelihoods from `Evidence`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_gompertz._progress import progress_bar
from pymc_gompertz._spelling import bare
from pymc_gompertz.errors import ConvergenceWarning, ModelError, warn
from pymc_gompertz.inference.posterior.evidence import CHANGES, Evidence
from pymc_gompertz.model import detection
from pymc_gompertz.model.dynamics.average import CANDIDATES, common_form
from pymc_gompertz.model.spec import ModelSpec

# From a model and the options of a run, to its draws and statistics by name.
Sampler = Callable[..., tuple[dict, dict]]

COLUMNS = ("probability", "mc_error", "lowest", "highest", "log_marginal_likelihood")
# The importance proposal is fitted to these draws, and needs more for each detection effect.
_PILOT_DRAWS, _FOR_EACH_EFFECT = 300, 100
_PILOT = {"tune": 200, "chains": 1, "cores": 1, "progressbar": False}
_FEWEST_WEIGHED, _ROUNDS = 64, 5
_SHORTEST_WARM_UP = 250


def weigh_dynamics(
    specs: list[ModelSpec],
    sample: Sampler,
    error: float,
    rng: np.random.Generator,
    progressbar: bool,
) -> dict[str, np.ndarray]:
    """Return the `COLUMNS` by dynamics, with a Monte Carlo error of about `error` at most."""
    found = []
    with progress_bar("Weighing", len(specs), progressbar) as advance:
        for spec in specs:
            effects = sum(map(len, spec.detection.coords.values())) if spec.detection else 0
            run = _PILOT | {"draws": _PILOT_DRAWS + _FOR_EACH_EFFECT * effects, "rng": rng}
            found.append(Evidence(spec, _whole(sample, spec, **run)[0], rng))
            advance(1)
    wanted = np.full(len(found), _FEWEST_WEIGHED)
    for _ in range(_ROUNDS):
        for evidence, n in zip(found, wanted.astype(int), strict=True):
            if n > evidence.size:
                evidence.refine(n - evidence.size)
        logs, errors = np.transpose([evidence.estimate() for evidence in found])
        if not np.isfinite(logs.max()):
            raise ModelError("No dynamics can explain these counts. Check them, and the priors.")
        probability = _shares(logs)
        # The error that each estimate (a column) puts into each probability.
        parts = probability[:, None] * np.abs(np.eye(len(logs)) - probability) * errors
        mc_error = np.linalg.norm(parts, axis=1)
        if mc_error.max() <= error:
            break
        # Draws go where they cut the error most: in proportion to the error of one draw.
        sizes = np.array([evidence.size for evidence in found])
        of_one = parts * np.sqrt(sizes)
        shares = of_one.max(axis=0) + 1e-150
        wanted = np.minimum(
            shares * np.max(of_one**2 @ (1 / shares)) / (0.9 * error) ** 2, 8 * sizes
        )
    if mc_error.max() > max(2 * error, 0.05):
        warn(
            f"The probabilities of the dynamics have a Monte Carlo error of {mc_error.max():.2f}. "
            f"Increase {bare('draws')}, or fit the dynamics one by one.",
            ConvergenceWarning,
        )
    changed = [probability, *(_shares([x.if_changed(*how) for x in found]) for how in CHANGES)]
    columns = probability, mc_error, np.nanmin(changed, axis=0), np.nanmax(changed, axis=0), logs
    return dict(zip(COLUMNS, columns, strict=True))


def _shares(logs: Any) -> np.ndarray:
    weights = np.exp(np.subtract(logs, np.max(logs)))
    return weights / weights.sum()


def mix_draws(
    specs: list[ModelSpec], probability: np.ndarray, sample: Sampler, **run: Any
) -> tuple[dict, dict]:
    """Give each draw a dynamics by chance, and the next state of that dynamics' own chain.

    The dynamics share the warm-up as they share the draws.
    """
    shape, tune = (run["chains"], run["draws"]), run["tune"]
    which = run["rng"].choice(len(specs), shape, p=probability)
    posterior: dict[str, np.ndarray] = {}
    stats: dict[str, np.ndarray] = {}
    for i, spec in enumerate(specs):
        if not (mine := which == i).any():
            continue
        warm_up = max(round(tune * probability[i]), min(tune, _SHORTEST_WARM_UP))
        length = {"draws": int(mine.sum(axis=1).max()), "tune": warm_up}
        own, own_stats = _whole(sample, spec, **run | length)
        common = {"z", "coef", "shock", *detection.DIMS}
        common |= {
            name for p in spec.shared_priors.values() for name in (p.parameter.name, p.alias)
        }
        own = common_form(own) | {name: x for name, x in own.items() if name in common}
        taken = np.nonzero(mine)[0], mine.cumsum(axis=1)[mine] - 1
        for mixed, arrays in ((posterior, own), (stats, own_stats)):
            for name, x in arrays.items():
                if name not in mixed:
                    mixed[name] = np.zeros((*shape, *x.shape[2:]), x.dtype)
                mixed[name][mine] = x[taken]
    return posterior | {"dynamics": np.array(CANDIDATES)[which]}, stats


def _whole(sample: Sampler, spec: ModelSpec, **run: Any) -> tuple[dict, dict]:
    posterior, stats = sample(spec, **run)
    if posterior["sigma2"].shape != (run["chains"], run["draws"]):
        raise KeyboardInterrupt  # part of the dynamics would be a wrong mixture
    return posterior, stats
