"""One site's visits as the grid filter takes them: a series with at most one count a step.

Each visit after a time's first is one more step, in which the process stays exactly where it is.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.visits import Visits
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.families.surveying import Protocol

_STAYING = {"intercept": 0.0, "slope": 1.0, "variance": 0.0}


def occasions_at(cell: np.ndarray, site: int, n_times: int) -> tuple[np.ndarray, np.ndarray, slice]:
    """Return the time of each occasion, and whether it is a visit; and the site's visits.

    `cell` has the flat position in (site, time) of every visit, in order.
    """
    edges = np.searchsorted(cell, site * n_times + np.arange(n_times + 1))
    time = np.repeat(np.arange(n_times), np.maximum(np.diff(edges), 1))
    return time, np.diff(edges)[time] > 0, slice(edges[0], edges[-1])


def by_occasion(process: Process, time: np.ndarray) -> Process:
    """Return the law of a process by time at some occasions, given the `time` of each."""
    n_times = time[-1] + 1
    if len(time) == n_times:
        return process
    moves = np.diff(time, prepend=-1) > 0
    fields = {}
    for name in (*_STAYING, "level"):
        x = np.asarray(getattr(process, name))
        x = np.broadcast_to(x, (*x.shape[:-1], n_times))[..., time]
        fields[name] = np.where(moves, x, _STAYING.get(name, x))
    return process._replace(**fields)


class Occasions(NamedTuple):
    """Arrays with an entry for each of a site's visits, and for each time without one.

    Attributes
    ----------
    time
        The position of each one's time.
    first
        By time, the position of its first occasion.
    counts
        NaN where there was no visit.
    visits
        The site's positions among all the visits.
    """

    time: np.ndarray
    first: np.ndarray
    counts: np.ndarray
    log_effort: np.ndarray
    protocol: Protocol
    visits: slice

    @classmethod
    def of(cls, data: CountData, visits: Visits, protocol: Protocol, site: int) -> "Occasions":
        """Lay out one site, given all the visits and their `Protocol`."""
        time, made, own = occasions_at(visits.cell, site, data.n_times)

        def place(by_visit: Any, elsewhere: Any) -> Any:
            if not np.ndim(by_visit):
                return by_visit
            placed = np.full(len(time), elsewhere)
            placed[made] = by_visit[own]
            return placed

        effort = place(visits.effort, np.atleast_2d(data.effort)[site, time])
        protocol = Protocol(*(place(x, 0.0) for x in protocol))
        first = np.searchsorted(time, np.arange(data.n_times))
        return cls(time, first, place(visits.counts, np.nan), np.log(effort), protocol, own)

    @property
    def given(self) -> Observations:
        """The counts as the filter takes them."""
        return self.protocol.observations(self.counts)

    def offsets(self, effect: np.ndarray | None) -> np.ndarray:
        """Return log effort plus any detection `effect`, which is (..., the site's visit)."""
        if effect is None:
            return self.log_effort
        offsets = np.zeros((*effect.shape[:-1], len(self.time)))
        offsets[..., ~np.isnan(self.counts)] = effect
        return offsets + self.log_effort

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """Return sums by time of values by occasion, along the last axis."""
        return np.add.reduceat(values, self.first, axis=-1)
