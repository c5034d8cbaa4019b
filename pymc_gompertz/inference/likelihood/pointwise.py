"""Each count's probability given the earlier counts, or given all the others, Z integrated out.

One pass on widened grids gives every term in O(T). It is repeated on wider, finer grids, and a
term that has not settled by then (a count wildly at odds with the parameters) is computed from
two whole likelihoods.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, StateSpace
from pymc_gompertz.kernels.families import CODES, COUNTED
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import VARIANCE
from pymc_gompertz.kernels.quadrature.terms import leave_one_out_terms, one_step_terms

# Depth and fineness of each attempt.
_GRIDS = ((32.0, 19.0), (44.0, 23.0), (110.0, 32.0), (170.0, 40.0))
_TOLERANCE = 3e-7


def one_step(given: Observations, draws: Iterator[StateSpace]) -> tuple[np.ndarray, ...]:
    """Return log p(y_t | y_<t), P(Y_t < y_t | y_<t) and P(Y_t ≤ y_t | y_<t).

    Each has shape (draw, time), with NaN in gaps. Probabilities are good to about 1e-7, in
    absolute terms. `given` is one series. For a measurement, p is the density of its log.
    """

    def fill(grid: GridFilter, depth: float, fineness: float, out: np.ndarray) -> None:
        one_step_terms(grid.nodes, grid.points, given.y[grid.times], out)

    first = next(draws)
    logp, below = _terms(given, chain([first], draws), 2, fill, partial(_one_step_alone, given))
    has_mass = COUNTED[CODES[first.family]] | (given.y == 0)
    return logp, below, np.minimum(below + has_mass * np.exp(logp), 1.0)


def leave_one_out(given: Observations, draws: Iterator[StateSpace]) -> np.ndarray:
    """Return log p(y_t | every other count), of shape (draw, time), with NaN in gaps."""

    def fill(grid: GridFilter, depth: float, fineness: float, out: np.ndarray) -> None:
        leave_one_out_terms(grid.nodes, grid.points, depth, fineness, out)

    return _terms(given, draws, 1, fill, partial(_left_out_alone, given))[0]


def total(given: Observations, model: StateSpace) -> float:
    """Return the log-likelihood of a series, which may have no counts."""
    return 0.0 if np.isnan(given.y).all() else checked(GridFilter(given).loglik(model), model)


def _terms(
    given: Observations, draws: Iterator[StateSpace], rows: int, fill: Callable, alone: Callable
) -> np.ndarray:
    grid = GridFilter(given)
    results = []
    for model in draws:
        result = np.full((rows, len(given.y)), np.nan)
        results.append(result)
        terms = np.full((rows, len(grid.times)), np.nan)
        settled = np.zeros(len(grid.times), dtype=bool)
        if len(grid.times) and grid.centre(model):
            for depth, fineness in _GRIDS:
                if np.isnan(grid.integrate(depth, fineness, one_sided=True)[0]):
                    break
                previous, terms = terms, np.empty_like(terms)
                fill(grid, depth, fineness, terms)
                with np.errstate(invalid="ignore"):
                    settled = (np.abs(terms - previous) < _TOLERANCE).all(axis=0)
                if settled.all():
                    break
        result[:, grid.times] = terms
        for time in grid.times[~settled]:
            result[:, time] = alone(model, time)
    return np.stack(results, axis=1)


def _one_step_alone(given: Observations, model: StateSpace, time: int) -> tuple[float, float]:
    earlier = given.only(np.arange(len(given.y)) < time)
    wanted = ~np.isnan(earlier.y)
    wanted[time] = True
    grid = GridFilter(earlier, wanted)
    before = checked(grid.loglik(model), model)
    asked, out = np.zeros(len(grid.times)), np.empty((2, len(grid.times)))
    asked[-1] = given.y[time]
    one_step_terms(grid.nodes, grid.points, asked, out)
    return total(given.at(slice(time + 1)), model) - before, checked(out[1, -1], model)


def _left_out_alone(given: Observations, model: StateSpace, time: int) -> float:
    return total(given, model) - total(given.only(np.arange(len(given.y)) != time), model)


def checked(value: float, model: StateSpace) -> float:
    """Return a result of the filter, or raise the reason for its NaN."""
    if np.isnan(value):
        level, _, slope, variance = model.steps[:, -1]
        raise ModelError(
            f"The likelihood cannot be computed exactly at a mean log count of {level:g}, with "
            f"variances of {model.steps[VARIANCE, 0]:g} at the start and {variance:g} in a step, "
            f"and b = {slope - 1:g}: too extreme for any grid of bounded size. Check the units."
        )
    return value
