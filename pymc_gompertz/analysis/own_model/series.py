"""The populations in a hand-written model, with their counts, effort and labels."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

from pymc_gompertz.analysis.own_model.cells import Cells
from pymc_gompertz.data.counts import CountData, from_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.timing.grid import continue_labels
from pymc_gompertz.errors import DataError, ModelError, warn
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.counts import (
    CountVariable,
    accepted_forms,
    read_counts,
    split_off,
)
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.graphs.recognition.processes import find_processes, is_process

NAME_IT = (
    "Say which variable or pm.Deterministic is log abundance, by log_abundance=. One that you add "
    "to the model now will do: you need not sample again."
)


class UnreadableError(ModelError):
    """A model has no process with counts of a form that we know. Its `cause` is a clause."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"This model {cause}, so its abundance is not known. {NAME_IT}")
        self.cause = cause


class Population(NamedTuple):
    """A process with its first observed counts. Their log mean is z plus an `offset`.

    Its constant is log effort, and its terms are taken to be abundance. If PyMC was given NaN among
    the counts, `missing` has the cells and the offset of those.
    """

    z: Variable
    variable: CountVariable
    rows: np.ndarray  # of the variable: those that had effort
    cells: Cells
    counts: np.ndarray
    offset: Polynomial
    missing: tuple[Cells, Polynomial] | None

    @property
    def effort(self) -> np.ndarray:
        """That of each count."""
        return np.exp(self.offset.constant)

    @property
    def name(self) -> str:
        """That which the user gave the counts."""
        return self.variable.rv.name.removesuffix("_observed")


class _AsWritten(Algebra):
    """Leaves the terms beside the wanted variable as they are, so that they keep their names."""

    def before(self, pick: Pick) -> Pick | None:
        return super().before(pick) if self.wanted & self.graph.depends(pick.var) else None


def find_series(graph: Graph) -> list[Population]:
    """Return each process that is not just a term in the counts or the law of another."""
    found: list[Population] = []
    if not any(map(is_process, graph.model.free_RVs)):
        raise UnreadableError("has no free GompertzProcess, pm.AR or pm.GaussianRandomWalk")
    for z in find_processes(graph):
        if not any(
            z in graph.depends(*one.variable.rv.owner.inputs, *one.z.owner.inputs) for one in found
        ):
            with suppress(ModelError), np.errstate(all="ignore"):
                found += _read(graph, z)
    if not found:
        raise UnreadableError(f"has no observed {accepted_forms(find_processes(graph)[0])}")
    if len({graph.shape(one.z)[-1] for one in found}) > 1:
        names = ", ".join(repr(one.z.name) for one in found)
        raise ModelError(f"{names} differ in length. Give them all the same times.")
    return found


def _read(graph: Graph, z: Variable) -> list[Population]:
    counts = read_counts(Algebra(graph, {z}), z)
    if not len(counts.cell):
        return []
    variable, shape = counts.seen[0], graph.shape(z)

    def offset_of(user: CountVariable) -> tuple[np.ndarray, Polynomial]:
        whole = _AsWritten(graph, {z}).linked(user.mean, user.mean.link)
        return split_off(graph, z, user._replace(log_mean=whole))

    cell, offset = offset_of(variable)
    rows, missing = np.flatnonzero(offset.constant > -np.inf), None
    for other in counts.unobserved:
        if other.rv.name == variable.rv.name.removesuffix("_observed") + "_unobserved":
            at, terms = offset_of(other)
            missing = Cells.at(at, shape), terms
    offset, cells = offset.take(rows), Cells.at(cell[rows], shape)
    values = (counts.given.y * np.exp(counts.given.log_unit))[rows]
    return [Population(z, variable, rows, cells, values, offset, missing)]


def data_of(series: list[Population], posterior: xr.Dataset) -> CountData:
    """Return the mean count and the mean effort of each cell's visits."""
    for one in series:
        if one.z.name not in posterior:
            raise ModelError(f"These draws have no {one.z.name}. Keep it when sampling or saving.")
    dims = [posterior[one.z.name].transpose("chain", "draw", ...).dims[2:] for one in series]
    time, sites, means = even_times(posterior.get_index(dims[0][-1])), [], []
    for one, (*batch, _) in zip(series, dims, strict=True):
        levels = [posterior.get_index(x) for x in batch]
        if len(series) > 1 or not batch:
            levels.insert(0, pd.Index([one.z.name]))
        sites += site_labels(levels)
        sums = np.zeros((one.cells.n_sites, len(time), 3))
        np.add.at(sums, one.cells[:2], np.column_stack([one.counts, one.effort, one.effort > 0]))
        means.append(sums[..., :2] / np.where(sums[..., 2:], sums[..., 2:], np.nan))
    counts, effort = np.concatenate(means).transpose(2, 0, 1)
    given = effort if any(np.any(one.effort != 1) for one in series) else None
    survey = Survey(counts, time, pd.Index(sites), given, np.empty((*counts.shape, 0)), ())
    return from_survey(survey._replace(kind=series[0].variable.family.kind))


def site_labels(levels: list[pd.Index]) -> list[Any]:
    """Return a label for each site, given those along each of its dimensions."""
    labels = pd.MultiIndex.from_product(levels)
    return [x[0] if len(x) == 1 else ", ".join(map(str, x)) for x in labels]


def is_even(labels: pd.Index) -> bool:
    """Return whether labels are times in even steps forward."""
    with suppress(DataError, TypeError):
        return bool(continue_labels(labels[:-1], 1)[0] == labels[-1])
    return False


def even_times(labels: pd.Index) -> pd.Index:
    """Return the labels if they are even steps forward, as the process takes them to be."""
    if is_even(labels):
        return labels.rename(None)
    warn(
        f"The labels of {labels.name!r} are not evenly spaced times, though the process takes "
        "equal steps. The result counts those steps from 0."
    )
    return pd.RangeIndex(len(labels))
