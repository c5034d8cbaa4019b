"""`fit_scheme`: the advised model for every species of a table."""

import inspect
import os
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from pymc_gompertz._files import check_targets
from pymc_gompertz._spelling import is_for_command, spell
from pymc_gompertz.analysis.scheme import store
from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.inputs import Inputs, find_periods, read_inputs
from pymc_gompertz.analysis.scheme.publish import make_indicators, publish
from pymc_gompertz.analysis.scheme.result import SchemeResult
from pymc_gompertz.analysis.scheme.row import OK, Questions, species_row
from pymc_gompertz.analysis.trends.periods import find_period
from pymc_gompertz.analysis.trends.windows import CRITERIA, known_step
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.reader import read_counts
from pymc_gompertz.errors import DataError, check_choice, check_share, check_whole, warn
from pymc_gompertz.inference.batch import schedule
from pymc_gompertz.inference.batch.journal import open_journal
from pymc_gompertz.inference.batch.row import FAILED, Row
from pymc_gompertz.inference.batch.series import seed_and_entropy
from pymc_gompertz.model import FAMILY_NAMES, INDEX_FAMILY

_READING = list(inspect.signature(read_counts).parameters)[1:]
# The least of each.
_SAMPLING = {"draws": 1, "tune": 0, "chains": 1}


def fit_scheme(
    data: Any,
    *,
    species: str | int | None = None,
    by: Any = None,
    weights: Any = None,
    periods: Any = None,
    base: Any = None,
    generation_time: Any = None,
    criterion: str | None = None,
    prob: float = 0.95,
    steps_per_year: float | None = None,
    family: str | None = None,
    covariates_on: str = "growth",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    title: str = "Population trends",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **reading: Any,
) -> SchemeResult:
    """Give every species of a monitoring scheme its index and trends, by `fit_trend`.

    Each is fitted from its first count to its last, across the sites where it was ever found. A
    species that is too scarce, or fails, gets the reason in ``status`` and stops nothing.

    Parameters
    ----------
    data : path, open file or DataFrame
        A table of species, site, time and count, in any layout that `read_counts` takes.
    species : column, optional
        By default, the one whose name says so. If each species has a column, give those as
        ``count`` instead.
    by : column, list of columns, dict or Series, optional
        Each site's group, such as its region. A group of three sites or more is fitted alone too.
    weights : column, dict or Series, optional
        What each site's abundance is multiplied by.
    periods : list of (first, last), optional
        Those of the trends. The default is all the years and the last ten.
    base, prob : optional
        As in `abundance_index`. The default base is each species' first count.
    generation_time : float, column, dict or Series, optional
        In years, by species. Each that has one gets its Red List change.
    criterion, steps_per_year : optional
        As in `red_list`.
    family, covariates_on, draws, tune, chains : optional
        As in `fit_trend`.
    cores, executor, overwrite, progressbar : optional
        As in `fit_many`.
    out : path, optional
        A folder. Each species is stored there as it finishes, and the same call resumes a run that
        was stopped. At the end it gets ``trends.csv``, ``indices.csv``, ``indicator.csv``,
        ``indicator_trends.csv``, ``status.csv``, any ``red_list.csv``, and ``report.html``.
    title : str
        Of that report.
    random_seed : int or numpy.random.Generator, optional
        A species' draws depend on this, its name and its counts, and not on the workers.
    **reading
        Options of `read_counts`, such as ``site``, ``surveys``, ``detection`` and ``observer``.

    Returns
    -------
    SchemeResult
        It has the DataFrames ``trends``, ``indices``, ``status`` and ``red_list``, and each
        species' draws for `multi_species_indicator`.

    Raises
    ------
    DataError
        If the table cannot be read, or `out` holds a run with other data or settings.

    Examples
    --------
    >>> scheme = pg.fit_scheme("birds.csv", by="region", out="birds", random_seed=1)
    >>> scheme.trends
    """
    if unknown := [name for name in reading if name not in _READING]:
        raise TypeError(f"fit_scheme() got an unexpected keyword argument {unknown[0]!r}")
    if isinstance(data, CountData):
        raise DataError("Give the file or the DataFrame itself, with the options of read_counts.")
    model = _model(family, covariates_on, {"draws": draws, "tune": tune, "chains": chains})
    check_share("prob", prob)
    schedule.check_workers(executor, cores)
    if criterion is not None:
        check_choice("criterion", criterion, CRITERIA)
        if generation_time is None:
            raise DataError(f"Criterion {criterion} needs {spell('generation_time')}.")
    if out is not None:
        paths = store.scheme_paths(out)
        check_targets(paths, overwrite or paths[0].is_file())
    if family == INDEX_FAMILY or reading.get("se") is not None:
        reading.setdefault("kind", "index")

    inputs = read_inputs(data, species, {"weights": weights, "by": by}, generation_time, reading)
    for message in inputs.warnings:
        warn(message)
    if generation_time is not None:
        known_step(inputs.calendar, steps_per_year)
    at = None if base is None else find_period(inputs.calendar, base, "base")
    spans = find_periods(inputs.calendar, periods, steps_per_year)
    asked = Questions(spans, at, prob, steps_per_year, criterion, model)
    seed, entropy = seed_and_entropy(random_seed)
    run = _settings(inputs, asked, seed)
    about = {"species": inputs.labels, "notes": inputs.notes, "warnings": inputs.warnings}

    with ExitStack() as stack:
        header, rows, journal = {**about, "run": run}, {}, None
        kept: Any = {}
        if out is not None:
            opened = open_journal(store.SCHEME, paths, run, entropy, overwrite, **about)
            journal = stack.enter_context(opened)
            entropy, kept = int(journal.header["entropy"]), store.DrawFiles(out, journal.header)
            rows = {name: row for name, row in journal.rows() if _stands(row, name in kept)}
            kept.keep_only(list(rows))

        def arguments(k: int) -> tuple:
            return inputs.get(k), asked, entropy, is_for_command()

        todo = [k for k, name in enumerate(inputs.labels) if name not in rows]
        task = schedule.Task(species_row, arguments, lambda row: row["status"] == OK)
        outcomes = schedule.run(todo, task, executor, cores, progressbar)
        for k, row in stack.enter_context(closing(outcomes)):
            rows[name := inputs.labels[k]] = row
            row["warnings"] = [*inputs.own_warnings.get(name, ()), *row.get("warnings", ())]
            if "draws" in row:
                kept[name] = row.pop("draws")
            if journal:
                journal.append(name, row)
        scheme = Scheme(header, rows, kept)
        if out is not None:
            publish(scheme, make_indicators(scheme), paths[0].parent, str(title), overwrite=True)
    _warn_of_species(result := SchemeResult(scheme))
    return result


