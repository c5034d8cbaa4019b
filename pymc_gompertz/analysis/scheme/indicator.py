"""`multi_species_indicator`: the geometric mean of species' indices, draw by draw.

It is that of Gregory et al. (2005), chained so that species can join and leave, and with the
uncertainty carried by draws as in Soldaat et al. (2017).
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.index_table import read_index_table
from pymc_gompertz.analysis.scheme.result import SchemeResult, contents_of, read_scheme
from pymc_gompertz.analysis.trends.cautions import Cautions
from pymc_gompertz.analysis.trends.periods import find_base, span
from pymc_gompertz.analysis.trends.tables import trend_period
from pymc_gompertz.analysis.trends.words import cautions_first, describe_trend
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.counts import series_at
from pymc_gompertz.data.tables.columns import as_list
from pymc_gompertz.data.timing.years import UNKNOWN_STEP, ask_for_step, years_in_step
from pymc_gompertz.data.totals import change
from pymc_gompertz.data.totals.groups import ALL
from pymc_gompertz.errors import DataError, check_share
from pymc_gompertz.inference.batch.series import seed_and_entropy

# No species' change in one step counts for more, in logs.
_LARGEST_CHANGE = np.log(10.0)
# One species decides the indicator if it moves its whole change by this much, in logs, and by more
# than the others' own change.
_DECISIVE, _FEWEST_TO_COMPARE = np.log(1.25), 5


@dataclass(frozen=True, repr=False, eq=False)
class IndicatorResult:
    """A multi-species indicator. Print it for a summary.

    Attributes
    ----------
    index : pandas.DataFrame
        As from ``abundance_index(smooth=True)``, with no total. Its last column has the
        ``n_species`` in the change into each time.
    trend : pandas.DataFrame
        As from `population_trend`.
    species : tuple
        Those that it is made of.
    cautions : tuple of str
        What could make it mislead.
    """

    index: pd.DataFrame
    trend: pd.DataFrame
    species: tuple[Any, ...]
    cautions: tuple[str, ...]

    def __repr__(self) -> str:
        words = describe_trend(self.trend.iloc[0], self.index.attrs["prob"], "the indicator")
        heading = f"An indicator of {len(self.species):,} species."
        return f"{cautions_first(self.cautions)}{heading}\n{words}"


def multi_species_indicator(
    source: Any,
    *,
    species: Any = None,
    base: Any = None,
    prob: float = 0.95,
    group: Any = ALL,
    period: Any = None,
    steps_per_year: float | None = None,
    random_seed: int | np.random.Generator | None = 0,
) -> IndicatorResult:
    """Return the geometric mean of several species' indices, with its interval and its trend.

    In each draw, the species' changes in log index are averaged step by step, and added up. A
    species enters each change for which it has both times, so joining or leaving moves nothing. No
    change counts for more than a factor of 10. The interval is for these species, and not for
    others like them.

    Parameters
    ----------
    source : SchemeResult, path or DataFrame
        What `fit_scheme` returned, or its folder. Or a table, or a file, with the columns
        ``species``, ``year``, ``index`` and ``se``; each log index is then drawn with the sd
        ``se / index``.
    species : list, optional
        Those to use. The default is all that have an index.
    base, prob : optional
        As in `abundance_index`.
    group : label
        The group of sites whose indices are used. The default is all the sites.
    period, steps_per_year : optional
        As in `population_trend`.
    random_seed : int or numpy.random.Generator, optional
        For a table. By default it always gives the same indicator.

    Returns
    -------
    IndicatorResult
        It has the DataFrames ``index`` and ``trend``.

    Warns
    -----
    GompertzWarning
        If species are left out, one of them decides the answer, or some times rest on few of them.

    Examples
    --------
    >>> farmland = pg.multi_species_indicator(scheme, species=["Skylark", "Linnet", "Lapwing"])
    >>> pg.plot_index(farmland.index)
    """
    check_share("prob", prob)
    scheme = open_source(source, random_seed, prob, steps_per_year)
    scheme = scheme if species is None else scheme.only(as_list(species))
    found = make_indicator(scheme, group, base, [period], prob, steps_per_year)
    Cautions(list(found.cautions)).warn()
    return found


def open_source(
    source: Any, random_seed: Any, prob: float, steps_per_year: float | None, **reading: Any
) -> Scheme:
    """Return a scheme, given itself, its folder, or a table of indices and how to read that."""
    if isinstance(source, SchemeResult):
        return contents_of(source)
    if isinstance(source, str | os.PathLike) and Path(source).expanduser().is_dir():
        return contents_of(read_scheme(source))
    return read_index_table(
        source, seed_and_entropy(random_seed)[1], prob, steps_per_year, **reading
    )


class _Chain:
    """The species' changes, added up step by step. Only each one's mean is kept."""

    def __init__(self, scheme: Scheme, species: list[Any], group: Any) -> None:
        time, self.species = scheme.time, species
        self.sums: Any = 0.0
        self.means = np.full((len(species), len(time) - 1), np.nan)
        self.capped, self.broken = [], []
        for k, name in enumerate(species):
            changes = np.diff(scheme.log_index(name, group).reindex(columns=time).to_numpy())
            limited = np.clip(changes, -_LARGEST_CHANGE, _LARGEST_CHANGE)
            self.sums, self.means[k] = self.sums + np.nan_to_num(limited), limited.mean(axis=0)
            if np.any(np.abs(np.median(changes, axis=0)) > _LARGEST_CHANGE):
                self.capped.append(name)
            steps = np.flatnonzero(~np.isnan(self.means[k]))
            if not len(steps) or np.ptp(steps) >= len(steps):
                self.broken.append(name)
        self.n_species = np.sum(~np.isnan(self.means), axis=0)


def make_indicator(
    scheme: Scheme,
    group: Any,
    base: Any,
    periods: Sequence[Any],
    prob: float,
    steps_per_year: float | None,
) -> IndicatorResult:
    """Do the work of `multi_species_indicator`, with a row of the trend for each of `periods`."""
    used = [x for x in scheme.rows if scheme.find_group(x, group) is not None]
    if not used:
        where = "" if group == ALL else f" for the group {quote(group)}"
        raise DataError(f"None of the species has an index{where}, so there is no indicator.")
    chain = _Chain(scheme, used, group)
    linked = np.flatnonzero(chain.n_species)
    if not len(linked) or np.ptp(linked) >= len(linked):
        step = linked[np.argmax(np.diff(linked) > 1)] + 1 if len(linked) else 0
        raise DataError(
            f"No species has an index at both ends of the step {span(scheme.time[step:][:2])}, so "
            "the indicator cannot be carried across it. Use the times on one side, or more species."
        )
    steps, time = slice(linked[0], linked[-1] + 1), scheme.time[linked[0] : linked[-1] + 2]
    n_species, calendar = chain.n_species[steps], series_at(time)
    logs = np.pad(np.cumsum(chain.sums[:, steps] / n_species, axis=1), ((0, 0), (1, 0)))
    years = years_in_step(time, steps_per_year or scheme.settings["steps_per_year"])

    index = change.relative_to(np.exp(logs), find_base(calendar, base))
    columns = change.with_interval("index", index, prob) | change.smoothed_columns(
        index, years, prob
    )
    table = pd.DataFrame(columns | {"n_species": np.r_[n_species[0], n_species]}, time)
    rows = []
    for period in periods:
        times = trend_period(calendar, period)
        row = change.trend_columns(logs[:, None, times], years, prob)
        row |= {"start": time[times.start], "end": time[times.stop - 1]}
        rows.append(pd.DataFrame(row, pd.Index([group], name="group")))
    cautions = [*_of_species(scheme, chain, [x for x in scheme.rows if x not in used])]
    cautions += _of_times(n_species, time, len(used))
    if years is None:
        cautions.append(f"{UNKNOWN_STEP} The class holds only if it is a year. {ask_for_step()}")
    trend = pd.concat(rows)
    table.attrs, trend.attrs = {"prob": prob, "cautions": cautions}, {"cautions": cautions}
    return IndicatorResult(table, trend, tuple(used), tuple(cautions))


def _of_species(scheme: Scheme, chain: _Chain, absent: list[Any]) -> Iterator[str]:
    def names(species: list[Any]) -> str:
        return listing(map(quote, species), 5)

    if absent:
        yield f"The indicator leaves out {names(absent)}, for want of an index."
    if doubtful := [x for x in chain.species if scheme.rows[x]["warnings"]]:
        yield f"The indicator takes in {names(doubtful)}, whose index came with a warning."
    if chain.capped:
        yield (
            f"The index of {names(chain.capped)} changes more than tenfold in one step. The "
            "indicator counts only tenfold, so it misses the rest of that change."
        )
    if chain.broken:
        yield (
            f"The index of {names(chain.broken)} has gaps. The indicator misses whatever change "
            "there was across them."
        )
    if len(chain.species) >= _FEWEST_TO_COMPARE:
        total, n = np.nansum(chain.means, axis=0), chain.n_species
        others = (total - np.nan_to_num(chain.means)) / np.maximum(n - ~np.isnan(chain.means), 1)
        without, whole = others.sum(axis=1), np.sum(total / np.maximum(n, 1))
        k = int(np.argmax(np.abs(without - whole)))
        if abs(without[k] - whole) > max(_DECISIVE, abs(without[k])):
            yield (
                f"{quote(chain.species[k])} decides the indicator. From first to last it changes "
                f"by about {np.expm1(whole):+,.0%}, and by {np.expm1(without[k]):+,.0%} without "
                "that species."
            )


def _of_times(n_species: np.ndarray, time: pd.Index, in_all: int) -> Iterator[str]:
    if len(few := np.flatnonzero(2 * n_species < in_all)):
        yield (
            f"Some changes {span(time[[few[0], few[-1] + 1]])} rest on as few as "
            f"{n_species.min():,} of the {in_all:,} species. The interval is for the species that "
            "had an index, and does not allow for what the others did."
        )
