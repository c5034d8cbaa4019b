"""Anyone's table of indices and standard errors, as a scheme whose draws are simulated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import either, is_for_command, spell
from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.inputs import find_periods
from pymc_gompertz.analysis.scheme.row import OK, plain_columns
from pymc_gompertz.analysis.scheme.store import time_to_json
from pymc_gompertz.data.cells import Column, listing
from pymc_gompertz.data.counts import from_survey
from pymc_gompertz.data.measurements import detection_limits
from pymc_gompertz.data.reader import open_with
from pymc_gompertz.data.species import find_species
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.extract import from_table
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.data.totals.change import smoothed_columns, trend_columns, with_interval
from pymc_gompertz.data.totals.groups import ALL
from pymc_gompertz.errors import DataError, warn
from pymc_gompertz.inference.batch.row import Row, recording
from pymc_gompertz.inference.batch.series import generator_for

_N_DRAWS = 4000
_SE = frozenset(("se", "stderr", "sterr", "error"))
_INDEPENDENT = (
    "Each log index was drawn by itself, with its standard error over the index as its sd."
)


class _Simulated:
    """Draws each species' log index when it is asked for, and the same each time."""

    def __init__(self, survey: Survey, labels: list[Any], entropy: int, of_logs: bool) -> None:
        assert survey.se is not None
        self._survey, self._rows, self._entropy = (
            survey,
            {x: k for k, x in enumerate(labels)},
            entropy,
        )
        # The reader turned se / index into the sd of a lognormal's log.
        self._sds = survey.se if of_logs else np.sqrt(np.expm1(survey.se**2))

    def times(self, species: Any) -> np.ndarray:
        """Return the positions at which a species has an index."""
        return np.flatnonzero(~np.isnan(self._survey.counts[self._rows[species]]))

    def __getitem__(self, species: Any) -> np.ndarray:
        row, given = self._rows[species], self.times(species)
        times = slice(given[0], given[-1] + 1)
        values = self._survey.counts[row, times]
        rng = generator_for(from_survey(self._survey.series(row)), self._entropy, str(species))
        logs = np.log(np.where(values == 0, detection_limits(values), values))
        return (logs + self._sds[row, times] * rng.standard_normal((_N_DRAWS, len(logs))))[:, None]


def read_index_table(
    source: Any, entropy: int, prob: float, steps_per_year: float | None = None, **given: Any
) -> Scheme:
    """Read a table by any of the options ``species``, ``time``, ``index``, ``se``, and of files."""
    named = {name: given.pop(name, None) for name in ("species", "time", "index", "se")}
    with recording(is_for_command()) as said:
        table, options = open_with(source, given)
        species, se = find_species(table, named["species"]), _find_se(table, named["se"])
        index = named["index"] or next(
            (c.number for c in table.columns if cols.fold(c.name) == "index"), None
        )
        scale = "log" if words.mentions(se.name, words.LOG) else "natural"
        names = Names(
            named["time"], index, species.number, se=se.number, kind="index", se_scale=scale
        )
        survey = from_table(table, names, options)
    for message in said:
        warn(message)
    labels = [species.values[0]] if survey.site is None else survey.site.tolist()
    draws = _Simulated(survey, labels, entropy, scale == "log")
    periods = find_periods(from_survey(survey), None, steps_per_year)
    step = years_in_step(survey.time, steps_per_year)
    rows = {
        name: _row(draws, name, survey.counts[k], survey.time, periods, step, prob)
        for k, name in enumerate(labels)
    }
    run: dict[str, Any] = {
        "time": time_to_json(survey.time),
        "periods": list(periods),
        "base": None,
    }
    run |= {"prob": prob, "steps_per_year": steps_per_year, "from_table": True}
    notes = [*survey.notes, _INDEPENDENT]
    return Scheme({"run": run, "species": labels, "notes": notes, "warnings": said}, rows, draws)


def _find_se(table: UserTable, name: Any) -> Column:
    if name is not None:
        return cols.find(table, name, "se")
    found = [c for c in table.columns if words.mentions(c.name, _SE)]
    if len(found) != 1:
        remedy = either(python="Name that column se", command=f"Name it with {spell('se')}")
        raise DataError(
            f"No one column is clearly the index's standard error, among "
            f"{listing(found or table.columns)}. {remedy}. For a scheme's own indices, give its "
            "folder, which has their draws."
        )
    return found[0]


def _row(
    draws: _Simulated,
    name: Any,
    values: np.ndarray,
    time: pd.Index,
    periods: Mapping[str, slice],
    step: float | None,
    prob: float,
) -> Row:
    """Describe a species as `species_row` does. Its own trend goes straight across any gaps."""
    given = draws.times(name)
    if len(given) < 2 or not np.any(values > 0):
        return {
            "status": "It needs an index at two times or more, and one above 0.",
            "warnings": [],
        }
    first, own = int(given[0]), time[given[0] : given[-1] + 1]
    known = given - first
    bridge = np.array([np.interp(np.arange(len(own)), known, unit) for unit in np.eye(len(known))])
    logs = draws[name][:, 0, known] @ bridge
    # On the scale of its first value, without adding that value's error to the others'.
    index = np.exp(np.clip(logs - np.median(logs[:, 0]), -600, 600))
    columns = with_interval("index", index, prob) | smoothed_columns(index, step, prob)
    tables = {"index": pd.DataFrame({"group": ALL, "time": own, **columns}).iloc[known]}
    trends = []
    for label, times in periods.items():
        part = slice(max(times.start - first, 0), max(times.stop - first, 0))
        if len(own[part]) > 1:
            found = {k: x.item() for k, x in trend_columns(logs[:, part], step, prob).items()}
            ends = {"start": own[part][0], "end": own[part][-1]}
            trends.append({"group": ALL, "period": label, **found, **ends})
    if trends:
        tables["trend"] = pd.DataFrame(trends)
    zeros = "Its zeros stand for half its smallest other index, which decides their effect."
    return {
        "status": OK,
        "n_counts": len(given),
        "warnings": [zeros] if np.any(values == 0) else [],
        "first": first,
        "groups": [ALL],
        "tables": {k: plain_columns(x.assign(cautions=[()] * len(x))) for k, x in tables.items()},
    }