def _model(family: str | None, covariates_on: str, sampling: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options now, so that a mistake in them is not blamed on every species."""
    if family is not None:
        check_choice("family", family, FAMILY_NAMES)
    check_choice("covariates_on", covariates_on, ("growth", "level"))
    lengths = {k: check_whole(k, x, _SAMPLING[k]) for k, x in sampling.items() if x is not None}
    return {"family": family, "covariates_on": covariates_on, **lengths}


def _settings(inputs: Inputs, asked: Questions, seed: int | None) -> dict[str, Any]:
    """Return what a run must share with the one that it resumes."""
    base = asked.base and inputs.calendar.time[asked.base][[0, -1]].astype(str).tolist()
    return {
        "data": inputs.digest,
        "time": store.time_to_json(inputs.calendar.time),
        "periods": list(asked.periods),
        "base": base,
        "prob": float(asked.prob),
        "steps_per_year": asked.steps_per_year and float(asked.steps_per_year),
        "criterion": asked.criterion,
        **asked.model,
        "random_seed": seed,
    }


def _stands(row: Row, has_draws: bool) -> bool:
    """Tell whether a stored row stands, or its species should be fitted again."""
    return has_draws if row["status"] == OK else not row["status"].startswith(FAILED)


def _warn_of_species(result: SchemeResult) -> None:
    status = result.status
    if len(without := status[status["status"] != OK]):
        warn(
            f"{len(without):,} of the {len(status):,} species have no results: "
            f"{listing(map(quote, without['species']), 5)}. Their status says why. The first: "
            f"{without['status'].iloc[0]}"
        )
    tables = (result.trends, result.red_list)
    if doubtful := sorted(
        {x for table in tables for x in table["species"][table["cautions"] != ""]}
    ):
        warn(
            f"{len(doubtful):,} species have cautions: {listing(map(quote, doubtful), 5)}. Read "
            "them in the report, or in the last column of each table."
        )
