"""The settings of a chain's Hamiltonian trajectories, and how warm-up learns them."""

import numpy as np

from pymc_gompertz.kernels.joint.trajectory.blocks import new_blocks
from pymc_gompertz.kernels.joint.trajectory.leapfrog import follow_trajectory, new_particle
from pymc_gompertz.kernels.state import workspace as w

# The chance of acceptance that the step is tuned for. The best is 0.65 for a Gaussian (Beskos
# et al. 2013), and a little more keeps the chain from sticking in a tail.
_ACCEPTED = 0.72
# The hyperparameters' speed, in conditional sds while the sites turn by a radian. At this speed
# the hyperparameters and the sites allow about the same step.
_SPEED = 1.5
# A longer step would turn the sites too far between kicks; a shorter one gets nowhere.
_LONGEST_STEP, _USELESS_STEP = 0.35, 0.02
# Enough to cross the posterior's widest direction. The fewest turn the sites a quarter of a circle
# or more, and the most bound the time of a sweep.
_STEPS_PER_SD, _FEWEST_STEPS, _MOST_STEPS = 5.0, 8, 48
# In trajectories. The metric has up to ten dimensions, and needs several gradients for each.
_REFIT_EVERY, _FEWEST_TRIALS = 10, 50


class Trajectories:
    """Follows one trajectory at each call of `move`.

    The metric is the mean square of the hyperparameters' gradient, which is their precision given
    the sites. The number of steps grows with how much wider than that their posterior is.
    """

    def __init__(self, ws: w.Workspace, rng: np.random.Generator) -> None:
        self._rng, self._blocks, self._particle = rng, new_blocks(ws), new_particle()
        self._free = np.flatnonzero(ws.model[0]["free"][: w.N_HYPERPARAMETERS])
        self._starts: list[np.ndarray] = []
        self.step, self.n_steps = 0.15, _FEWEST_STEPS

    @property
    def useless(self) -> bool:
        """Whether only steps too short to get anywhere are accepted."""
        return self.step < _USELESS_STEP

    @property
    def tuned(self) -> bool:
        """Whether warm-up has been long enough to learn the settings."""
        return len(self._starts) >= _FEWEST_TRIALS

    def move(self, ws: w.Workspace) -> None:
        """Follow a trajectory, and in warm-up learn from it."""
        step = self.step * self._rng.uniform(0.6, 1.4)
        chance = follow_trajectory(ws, self._blocks, self._particle, step, self.n_steps)
        if not ws.plan[0]["tuning"]:
            return
        start = np.array([self._particle.first_point, self._particle.first_gradient])
        if np.isfinite(start).all():
            self._starts.append(start[:, self._free])
        rate = max(len(self._starts) / 2, 10) ** -0.6
        self.step = min(self.step * np.exp(rate * (chance - _ACCEPTED)), _LONGEST_STEP)
        if len(self._starts) % _REFIT_EVERY == 0 < len(self._starts):
            self._refit()

    def _refit(self) -> None:
        places, gradients = np.stack(self._starts[len(self._starts) // 2 :][-1000:], axis=1)
        precision = gradients.T @ gradients / len(gradients)
        precision += np.diag(np.diag(precision) * len(precision) / len(gradients) + 1e-12)
        scale = np.linalg.inv(np.linalg.cholesky(precision))
        self._particle.scale[np.ix_(self._free, self._free)] = _SPEED * scale
        # The means of θ1 and of the trend are also wide by trading with any year effect.
        own = ~np.isin(self._free, (w.MU + w.THETA1, w.MU + w.TREND))
        places = (places - places.mean(axis=0)) * own
        variance = np.linalg.eigvals(places.T @ places @ precision).real.max() / len(places)
        self.n_steps = int(
            np.clip(_STEPS_PER_SD * abs(variance) ** 0.5, _FEWEST_STEPS, _MOST_STEPS)
        )
