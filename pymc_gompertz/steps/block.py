"""Some of a model's variables, driven by one compiled chain."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.steps.point import Point


@dataclass
class Progress:
    """All that changes as a block is sampled."""

    rng: np.random.Generator
    chain: Any = None
    fresh: bool = True
    problems: Any = None
    last_point: list[bytes] | None = None
    ahead: list[tuple[str, np.ndarray]] = field(default_factory=list)
    stats: list[list[Any]] = field(default_factory=list)
    used: int = 0


class Block(ABC):
    """Updates the variables that it `claims`, whose values are at `names` in a point.

    While nothing else changes the point at `watched`, the chain runs ahead in ever longer
    stretches, so that a draw costs little more than copying it. Draws made ahead are dropped if
    the point changes. That is exact because a chain's next draw depends on the point alone, and
    the other steps, which decide whether it is dropped, have not seen it.

    Its statistics have `stat_types`. The first is always true: its name says which engine ran.
    """

    claims: list[Variable]
    names: list[str]
    watched: list[str]
    longest: int
    stat_types: dict[str, type]

    def step(self, point: Point, progress: Progress, tune: bool) -> list[Any]:
        """Put the next draw into `point`, and return the chain's statistics."""
        restart = [point[name].tobytes() for name in self.watched] != progress.last_point
        if restart or progress.used == len(progress.stats):
            n_draws = 1 if restart else min(4 * progress.used, self.longest)
            with np.errstate(all="ignore"):
                ahead, stats = self.run(point, progress, tune, n_draws, restart)
            self._refuse_nan(ahead)
            # As in a worker process. PyMC would round a sum over a strided draw differently.
            progress.ahead = list(zip(self.names, map(np.ascontiguousarray, ahead), strict=True))
            progress.stats, progress.used = np.hstack([np.ones((n_draws, 1)), stats]).tolist(), 0
        i = progress.used
        for name, draws in progress.ahead:
            point[name] = draws[i, ...]
        progress.used = i + 1
        progress.last_point = [point[name].tobytes() for name in self.watched]
        return progress.stats[i]

    def _refuse_nan(self, draws: list[np.ndarray]) -> None:
        for rv, values in zip(self.claims, draws, strict=True):
            if np.isnan(values).any():
                raise ModelError(
                    f"The step's draw of {rv.name!r} is not a number. Check that the priors, "
                    "effort and covariates are on sensible scales, or sample without the step."
                )

    @abstractmethod
    def run(
        self, point: Point, progress: Progress, tune: bool, n_draws: int, restart: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the next draws of each of `names`, and rows of the statistics after the first.

        The chain goes on from `point` if it must `restart`, and is made if there is none.
        """
