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
from pymc_gompertz.inference.posterior.latent_store import Keep, LatentStore
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.state.target import Target
from pymc_gompertz.kernels.state.workspace import Record, State

# Cells updated in a block: a few tenths of a second for each chain.
_BLOCK_WORK = 3_000_000
# A sweep of several sites makes this many times more passes over each cell.
_SITES_COST = 5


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


def run_chains(
    target: Target,
    scheme: str,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int,
    keep: Keep,
    rng: np.random.Generator,
    progressbar: bool,
    limit: Callable[[State], np.ndarray] = lambda states: states.z,
) -> tuple[State, dict[str, np.ndarray], np.ndarray]:
    """Return the states as (chain, draw, ...), what is kept of z, and the sampler's statistics.

    `limit` gives the z of some states as it counts in a total.
    """
    grid = target.shape
    size = max(grid[0] * grid[1], len(target.visits.y))
    block = max(_BLOCK_WORK // (size * (_SITES_COST if grid[0] > 1 else 1)), 1)
    first, *others = _children(rng, chains)
    samplers = [Chain(target, first, scheme)]
    samplers += [samplers[0].twin(child) for child in others]
    # Unless all of z is kept, there is room for one block of it.
    empty = samplers[0].new_record(0)
    record = empty.map(
        lambda x: np.empty((chains, draws * (x is not empty.states.z), *x.shape[1:]))
    )
    z = np.empty((chains, draws if keep.everything else min(block, draws), *grid))
    store = None if keep.everything else LatentStore(keep, chains, draws, grid)

    def warm_up(start: int, i: int) -> None:
        if start == 0:
            samplers[i].disperse()
        samplers[i].advance(min(block, tune - start))

    # Warm-up holds the GIL at times. Joined to the first draws, it overlaps other chains' kernels.
    *first_warm_ups, last_warm_up = range(0, max(tune, 1), block)

    def sample(start: int, stop: int, i: int) -> None:
        if start == 0:
            warm_up(last_warm_up, i)
            samplers[i].stop_tuning()
        states, stats = record.map(lambda array: array[i, start:stop])
        states = states._replace(z=z[i] if store else z[i, start:stop])
        samplers[i].advance(stop - start, 1, Record(states, stats))

    done = 0
    try:
        with progress_bar("Sampling", last_warm_up + draws, progressbar) as advance:
            for start in first_warm_ups:
                _for_each(chains, cores, partial(warm_up, start))
                advance(block)
            for start in range(0, draws, block):
                stop = min(start + block, draws)
                _for_each(chains, cores, partial(sample, start, stop))
                if store:
                    made = record.map(itemgetter(np.s_[:, start:stop])).states
                    paths = z[:, : stop - start]
                    store.add(start, paths, limit(made._replace(z=paths)))
                done = stop
                advance(stop - start)
    except KeyboardInterrupt:
        if done == 0:
            raise
    states, stats = record.map(lambda array: array[:, :done])
    return states, store.result(done) if store else {"z": z[:, :done]}, stats


def _children(rng: np.random.Generator, n: int) -> list[np.random.Generator]:
    """Seed a generator for each chain from `rng`'s state, whatever made it."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(n, 2))]
