"""One series to its row. This is what a worker runs."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell, spelling
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.timing.grid import step_of
from pymc_gompertz.errors import DataError, ModelError, ShortOfMemoryError, quietly, warn
from pymc_gompertz.inference.batch.series import generator_for, on_own_step
from pymc_gompertz.inference.suitability import shortness_problem
from pymc_gompertz.model import ANY_FAMILY, DEFAULT_FAMILY, INDEX_FAMILY

Row = dict[str, Any]
# Begins the status of a series that may well succeed another time.
FAILED = "The fit failed"
# Release 0.1.0 stored this passing failure.
_STORED_SHORTAGE = "These draws would take"
_WITHOUT_A_FIT = frozenset({"status", "n_counts", "time_step", "family", "warning"})


def fit_row(
    series: CountData | str,
    method: str,
    options: Mapping[str, Any],
    entropy: int,
    for_command: bool = False,
) -> Row:
    """Fit a series. Whatever goes wrong with it becomes the row's ``status``."""
    if isinstance(series, str):
        return {"status": series}
    series, stretch = on_own_step(series)
    if "steps_per_year" in options:
        options = {**options, "steps_per_year": options["steps_per_year"] / stretch}
    row: Row = {"n_counts": int(series.observed.sum()), "time_step": step_of(series.time)}
    with recording(for_command) as messages:
        if family := _own_family(series, options["family"]):
            options = {**options, "family": family}
        if method == "mle":
            row |= attempt(_mle_row, series, options)
        else:
            row |= attempt(_posterior_row, series, options, generator_for(series, entropy))
        if has_estimates(row) and (problem := shortness_problem(series)):
            warn(problem)
    if family:
        row["family"] = family
    if said := [message for message in messages if message not in row["status"]]:
        row["warning"] = " ".join(said)
    return row


@contextmanager
def recording(for_command: bool) -> Iterator[list[str]]:
    """Yield a list that takes our warnings, worded for their reader. NumPy's are dropped."""
    with spelling(for_command=for_command), np.errstate(all="ignore"), quietly() as messages:
        yield messages


def attempt(fit: Callable[..., Row], *arguments: Any) -> Row:
    """Return the row of a fit, or one whose ``status`` says what went wrong."""
    try:
        return fit(*arguments)
    except ShortOfMemoryError as error:
        return {"status": f"{FAILED} for now. {error}"}
    except (DataError, ModelError) as error:
        return {"status": str(error)}
    except Exception as error:
        return {"status": f"{FAILED} with {type(error).__name__}: {error}"}


def has_estimates(columns: Iterable[str]) -> bool:
    """Tell from the columns of a row, or of a table, whether any series was fitted."""
    return not _WITHOUT_A_FIT.issuperset(columns)


def still_holds(stored: Row, series: Callable[[], CountData | str]) -> bool:
    """Tell whether a stored row stands, or its series should be fitted again."""
    if stored["status"].startswith(_STORED_SHORTAGE):
        return False
    # Release 0.1.0 fitted every series on the step of the whole table.
    return "time_step" in stored or isinstance(data := series(), str) or on_own_step(data)[1] == 1


def _own_family(series: CountData, asked: str | None) -> str | None:
    """Return the family that the series calls for, if the user left the choice to it."""
    if series.kind == "index":
        return INDEX_FAMILY if asked in (ANY_FAMILY, None) else None
    if asked != ANY_FAMILY:
        return None
    positive = np.unique(series.counts[series.counts > 0])
    if len(positive) >= 5 and np.mean(positive % 10 == 0) >= 0.8:
        warn(
            "These round numbers were fitted as exact counts, and look like estimates. If they "
            f"are, use {spell('family', INDEX_FAMILY)}."
        )
    return DEFAULT_FAMILY


def _posterior_row(series: CountData, options: Mapping[str, Any], rng: np.random.Generator) -> Row:
    from pymc_gompertz.inference.batch.posterior_row import posterior_row

    return posterior_row(series, options, rng)


def _mle_row(series: CountData, options: Mapping[str, Any]) -> Row:
    from pymc_gompertz.inference.estimation.estimates import numbers_of
    from pymc_gompertz.inference.estimation.mle import mle

    result = mle(series, **options)
    row: Row = {"status": "ok" if result.converged else f"{result.status}: {result.message}"}
    for label, (estimate, se) in numbers_of(result).items():
        row |= {label: estimate, f"{label}_se": se}
    return row | {"loglik": result.loglik, "aic": result.aic}
