"""The fallback: NUTS (Hoffman and Gelman 2014) on `build_model`'s model, by nutpie if installed."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.model import detection, vocabulary
from pymc_gompertz.model.builder import model_of
from pymc_gompertz.model.families.surveying import rough_logs
from pymc_gompertz.model.parameters import MEAN, PERSISTENCE, VARIANCE
from pymc_gompertz.model.prior_forms import AcrossSites, Direct
from pymc_gompertz.model.spec import ModelSpec

# Each statistic that is kept, and nutpie's name for it.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
}

Arrays = dict[str, np.ndarray]


def sample_nuts(
    spec: ModelSpec,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int,
    target_accept: float | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[Arrays, Arrays]:
    """Return the posterior draws and the sampler's statistics, as (chain, draw, ...) arrays."""
    model = model_of(spec)
    aliases = [getattr(prior, "alias", "") for prior in spec.all_priors]
    reported = {"z", *vocabulary.paths(), *vocabulary.everything(), *detection.DIMS, *aliases}
    names = [v.name for v in model.free_RVs + model.deterministics if v.name in reported]
    sampler = _nutpie if find_spec("nutpie") else _pymc_nuts
    with _quiet_pymc():
        idata = sampler(
            model,
            _starts(spec, model),
            seed=int(rng.integers(2**31)),
            show=progressbar and (sys.stderr.isatty() or "ipykernel" in sys.modules),
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            target_accept=0.8 if target_accept is None else target_accept,
        )
    groups = groups_of(idata)
    if not {"posterior", "sample_stats"} <= groups.keys():
        raise KeyboardInterrupt
    found = groups["sample_stats"]
    stats = {k: found[k if k in found else other].to_numpy() for k, other in _STATISTICS.items()}
    kept = _finished(stats["energy"])
    return (
        {name: groups["posterior"][name].to_numpy()[kept] for name in names},
        {name: values[kept] for name, values in stats.items()},
    )


def _finished(energy: np.ndarray) -> tuple[Any, slice]:
    """Index the most draws that chains of one length hold. After Ctrl-C, nutpie pads with NaN."""
    lengths = np.sum(~np.isnan(energy), axis=1)
    length = max(lengths, key=lambda n: n * np.sum(lengths >= n), default=0)
    if length == 0:
        raise KeyboardInterrupt
    return slice(None) if lengths.min() == length else lengths >= length, slice(length)


def _starts(spec: ModelSpec, model: pm.Model) -> dict[str, Any]:
    """Return random expressions, which each chain draws from, around the log counts.

    The usual jitter of ±1 would put z a million standard deviations out at large counts.
    """
    data = spec.rough
    counts, log_rate = np.nan_to_num(data.counts), rough_logs(data)
    if data.kind == "index":  # as exact as such counts
        counts = data.observed / (np.nanvar(log_rate) + 1e-12)
    overall = log_rate[data.observed].mean()
    times = np.arange(data.n_times)
    path = np.full(counts.shape, overall)
    for row, logs, seen in zip(*np.atleast_2d(path, log_rate, data.observed), strict=True):
        row[:] = np.interp(times, times[seen], logs[seen]) if seen.any() else overall
    log_variance = np.log(path.var(axis=-1).mean() + 1 / (counts.mean() + 1))
    by_role = {MEAN: overall, VARIANCE: log_variance, PERSISTENCE: 0.5}
    centres: dict[str, Any] = {"trend_sd": -np.log(10.0 * data.n_times)}
    for prior in spec.site_priors.values():
        p, centre = prior.parameter, by_role.get(prior.parameter.role, 0.0)
        if isinstance(prior, AcrossSites):
            centres |= {p.pooled[0]: centre, f"{p.pooled[0]}_mu": centre}
        centres[p.name] = path.mean(axis=-1) if p.role == MEAN else centre
        if isinstance(prior, Direct) and prior.alias:
            centres[prior.alias] = centre / prior.power
    starts = {}
    for rv in model.free_RVs:
        name = rv.name
        shape = [len(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ())]
        noise = pm.Uniform.dist(-1.0, 1.0, size=shape)
        if name == "z":
            starts[name] = path + noise / np.sqrt(counts + 1)
        elif name in ("year_level", "year_drift"):
            starts[name] = 0.01 * noise
        elif name == "year_effect":
            starts[name] = 0.3 * noise / np.sqrt(counts.max(axis=0) + 1)
        elif name == "coef":
            starts[name] = 0.1 * noise / spec.design.spread
        elif name == "detection" and spec.detection:
            units = np.array([term.unit for term in spec.detection.terms])
            starts[name] = spec.detection.guess + 0.1 * noise / units
        elif name in ("trend", "trend_mu"):
            starts[name] = 0.1 * noise / data.n_times
        elif name == "b":
            starts[name] = (0.3 * noise - 0.35) * -getattr(spec.priors, "b_lower", -2.0)
        elif model.rvs_to_transforms[rv] is not None:
            starts[name] = pm.math.exp(noise + centres.get(name, -1.0))
        else:
            starts[name] = centres.get(name, 0.0) + 0.5 * noise
    return starts


def _nutpie(model: pm.Model, starts: Any, *, seed: int, show: bool, **options: Any) -> Draws:
    import nutpie

    compiled = nutpie.compile_pymc_model(
        model, initial_points=starts, jitter_rvs=set(), freeze_model=True
    )
    # nutpie cannot run without warm-up.
    options["tune"] = max(options["tune"], 1)
    return nutpie.sample(compiled, seed=seed, progress_bar=show, save_warmup=False, **options)


def _pymc_nuts(model: pm.Model, starts: Any, *, seed: int, show: bool, **options: Any) -> Draws:
    options |= {"nuts_sampler": "pymc", "init": "adapt_diag", "compute_convergence_checks": False}
    try:
        with _interrupt_between_draws() as callback:
            return pm.sample(
                model=model, initvals=starts, random_seed=seed, progressbar=show,
                callback=callback, **options,
            )  # fmt: skip
    except ValueError as error:
        if "Not enough samples" in str(error):  # its only sign of a Ctrl-C during warm-up
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _interrupt_between_draws() -> Iterator[Callable[..., None]]:
    """Yield a callback for `pm.sample` that raises a Ctrl-C, in this chain and every later one.

    Numba would turn one inside the gradient into a SystemError, and on one core PyMC answers it by
    going on to the next chain.
    """
    drawing = interrupted = False

    def on_signal(*_: Any) -> None:
        nonlocal interrupted
        again, interrupted = interrupted, True
        if again or not drawing:
            raise KeyboardInterrupt

    def after_draw(**_: Any) -> None:
        nonlocal drawing
        drawing = True
        if interrupted:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, on_signal))
        yield after_draw


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # An overflow ends a trajectory as a divergence, which is reported.
        with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
            # These models use no BLAS.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield
    finally:
        logger.setLevel(level)
