"""One Markov chain on a `Target`: what `fit`, the PyMC steps and MCEM all drive."""

from dataclasses import replace

import numpy as np

from pymc_gompertz.kernels.joint.resample import resample_paths
from pymc_gompertz.kernels.sampler import tuning
from pymc_gompertz.kernels.sampler.allocate import allocate, tie_sites, write_known
from pymc_gompertz.kernels.sampler.start import disperse_parameters, estimate_sites, rough_scales
from pymc_gompertz.kernels.sampler.sweep import run_sweeps
from pymc_gompertz.kernels.simd.random import new_stream
from pymc_gompertz.kernels.state import workspace as m
from pymc_gompertz.kernels.state.target import Density, State, Target


def is_conjugate(target: Target) -> bool:
    """Return whether the collapsed draw can update θ1, θ2 and b; b may be fixed or bounded."""
    theta1, theta2, r = target.theta1, target.log_theta2, target.atanh_r
    if len(target.counts) > 1 or not target.theta1_scales_with_theta2 or theta2.mu is None:
        return False
    uniform = r.mu is not None and replace(r.mu, lower=0, upper=0) == Density(
        flat_r=1.0, lower=0, upper=0
    )
    return bool(
        np.all(np.greater(theta1.scale, 0))
        and theta1.mu is theta1.log_sd is None
        and theta2.mu == Density.log_of_inverse_gamma(-theta2.mu.power, theta2.mu.rate)
        and theta2.mu.power < 0 < theta2.mu.rate
        and not (np.any(theta2.offset) or np.any(theta2.scale) or np.any(r.scale))
        and (r.mu is None or (uniform and not np.any(r.offset)))
    )


