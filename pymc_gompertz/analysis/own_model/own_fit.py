"""The past and the future of the populations in a hand-written model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_gompertz._memory import check_room
from pymc_gompertz.analysis.draws import AnyFit, Stretch, abundance_of, check_chains
from pymc_gompertz.analysis.own_model.extension import Extension
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.analysis.own_model.series import Population, data_of, find_series
from pymc_gompertz.analysis.scenario import AS_NOW, NoFutureError
from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.errors import DataError, ModelError
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import law_of
from pymc_gompertz.graphs.transcription.elementwise import exp, log
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.model.process import ProcessRV

_DRAWS_FOR_A_MEDIAN = 200
_BYTES_TO_RECORD = 3000.0  # for each site and future time


@dataclass(frozen=True)
class OwnFit(AnyFit):
    """The sites of each of the `series` lie end to end."""

    graph: Graph
    series: list[Population]
    visits: CountData
    posterior: xr.Dataset

    numbers_at_once = 10_000_000  # the model is read again for each call

    @property
    def data(self) -> CountData:
        """The mean count and the mean effort of each cell's visits."""
        return self.visits

    @property
    def level_is_fixed(self) -> bool:
        """Whether every process returns to one level, but for its covariates."""
        ops = [one.z.owner.op for one in self.series]
        return all(type(op) is ProcessRV and op.dynamics.level_is_fixed for op in ops)

    @property
    def last_abundance(self) -> np.ndarray:
        """Abundance at the last time, (draw, site)."""
        return abundance_of(self._past((slice(None), -1)))

    @property
    def keeps_paths(self) -> bool:
        """See `AnyFit`."""
        return True

    def log_abundance(self) -> np.ndarray:
        """See `AnyFit`."""
        return self._past(slice(None))

    def site_paths(self, sites: Sequence[int]) -> Iterator[np.ndarray]:
        """See `AnyFit`."""
        return iter(self._past(list(sites)).swapaxes(0, 1))

    def _past(self, cells: Any) -> np.ndarray:
        """Return draws of log abundance, at an index into (site, time)."""
        replay = Replay(self.graph)
        parts = [_by_site(replay, one.z, one.z) + _offsets(replay, one) for one in self.series]
        return self._evaluate(replay, _join(parts, 0)[cells])

    def trend_problem(self) -> str | None:
        """Describe a trend in the counts that a stationary process is left to explain."""
        replay, explained = Replay(self.graph), []
        for one in self.series if self.level_is_fixed else ():
            law = law_of(one.z)[0]
            growth, level = (_by_site(replay, one.z, x) for x in (law.intercept, law.level))
            if np.ptp(growth.ids[:, 1:], axis=1).any():
                return None
            explained.append(level + _offsets(replay, one))
        if not explained:
            return None
        draws = self.about(_DRAWS_FOR_A_MEDIAN)._evaluate(replay, _join(explained, 0))
        effort = self.effort * abundance_of(np.median(draws, axis=0))
        return trend_problem(
            from_survey(as_survey(self.data)._replace(effort=effort)),
            remedy="Give the process a trend=, or make it a RandomWalkProcess.",
        )

    def how_to_allow_a_trend(self) -> str:
        """See `AnyFit`."""
        return "Give the process a trend."

    def run_forward(
        self, times: pd.Index, covariates: Any, rng: np.random.Generator, progressbar: bool
    ) -> Iterator[Stretch]:
        """Yield the future of some of the draws at a time."""
        given = {} if covariates is None or covariates is AS_NOW else covariates
        if not isinstance(given, Mapping | pd.DataFrame):
            raise DataError("With model=, covariates must map names in the model to future values.")
        cells = self.data.n_sites * len(times)
        what = f"{cells:,} future values of a hand-written model"
        check_room(_BYTES_TO_RECORD * cells, what, lambda room: "Ask for a shorter horizon.")
        replay = Replay(self.graph)
        extension = Extension(replay, self.data, times, dict(given.items()))
        try:
            outputs = _join([extension.series(one) for one in self.series], 1)
        except (DataError, ModelError) as error:
            if covariates is AS_NOW:
                raise NoFutureError(str(error)) from error
            raise
        if extension.unused:
            raise DataError(
                f"The forecast has no use for covariates {extension.unused}. Give only variables "
                "of the model that change in time. Numbers that multiply the mean of the counts "
                "are effort: pass them to forecast as effort=."
            )
        ends = np.cumsum([one.cells.n_sites for one in self.series])[:-1]
        for draws, found in replay.blocks(outputs, self, rng):
            if np.isnan(found).any():
                raise DataError(
                    "The model is not defined at these future values: a variance or a mean is "
                    "negative, or not a number. Check the covariates."
                )
            z, log_abundance, k = found.swapaxes(0, 1)

            def draw_counts(mean: np.ndarray, k: np.ndarray = k) -> np.ndarray:
                parts = zip(self.series, np.hsplit(mean, ends), np.hsplit(k, ends), strict=True)
                return np.hstack([one.variable.family.draw(m, k, rng) for one, m, k in parts])

            yield Stretch(draws, slice(None), {"z": z}, log_abundance, draw_counts)

    def _evaluate(self, replay: Replay, outputs: Slots) -> np.ndarray:
        blocks = replay.blocks(outputs, self, np.random.default_rng(0))
        return np.concatenate([values for _, values in blocks])


