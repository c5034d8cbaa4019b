"""The past and the future of the populations in a hand-written model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz.analysis.draws import AnyFit, Stretch, abundance_of
from pymc_gompertz.analysis.own_model.extension import future_draws
from pymc_gompertz.analysis.own_model.past import (
    changing_terms,
    no_value_in_gaps,
    terms_at_counts,
    terms_everywhere,
)
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.analysis.own_model.series import NAME_IT, Population
from pymc_gompertz.data.cells import listing
from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import law_of
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.model.process import ProcessRV

DRAWS_FOR_A_MEDIAN = 200


@dataclass(frozen=True)
class OwnFit(AnyFit):
    """Abundance is the expected count without effort. The sites of the `series` lie end to end."""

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
    def is_stationary(self) -> bool:
        """Whether every process returns to one level, but for its covariates."""
        ops = [one.z.owner.op for one in self.series]
        return all(type(op) is ProcessRV and op.dynamics.level_is_fixed for op in ops)

    @property
    def level_is_fixed(self) -> bool:
        """Whether that holds of abundance too."""
        return self.is_stationary and not self._changing

    @cached_property
    def _changing(self) -> list[str]:
        replay = Replay(self.graph)
        return list(dict.fromkeys(x for one in self.series for x in changing_terms(replay, one)))

    def assumption(self) -> str | None:
        """See `AnyFit`."""
        if not self._changing:
            return None
        return (
            f"Abundance is taken to include the terms of {self.series[0].name!r} with "
            f"{listing(map(repr, self._changing), 8)}. If any of them is about the counting, and "
            f"not the population, this answer is wrong. {NAME_IT}"
        )

    @property
    def last_abundance(self) -> np.ndarray:
        """Abundance when each site was last counted, or 0 if it never was, (draw, site)."""
        last = -1 - np.argmax(~np.isnan(self.counts[:, ::-1]), axis=1)
        return np.nan_to_num(abundance_of(self._past(terms_at_counts, (range(len(last)), last))))

    @property
    def keeps_paths(self) -> bool:
        """See `AnyFit`."""
        return True

    def log_abundance(self) -> np.ndarray:
        """See `AnyFit`."""
        return self._known_past(slice(None))

    def site_paths(self, sites: Sequence[int]) -> Iterator[np.ndarray]:
        """See `AnyFit`."""
        return iter(self._known_past(list(sites)).swapaxes(0, 1))

    def at_counts(self) -> np.ndarray:
        """Return log abundance, (draw, site, time), with NaN where no count was made."""
        return self._past(terms_at_counts, slice(None))

    def _known_past(self, sites: Any) -> np.ndarray:
        if np.isnan(found := self._past(terms_everywhere, sites)).any():
            raise ModelError(no_value_in_gaps(self.series[0], self._changing))
        return found

    def _past(self, terms: Callable[[Replay, Population], Slots], cells: Any) -> np.ndarray:
        """Return draws of z plus its `terms`, at an index into (site, time)."""
        replay = Replay(self.graph)
        parts = [replay.by_site(one.z, one.z) + terms(replay, one) for one in self.series]
        return replay.evaluate(_join(parts, 0)[cells], self)

    def trend_problem(self) -> str | None:
        """Describe a trend in the counts that a stationary process is left to explain."""
        replay, explained = Replay(self.graph), []
        for one in self.series if self.is_stationary else ():
            law = law_of(one.z)[0]
            growth, level = (replay.by_site(one.z, x) for x in (law.intercept, law.level))
            if np.ptp(growth.ids[:, 1:], axis=1).any():
                return None
            explained.append(level + terms_at_counts(replay, one))
        if not explained:
            return None
        draws = replay.evaluate(_join(explained, 0), self.about(DRAWS_FOR_A_MEDIAN))
        effort = self.effort * abundance_of(np.nan_to_num(np.median(draws, axis=0)))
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
        ends = np.cumsum([one.cells.n_sites for one in self.series])[:-1]
        for draws, found in future_draws(
            self,
            self.graph,
            times,
            covariates,
            lambda extension: _join([extension.series(one) for one in self.series], 1),
            rng,
        ):
            z, log_abundance, k = found.swapaxes(0, 1)

            def draw_counts(mean: np.ndarray, k: np.ndarray = k) -> np.ndarray:
                parts = zip(self.series, np.hsplit(mean, ends), np.hsplit(k, ends), strict=True)
                return np.hstack([one.variable.family.draw(m, k, rng) for one, m, k in parts])

            yield Stretch(draws, slice(None), {"z": z}, log_abundance, draw_counts)


def _join(parts: list[Slots], axis: int) -> Slots:
    return Slots(parts[0].recording, np.concatenate([part.ids for part in parts], axis))
