"""What was read from a model, and the way between its variables and a chain's `State`."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.claims import Regression, Scalar, SiteParameter
from pymc_gompertz.graphs.recognition.counts import ProcessCounts
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.polynomial import Polynomial, Values
from pymc_gompertz.kernels.state.target import Layer, SharedProcess, Target
from pymc_gompertz.kernels.state.workspace import ATANH_R, COEF, MU, N_ROLES, POSITIVE, TREND, State

# Stands in for an effort of 0: the expected count is 0 to the last digit.
_LEAST_LOG_EFFORT = -300.0


class Year(NamedTuple):
    """A second process that is a `SharedProcess`."""

    rv: Variable
    log_sd: Scalar
    atanh_r: Scalar | None
    start: tuple[float, float] | None

    def process(self) -> SharedProcess:
        """Return it as a `Target` takes it."""
        return SharedProcess(self.log_sd.prior, self.atanh_r and self.atanh_r.prior, self.start)


@dataclass(frozen=True)
class Reading:
    """One process with its counts and priors. The polynomials are the parts that are known.

    `start` is empty, or its mean and log sd by site.
    `level` and `growth` go by cell; `log_effort` and `log_dispersion` go by count. The
    regression's matrices are those of the growth, or else of the level, θ1 and the log mean.
    """

    graph: Graph
    z: Variable
    updates_z: bool
    counts: ProcessCounts
    parameters: tuple[SiteParameter, ...]
    level: Polynomial
    growth: Polynomial
    start: tuple[Polynomial, ...]
    log_effort: Polynomial
    log_dispersion: Polynomial | None
    log_cv: Scalar | None = None
    year: Year | None = None
    regression: Regression = field(default_factory=Regression)
    on_growth: bool = False

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and of times."""
        *batch, n_times = self.graph.shape(self.z)
        return math.prod(batch), n_times

    def claims(self) -> list[Variable]:
        """Return the variables that the chain updates, once for each part they play."""
        return [
            *(scalar.rv for scalar in self._scalars() if scalar),
            *self.regression.priors,
            *(p.effect.pick.var for p in self.parameters if p.effect),
            *([self.year.rv] if self.year else []),
            *([self.z] if self.updates_z else []),
            *(variable.rv for variable in self.counts.unobserved),
        ]

    def known_in_process(self) -> list[Variable]:
        """Return the expressions in the process that the chain takes as given."""
        layers = [part for p in self.parameters for part in (p.offset, p.scale, p.log_scale)]
        effects = _variables(*(part for p in self.parameters if p.effect for part in p.effect[1:]))
        # Effects are worked out from the other claims, which they may therefore use directly.
        claims = set(self.claims())
        unclaimed = [var for var in effects if var not in claims]
        return _variables(*layers, self.level, self.growth, *self.start) + unclaimed

    def known_in_counts(self) -> list[Variable]:
        """Return the expressions in the observed counts that the chain takes as given."""
        return _variables(self.log_effort, self.log_dispersion)

    def inputs(self) -> list[Variable]:
        """Return the expressions whose values the methods below need, besides the claims."""
        unobserved = [part for variable in self.counts.unobserved for part in variable[2:4]]
        needed = [self.z, *self.known_in_process(), *self.known_in_counts()]
        needed += _variables(*unobserved)
        claims = set(self.claims())
        return [var for var in dict.fromkeys(needed) if var not in claims]

    def target(self, values: Values | None) -> Target:
        """Return the posterior of the claimed variables, given the values of the `inputs`.

        Without them, the parts that vary are set to 1: the result shows the posterior's form.
        """
        roles = self.z.owner.op.dynamics.roles
        theta1, log_variance, atanh_r, trend = (
            self._layer(roles[role].name if role in roles else "", p, values)
            for role, p in enumerate(self.parameters)
        )
        start = [self._known("start", part, values) for part in self.start]
        dispersion = np.full(math.prod(self.shape), float(self.log_dispersion is not None))
        if self.log_dispersion is not None:
            dispersion[self.counts.cell] = np.exp(
                self._known("dispersion", self.log_dispersion, values)
            )
        own, by_site, by_cell = self._matrices
        return Target(
            counts=self._totals,
            theta1=theta1,
            log_variance=log_variance,
            atanh_r=atanh_r if ATANH_R in roles or not start else None,
            start=(start[0], np.exp(2 * start[1])) if start else None,
            family=self.counts.family.kernel,
            theta1_scales_with_theta2=self.parameters[0].scales_with_theta2,
            log_effort=self.total_log_effort(_evaluate(self.log_effort, values)).reshape(
                self.shape
            ),
            level=self._known("level", self.level, values).reshape(self.shape),
            growth=self._known("growth", self.growth, values).reshape(self.shape),
            covariates=(own + by_cell).reshape(*self.shape, -1) + by_site[:, None],
            covariates_on_growth=self.on_growth,
            coef=tuple(prior for priors in self.regression.priors.values() for prior in priors),
            dispersion=dispersion.reshape(self.shape),
            log_cv=self.log_cv and self.log_cv.prior,
            year=self.year and self.year.process(),
            trend=trend if TREND in roles else None,
            shocks=getattr((self.year.rv if self.year else self.z).owner.op, "shocks", None),
        )

    def total_log_effort(self, log_effort: np.ndarray) -> np.ndarray:
        """Add up the effort of each cell: repeat visits act as one count."""
        if not np.all(log_effort < np.inf):
            names = ", ".join(repr(rv.name) for rv in self.counts.observed)
            raise ModelError(f"The mean of {names} is negative or not finite. Check the effort.")
        total = np.full(math.prod(self.shape), -np.inf)
        least = _LEAST_LOG_EFFORT if self.counts.family.kind == "count" else np.finfo(float).min
        np.logaddexp.at(total, self.counts.cell, np.maximum(log_effort, least))
        total[self.counts.cell] -= self.counts.given.log_unit
        return np.where(np.isnan(self._totals.ravel()), 0.0, total)

    def state(self, values: Values) -> State:
        """Return the chain's state, given the values of the claims and the `inputs`."""
        u = np.array(
            [s.weight * s.link.forward(values[s.rv][0]) if s else 0.0 for s in self._scalars()]
        )
        coef = np.concatenate([np.empty(0), *(values[rv] for rv in self.regression.priors)])
        _, by_site, by_cell = self._matrices
        sites = np.empty((N_ROLES, self.shape[0]))
        for role, parameter in enumerate(self.parameters):
            if (effect := parameter.effect) is None:
                sites[role] = parameter.offset.evaluate(values) + u[MU + role]
                continue
            own = Polynomial.of(effect.pick).evaluate(values)
            sites[role] = effect.rest.evaluate(values) + effect.multiplier(values) * own
            sites[role] -= by_site @ coef if role == 0 else 0.0
        u[POSITIVE] = np.exp(u[POSITIVE])
        return State(
            z=(values[self.z] + by_cell @ coef).reshape(self.shape),
            sites=self._finite("mean, variance or persistence", sites),
            shared=np.concatenate([u, coef]),
            year=values[self.year.rv] if self.year else np.zeros(self.shape[1]),
            year_parts=np.zeros((2, self.shape[1])),
            error_ratios=np.ones(self.shape[0]),
            observers=np.empty(0),
        )

    def values(self, states: State, inputs: Values, rng: np.random.Generator) -> Values:
        """Return the claimed variables in states that have a leading axis of draws.

        Unobserved counts are no part of a state: they are drawn here.
        """
        values, n_draws = dict(inputs), len(states.z)
        scalars, coef = states.shared[:, :COEF].copy(), states.shared[:, COEF:]
        scalars[:, POSITIVE] = np.log(scalars[:, POSITIVE])
        for s, u in zip(self._scalars(), scalars.T, strict=True):
            if s:
                values[s.rv] = s.link.backward(u / s.weight)[:, None]
        start = 0
        for rv, priors in self.regression.priors.items():
            values[rv] = coef[:, start : (start := start + len(priors))]
        _, by_site, by_cell = self._matrices
        for role in reversed(range(N_ROLES)):  # θ1 may be scaled by θ2
            if (effect := self.parameters[role].effect) is not None:
                parameter = states.sites[:, role] + (coef @ by_site.T if role == 0 else 0.0)
                own = (parameter - effect.rest.evaluate(values)) / effect.multiplier(values)
                order = effect.pick.at.argsort()
                values[effect.pick.var] = effect.pick.link.backward(own)[:, order]
        if self.year:
            values[self.year.rv] = states.year
        if self.updates_z:
            values[self.z] = states.z.reshape(n_draws, -1)
            if by_cell.any():
                values[self.z] = values[self.z] - coef @ by_cell.T
        for variable in self.counts.unobserved:
            rv, shape, log_mean, log_k, *_ = variable
            logs = np.broadcast_to(log_mean.evaluate(values), (n_draws, math.prod(shape)))
            values[rv] = variable.draw(logs, np.exp(log_k.evaluate(values)) if log_k else 0.0, rng)
        return values

    def _scalars(self) -> list[Scalar | None]:
        """Return what is at each place of `State.shared`, up to the coefficients."""
        year = [self.year.log_sd, self.year.atanh_r] if self.year else [None, None]
        layers = [p.mu for p in self.parameters] + [p.log_sd for p in self.parameters]
        return [*layers, self.log_cv, None, None, *year, None, None]

    @cached_property
    def _totals(self) -> np.ndarray:
        """Each cell's summed count, or NaN if no effort went into it."""
        counts, n_cells = self.counts, math.prod(self.shape)
        visits = np.bincount(counts.cell, counts.offset.constant != -np.inf, n_cells)
        totals = np.bincount(counts.cell, counts.given.y, n_cells)
        return np.where(visits > 0, totals, np.nan).reshape(self.shape)

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariates in the path itself, in θ1 by site, and in the log mean by cell."""
        own = self.regression.matrix(0, math.prod(self.shape))
        by_cell = np.zeros_like(own)
        by_cell[self.counts.cell] = self.regression.matrix(2, len(self.counts.cell))
        return own, self.regression.matrix(1, self.shape[0]), by_cell

    def _layer(self, name: str, parameter: SiteParameter, values: Values | None) -> Layer:
        scale = np.abs(self._known(name, parameter.scale, values))
        return Layer(
            offset=self._known(name, parameter.offset, values),
            scale=scale * np.exp(self._known(f"prior sd of {name}", parameter.log_scale, values)),
            mu=parameter.mu and parameter.mu.prior,
            log_sd=parameter.log_sd and parameter.log_sd.prior,
        )

    def _known(self, name: str, polynomial: Polynomial, values: Values | None) -> np.ndarray:
        return self._finite(name, _evaluate(polynomial, values))

    def _finite(self, name: str, found: np.ndarray) -> np.ndarray:
        if not np.isfinite(found).all():
            raise ModelError(
                f"The {name} of {self.z.name!r} is not finite, or is out of range: variances and "
                "sds must be positive, and -2 < b < 0. Check the model's constants and "
                "its initial values."
            )
        return found


def _evaluate(polynomial: Polynomial, values: Values | None) -> np.ndarray:
    if values is None:
        return np.ones_like(polynomial.constant) if polynomial.terms else polynomial.constant
    return polynomial.evaluate(values)


def _variables(*polynomials: Polynomial | None) -> list[Variable]:
    return [var for polynomial in polynomials if polynomial for var in polynomial.variables]
