"""Where the series of a batch are fitted: here, in local workers, or by the user's executor."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

from pymc_gompertz._spelling import spell
from pymc_gompertz._workers import WorkerDiedError, WorkerPool, usable_cores
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.batch.row import FAILED, Row, fit_row, has_estimates

# A series' position, and its row.
Outcome = tuple[int, Row]
Arguments = Callable[[int], tuple]

# Workers take a few seconds to start, so less work than this is done without them.
_WORTH_WORKERS_SECONDS = 6.0
_MOST_DEATHS_RUNNING = 10


def check_executor(executor: Any) -> None:
    """Raise unless `executor` is None, a Dask client or a standard executor."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise ModelError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor; got "
            f"{executor!r}. For local workers, leave it out and set cores."
        )


def _remedy() -> str:
    return (
        "Check that they are running, with enough memory and the same pymc_gompertz, and run the "
        f"batch again. With {spell('out')}, it resumes where it stopped."
    )


def run(
    positions: deque[int], arguments: Arguments, executor: Any, cores: int | None
) -> Generator[Outcome, None, None]:
    """Call `fit_row` for each position, and yield the rows as they finish."""
    if _is_dask(executor):
        address = getattr(executor.scheduler, "address", None) or getattr(
            executor, "_start_arg", ""
        )
        try:
            window = max(64, 4 * sum(executor.nthreads().values()))
            yield from _stream(positions, arguments, executor.get_executor(pure=False), window)
        except Exception as error:  # Dask has many ways to say that its scheduler is gone
            if executor.status == "running" and not isinstance(error, OSError):
                raise
            where = f"The Dask scheduler at {address}, or its workers,"
            cause = error.__cause__ or "the connection is closed"
            raise ChildProcessError(f"{where} failed ({cause}). {_remedy()}") from error
    elif executor is not None:
        yield from _stream(positions, arguments, executor, 256)
    elif positions:
        yield from _run_locally(positions, arguments, cores)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def _run_locally(
    positions: deque[int], arguments: Arguments, cores: int | None
) -> Iterator[Outcome]:
    # The first fit compiles the kernels, once for all workers. A refused series compiles nothing.
    compiled = False
    while positions and not compiled:
        position = positions.popleft()
        row = fit_row(*arguments(position))
        compiled = has_estimates(row)
        yield position, row

    fitted, seconds = 0, 0.0
    while positions:
        workers = min(cores or usable_cores(), len(positions))
        seconds_left = seconds / max(fitted, 1) * len(positions)
        worthwhile = cores is not None or seconds_left > _WORTH_WORKERS_SECONDS
        if workers > 1 and worthwhile:
            with WorkerPool(workers) as pool:
                yield from _stream(positions, arguments, pool, 4 * workers)
            return
        position, start = positions.popleft(), time.perf_counter()
        row = fit_row(*arguments(position))
        if has_estimates(row):
            fitted, seconds = fitted + 1, seconds + time.perf_counter() - start
        yield position, row


def _stream(
    positions: deque[int], arguments: Arguments, executor: Executor, window: int
) -> Iterator[Outcome]:
    """Keep `window` tasks in flight, so that memory does not grow with the batch."""
    running: dict[Future, int] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    retried, deaths = set(), 0
    try:
        while positions or running:
            while positions and len(running) < window:
                position = positions.popleft()
                future = executor.submit(fit_row, *arguments(position))
                running[future] = position
                future.add_done_callback(finished.put)
            future = finished.get()
            position = running.pop(future)
            error = None if future.cancelled() else future.exception()
            if error is None and not future.cancelled():
                deaths = 0
                yield position, future.result()
                continue
            # Dask has already tried a task on several workers before it says KilledWorker.
            died = isinstance(error, WorkerDiedError) or type(error).__name__ == "KilledWorker"
            deaths += 1
            if not died or deaths > _MOST_DEATHS_RUNNING + window:
                cause = repr(error) if error else "their tasks were cancelled"
                raise ChildProcessError(f"The workers failed ({cause}). {_remedy()}") from error
            if position in retried:
                yield position, {"status": f"{FAILED}: its worker died twice. Memory may be short."}
            else:
                retried.add(position)
                positions.append(position)
    finally:
        for future in running:
            future.cancel()
