"""`fit_many`: an independent fit of every series."""

import os
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._files import csv_writer, write_files
from pymc_gompertz._memory import total_memory
from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz._spelling import is_for_command, spell
from pymc_gompertz.data.counts import CountData, has_detection
from pymc_gompertz.data.timing.years import check_positive
from pymc_gompertz.errors import ModelError, check_choice, check_whole
from pymc_gompertz.inference.batch import schedule
from pymc_gompertz.inference.batch.journal import BATCH, batch_paths, open_journal
from pymc_gompertz.inference.batch.row import FAILED, fit_row, has_estimates, still_holds
from pymc_gompertz.inference.batch.series import as_batch, fingerprint, seed_and_entropy
from pymc_gompertz.inference.batch.table import Rows
from pymc_gompertz.inference.likelihood.series import refuse_detection
from pymc_gompertz.inference.posterior.latent_store import Keep, fit_bytes
from pymc_gompertz.model import ANY_FAMILY, DEFAULT_FAMILY, FAMILY_NAMES
from pymc_gompertz.model.dynamics import find_dynamics
from pymc_gompertz.model.priors import DynamicsPriors, Priors
from pymc_gompertz.model.spec import make_spec

_SAMPLING = {"priors": "auto", "draws": 2000, "tune": 1000, "chains": 4}


@none_if_omitted("family")
def fit_many(
    data: Any,
    *,
    method: str = "gibbs",
    priors: str | Priors | DynamicsPriors = "auto",
    dynamics: str = "gompertz",
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    draws: int = 2000,
    tune: int = 1000,
    chains: int = 4,
    steps_per_year: float | None = None,
    repeats: str = "refuse",
    absent: str | None = None,
    surveys: Any = None,
    cores: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    detection: Any = None,
    observer: Any = None,
) -> pd.DataFrame:
    """Fit every series alone, and return a row for each.

    Each runs from its first count to its last, on its own time step unless one was given in
    reading it. A series that cannot be fitted gets the reason in ``status``, and stops
    nothing. To let sites inform each other, use `fit`.

    Parameters
    ----------
    data : CountData, array_like, DataFrame, dict or list
        Several sites in any form that `CountData` takes; or separate series, of any lengths, in
        a list or in a dict by name.
    method : {"gibbs", "mle"}
    priors, dynamics, family, covariates_on, draws, tune, chains
        As in `fit`. ``"mle"`` takes only `dynamics`, `family` and `covariates_on`.
        ``family="auto"`` fits whole numbers without standard errors as Poisson counts, and other
        series as lognormal; the column ``family`` says which.
    steps_per_year : float, optional
        As in `population_trend`, for the step of the whole table.
    repeats, absent, surveys : optional
        As in `read_counts`, if `data` is a DataFrame.
    cores : int, optional
        The number of local worker processes. By default all cores are used, unless the batch is
        too short to gain from them. A script needs no main guard.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Run there instead, with one thread in each worker.
    out : path, optional
        A folder, or the name of a CSV file. Each row is stored as it finishes, and the same
        call resumes a run that was stopped. The finished table is written as CSV.
    overwrite : bool
        Discard what is in `out`, and start again.
    random_seed : int or numpy.random.Generator, optional
        Each series' draws depend on this and on its own counts, and not on the order of the
        series or the number of workers.
    progressbar : bool
    detection, observer : optional
        As in `read_counts`, if `data` is a DataFrame. Each series has its own effects.

    Returns
    -------
    pandas.DataFrame
        Indexed by site, with ``status`` (``"ok"``, or what is amiss), ``n_counts``,
        ``time_step`` (in days for dates), the
        estimates, and any ``warning``. ``"gibbs"`` gives medians, 95% intervals (``b_lower``,
        ``b_upper``, ...) and the worst ``ess_bulk``, ``ess_tail`` and ``r_hat``. ``"mle"`` gives
        standard errors (``b_se``, ...), ``loglik`` and ``aic``. An average adds
        ``probability[gompertz]`` and so on. ``"gibbs"`` adds the columns of `population_trend`,
        from the first count to the last. Poisson counts would make a trend too sure, and
        ``"gompertz"`` would shrink it. So they then come from a short second fit, with counting
        error, shocks and a trend; ``trend_family`` gives its family.

    Raises
    ------
    DataError
        If `out` holds a run with other data or settings.
    """
    sampling = {"priors": priors, "draws": draws, "tune": tune, "chains": chains}
    options = _options(
        method, sampling, dynamics=dynamics, family=family, covariates_on=covariates_on
    )
    if steps_per_year is not None:
        check_positive("steps_per_year", steps_per_year)
        if method == "mle":
            raise ModelError(
                f"{spell('method', 'mle')} gives no trend in percent, so leave out "
                f"{spell('steps_per_year')}."
            )
        options["steps_per_year"] = float(steps_per_year)
    schedule.check_workers(executor, cores)
    seed, entropy = seed_and_entropy(random_seed)
    reading = {
        "absent": absent,
        "surveys": surveys,
        "repeats": None if repeats == "refuse" else repeats,
        "detection": detection,
        "observer": observer,
    }
    named = DEFAULT_FAMILY if family is None else family
    batch = as_batch(data, named, **{name: x for name, x in reading.items() if x is not None})
    if method == "mle" and isinstance(first := batch.get(0), CountData) and has_detection(first):
        refuse_detection(spell("method", "mle"))
    rows = Rows(batch.labels, dynamics, method)

    with ExitStack() as stack:
        journal = None
        if out is not None:
            settings = options if isinstance(priors, str) else options | {"priors": asdict(priors)}
            run = {
                "data": fingerprint(batch),
                "method": method,
                **settings,
                "family": named,
                "random_seed": seed,
            }
            journal = stack.enter_context(
                open_journal(BATCH, batch_paths(out), run, entropy, overwrite)
            )
            entropy = int(journal.header["entropy"])
            positions = {str(label): k for k, label in enumerate(batch.labels)}
            for label, stored in journal.rows():
                position = positions[str(label)]
                if still_holds(stored, partial(batch.get, position)):
                    rows.set(position, stored)

        def arguments(k: int) -> tuple:
            return batch.get(k), method, options, entropy, is_for_command()

        task = schedule.Task(fit_row, arguments, has_estimates)
        outcomes = schedule.run(rows.lacking(), task, executor, cores, progressbar)
        for position, row in stack.enter_context(closing(outcomes)):
            rows.set(position, row)
            # A failure is not stored, so that the next run tries that series again.
            if journal and not row["status"].startswith(FAILED):
                journal.append(batch.labels[position], row)

        table = rows.to_frame()
        if out is not None:
            write_files({batch_paths(out)[1]: csv_writer(table.reset_index())}, overwrite=True)
    return table


