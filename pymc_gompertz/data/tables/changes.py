"""Warning of months, methods and effort that changed over the years, and are not used."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.categories import MOST_CATEGORIES
from pymc_gompertz.data.cells import Column, quote
from pymc_gompertz.data.detection import MONTH, is_month, months_of, read_labels
from pymc_gompertz.data.numerals import any_number
from pymc_gompertz.data.shifts import find_shift
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.roles import Layout, bears_on_detection
from pymc_gompertz.data.timing.durations import hours_of, is_duration
from pymc_gompertz.data.timing.grid import Grid, read_times
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import DataError, warn

_LEAST_DRIFT, _FEWEST_TIMES = 1.2, 8


class Placed(NamedTuple):
    """The grid, with the site of each of its positions, and whether a count was made there."""

    grid: Grid
    sites: np.ndarray
    counted: np.ndarray

    def take(self, rows: np.ndarray) -> "Placed":
        """Return those at some positions."""
        grid = self.grid._replace(positions=self.grid.positions[rows])
        return Placed(grid, self.sites[rows], self.counted[rows])


def months_matter(layout: Layout, grid: Grid) -> bool:
    """Tell whether months are left out of the model, though a time step holds them all."""
    named = any(map(is_month, (*layout.detection, *layout.covariates)))
    return not named and (years_in_step(grid.labels) or 1) > 0.9


def warn_of_column(name: str, column: Column, placed: Placed) -> None:
    """Warn if an unused column of months, methods or effort changed over time."""
    if len(column.values) < 2:
        return
    if bears_on_detection(name):
        labels = read_labels(column, months=is_month(name))
        _warn_of_shift(name, labels, placed, spell("detection", name) + in_reader())
    else:
        _warn_of_drift(name, column, placed)


def warn_of_dates(times: np.ndarray, unused: list[Column], placed: Placed) -> None:
    """Warn if the months changed, of the `times` or else of an unused column of dates."""
    remedy = spell("detection", MONTH) + in_reader()
    if (months := months_of(times)) is None:
        for column in unused:
            if words.mentions(column.name, words.DATE) and column.mostly(is_calendar_time):
                with suppress(DataError):  # a column that is not used need not be readable
                    months = months_of(read_times(column, str).values)
                    remedy += (
                        f", with {spell('time', column.name)} and {spell('time_step', 'year')}"
                    )
                    break
    if months is not None:
        _warn_of_shift(MONTH, months, placed, remedy)


def _warn_of_shift(name: str, labels: pd.Categorical, placed: Placed, remedy: str) -> None:
    codes = np.resize(labels.codes, len(placed.sites))  # once for each column of counts
    rows = placed.counted & (codes >= 0)
    if not (rows.any() and 1 < len(labels.categories) <= MOST_CATEGORIES):
        return
    codes, times = codes[rows], placed.grid.positions[rows]
    shift = find_shift(codes, placed.sites[rows], times, lasting=not is_month(name))
    if shift is None:
        return
    chosen, later = codes == shift.category, times >= shift.time
    label = quote(labels.categories[shift.category])
    what = (
        f"Visits were added up, though their months changed over the years: month {label}"
        if is_month(name)
        else f"Column {quote(name)} is not used, though it changed over time: {label}"
    )
    warn(
        f"{what} has {chosen[~later].mean():.0%} of the visits before "
        f"{quote(placed.grid.labels[shift.time])}, and {chosen[later].mean():.0%} from then on. If "
        "that changes how many are counted, it will pass for a change in the population. Correct "
        f"for it with {remedy}."
    )


def _warn_of_drift(name: str, column: Column, placed: Placed) -> None:
    """Warn if what looks like effort rose or fell over time, within the sites."""
    spent = np.array([hours_of(x) if is_duration(x) else any_number(x) for x in column.values])
    spent = np.resize(spent[column.codes], len(placed.sites))
    rows = placed.counted & (spent > 0) & np.isfinite(spent)
    if not rows.any():
        return
    logs, sites, times = np.log(spent[rows]), placed.sites[rows], placed.grid.positions[rows]
    excess = logs - pd.Series(logs).groupby(sites).transform("mean").to_numpy()
    # Among a few times, any scatter looks like a lasting change.
    lasting = len(np.unique(times)) >= _FEWEST_TIMES
    if shift := find_shift((excess > 1e-9).astype(int), sites, times, lasting=lasting):
        later = times >= shift.time
        change = excess[later].mean() - excess[~later].mean()
        if abs(change) > np.log(_LEAST_DRIFT):
            warn(
                f"Column {quote(name)} looks like effort, and changed by {np.expm1(change):+.0%} "
                "over time, but is not used. That would pass for a change in the population. If it "
                f"is the effort, name it with {spell('effort', name)}{in_reader()}."
            )
