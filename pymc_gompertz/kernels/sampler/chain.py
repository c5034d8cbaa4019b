"""One Markov chain on a `Target`: what `fit`, the PyMC steps and MCEM all drive."""

import copy
import math
from dataclasses import replace
from operator import itemgetter
from typing import Self

import numpy as np

from pymc_gompertz.kernels.joint.resample import resample_paths
from pymc_gompertz.kernels.joint.year.scratch import YearScratch, new_scratch
from pymc_gompertz.kernels.sampler import plan, tuning
from pymc_gompertz.kernels.sampler.allocate import (
    allocate,
    copy_workspace,
    tie_sites,
    write_error_ratios,
    write_known,
    write_offsets,
)
from pymc_gompertz.kernels.sampler.start import disperse_parameters, estimate_sites, rough_scales
from pymc_gompertz.kernels.sampler.sweep import run_sweeps
from pymc_gompertz.kernels.sampler.trajectories import Trajectories
from pymc_gompertz.kernels.simd.random import new_stream
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.target import ScalarPrior, Target


def is_conjugate(target: Target) -> bool:
    """Return whether the collapsed draw can update θ1, θ2 and b; b may be fixed or bounded."""
    theta1, theta2, r, _ = target.layers
    if target.start is not None or target.trend is not None or target.shocks is not None:
        return False
    if target.shape[0] > 1 or not target.theta1_scales_with_theta2 or theta2.mu is None:
        return False
    uniform = r.mu and replace(r.mu, lower=-np.inf, upper=np.inf) == ScalarPrior.atanh_of_uniform()
    return bool(
        np.all(np.greater(theta1.scale, 0))
        and theta1.mu is theta1.log_sd is None
        and theta2.mu == ScalarPrior.log_of_inverse_gamma(-theta2.mu.power, theta2.mu.rate)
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
        ``"paper"`` makes the latent draw, then the collapsed draw unless the parameters are fixed.
        ``"collapsed"`` makes the latter alone. ``"joint"`` makes the latent draw, the collapsed
        draw if the prior is conjugate, and joint moves, and so updates any target.
    """

    def __init__(self, target: Target, rng: np.random.Generator, scheme: str = "joint") -> None:
        self._rng = rng
        self.workspace = allocate(target, new_stream(rng))
        self._sums = tuning.new_sums(self.workspace)
        self._warmed, self._next_refit = 0, tuning.FIRST_REFIT
        self._year = None if target.year is None else self._new_year_scratch()
        self._no_record = self.new_record(0)
        self._trajectories: Trajectories | None = None
        self._started = False
        self._guess: tuple[np.ndarray, np.ndarray] | None = None

        ws = self.workspace
        plan.plan_paper(ws, latent=scheme != "collapsed", collapsed=is_conjugate(target))
        if scheme == "joint":
            plan.plan_exploration(ws)
            plan.plan_way_in(ws, fitted=False)
        elif not plan.paper_suffices(ws):
            raise ValueError(f"The {scheme!r} scheme cannot update every unknown of this target.")

    def twin(self, rng: np.random.Generator) -> Self:
        """Return what the constructor would with another `rng`. Call this before any start."""
        self._guess = self._guess or self._guess_from_moments()
        twin = copy.copy(self)
        twin._rng, twin.workspace = rng, copy_workspace(self.workspace, new_stream(rng))
        twin._sums = tuning.new_sums(twin.workspace)
        twin._year = None if self._year is None else self._new_year_scratch()
        return twin

    def _new_year_scratch(self) -> YearScratch:
        n_sites, n_times = self.workspace.cells.shape
        return new_scratch(n_sites, n_times, len(self.workspace.visits))

    def _guess_from_moments(self) -> tuple[np.ndarray, np.ndarray]:
        estimates = estimate_sites(self.workspace)
        return estimates, rough_scales(self.workspace, estimates)

    @property
    def tuning(self) -> bool:
        """Whether the chain is still adapting."""
        return bool(self.workspace.plan["tuning"][0])

    def disperse(self) -> None:
        """Start at random near the moment estimates, with a resampled path."""
        estimates, scales = self._guess or self._guess_from_moments()
        disperse_parameters(self.workspace, estimates, scales, self._rng)
        self.resample_paths(2 * 8)
        self._start(scales)

    def resample_paths(self, n_candidates: int) -> None:
        """Replace z by one of `n_candidates` importance draws, given the current parameters."""
        resample_paths(self.workspace, n_candidates)

    def _start(self, scales: np.ndarray | None = None) -> None:
        """Centre the first proposals on the first state."""
        if not self._started:
            ws = self.workspace
            places = ws.axes["place"]
            ws.axes["centre"] = ws.shared[places]
            scales = self._guess_from_moments()[1] if scales is None else scales
            ws.factor[:] = np.diag(scales[places])
            self._started = True

    def get_state(self) -> w.State:
        """Return a copy of the current state."""
        ws = self.workspace
        cells = ws.cells
        z = cells["x"] - cells["log_effort"] - ws.year
        kept = map(np.copy, (ws.sites["value"].T, ws.shared, ws.year, ws.year_parts))
        ratios, observers = np.exp(ws.sites["log_error_ratio"]), ws.observers["effect"].copy()
        return w.State._make([z, *kept, ratios, observers])

    def set_state(self, state: w.State) -> None:
        """Go to `state`, keeping all that warm-up has learnt. Fixed parts are not read."""
        ws = self.workspace
        free = ws.model[0]["free"]
        np.copyto(ws.shared[: w.COEF], state.shared[: w.COEF], where=free > 0)
        ws.shared[w.COEF :] = state.shared[w.COEF :]
        if free[w.YEAR_SD]:
            ws.year[:], ws.year_parts[:] = state.year, state.year_parts
        if free[w.ERROR_RATIO_SD]:
            write_error_ratios(ws, state.error_ratios)
        if ws.model[0]["offsets"]:
            ws.observers["effect"] = state.observers
            write_offsets(ws)
        ws.sites["value"] = np.transpose(state.sites)
        tie_sites(ws)
        ws.cells["x"] = state.z + ws.cells["log_effort"] + ws.year
        self._start()

    def update_known(self, target: Target) -> None:
        """Take the offsets, scales, effort, paths and dispersion of a target of the same form."""
        self.workspace, self._guess = write_known(self.workspace, target), None

    def new_record(self, n_draws: int) -> w.Record:
        """Allocate room for `n_draws` draws."""
        ws = self.workspace
        n_years = 0 if self._year is None else len(ws.year)
        shapes = [ws.cells.shape, (w.N_ROLES, len(ws.sites)), ws.shared.shape]
        shapes += [
            (n_years,),
            (2, n_years),
            (len(ws.sites) * int(ws.model[0]["free"][w.ERROR_RATIO_SD]),),
            ws.observers.shape,
        ]
        states = w.State(*(np.empty((n_draws, *shape)) for shape in shapes))
        return w.Record(states, np.empty((n_draws, 2)))

    def advance(self, n_draws: int, thin: int = 1, record: w.Record | None = None) -> None:
        """Make `n_draws` × `thin` sweeps, writing every `thin`-th to `record` if one is given."""
        record = self._no_record if record is None else record
        while self.tuning and n_draws > 0:
            n = min(n_draws, math.ceil((self._next_refit - self._warmed) / thin))
            self._sweep(n, thin, record)
            self._warmed += n * thin
            if self._warmed >= self._next_refit:
                self._refit()
                self._next_refit = int(tuning.GROWTH * self._warmed)
            n_draws, record = n_draws - n, record.map(itemgetter(slice(n, None)))
        if n_draws > 0:
            self._sweep(n_draws, thin, record)

    def _sweep(self, n_draws: int, thin: int, record: w.Record) -> None:
        ws = self.workspace
        if not ws.plan[0]["trajectories"]:
            run_sweeps(ws, self._sums, n_draws, thin, record, self._year)
            return
        # A trajectory is long beside a call from here, and so is compiled only where it is used.
        self._trajectories = self._trajectories or Trajectories(ws, self._rng)
        for draw in range(n_draws):
            row = record.map(itemgetter(slice(draw, draw + 1)))
            for _ in range(thin):
                self._trajectories.move(ws)
                run_sweeps(ws, self._sums, 1, 1, row, self._year)

    def _refit(self) -> None:
        ws, exploring = self.workspace, self._warmed < tuning.EXPLORATION
        tuning.refit(ws, self._sums)
        if exploring:
            plan.plan_way_in(ws, fitted=True)
        else:
            failed = self._trajectories is not None and self._trajectories.useless
            plan.choose_moves(
                ws, tuning.measure_mixing(ws, self._sums), allow_trajectories=not failed
            )
        tuning.forget(self._sums, tuning.KEPT_WHILE_EXPLORING if exploring else tuning.KEPT_LATER)

    def run(self, n_draws: int, thin: int = 1) -> w.Record:
        """Return the next states, stacked on a leading axis, and their statistics."""
        record = self.new_record(n_draws)
        self.advance(n_draws, thin, record)
        return record

    def stop_tuning(self) -> None:
        """End warm-up. From here on the chain's transition is fixed."""
        ws = self.workspace
        if self.tuning and self._sums.sweeps[0]["n"] >= tuning.FIRST_REFIT:
            self._refit()
        if ws.plan[0]["trajectories"] and not (self._trajectories and self._trajectories.tuned):
            plan.choose_moves(ws, tuning.measure_mixing(ws, self._sums), allow_trajectories=False)
        elif ws.plan[0]["first_line"] and not ws.plan[0]["trajectories"]:  # still on its way in
            plan.plan_exploration(ws)
        ws.plan["tuning"] = False
