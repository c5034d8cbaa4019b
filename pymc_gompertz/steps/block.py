"""Some of a model's variables, driven by one compiled chain."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.steps.point import Point

STATS = {"latent_tries": np.float64, "joint_accept": np.float64}


@dataclass
class Progress:
    """All that changes as a block is sampled."""

    rng: np.random.Generator
    chain: Any = None
    fresh: bool = True
    last_point: list[bytes] | None = None
    ahead: list[tuple[str, np.ndarray]] = field(default_factory=list)
    stats: list[list[float]] = field(default_factory=list)
    used: int = 0


class Block(ABC):
    """Updates the variables that it `claims`, whose values are at `names` in a point.

    While nothing else changes the point at `watched`, the chain runs ahead in ever longer
    stretches, so that a draw costs little more than copying it. Draws made ahead are dropped if
    the point changes.
    """

    claims: list[Variable]
    names: list[str]
    watched: list[str]
    longest: int

    def step(self, point: Point, progress: Progress, tune: bool) -> list[float]:
        """Put the next draw into `point`, and return the chain's statistics."""
        restart = [point[name].tobytes() for name in self.watched] != progress.last_point
        if restart or progress.used == len(progress.stats):
            n_draws = 1 if restart else min(4 * progress.used, self.longest)
            with np.errstate(all="ignore"):
                ahead, stats = self.run(point, progress, tune, n_draws, restart)
            # As in a worker process. PyMC would round a sum over a strided draw differently.
            progress.ahead = list(zip(self.names, map(np.ascontiguousarray, ahead), strict=True))
            progress.stats, progress.used = stats.tolist(), 0
        i = progress.used
        for name, draws in progress.ahead:
            point[name] = draws[i, ...]
        progress.used = i + 1
        progress.last_point = [point[name].tobytes() for name in self.watched]
        return progress.stats[i]

    @abstractmethod
    def run(
        self, point: Point, progress: Progress, tune: bool, n_draws: int, restart: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the next draws of each of `names`, and rows of statistics, the `STATS` first.

        The chain goes on from `point` if it must `restart`, and is made if there is none.
        """
