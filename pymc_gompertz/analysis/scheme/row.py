"""One species to its row. This is what a worker runs."""

import gc
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.trends.answers import Answers
from pymc_gompertz.analysis.trends.parts import fit_parts
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.analysis.trends.totals import TotalDraws
from pymc_gompertz.analysis.trends.windows import find_window
from pymc_gompertz.data.counts import CountData, as_count_data
from pymc_gompertz.data.totals.groups import Groups
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.row import Row, attempt, recording
from pymc_gompertz.inference.batch.series import generator_for
from pymc_gompertz.inference.posterior.fit_trend import fit_trend

OK = "ok"
# Draws kept of each index.
N_DRAWS = 1000
# With less, a trend would come from the prior: times with a sighting, and animals in all.
_FEWEST_TIMES, _FEWEST_ANIMALS = 3, 10


class Species(NamedTuple):
    """One species' counts, from its first to its last, which begin at the scheme's time `first`."""

    name: str
    data: CountData
    groups: Groups
    first: int
    generation_time: float | None = None


class Questions(NamedTuple):
    """What is asked of each species. Periods and the base are positions in the scheme's times."""

    periods: Mapping[str, slice]
    base: slice | None
    prob: float
    steps_per_year: float | None
    criterion: str | None
    model: Mapping[str, Any]


def species_row(species: Species | str, asked: Questions, entropy: int, for_command: bool) -> Row:
    """Fit a species. Whatever goes wrong with it becomes the row's ``status``.

    Its ``warnings`` bear on all its results, and its ``remarks`` say what is missing from them.
    A row with results has its ``tables``, each a dict of columns; and the ``draws`` of the log
    index of its ``groups``, (draw, group, time).
    """
    if isinstance(species, str):
        return {"status": species, "warnings": []}
    data = species.data
    row: Row = {"n_sites": int(np.any(np.atleast_2d(data.counts) > 0, axis=1).sum())}
    row["n_counts"] = int(data.observed.sum())
    with recording(for_command) as messages:
        row |= attempt(_fit, species, asked, generator_for(data, entropy, species.name))
    # A DataTree refers to itself, and has so few objects for its size that fits would pile up.
    gc.collect()
    return row | {"warnings": messages}


def _fit(species: Species, asked: Questions, rng: np.random.Generator) -> Row:
    data = species.data
    _refuse_scarce(data)
    run: dict[str, Any] = {"cores": 1, "random_seed": rng, "progressbar": False, **asked.model}

    def fit(counts: CountData, **totals: Any) -> Any:
        keep_z = "all" if counts.site is None else "summary"
        return fit_trend(counts, keep_z=keep_z, **run, **totals)

    parts = fit_parts(as_count_data(data), species.groups, fit, rng).totals
    found, periods, counted = Answers(), _own_periods(species, asked), span(data.time)
    remarks = [
        f"It has no trend for {label}, as it was counted only {counted}."
        for label in asked.periods
        if label not in periods
    ]
    base = asked.base and _overlap(species, asked.base)
    if asked.base and (base is None or len(base) < asked.base.stop - asked.base.start):
        remarks.append(f"It was counted only {counted}, so its index has a base of its own.")
    labels = []
    for part in parts:
        ends = None if base is None else base[[0, -1]]
        found.add_trends(part, ends, list(periods.values()), asked.prob, asked.steps_per_year, True)
        labels += np.repeat(list(periods), len(part.groups.labels)).tolist()
    if species.generation_time:
        remarks += _add_red_list(found, parts, species, asked, rng)
    tables = {name: found.table(name) for name in found.names}
    if periods:
        tables["trend"].insert(1, "period", labels)
    logs = np.concatenate([_some_logs(part) for part in parts], axis=1)
    return {
        "status": OK,
        "remarks": remarks,
        "first": species.first,
        "groups": [label for part in parts for label in part.groups.labels.tolist()],
        "tables": {name: plain_columns(table) for name, table in tables.items()},
        "draws": (logs - logs[..., :1]).astype(np.float32),
    }


def _refuse_scarce(data: CountData) -> None:
    counts = np.nan_to_num(np.atleast_2d(data.counts))
    times = np.count_nonzero(counts.any(axis=0))
    if times < _FEWEST_TIMES:
        raise DataError(
            f"Too scarce for a trend: it was found at {times} of the times, and "
            f"{_FEWEST_TIMES} are needed."
        )
    if data.kind == "count" and counts.sum() < _FEWEST_ANIMALS:
        raise DataError(
            f"Too scarce for a trend: its counts add up to {counts.sum():g}, and "
            f"{_FEWEST_ANIMALS} are needed."
        )


def _overlap(species: Species, times: slice) -> pd.Index | None:
    """Return those of some of the scheme's times that lie within the species' own."""
    start, stop = (max(end - species.first, 0) for end in (times.start, times.stop))
    return own if len(own := species.data.time[start:stop]) else None


def _own_periods(species: Species, asked: Questions) -> dict[str, pd.Index]:
    """Return the first and last time of each period, as far as the species was counted."""
    found = {}
    for label, times in asked.periods.items():
        if (own := _overlap(species, times)) is not None and len(own) > 1:
            found[label] = own[[0, -1]]
    return found


def _add_red_list(
    found: Answers,
    parts: list[TotalDraws],
    species: Species,
    asked: Questions,
    rng: np.random.Generator,
) -> list[str]:
    """Add its Red List change, or return why it has none."""
    assert species.generation_time is not None
    try:
        options = species.generation_time, asked.steps_per_year, asked.criterion
        window = find_window(species.data, *options)
        for part in parts:
            found.add_red_list(part, window, asked.prob, None, rng, False)
    except ValueError as error:
        return [f"It has no Red List change. {error}"]
    return []


def _some_logs(part: TotalDraws) -> np.ndarray:
    return np.log(part.draws[np.arange(N_DRAWS) * len(part.draws) // N_DRAWS])


def plain_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Return columns that JSON can hold: dates as text, and None for NaN."""
    table = table.astype({name: str for name, x in table.items() if x.dtype.kind == "M"})
    return {
        str(name): x.astype(object).where(x.notna(), None).tolist() for name, x in table.items()
    }
