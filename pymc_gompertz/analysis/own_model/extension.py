"""Carrying a hand-written model's expressions on to future times.

What is the same at all of a site's times stays so, and a process runs on. Any other expression is
taken apart, down to named variables. The user gives their future values, and nothing is guessed.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pymc.distributions.multivariate import ZeroSumNormalRV
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_gompertz._memory import check_room
from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.own_model.cells import Cells
from pymc_gompertz.analysis.own_model.lags import Lags
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.analysis.own_model.series import Population
from pymc_gompertz.analysis.scenario import AS_NOW, NoFutureError, on_grid
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import DataError, ModelError
from pymc_gompertz.graphs.recognition.densities import prior_name
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.graphs.recognition.polynomial import Pick
from pymc_gompertz.graphs.recognition.processes import is_process, steps_of
from pymc_gompertz.graphs.transcription.count_table import dispersion
from pymc_gompertz.graphs.transcription.elementwise import sqrt
from pymc_gompertz.graphs.transcription.slots import Slots
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.process import ProcessRV

_BYTES_TO_RECORD = 3000.0  # for each site and future time
_PRIOR = "prior"
_YOURSELF = "To forecast, give the model the future times, without counts, and sample it again."


class Extension:
    """Records future values, each of which broadcasts to (site, future time)."""

    def __init__(
        self, replay: Replay, data: CountData, times: pd.Index, given: Mapping[str, Any]
    ) -> None:
        self.replay, self.graph, self.times, self.sites = replay, replay.graph, times, data.site
        self._n_times = data.n_times
        self._algebra, self._named = replay.algebra, self.graph.model.named_vars
        self._lags = Lags(replay, len(times))
        self._given = {self._named[name]: x for name, x in given.items() if name in self._named}
        self._unused = list(given)
        self._drawn: dict[Variable, Slots] = {}

    def series(self, one: Population) -> Slots:
        """Return z, log abundance and the dispersion of one series' counts, stacked."""
        z, variable = self._path(one.z), one.variable
        total, k, trail = z, self.replay.record(0.0), (variable.rv,)
        for term in one.offset.terms:
            if (weight := one.cells.steady(term.weight)) is None:
                self._refuse_unnamed((*trail, term.factors[0].var))
            total += weight * self.replay.product(term, lambda x: self._extend(x, one.cells, trail))
        if variable.spread is not None:
            spread = variable.spread._replace(at=variable.spread.at[one.rows])
            k = dispersion(variable, self._extend(spread, one.cells, trail))
        return self.replay.recording.stack([z, total, k])

    def variable(self, pick: Pick) -> Slots:
        """Return the future of a variable, given all of it in the order of (site, time)."""
        cells = Cells.at(np.arange(len(pick.at)), (len(pick.at) // self._n_times, self._n_times))
        future = self._extend(pick, cells, ()).ids
        return Slots(
            self.replay.recording, np.broadcast_to(future, (cells.n_sites, len(self.times)))
        )

    def check(self) -> None:
        """Refuse future values that were not used, or whose times are in doubt."""
        self._lags.check()
        if self._unused:
            raise DataError(
                f"The forecast has no use for covariates {self._unused}. Give only variables "
                "of the model that change in time. Numbers that multiply the mean of the counts "
                "are effort: pass them to forecast as effort=."
            )

    def _path(self, z: Variable) -> Slots:
        """Run a process on from its last value."""
        if z not in self._drawn:
            shape, replay = self.graph.shape(z), self.replay
            try:
                level = steps_of(z).level
            except ModelError:
                raise ModelError(
                    f"{z.name!r} cannot be run forward, as it is not of order 1 with normal "
                    f"steps. {_YOURSELF}"
                ) from None
            now = (replay.record(z) - replay.record(level))[..., -1].flat()
            noise = replay.noise(len(now.ids), len(self.times))
            *_, intercept, slope, variance, level = self._law(z, shape)
            shocks = intercept + sqrt(replay.recording.slots(variance)) * noise
            slopes = replay.recording.stack([replay.recording.slots(slope), shocks])[0]
            path = [now := slopes[:, t] * now + shocks[:, t] for t in range(len(self.times))]
            self._drawn[z] = Slots(replay.recording, replay.recording.stack(path).ids.T) + level
        return self._drawn[z]

    def _law(self, z: Variable, shape: tuple[int, ...]) -> Process:
        n_times = shape[-1]
        # Time 0 has no step.
        cells = Cells.at(np.flatnonzero(np.arange(self.graph.size(z)) % n_times), shape)

        def extend(field: Any) -> Any:
            if not isinstance(field, Variable):
                return field
            return self._extend(
                Pick(field, self._algebra.pick(field, shape).at[cells.flat]), cells, (z,)
            )

        if type(z.owner.op) is not ProcessRV:
            return Process(0.0, 0.0, *map(extend, steps_of(z)[2:]))
        dynamics, (*inputs, level, growth) = z.owner.op.dynamics, parameters_of(z)
        values = {
            p.name: extend(x[..., None]) for p, x in zip(dynamics.inputs, inputs, strict=True)
        }
        ahead = (n_times + 1) / 2 + np.arange(len(self.times))
        return dynamics.process(values, ahead).plus(level=extend(level), growth=extend(growth))

    def _extend(self, pick: Pick, cells: Cells, trail: tuple[Variable, ...]) -> Slots:
        """Return the future of a pick, which has an element for each of the `cells`."""
        var, replay = pick.var, self.replay
        fixed_place, trail = cells.steady(pick.at) is not None, (*trail, var)
        if var in self._given and not fixed_place:
            return self._from_user(pick, cells, trail)
        steady = cells.steady(replay.pick(pick).ids)
        if steady is not None and (fixed_place or not self._has_given(var)):
            return Slots(replay.recording, steady)
        if var in self.graph.model.free_RVs and is_process(var):
            row, time = np.divmod(pick.at, self.graph.shape(var)[-1])
            ends_together = self.graph.shape(var)[-1] == self._n_times
            if (
                ends_together
                and np.all(time == cells.time)
                and (at := cells.steady(row)) is not None
            ):
                return self._path(var)[at[:, 0]]
        if var.owner is None or self.graph.is_random(var):
            self._refuse(trail)

        def extend(operand: Pick) -> Slots:
            return self._extend(operand, cells, trail)

        if self._has_given(*var.owner.inputs[1:]) and (index := _index_of(var)) is not None:
            return self._look_up(var.owner.inputs[0], index, extend(Pick(index, pick.at)))
        # Where a matrix was 0, its future values need not be.
        given = self._has_given(*filter(self.graph.is_constant, var.owner.inputs))
        return replay.rebuild(pick, extend, keep_zeros=given) or self._refuse(trail)

    def _has_given(self, *variables: Variable) -> bool:
        reached = ancestors(variables, self.graph.model.basic_RVs)
        return not self._given.keys().isdisjoint(reached)

    def _look_up(self, table: Variable, index: Variable, future: Slots) -> Slots:
        """Return the elements of a vector at the positions that the user gave."""
        at, n = (
            np.reshape(self.replay.recording.constants(future), future.ids.shape),
            self.graph.size(table),
        )
        if not np.isin(at, range(n)).all():
            raise DataError(
                f"{index.name or 'The index'} must be a whole number from 0 to {n - 1} at every "
                f"future time. For a new group, give the values of {table.name or 'its effect'}."
            )
        return self.replay.record(table)[at.astype(int)]

    def _from_user(self, pick: Pick, cells: Cells, trail: tuple[Variable, ...]) -> Slots:
        var, given, shape = pick.var, self._given[pick.var], self.graph.shape(pick.var)
        self._unused = [name for name in self._unused if name != var.name]
        if isinstance(given, str) and given == _PRIOR:
            return self._from_prior(pick, cells, trail)
        places = [cells.steady(at) for at in np.unravel_index(pick.at, shape)]
        # An axis along which all sites take one position holds columns, as of a design matrix.
        columns = [
            i for i, at in enumerate(places) if at is not None and not np.ptp(at) and shape[i] > 1
        ]
        if columns:
            wanted = [
                n if at is not None else len(self.times)
                for n, at in zip(shape, places, strict=True)
            ]
            try:
                given = np.broadcast_to(np.asarray(given, float), wanted)
            except (TypeError, ValueError):
                raise DataError(
                    f"The future values of {var.name!r} must have shape {tuple(wanted)}."
                ) from None
            given = given[tuple(np.arange(len(self.times)) if at is None else at for at in places)]
        sites = self.sites if cells.n_sites > 1 else None
        if sites is not None and len(sites) != cells.n_sites:
            sites = pd.RangeIndex(cells.n_sites)
        future = self.replay.record(on_grid(repr(var.name), given, sites, self.times))
        return self._lags.delayed(pick, cells, future)

    def _from_prior(self, pick: Pick, cells: Cells, trail: tuple[Variable, ...]) -> Slots:
        """Draw a new effect at each time: one for all sites, if they have always shared it."""
        var = pick.var
        if (parts := _normal_parts(var)) is None:
            raise DataError(
                f'"{_PRIOR}" needs a Normal or ZeroSumNormal variable, which {var.name!r} is not. '
                "Give its future values."
            )
        if var not in self._drawn:
            n_sites = 1 if cells.by_time(pick.at) else cells.n_sites
            self._drawn[var] = self.replay.noise(n_sites, len(self.times))
        mean, sd = (
            self._extend(
                Pick(x, self._algebra.pick(x, self.graph.shape(var)).at[pick.at]), cells, trail[:1]
            )
            for x in parts
        )
        return self._lags.delayed(pick, cells, mean + sd * self._drawn[var])

    def _refuse(self, trail: tuple[Variable, ...]) -> NoReturn:
        """Name what is missing. The `trail` leads from the counts or the process down to it."""
        if not (names := self.graph.names(trail[1:])):
            if not self.graph.is_constant(trail[-1]):
                raise ModelError(
                    f"{_name_of(trail)!r} cannot be run forward: it is not made, one time at a "
                    "time, of a GompertzProcess, pm.AR or pm.GaussianRandomWalk and of named "
                    f"variables. {_YOURSELF}"
                )
            self._refuse_unnamed(trail)
        others = names[:-1] + self.graph.names(
            x for var in trail[1:] if (x := _index_of(var)) is not None
        )
        new = instead = ""
        if _normal_parts(self._named[names[-1]]):
            new = f', or {{{names[-1]!r}: "{_PRIOR}"}} to draw new ones'
        if others:
            instead = f" Or give those of {' or '.join(map(repr, others))}."
        raise DataError(
            f"The forecast needs the future values of {names[-1]!r}, which changes in time in "
            f"{_name_of(trail)!r}. Pass covariates={{{names[-1]!r}: values}}, with one number or "
            f"one for each future time{new}.{instead}"
        )

    def _refuse_unnamed(self, trail: tuple[Variable, ...]) -> NoReturn:
        inside = self.graph.names_in(*trail[1:2])
        which = f", the one with {', '.join(map(repr, inside))}," if inside else ""
        raise ModelError(
            f"A term of {_name_of(trail)!r}{which} changes in time by numbers that have no name. "
            "Build the model again with them "
            'in pm.Data("x", ...), or with the term in a pm.Deterministic; you need not sample '
            'again. Then pass covariates={"x": future_values}.'
        )


def future_draws(
    fit: AnyFit,
    graph: Graph,
    times: pd.Index,
    covariates: Any,
    record: Callable[[Extension], Slots],
    rng: np.random.Generator,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of a fit's draws, with the values for each of what `record` returns."""
    given = {} if covariates is None or covariates is AS_NOW else covariates
    if not isinstance(given, Mapping | pd.DataFrame):
        raise DataError("With model=, covariates must map names in the model to future values.")
    cells = fit.data.n_sites * len(times)
    what = f"{cells:,} future values of a hand-written model"
    check_room(_BYTES_TO_RECORD * cells, what, lambda room: "Ask for a shorter horizon.")
    extension = Extension(Replay(graph), fit.data, times, dict(given.items()))
    try:
        outputs = record(extension)
    except (DataError, ModelError) as error:
        if covariates is AS_NOW:
            raise NoFutureError(str(error)) from error
        raise
    extension.check()
    for draws, found in extension.replay.blocks(outputs, fit, rng):
        if np.isnan(found).any():
            raise DataError(
                "The model is not defined at these future values: a variance or a mean is "
                "negative, or not a number. Check the covariates."
            )
        yield draws, found


def _name_of(trail: tuple[Variable, ...]) -> str:
    return trail[0].name.removesuffix("_observed")


def _index_of(var: Variable) -> Variable | None:
    """Return i, if `var` is ``vector[i]`` for an array of whole numbers i."""
    node = var.owner
    if node and type(node.op).__name__ in ("AdvancedSubtensor", "AdvancedSubtensor1"):
        table, *index = node.inputs
        if table.ndim == len(index) == 1 and "int" in index[0].dtype:
            return index[0]
    return None


def _normal_parts(var: Variable) -> list[Variable] | None:
    """Return the mean and the sd of a new element of a normal variable."""
    if var.owner and type(var.owner.op) is ZeroSumNormalRV:
        sd = parameters_of(var)[0]
        return [0 * sd, sd]
    return parameters_of(var) if var.owner and prior_name(var) == "Normal" else None