def _options(method: str, sampling: dict[str, Any], **model: Any) -> dict[str, Any]:
    """Check the options now, so that a mistake in them is not blamed on every series."""
    check_choice("method", method, ("gibbs", "mle"))
    options: dict[str, Any] = dict(model)
    if model["family"] is not None:
        check_choice("family", model["family"], (*FAMILY_NAMES, ANY_FAMILY))
    tried: dict[str, Any] = {"family": DEFAULT_FAMILY} if model["family"] == ANY_FAMILY else {}
    make_spec([1, 2, 3], priors=sampling["priors"], **options | tried)
    if method == "mle":
        find_dynamics(model["dynamics"])  # an average has no maximum
        if given := [name for name, value in sampling.items() if value != _SAMPLING[name]]:
            raise ModelError(
                f"{spell('method', 'mle')} does not sample, so leave out {' and '.join(given)}."
            )
        return options
    for name, least in (("draws", 1), ("tune", 0), ("chains", 1)):
        options[name] = check_whole(name, sampling[name], least)
    needed = sum(fit_bytes(Keep(summary=True), options["chains"], options["draws"], 1, 1))
    if needed > total_memory():
        raise ModelError(
            f"Each series' draws would take {needed / 1e9:,.1f} GB, more memory than this machine "
            "has. Use fewer draws or chains."
        )
    return options | {"priors": sampling["priors"]}
