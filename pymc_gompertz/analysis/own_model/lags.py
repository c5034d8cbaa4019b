"""When the future values of a covariate act, if the model takes it with a lag.

Future values continue the array. So with ``wolf[:-1]`` as the covariate of each step, the last of
the past values acts first, and the first future value a time later.
"""

from collections import defaultdict
from typing import NoReturn

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.analysis.own_model.cells import Cells, Layout
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.polynomial import Pick
from pymc_gompertz.graphs.transcription.slots import Slots


class Lags:
    """Delays future values as each use of a variable requires, and remembers the uses."""

    def __init__(self, replay: Replay, horizon: int) -> None:
        self._replay, self._horizon = replay, horizon
        # By variable, for each use: its length less the times', and the values still to act.
        self._uses: dict[Variable, set[tuple[int, int]]] = defaultdict(set)
        self._rows: dict[tuple[Variable, bytes], bytes] = {}

    def delayed(self, pick: Pick, cells: Cells, future: Slots) -> Slots:
        """Return what a pick will be, (site, future time), given its variable's next values."""
        layout = cells.layout(pick.at, self._replay.graph.shape(pick.var))
        if layout is None or layout.length is None:
            self._check_rows(pick, cells)
            return future
        longer = layout.length - cells.n_times
        self._uses[pick.var].add((longer, waiting := longer - layout.lead))
        return future if waiting <= 0 else self._after_past(pick, cells, layout, waiting, future)

    def _after_past(
        self, pick: Pick, cells: Cells, layout: Layout, waiting: int, future: Slots
    ) -> Slots:
        at = layout.positions(np.arange(cells.n_sites)[:, None], cells.n_times + np.arange(waiting))
        assert at is not None
        past = self._replay.pick(pick._replace(at=at)).ids
        later = np.broadcast_to(future.ids, (cells.n_sites, self._horizon))
        return Slots(future.recording, np.hstack([past, later])[:, : self._horizon])

    def _check_rows(self, pick: Pick, cells: Cells) -> None:
        """Refuse an array with no axis of time, if the same cells take different rows of it."""
        index = np.unravel_index(pick.at, self._replay.graph.shape(pick.var))
        rows = np.array([along for along in index if cells.steady(along) is None]).tobytes()
        if self._rows.setdefault((pick.var, cells.flat.tobytes()), rows) != rows:
            _refuse(pick.var, "is used at several positions for one time")

    def check(self) -> None:
        """Refuse a variable if its uses do not show which time its next value belongs to."""
        for var, uses in self._uses.items():
            longer, waiting = np.transpose([*uses])
            if longer.max() > 0 and waiting.min() > 0:
                _refuse(var, "is longer than the times, and its last values are not used")
            # A covariate may end with the counts, before the process does, and so wait for none.
            if waiting.min() < 0 and (len(uses) > 1 or longer.max() >= 0):
                _refuse(var, "is used ahead of its time")


def _refuse(var: Variable, how: str) -> NoReturn:
    raise ModelError(
        f"{var.name!r} {how}, so it is not clear when its future values act. Build the model "
        "again with each part of it that is used in a pm.Deterministic or a pm.Data of its own; "
        "you need not sample again. Then give the future values of those."
    )
