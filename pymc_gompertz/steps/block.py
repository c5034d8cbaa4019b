"""One process in a model, driven by one compiled chain."""

from dataclasses import dataclass, field

import numpy as np

from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.state.workspace import State
from pymc_gompertz.model.recognition.polynomial import Values
from pymc_gompertz.model.recognition.reading import Reading
from pymc_gompertz.steps.point import Point, PointMap

# Limits on the draws that are made ahead.
_MOST_DRAWS = 512
_MOST_CELLS = 2**16


@dataclass
class Progress:
    """All that changes as a block is sampled."""

    rng: np.random.Generator
    chain: Chain | None = None
    fresh: bool = True
    last_point: list[bytes] | None = None
    ahead: list[np.ndarray] = field(default_factory=list)
    stats: list[list[float]] = field(default_factory=list)
    used: int = 0
    pseudo_observations: np.ndarray | None = None  # those of the `NutsTransport`


class Block:
    """Updates the variables claimed in a `Reading`.

    While nothing else changes the point, the chain runs ahead in ever longer stretches, so that a
    draw costs little more than copying it. Draws made ahead are dropped if the point changes.
    """

    def __init__(self, reading: Reading, scheme: str, sweeps: int) -> None:
        self.reading = reading
        self._scheme, self._sweeps = scheme, sweeps
        self._inputs = reading.inputs()
        self._map = PointMap(reading.graph, reading.claims(), self._inputs)
        with np.errstate(all="ignore"):
            reading.target(None)  # refuses bad constants now, not in a worker
        self._longest = int(np.clip(_MOST_CELLS // np.prod(reading.shape), 1, _MOST_DRAWS))

    def step(self, point: Point, progress: Progress, tune: bool) -> list[float]:
        """Put the next draw into `point`, and return the chain's statistics."""
        watched = self._map.names_read
        if [point[name].tobytes() for name in watched] != progress.last_point:
            self._run(point, progress, tune, 1, restart=True)
        elif progress.used == len(progress.stats):
            self._run(point, progress, tune, min(4 * progress.used, self._longest), restart=False)
        i = progress.used
        for name, draws in zip(self._map.names, progress.ahead, strict=True):
            point[name] = draws[i, ...]
        progress.used = i + 1
        progress.last_point = [point[name].tobytes() for name in watched]
        return progress.stats[i]

    @np.errstate(all="ignore")
    def _run(self, point: Point, progress: Progress, tune: bool, n: int, restart: bool) -> None:
        values = self._map.read(point)
        chain = progress.chain
        if chain is None:
            chain = progress.chain = self._start(values, progress)
        elif restart:
            if self._inputs:
                chain.update_known(self.reading.target(values))
            chain.set_state(self.reading.state(values))
        if chain.tuning and not tune:
            chain.stop_tuning()
        states, stats = chain.run(n, self._sweeps)
        progress.ahead = self._map.write(self.reading.values(states, values, progress.rng))
        progress.stats, progress.used = stats.tolist(), 0

    def _start(self, values: Values, progress: Progress) -> Chain:
        """Make the chain. Variables that the user gave no initial value start dispersed."""
        reading = self.reading
        self._map.check(values)
        chain = Chain(reading.target(values), progress.rng, self._scheme)
        if progress.fresh and reading.updates_z and (unset := self._map.at_default(values)):
            chain.disperse()
            states = State(*(part[None] for part in chain.get_state()))
            dispersed = reading.values(states, values, progress.rng)
            values = {**values, **{rv: dispersed[rv][0] for rv in unset}}
        progress.fresh = False
        chain.set_state(reading.state(values))
        return chain