class Chain:
    """A chain in warm-up, until `stop_tuning`. Call `disperse` or `set_state` before `run`.

    Parameters
    ----------
    target
        The posterior to sample.
    rng
        The source of all the chain's randomness.
    scheme
        ``"joint"`` updates every unknown of any target. ``"paper"`` makes the latent draw, then
        the collapsed draw unless the parameters are fixed. ``"collapsed"`` makes the latter alone.
    """

    def __init__(self, target: Target, rng: np.random.Generator, scheme: str = "joint") -> None:
        self._rng = rng
        self.memory = allocate(target, new_stream(rng))
        self._totals = tuning.new_totals(self.memory)
        self._next_refit = tuning.FIRST_REFIT
        self._year = None if target.year is None else self.memory.year
        self._no_record = self.new_record(0)
        self._started = False

        plan, n_axes = self.memory.plan[0], len(self.memory.axes)
        varies = [column.any() for column in self.memory.sites["scale"].T]
        plan["update_latent"] = scheme != "collapsed"
        plan["collapse_every"] = conjugate = is_conjugate(target)
        if scheme == "joint":
            plan["tuning"] = plan["move_paths"] = True
            plan["move_shared"], plan["lines"] = n_axes > 0, len(self.memory.spacings)
            plan["move_blind"] = tuning.mostly_zeros(self.memory, 1)
            # A lone site's θ1 moves with the shared unknowns.
            lone = len(target.counts) == 1 and n_axes > 0
            plan["move_sites"] = any(varies[1:]) or (varies[m.THETA1] and not lone)
        elif (
            target.coef
            or target.log_cv
            or target.year
            or (not conjugate and (n_axes or any(varies)))
        ):
            raise ValueError(f"The {scheme!r} scheme cannot update every unknown of this target.")

    @property
    def tuning(self) -> bool:
        """Whether the chain is still adapting."""
        return bool(self.memory.plan["tuning"][0])

    def disperse(self) -> None:
        """Start at random near the moment estimates, with a resampled path."""
        disperse_parameters(self.memory, self._rng)
        self.resample_paths(2 * 8)
        self._start()

    def resample_paths(self, n_candidates: int) -> None:
        """Replace z by one of `n_candidates` importance draws, given the current parameters."""
        resample_paths(self.memory, n_candidates)

    def _start(self) -> None:
        """Centre the first proposals on the first state."""
        if not self._started:
            memory = self.memory
            places = memory.axes["place"]
            memory.axes["centre"] = memory.shared[places]
            memory.factor[:] = np.diag(rough_scales(memory, estimate_sites(memory))[places])
            self._started = True

    def get_state(self) -> State:
        """Return a copy of the current state."""
        memory = self.memory
        cells = memory.cells[:-1]
        z = cells["x"] - cells["log_effort"] - memory.year
        return _state(z, memory.sites["value"].T.copy(), memory.shared.copy(), memory.year.copy())

    def set_state(self, state: State) -> None:
        """Go to `state`, keeping all that warm-up has learnt. Fixed parts are not read."""
        memory = self.memory
        free = memory.plan["free"][0]
        given = [*state.mu, *state.sd, state.cv, state.year_sd, state.year_atanh_r]
        np.copyto(memory.shared[: m.COEF], np.array(given), where=free > 0)
        memory.shared[m.COEF :] = state.coef
        if free[m.YEAR_SD]:
            memory.year[:] = state.year
        memory.sites["value"] = np.transpose(state.sites)
        tie_sites(memory)
        memory.cells["x"][:-1] = state.z + memory.cells["log_effort"][:-1] + memory.year
        self._start()

    def update_known(self, target: Target) -> None:
        """Take the offsets, scales, effort, paths and dispersion of a target of the same form."""
        self.memory = write_known(self.memory, target)

    def new_record(self, n_draws: int) -> m.Record:
        """Allocate room for `n_draws` draws."""
        memory = self.memory
        n_sites, n_times = len(memory.sites), len(memory.year)
        return m.Record(
            z=np.empty((n_draws, n_sites, n_times)),
            sites=np.empty((n_draws, 3, n_sites)),
            shared=np.empty((n_draws, len(memory.shared))),
            year=np.empty((n_draws, n_times * (self._year is not None))),
            stats=np.empty((n_draws, 2)),
        )

    def advance(self, n_draws: int, thin: int = 1, record: m.Record | None = None) -> None:
        """Make `n_draws` × `thin` sweeps, writing every `thin`-th to `record` if one is given."""
        record = self._no_record if record is None else record
        plan = self.memory.plan[0]
        while plan["tuning"] and plan["sweeps"] + n_draws * thin >= self._next_refit:
            n = -int((plan["sweeps"] - self._next_refit) // thin)
            run_sweeps(self.memory, self._totals, n, thin, record, self._year)
            tuning.refit(self.memory, self._totals)
            self._next_refit = tuning.next_refit(int(plan["sweeps"]))
            n_draws, record = n_draws - n, m.Record(*(array[n:] for array in record))
        run_sweeps(self.memory, self._totals, n_draws, thin, record, self._year)

    def run(self, n_draws: int, thin: int = 1) -> tuple[State, np.ndarray]:
        """Return the next states, stacked on a leading axis, and their `Record.stats`."""
        record = self.new_record(n_draws)
        self.advance(n_draws, thin, record)
        return states_in(record), record.stats

    def stop_tuning(self) -> None:
        """End warm-up. From here on the chain's transition is fixed."""
        if self.tuning and self._totals.events[0] >= tuning.FIRST_REFIT:
            tuning.refit(self.memory, self._totals)
        self.memory.plan["tuning"] = False


def states_in(record: m.Record) -> State:
    """View a record, with any leading axes, as a state with those axes."""
    return _state(record.z, record.sites, record.shared, record.year)


def _state(z: np.ndarray, sites: np.ndarray, shared: np.ndarray, year: np.ndarray) -> State:
    return State(
        z=z,
        sites=sites,
        mu=shared[..., m.MU : m.SD],
        sd=shared[..., m.SD : m.CV],
        coef=shared[..., m.COEF :],
        cv=shared[..., m.CV],
        year=year,
        year_sd=shared[..., m.YEAR_SD],
        year_atanh_r=shared[..., m.YEAR_ATANH_R],
    )
