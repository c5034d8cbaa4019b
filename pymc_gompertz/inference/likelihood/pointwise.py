"""Each count's probability given the earlier counts, or given all the others, Z integrated out.

One pass on widened grids gives every term in O(T). It is repeated on wider, finer grids, and a
term that has not settled by then (a count wildly at odds with the parameters) is computed from
two whole likelihoods.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, Process
from pymc_gompertz.kernels.quadrature.terms import leave_one_out_terms, one_step_terms

# Depth and fineness of each attempt.
_GRIDS = ((32.0, 19.0), (44.0, 23.0), (110.0, 32.0), (170.0, 40.0))
_TOLERANCE = 3e-7


def processes(
    n_times: int,
    theta1: ArrayLike,
    theta2: ArrayLike,
    b: ArrayLike,
    alpha: ArrayLike | None = None,
    offset: ArrayLike = 0.0,
    growth: ArrayLike = 0.0,
) -> Iterator[Process]:
    """Yield one series' process under each draw of the parameters.

    Parameters are numbers or have shape (draw,); `alpha` is None for the Poisson. `offset` is the
    rest of the log rate (log effort, level covariates, a year effect), and ``growth[..., t]`` adds
    to the step into time t. Both broadcast to (draw, time).
    """
    k = 0.0 if alpha is None else 1 / np.asarray(alpha, dtype=float)
    level = np.asarray(theta1, dtype=float)[..., None] + offset
    columns = [np.asarray(x, dtype=float)[..., None] for x in (theta2, b, k)]
    arrays = np.broadcast_arrays(level, growth, *columns, np.empty((1, n_times)))
    for offsets, steps, *numbers, _ in zip(*arrays, strict=True):
        steps = np.concatenate([[0.0], steps[1:]])
        yield Process.stationary(np.array(offsets), steps, *(x[0] for x in numbers))


def one_step(counts: np.ndarray, draws: Iterator[Process]) -> tuple[np.ndarray, ...]:
    """Return log p(y_t | y_<t), P(Y_t < y_t | y_<t) and P(Y_t ≤ y_t | y_<t).

    Each has shape (draw, time), with NaN in gaps. Probabilities are good to about 1e-7, in
    absolute terms. `counts` is one series, and `draws` comes from `processes`.
    """

    def fill(grid: GridFilter, depth: float, fineness: float, out: np.ndarray) -> None:
        one_step_terms(grid.nodes, grid.cells, counts[grid.times], out)

    logp, below = _terms(counts, draws, 2, fill, partial(_one_step_alone, counts))
    return logp, below, np.minimum(below + np.exp(logp), 1.0)


def leave_one_out(counts: np.ndarray, draws: Iterator[Process]) -> np.ndarray:
    """Return log p(y_t | every other count), of shape (draw, time), with NaN in gaps."""

    def fill(grid: GridFilter, depth: float, fineness: float, out: np.ndarray) -> None:
        leave_one_out_terms(grid.nodes, grid.cells, depth, fineness, out)

    return _terms(counts, draws, 1, fill, partial(_left_out_alone, counts))[0]


def total(counts: np.ndarray, process: Process) -> float:
    """Return the log-likelihood of a series, which may have no counts."""
    return 0.0 if np.isnan(counts).all() else checked(GridFilter(counts).loglik(process), process)


def _terms(
    counts: np.ndarray, draws: Iterator[Process], rows: int, fill: Callable, alone: Callable
) -> np.ndarray:
    grid = GridFilter(counts)
    results = []
    for process in draws:
        result = np.full((rows, len(counts)), np.nan)
        results.append(result)
        terms = np.full((rows, len(grid.times)), np.nan)
        settled = np.zeros(len(grid.times), dtype=bool)
        if len(grid.times) and grid.centre(process):
            for depth, fineness in _GRIDS:
                if np.isnan(grid.integrate(depth, fineness, True)[0]):
                    break
                previous, terms = terms, np.empty_like(terms)
                fill(grid, depth, fineness, terms)
                with np.errstate(invalid="ignore"):
                    settled = (np.abs(terms - previous) < _TOLERANCE).all(axis=0)
                if settled.all():
                    break
        result[:, grid.times] = terms
        for time in grid.times[~settled]:
            result[:, time] = alone(process, time)
    return np.stack(results, axis=1)


def _one_step_alone(counts: np.ndarray, process: Process, time: int) -> tuple[float, float]:
    earlier = np.where(np.arange(len(counts)) < time, counts, np.nan)
    wanted = ~np.isnan(earlier)
    wanted[time] = True
    grid = GridFilter(earlier, wanted)
    before = checked(grid.loglik(process), process)
    asked, out = np.zeros(len(grid.times)), np.empty((2, len(grid.times)))
    asked[-1] = counts[time]
    one_step_terms(grid.nodes, grid.cells, asked, out)
    return total(counts[: time + 1], process) - before, checked(out[1, -1], process)


def _left_out_alone(counts: np.ndarray, process: Process, time: int) -> float:
    others = np.where(np.arange(len(counts)) == time, np.nan, counts)
    return total(counts, process) - total(others, process)


def checked(value: float, process: Process) -> float:
    """Return a result of the filter, or raise the reason for its NaN."""
    if np.isnan(value):
        raise ModelError(
            f"The likelihood cannot be computed exactly at theta2 = {process.theta2:g}, "
            f"b = {process.r - 1:g} and a mean log count of {process.offset.mean():g}: these are "
            "too extreme for any grid of bounded size. Check the parameters and their units."
        )
    return value
