"""Log abundance as a Gaussian Markov chain, which is all that an engine knows of a dynamics."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# The rows of `Process.steps`.
LEVEL, INTERCEPT, SLOPE, VARIANCE = range(4)


def from_middle(n_times: int) -> np.ndarray:
    """Return each time as a dynamics takes it: in steps from the middle."""
    return np.arange(n_times) - (n_times - 1) / 2


def one_step_later(path: Any, xp: Any = np, first: Any = None) -> Any:
    """Return at each time a path's value at the time before; at time 0, `first` or its own."""
    return xp.concatenate([path[..., :1] if first is None else first, path[..., :-1]], axis=-1)


class Process(NamedTuple):
    """The law of log abundance, Z_t = level_t + W_t.

    A slope may be 1::

        W_0 ~ N(start_mean, start_variance)    W_t ~ N(intercept_t + slope_t W_{t−1}, variance_t)

    Each field is a number, an array or a tensor, and they broadcast with time as the last axis.
    So what is the same at every time costs no more than one number. Time 0 has no step.
    """

    start_mean: Any
    start_variance: Any
    intercept: Any
    slope: Any
    variance: Any
    level: Any

    def plus(self, *, growth: Any = 0.0, level: Any = 0.0) -> "Process":
        """Add to the step into each time, and to the level."""
        return Process(*self[:2], self.intercept + growth, *self[3:5], self.level + level)

    def steps(self, *shape: int) -> np.ndarray:
        """Return rows of this shape, with the start as a step of slope 0 into time 0."""
        rows = np.empty((4, *shape))
        rows[INTERCEPT], rows[SLOPE], rows[VARIANCE], rows[LEVEL] = self[2:]
        first = rows[..., :1] if len(shape) > 1 else rows[:, 0]
        first[INTERCEPT], first[SLOPE], first[VARIANCE] = self[0], 0.0, self[1]
        return rows

    def each(self, n_draws: int) -> Iterator["Process"]:
        """Yield the series along the first of two axes."""
        fields = [np.broadcast_to(x, (n_draws, *(np.shape(x)[-1:] or [1]))) for x in self]
        return map(Process, *(x[:, 0] if x.shape[1] == 1 else x for x in fields))

    def draw(
        self, shape: tuple[int, ...], rng: np.random.Generator, after: Any = None
    ) -> np.ndarray:
        """Draw paths of Z: from the start or, given W as `after`, from one step later."""
        noise = rng.standard_normal(shape)
        path = self.intercept + np.sqrt(self.variance) * noise
        slope = np.broadcast_to(self.slope, shape)
        if after is None:
            path[..., :1] = self.start_mean + np.sqrt(self.start_variance) * noise[..., :1]
        else:
            path[..., :1] += slope[..., :1] * after
        for t in range(1, shape[-1]):
            path[..., t] += slope[..., t] * path[..., t - 1]
        return path + self.level


class Shocks(NamedTuple):
    """Rare lasting jumps: with this probability, a step has an extra N(mean, variance).

    Given the times of its shocks, a `Process` is again a `Process`.
    """

    probability: float
    mean: float
    variance: float

    def given(self, process: Process, present: Any) -> Process:
        """Return the process with a shock in the step into each time where `present` is 1."""
        return process.plus(growth=self.mean * present)._replace(
            variance=process.variance + self.variance * present
        )

    def at_random(
        self, process: Process, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Process:
        """Return the process with shocks at times drawn for paths of this shape."""
        return self.given(process, rng.random(shape) < self.probability)

    def log_odds(self, innovation: Any, variance: Any, xp: Any = np) -> Any:
        """Return those of a shock in a step that is so far from an ordinary one's mean."""
        wider = variance + self.variance
        misfit = (innovation - self.mean) ** 2 / wider - innovation**2 / variance
        prior = np.log(self.probability / (1 - self.probability))
        return prior - 0.5 * (misfit + xp.log(wider / variance))

    def chance(self, process: Process, path: Any, xp: Any = np) -> Any:
        """Return the probability of a shock in the step into each time, given a whole path."""
        w = path - process.level
        innovation = w - process.slope * one_step_later(w, xp) - process.intercept
        chance = 0.5 + 0.5 * xp.tanh(0.5 * self.log_odds(innovation, process.variance, xp))
        return chance * (xp.arange(path.shape[-1]) > 0)
