"""What a hand-written model adds to its process, at the times and sites of the past."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np
import pandas as pd
from pytensor import scalar as ps
from pytensor.graph.basic import Variable

from pymc_gompertz.analysis.own_model.cells import Cells
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.analysis.own_model.series import NAME_IT, Population
from pymc_gompertz.data.cells import listing
from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.graph import scalar_op
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.graphs.transcription.elementwise import exp, log
from pymc_gompertz.graphs.transcription.slots import Slots


def terms_at_counts(replay: Replay, one: Population) -> Slots:
    """Return log abundance less z, (site, time), with NaN where no count was made."""
    grid = replay.record(np.nan).flat((one.cells.n_sites, one.cells.n_times)).ids.copy()
    grid[one.cells.flat] = _by_cell(replay, one.cells, one.offset, one.effort).ids
    return Slots(replay.recording, grid.reshape(one.cells.n_sites, -1))


def terms_everywhere(replay: Replay, one: Population) -> Slots:
    """Return log abundance less z, (site, time), or refuse a term that has no value in a gap."""
    found = terms_at_counts(replay, one)
    ids, shape = found.ids.reshape(-1), found.ids.shape
    unknown = np.ones(len(ids), bool)
    unknown[one.cells.flat] = False
    if one.missing is not None:
        cells, offset = one.missing
        terms, new = _by_cell(replay, cells, offset, np.ones(len(cells.flat))), unknown[cells.flat]
        ids[cells.flat[new]], unknown[cells.flat] = terms.ids[new], False
    if unknown.any():
        ids[unknown] = _Gaps(replay, one, Cells.at(np.flatnonzero(unknown), shape)).terms().ids
    return found


def _by_cell(replay: Replay, cells: Cells, offset: Polynomial, effort: np.ndarray) -> Slots:
    """Add up each count's terms. Visits that differ are averaged as their expected counts are."""
    total, cell = replay.record(np.zeros(len(effort))), cells.flat
    for term in offset.terms:
        total += term.weight * replay.product(term, replay.pick)
    if len(np.unique(cell + 1j * total.ids)) == len(np.unique(cell)):
        return total
    shares = exp(total) * (effort / np.bincount(cell, effort)[cell])
    rank = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    table = replay.record(np.zeros((rank.max() + 1, cell.max() + 1)))
    table.ids[rank, cell] = shares.ids
    return log(table.reduce()[cell])


class _UnknownError(ModelError):
    """A term has no value in some gap."""


class _Gaps:
    """Finds terms in the `gaps` from the model's own arrays, which may cover more than counts."""

    def __init__(self, replay: Replay, one: Population, gaps: Cells) -> None:
        self.replay, self.one, self.gaps = replay, one, gaps

    def terms(self) -> Slots:
        total = self.replay.record(np.zeros(len(self.gaps.site)))
        for term in self.one.offset.terms:
            whole = term.factors[0].var
            if (weight := self.one.cells.steady(term.weight)) is None:
                self._refuse(whole)
            total += weight[self.gaps.site, 0] * self.replay.product(term, self._fill)
        return total

    def _fill(self, pick: Pick, named: Variable | None = None) -> Slots:
        """Return a pick in the gaps. An error names the last expression that was `named`."""
        replay, cells, gaps = self.replay, self.one.cells, self.gaps
        named = pick.var if named is None or replay.graph.names_in(pick.var) else named
        # An array by count says nothing of the gaps, even if there is one count at each time.
        by_count = replay.graph.shape(pick.var) == pick.at.shape and np.all(np.diff(pick.at) == 1)
        layout = None if by_count else cells.layout(pick.at, replay.graph.shape(pick.var))
        if layout and (at := layout.positions(gaps.site, gaps.time)) is not None:
            return replay.pick(pick._replace(at=at))
        try:
            found = replay.rebuild(pick, lambda x: self._fill(x, named), keep_zeros=True)
        except _UnknownError:
            if (found := self._alike(pick)) is None:
                raise
        return found or self._alike(pick) or self._refuse(named)

    def _alike(self, pick: Pick) -> Slots | None:
        """Return a value that never changes at a site, or that the sites have always shared."""
        cells, gaps, slots = self.one.cells, self.gaps, self.replay.pick(pick)
        if (steady := cells.steady(slots.ids)) is not None:
            return Slots(slots.recording, steady[gaps.site, 0])
        # Sites that were never counted at the same time have not shown that they share anything.
        together = len(np.unique(cells.flat)) > len(np.unique(cells.time))
        if not (together and cells.by_time(slots.ids) and np.isin(gaps.time, cells.time).all()):
            return None
        shared = np.zeros(cells.n_times, int)
        shared[cells.time] = slots.ids
        return Slots(slots.recording, shared[gaps.time])

    def _refuse(self, term: Variable) -> NoReturn:
        raise _UnknownError(no_value_in_gaps(self.one, self.replay.graph.names_in(term)))


def no_value_in_gaps(one: Population, names: list[str]) -> str:
    """Say that the term with these names leaves abundance unknown."""
    return (
        f"The term of {one.name!r} with {listing(map(repr, names), 6)} has no value where no count "
        f"was made, so abundance there is not known. {NAME_IT}"
    )


def changing_terms(replay: Replay, one: Population) -> list[str]:
    """Return the names in those terms of the counts that are not the same at all times."""

    def names_of(pick: Pick) -> Iterator[str]:
        if one.cells.steady(replay.pick(pick).ids) is not None:
            return
        source = replay.algebra.source(pick)
        if scalar_op(source.var) in (ps.Add, ps.Sub) and not replay.graph.names([pick.var]):
            for operand in replay.algebra.operands(source):
                yield from names_of(operand)
        else:
            yield from replay.graph.names_in(pick.var)

    names: list[str] = []
    for weight, factors in one.offset.terms:
        for pick in factors:
            switched = one.cells.steady(weight) is None
            names += replay.graph.names_in(pick.var) if switched else names_of(pick)
    return list(dict.fromkeys(names))
