"""Where a batch's series or species are fitted: here, in local workers, or by an executor."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing
from queue import SimpleQueue
from typing import Any, NamedTuple

from pymc_gompertz._progress import progress_bar
from pymc_gompertz._spelling import spell
from pymc_gompertz._workers import WorkerDiedError, WorkerPool, usable_cores
from pymc_gompertz.errors import ModelError, check_whole
from pymc_gompertz.inference.batch.row import FAILED, Row

# A series' position, and its row.
Outcome = tuple[int, Row]

# Workers take a few seconds to start, so less work than this is done without them.
_WORTH_WORKERS_SECONDS = 6.0
_MOST_DEATHS_RUNNING = 10


class Task(NamedTuple):
    """What a worker runs, its arguments for a position, and whether a row is that of a real fit."""

    function: Callable[..., Row]
    arguments: Callable[[int], tuple]
    was_fitted: Callable[[Row], bool]


def check_workers(executor: Any, cores: int | None) -> None:
    """Raise unless there is at most one of a Dask client, a standard executor and some cores."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise ModelError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor; got "
            f"{executor!r}. For local workers, leave it out and set cores."
        )
    if cores is not None:
        check_whole("cores", cores, 1)
        if executor is not None:
            raise ModelError("cores is the number of local workers. Leave it out with an executor.")


def _remedy() -> str:
    return (
        "Check that they are running, with enough memory and the same pymc_gompertz, and run the "
        f"batch again. With {spell('out')}, it resumes where it stopped."
    )


def run(
    positions: Iterable[int], task: Task, executor: Any, cores: int | None, progressbar: bool
) -> Generator[Outcome, None, None]:
    """Do the task for each position, and yield the rows as they finish. Close this when done."""
    todo = deque(positions)
    with (
        progress_bar("Fitting", len(todo), progressbar) as advance,
        closing(_dispatch(todo, task, executor, cores)) as outcomes,
    ):
        for outcome in outcomes:
            yield outcome
            advance(1)


def _dispatch(
    positions: deque[int], task: Task, executor: Any, cores: int | None
) -> Generator[Outcome, None, None]:
    if _is_dask(executor):
        address = getattr(executor.scheduler, "address", None) or getattr(
            executor, "_start_arg", ""
        )
        try:
            window = max(64, 4 * sum(executor.nthreads().values()))
            yield from _stream(positions, task, executor.get_executor(pure=False), window)
        except Exception as error:  # Dask has many ways to say that its scheduler is gone
            if executor.status == "running" and not isinstance(error, OSError):
                raise
            where = f"The Dask scheduler at {address}, or its workers,"
            cause = error.__cause__ or "the connection is closed"
            raise ChildProcessError(f"{where} failed ({cause}). {_remedy()}") from error
    elif executor is not None:
        yield from _stream(positions, task, executor, 256)
    elif positions:
        yield from _run_locally(positions, task, cores)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def _run_locally(positions: deque[int], task: Task, cores: int | None) -> Iterator[Outcome]:
    # The first fit compiles the kernels, once for all workers. A refused series compiles nothing.
    compiled = False
    while positions and not compiled:
        position = positions.popleft()
        row = task.function(*task.arguments(position))
        compiled = task.was_fitted(row)
        yield position, row

    fitted, seconds = 0, 0.0
    while positions:
        workers = min(cores or usable_cores(), len(positions))
        seconds_left = seconds / max(fitted, 1) * len(positions)
        worthwhile = cores is not None or seconds_left > _WORTH_WORKERS_SECONDS
        if workers > 1 and worthwhile:
            with WorkerPool(workers) as pool:
                yield from _stream(positions, task, pool, 4 * workers)
            return
        position, start = positions.popleft(), time.perf_counter()
        row = task.function(*task.arguments(position))
        if task.was_fitted(row):
            fitted, seconds = fitted + 1, seconds + time.perf_counter() - start
        yield position, row


def _stream(
    positions: deque[int], task: Task, executor: Executor, window: int
) -> Iterator[Outcome]:
    """Keep `window` tasks in flight, so that memory does not grow with the batch."""
    running: dict[Future, int] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    retried, deaths = set(), 0
    try:
        while positions or running:
            while positions and len(running) < window:
                position = positions.popleft()
                future = executor.submit(task.function, *task.arguments(position))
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