def _join(parts: list[Slots], axis: int) -> Slots:
    return Slots(parts[0].recording, np.concatenate([part.ids for part in parts], axis))


def _by_site(replay: Replay, z: Any, field: Any) -> Slots:
    shape = replay.graph.shape(z)
    return Slots(replay.recording, replay.record(field).flat(shape).ids.reshape(-1, shape[-1]))


def _offsets(replay: Replay, one: Population) -> Slots:
    """Return log abundance less z, (site, time).

    Where no count was made, a term is that of the other sites if they share it, or else the
    site's mean. Visits that differ are averaged as their expected counts are.
    """
    (site, time, n_sites), recording = one.cells, replay.recording
    shape = (n_sites, replay.graph.shape(one.z)[-1])
    by_count, grid = recording.constant(np.zeros(len(site))), recording.constant(np.zeros(shape))
    for term in one.terms.terms:
        slots = term.weight * replay.product(term, replay.pick)
        by_count += slots
        if (steady := one.cells.steady(slots.ids)) is not None:
            grid += Slots(recording, steady)
            continue
        own = np.tile(_means(slots, site, np.ones(len(site)), n_sites).ids[:, None], shape[1])
        if one.cells.by_time(slots.ids):
            own[:, time] = slots.ids
        grid += Slots(recording, own)
    ids, cell = grid.ids.copy(), site * shape[1] + time
    ids[site, time] = by_count.ids
    if np.any(ids[site, time] != by_count.ids):
        ids[site, time] = log(_means(exp(by_count), cell, one.effort, ids.size)[cell]).ids
    return Slots(recording, ids)


def _means(slots: Slots, group: np.ndarray, weights: np.ndarray, n: int) -> Slots:
    """Return each group's weighted mean, or 0 if it is empty."""
    shares = slots * (weights / np.bincount(group, weights)[group])
    rank = pd.Series(group).groupby(group).cumcount().to_numpy()
    table = slots.recording.constant(np.zeros((rank.max() + 1, n)))
    table.ids[rank, group] = shares.ids
    return table.reduce()


def read_own_fit(model: Any, posterior: xr.Dataset, constants: Any) -> OwnFit:
    """Check that some draws, made with these data, are those of a model as it stands."""
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"model must be the pm.Model that was sampled; got {type(model).__name__}."
        )
    check_chains(posterior)
    graph, posterior = Graph(model.root), posterior.transpose("chain", "draw", ...)
    changed = [
        x.name
        for x in graph.model.data_vars
        if x.name in constants
        and not np.array_equal(
            np.atleast_1d(graph.value(x)), np.atleast_1d(constants[x.name]), True
        )
    ] + [
        rv.name
        for rv in graph.model.free_RVs
        if rv.name in posterior and posterior[rv.name].shape[2:] != graph.shape(rv)
    ]
    if changed:
        raise ModelError(
            f"{changed[0]!r} is not as it was when these draws were made. Pass the whole fit, and "
            "the model as it was sampled: undo any pm.set_data, and give future values by "
            "covariates= and effort=."
        )
    series = find_series(graph)
    return OwnFit(graph, series, data_of(series, posterior), posterior.load())
