"""The populations in a hand-written model, with their counts, effort and labels."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

from pymc_gompertz.data.counts import CountData, from_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.timing.grid import continue_labels
from pymc_gompertz.errors import DataError, ModelError, warn
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.counts import CountVariable, accepted_forms, read_counts
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.graphs.recognition.processes import find_processes


class Cells(NamedTuple):
    """The site and the time of each element of some vector."""

    site: np.ndarray
    time: np.ndarray
    n_sites: int

    def steady(self, values: np.ndarray) -> np.ndarray | None:
        """Return each site's value as a column, if it has the same one at all times."""
        if not np.ptp(values):
            return np.full((self.n_sites, 1), values[0])
        own = np.full(self.n_sites, np.nan)
        own[self.site] = values
        known = np.array_equal(own[self.site], values) and not np.isnan(own).any()
        return own.astype(values.dtype)[:, None] if known else None

    def by_time(self, values: np.ndarray) -> bool:
        """Return whether all sites have the same value at each time."""
        return len(np.unique(self.time + 1j * values)) == len(np.unique(self.time))


class Population(NamedTuple):
    """A process with its first observed counts. Their log mean is z, log effort and the `terms`."""

    z: Variable
    variable: CountVariable
    rows: np.ndarray  # of the variable: those that had effort
    cells: Cells
    counts: np.ndarray
    effort: np.ndarray
    terms: Polynomial


class _AsWritten(Algebra):
    """Leaves the terms beside the wanted variable as they are, so that they keep their names."""

    def before(self, pick: Pick) -> Pick | None:
        return super().before(pick) if self.wanted & self.graph.depends(pick.var) else None


def find_series(graph: Graph) -> list[Population]:
    """Return each process that is not just a term in the counts or the law of another."""
    found: list[Population] = []
    for z in find_processes(graph):
        if not any(
            z in graph.depends(*one.variable.rv.owner.inputs, *one.z.owner.inputs) for one in found
        ):
            with suppress(ModelError), np.errstate(all="ignore"):
                found += _read(graph, z)
    if not found:
        raise ModelError(
            f"This model has no observed {accepted_forms(find_processes(graph)[0])}, so its "
            "abundance is not known. Write the counts so, or run the process on yourself from the "
            "draws of its last value."
        )
    if len({graph.shape(one.z)[-1] for one in found}) > 1:
        names = ", ".join(repr(one.z.name) for one in found)
        raise ModelError(f"{names} differ in length. Give them all the same times.")
    return found


def _read(graph: Graph, z: Variable) -> list[Population]:
    counts = read_counts(Algebra(graph, {z}), z)
    if not len(counts.cell):
        return []
    variable, (*batch, n_times) = counts.seen[0], graph.shape(z)
    whole = _AsWritten(graph, {z}).linked(variable.mean, variable.mean.link)
    rows = np.flatnonzero(whole.constant > -np.inf)
    offset = whole.without(whole.linear_in(z)).take(rows)
    cells = Cells(*np.divmod(counts.cell[rows], n_times), math.prod(batch))
    terms = Polynomial(np.zeros(len(rows)), offset.terms)
    values = (counts.given.y * np.exp(counts.given.log_unit))[rows]
    return [Population(z, variable, rows, cells, values, np.exp(offset.constant), terms)]


def data_of(series: list[Population], posterior: xr.Dataset) -> CountData:
    """Return the mean count and the mean effort of each cell's visits."""
    for one in series:
        if one.z.name not in posterior:
            raise ModelError(f"These draws have no {one.z.name}. Keep it when sampling or saving.")
    dims = [posterior[one.z.name].transpose("chain", "draw", ...).dims[2:] for one in series]
    time, sites, means = _times(posterior.get_index(dims[0][-1])), [], []
    for one, (*batch, _) in zip(series, dims, strict=True):
        levels = [posterior.get_index(x) for x in batch]
        if len(series) > 1 or not batch:
            levels.insert(0, pd.Index([one.z.name]))
        labels = pd.MultiIndex.from_product(levels)
        sites += [x[0] if len(x) == 1 else ", ".join(map(str, x)) for x in labels]
        sums = np.zeros((one.cells.n_sites, len(time), 3))
        np.add.at(sums, one.cells[:2], np.column_stack([one.counts, one.effort, one.effort > 0]))
        means.append(sums[..., :2] / np.where(sums[..., 2:], sums[..., 2:], np.nan))
    counts, effort = np.concatenate(means).transpose(2, 0, 1)
    given = effort if any(np.any(one.effort != 1) for one in series) else None
    survey = Survey(counts, time, pd.Index(sites), given, np.empty((*counts.shape, 0)), ())
    return from_survey(survey._replace(kind=series[0].variable.family.kind))


def _times(labels: pd.Index) -> pd.Index:
    """Return the labels if they are even steps forward, as the process takes them to be."""
    with suppress(DataError, TypeError):
        if continue_labels(labels[:-1], 1)[0] == labels[-1]:
            return labels.rename(None)
    warn(
        f"The labels of {labels.name!r} are not evenly spaced times, though the process takes "
        "equal steps. The result counts those steps from 0."
    )
    return pd.RangeIndex(len(labels))
