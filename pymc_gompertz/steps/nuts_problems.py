"""What can go wrong in the step's NUTS, and how the user is told."""

from dataclasses import dataclass

import numpy as np
from pymc.stats.convergence import SamplerWarning, WarningType

from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.hamiltonian import nuts

# So many failures from the start are no bad luck, and leave warm-up time to shrink its step. A
# chain that sticks later on may yet go on, and its divergences are reported.
_MOST_UNMOVED = 1000
# PyMC's own limit on the share of draws at the greatest depth, and enough draws to tell.
_CAPPED_SHARE, _FEWEST_CAPPED = 0.05, 10
LIMITS = "Variances, sds and means must be positive, and a GompertzProcess needs -2 < b < 0."


@dataclass
class Problems:
    """Counts of one chain's troubles."""

    has_moved: bool = False
    unmoved: int = 0
    draws: int = 0
    capped: int = 0
    told_of_depth: bool = False

    def check_movement(self, stats: np.ndarray) -> None:
        """Raise if the chain that made these rows of `nuts.STATS` cannot move."""
        if not np.isfinite(stats[0, nuts.ENERGY]):
            raise ModelError(
                "GompertzGibbs cannot move: the model's density is 0, or not finite, where another "
                f"step or new data left the chain. {LIMITS} Check the model with model.debug(), "
                "or sample without the step."
            )
        self.has_moved = self.has_moved or bool(stats[:, nuts.MOVED].any())
        if self.has_moved:
            return
        self.unmoved += len(stats)
        if self.unmoved >= _MOST_UNMOVED:
            raise ModelError(
                f"GompertzGibbs cannot move: its first {self.unmoved:,} trajectories all ended "
                "where they began. Give it warm-up draws (tune), and check that the density and "
                "its gradient are finite around the initial values."
            )

    def warning(self, first_divergence: bool, capped: bool) -> SamplerWarning | None:
        """Count a draw after warm-up, and return any warning that it is the first to call for.

        PyMC checks only the statistics that have its own names. It logs this one in the parent
        process, which a warning raised in a worker would not reach.
        """
        self.draws += 1
        self.capped += capped
        if first_divergence:
            message = (
                "The NUTS of GompertzGibbs diverged after tuning: see joint_diverging in "
                "sample_stats. Increase `target_accept` or reparameterize."
            )
            return SamplerWarning(WarningType.DIVERGENCES, message, "error")
        often = self.capped >= _FEWEST_CAPPED and self.capped > _CAPPED_SHARE * self.draws
        if often and not self.told_of_depth:
            self.told_of_depth = True
            message = (
                "The NUTS of GompertzGibbs often reached the maximum tree depth: see "
                "joint_reached_max_treedepth in sample_stats. Increase its `max_treedepth` or "
                "reparameterize."
            )
            return SamplerWarning(WarningType.TREEDEPTH, message, "warn")
        return None
