"""One process whose whole form is recognised, driven by the Gibbs chain."""

from functools import cache
from typing import Any

import numpy as np

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.polynomial import Values
from pymc_gompertz.graphs.recognition.reading import Reading
from pymc_gompertz.kernels.sampler.chain import Chain, is_conjugate
from pymc_gompertz.kernels.state.target import Layer, Target
from pymc_gompertz.kernels.state.workspace import State
from pymc_gompertz.steps.block import Block, Progress
from pymc_gompertz.steps.point import Point, PointMap, at_default

# Limits on the draws that are made ahead: enough to hide the cost of a call, in little memory.
_MOST_DRAWS = 512
_MOST_CELLS = 2**16
# A year effect with an open start was released on the step's NUTS, so its statistics stay.
_NO_NUTS: dict[str, Any] = {"diverging": False, "n_steps": 0, "tree_depth": 0}
_NO_NUTS |= dict.fromkeys(("acceptance_rate", "step_size", "energy"), np.nan)


@cache
def _load_kernels() -> None:
    """Compile or load the kernels here, or every forked worker would do so again."""
    chain = Chain(Target(np.ones((1, 3)), Layer(), Layer(), Layer()), np.random.default_rng(0))
    chain.disperse()
    chain.run(1)


class GibbsBlock(Block):
    """Updates the variables claimed in a `Reading`."""

    def __init__(self, reading: Reading, scheme: str, sweeps: int) -> None:
        self.reading, self.claims = reading, reading.claims()
        self.scheme, self._sweeps = scheme, sweeps
        engine = "engine_gibbs" if scheme == "joint" else "engine_paper"
        self.stat_types = {engine: bool, "latent_tries": np.float64, "joint_accept": np.float64}
        self._idle_stats = _NO_NUTS if reading.year and reading.year.start else {}
        self.stat_types |= {name: type(value) for name, value in self._idle_stats.items()}
        self._inputs = reading.inputs()
        self._map = PointMap(reading.graph, self.claims, self._inputs)
        self.names, self.watched = self._map.names, self._map.names_read
        with np.errstate(all="ignore"):
            self._form = reading.target(None)  # refuses bad constants now, not in a worker
        self.conjugate = is_conjugate(self._form)
        self.longest = int(np.clip(_MOST_CELLS // np.prod(reading.shape), 1, _MOST_DRAWS))
        _load_kernels()

    def run(
        self, point: Point, progress: Progress, tune: bool, n_draws: int, restart: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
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
        states, stats = chain.run(n_draws, self._sweeps)
        if self._idle_stats:
            stats = np.hstack([stats, np.tile(list(self._idle_stats.values()), (n_draws, 1))])
        return self._map.write(self.reading.values(states, values, progress.rng)), stats

    def _start(self, values: Values, progress: Progress) -> Chain:
        """Make the chain. Variables that the user gave no initial value start dispersed."""
        reading = self.reading
        self._map.check(values)
        self._check_effort(values)
        # The chain chooses its updates once, so from what holds wherever other steps may go.
        chain = Chain(self._form, progress.rng, self.scheme)
        if self._inputs:
            chain.update_known(reading.target(values))
        disperse = progress.fresh and reading.updates_z
        if disperse and (unset := at_default(reading.graph, values, self.claims)):
            chain.disperse()
            states = State(*(part[None] for part in chain.get_state()))
            dispersed = reading.values(states, values, progress.rng)
            values = {**values, **{rv: dispersed[rv][0] for rv in unset}}
        progress.fresh = False
        chain.set_state(reading.state(values))
        return chain

    def _check_effort(self, values: Values) -> None:
        """Refuse a start of density 0, which the step that sets the effort may never leave."""
        counts = self.reading.counts
        if np.any(counts.given.y[self.reading.log_effort.evaluate(values) == -np.inf]):
            names = ", ".join(repr(rv.name) for rv in counts.observed)
            raise ModelError(
                f"At the initial values, {names} has a positive count where its mean is 0, so the "
                "chain cannot move. Give initvals at which model.debug() finds no fault."
            )
