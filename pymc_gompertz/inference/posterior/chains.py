"""Running compiled chains on threads.

All chains advance together, a block of draws at a time, so that an interrupt leaves every chain
with the same number of draws. The draws do not depend on the blocks or on the number of threads.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from pymc_gompertz import _threads
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.inference.posterior.latent_store import Keep, LatentStore, lengthened
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.state.target import Target
from pymc_gompertz.kernels.state.workspace import Record, State

# Cells updated in a block: a few tenths of a second for each chain.
_BLOCK_WORK = 3_000_000
# A sweep of several sites makes this many times more passes over each cell.
_SITES_COST = 5
# Values of z in a block of all the chains, if it is only to be summarised.
_BLOCK_NUMBERS = 500_000


def _for_each(chains: int, cores: int, task: Callable[[int], None]) -> None:
    """Run a task for every chain number, in this thread and up to ``cores - 1`` others.

    Ctrl-C does not wait for the others, which may be waiting for the compiler. Each ends with the
    task that it has begun, whose draws are never read.
    """
    waiting = deque(range(chains))

    def work() -> None:
        while True:
            try:
                chain = waiting.popleft()
            except IndexError:
                return
            task(chain)

    try:
        others = [_threads.start(work) for _ in range(min(chains, cores) - 1)]
        work()
        for other in others:
            _threads.result(other)
    finally:
        waiting.clear()


class Chains:
    """Chains that warm up once, and can be run on for more draws.

    `limit` gives the z of some states as it counts in a total.
    """

    def __init__(
        self,
        target: Target,
        scheme: str,
        *,
        tune: int,
        chains: int,
        cores: int,
        keep: Keep,
        rng: np.random.Generator,
        progressbar: bool,
        limit: Callable[[State], np.ndarray] = lambda states: states.z,
    ) -> None:
        self._tune, self._cores, self._progressbar, self._limit = tune, cores, progressbar, limit
        grid = target.shape
        size = max(grid[0] * grid[1], len(target.visits.y))
        self._block = max(_BLOCK_WORK // (size * (_SITES_COST if grid[0] > 1 else 1)), 1)
        if not keep.everything:
            self._block = min(self._block, max(_BLOCK_NUMBERS // (chains * grid[0] * grid[1]), 1))
        first, *others = _children(rng, chains)
        self._chains = [Chain(target, first, scheme)]
        self._chains += [self._chains[0].twin(child) for child in others]
        self._record = self._chains[0].new_record(0).map(lambda x: np.empty((chains, *x.shape)))
        self._store = None if keep.everything else LatentStore(keep, chains, grid)
        self._done = 0

    def run(self, draws: int) -> tuple[State, dict[str, np.ndarray], np.ndarray]:
        """Go on to so many draws, or fewer if Ctrl-C is pressed.

        Return the states as (chain, draw, ...), what is kept of z, and the sampler's statistics.
        """
        block, store, z = self._block, self._store, self._record.states.z
        self._record = self._record.map(lambda x: x if store and x is z else lengthened(x, draws))
        if store:  # z then needs room for one block
            store.make_room(draws)
            z = lengthened(z, min(block, draws))
        # Warm-up holds the GIL at times. Its last block joins the first draws, to overlap others'.
        warm_ups = range(0, 0 if self._done else self._tune - block, block)
        work = len(warm_ups) * block + draws - self._done
        try:
            with progress_bar("Sampling", work, self._progressbar) as advance:
                for start in warm_ups:
                    self._for_each(partial(self._warm_up, start))
                    advance(block)
                for start in range(self._done, draws, block):
                    rows = slice(start, min(start + block, draws))
                    made = self._record.map(itemgetter(np.s_[:, rows]))
                    if store:
                        made = Record(made.states._replace(z=z[:, : rows.stop - start]), made.stats)
                    self._for_each(partial(self._sample, len(warm_ups) * block, made))
                    if store:
                        store.add(start, made.states.z, self._limit(made.states))
                    self._done = rows.stop
                    advance(rows.stop - start)
        except KeyboardInterrupt:
            if self._done == 0:
                raise
        states, stats = self._record.map(itemgetter(np.s_[:, : self._done]))
        return states, store.result(self._done) if store else {"z": states.z}, stats

    def _for_each(self, task: Callable[[int], None]) -> None:
        _for_each(len(self._chains), self._cores, task)

    def _warm_up(self, start: int, i: int) -> None:
        if start == 0:
            self._chains[i].disperse()
        self._chains[i].advance(min(self._block, self._tune - start))

    def _sample(self, warmed: int, made: Record, i: int) -> None:
        chain = self._chains[i]
        if chain.tuning:
            self._warm_up(warmed, i)
            chain.stop_tuning()
        chain.advance(made.stats.shape[1], 1, made.map(itemgetter(i)))


def _children(rng: np.random.Generator, n: int) -> list[np.random.Generator]:
    """Seed a generator for each chain from `rng`'s state, whatever made it."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(n, 2))]
