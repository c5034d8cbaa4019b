"""Deciding which of a model's variables a compiled chain may update.

A proposal claims all it can. A claim is withdrawn if the variable is used by anything that the
chain treats as known, or by any term of the model outside the proposal. This repeats until no
claim is withdrawn, so the chain's target is the model's own conditional distribution.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pymc.distributions.timeseries import AutoRegressiveRV
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.parameters import IDENTITY, MEAN, NO_ROLE, PERSISTENCE, TREND, VARIANCE
from pymc_gompertz.model.process import ProcessRV
from pymc_gompertz.model.recognition.algebra import Algebra
from pymc_gompertz.model.recognition.claims import Regression, take_scalar, take_site_parameter
from pymc_gompertz.model.recognition.counts import Counts, no_counts, read_counts, refuse_user
from pymc_gompertz.model.recognition.densities import transform_of
from pymc_gompertz.model.recognition.graph import Graph, parameters_of
from pymc_gompertz.model.recognition.polynomial import Polynomial
from pymc_gompertz.model.recognition.reading import Reading, Year


def find_processes(graph: Graph) -> list[Variable]:
    """Return the model's free processes, largest first."""
    free = graph.model.free_RVs
    if found := [rv for rv in free if type(rv.owner.op) is ProcessRV]:
        return sorted(found, key=graph.size, reverse=True)
    for rv in free:
        if isinstance(rv.owner.op, AutoRegressiveRV):
            raise ModelError(
                f"{rv.name!r} is a pm.AR, which does not record whether it starts from its "
                "stationary distribution. For an AR(1) with coefficient r, constant c and noise "
                f"sd sigma, write instead:\n    pg.GompertzProcess({rv.name!r}, "
                "theta1=c / (1 - r), theta2=sigma**2 / (1 - r**2), b=r - 1, "
                f"shape={graph.shape(rv)})"
            )
    raise ModelError(
        "The model has no free GompertzProcess. Write log abundance as "
        'pg.GompertzProcess("z", theta1, theta2, b, shape=n_times), or use pg.build_model.'
    )


def recognise(
    graph: Graph, z: Variable, allowed: Collection[Variable], *, parameters_only: bool = False
) -> Reading:
    """Read the process `z`, claiming what can be claimed among the `allowed` variables.

    If `z` is not allowed, its parameters are read given its value. With `parameters_only`, no
    coefficient, dispersion or year effect is claimed.
    """
    if graph.model.rvs_to_transforms[z] is not None:
        raise ModelError(f"{z.name!r} has a transform, which the step cannot follow. Remove it.")
    if graph.shape(z)[-1] < 2 or graph.size(z) == 0:
        raise ModelError(f"{z.name!r} has shape {graph.shape(z)}, and needs two times or more.")
    wanted = {rv for rv in allowed if transform_of(graph, rv) is not None}
    while True:
        with np.errstate(all="ignore"):
            reading = _propose(Algebra(graph, wanted), z, parameters_only)
        claims = Counter(reading.claims())
        withdrawn = {rv for rv, n in claims.items() if n > 1}
        essential = {z, *(variable.rv for variable in reading.counts.unobserved)} & set(claims)
        for user, used in _outside_uses(graph, reading):
            for rv in used & essential:
                kind = "is a Potential that uses" if user in graph.model.potentials else "uses"
                refuse_user(z, user, f"{kind} {rv.name!r}{_description(graph, user)}")
            withdrawn |= used & set(claims)
        if not withdrawn:
            return reading
        wanted -= withdrawn


def _description(graph: Graph, user: Variable) -> str:
    if user in graph.model.potentials:
        return ""
    return f" in its {getattr(user.owner.op, '_print_name', ['own'])[0]} distribution"


def _outside_uses(graph: Graph, reading: Reading) -> Iterator[tuple[Variable, frozenset[Variable]]]:
    """Yield each term of the model, and the variables that the chain must not change under it."""
    model, counts = graph.model, reading.counts
    inside = {reading.z, *reading.claims(), *counts.observed}
    for term in model.basic_RVs + model.potentials:
        if term not in inside:
            yield term, graph.read_by(term)
    if counts.observed:
        yield counts.observed[0], graph.depends(*reading.known_in_counts())
    yield reading.z, graph.depends(*reading.known_in_process())
    for variable in counts.unobserved:
        # These are drawn last, so they may use the claimed variables, but only directly.
        polynomials = filter(None, (variable.log_mean, variable.log_dispersion))
        used = [var for polynomial in polynomials for var in polynomial.variables]
        direct = inside - {other.rv for other in counts.unobserved}
        yield variable.rv, graph.depends(*(var for var in used if var not in direct))


def _read_process(algebra: Algebra, z: Variable) -> tuple[dict[Any, Polynomial], ...]:
    """Expand the parameters by role and site; and, by name, the start, the level and the growth."""
    shape, (*inputs, level, growth) = algebra.graph.shape(z), parameters_of(z)
    roles = defaultdict(lambda: Polynomial(np.zeros(math.prod(shape[:-1]))))
    known = {"level": algebra.linear(algebra.pick(level, shape))}
    known["growth"] = algebra.linear(algebra.pick(growth, shape))
    for parameter, value in zip(z.owner.op.dynamics.inputs, inputs, strict=True):
        expanded = algebra.linked(algebra.pick(value, shape[:-1]), parameter.link)
        if parameter.role == NO_ROLE:
            known[parameter.name] = expanded
        else:
            roles[parameter.role] = expanded
    return roles, known


def _propose(algebra: Algebra, z: Variable, parameters_only: bool) -> Reading:
    roles, known = _read_process(algebra, z)
    variance = take_site_parameter(algebra, roles[VARIANCE])
    # The chain decides once whether the prior is conjugate, so θ2's offset must not vary.
    parameters = (
        take_site_parameter(
            algebra, roles[MEAN], None if variance.offset.terms else roles[VARIANCE]
        ),
        variance,
        take_site_parameter(algebra, roles[PERSISTENCE]),
        take_site_parameter(algebra, roles[TREND]),
    )
    counts = read_counts(algebra, z) if z in algebra.wanted else no_counts()
    reading = Reading(
        graph=algebra.graph,
        z=z,
        updates_z=z in algebra.wanted,
        counts=counts,
        parameters=parameters,
        level=known.pop("level"),
        growth=known.pop("growth"),
        start=tuple(known.values()),
        log_effort=counts.offset,
        log_dispersion=counts.log_dispersion,
    )
    if parameters_only:
        return reading
    if counts.log_dispersion is not None:
        log_cv, rest = take_scalar(algebra, counts.log_dispersion.scaled(0.5))
        reading = replace(reading, log_cv=log_cv, log_dispersion=rest.scaled(2.0))
    return _take_covariates(algebra, _take_year(algebra, reading))


def _take_year(algebra: Algebra, reading: Reading) -> Reading:
    """Claim a zero-mean process that adds to the log mean of every site."""
    graph, offset = algebra.graph, reading.log_effort
    *batch, n_times = graph.shape(reading.z)
    for rv in offset.variables:
        terms = offset.linear_in(rv)
        if not (batch and terms and rv in algebra.wanted and type(rv.owner.op) is ProcessRV):
            continue
        by_time = all(
            pick.link == IDENTITY and np.all((pick.at == reading.counts.cell % n_times) | (w == 0))
            for w, (pick,) in terms
        )
        if graph.size(rv) != graph.shape(rv)[-1] or graph.size(rv) != n_times or not by_time:
            continue
        roles, known = _read_process(algebra, rv)
        log_sd, roles[VARIANCE] = take_scalar(algebra, roles[VARIANCE].scaled(0.5))
        persistence, roles[PERSISTENCE] = take_scalar(algebra, roles[PERSISTENCE])
        parts = *roles.values(), *known.values()
        plain = rv.owner.op.dynamics.level_is_fixed and all(part.is_zero for part in parts)
        if log_sd and persistence and plain and np.all(sum(term.weight for term in terms) == 1):
            year = Year(rv, log_sd, persistence)
            return replace(reading, year=year, log_effort=offset.without(terms))
    return reading


def _take_covariates(algebra: Algebra, reading: Reading) -> Reading:
    """Claim coefficients on the growth or, if there are none, on the level.

    A regression in θ1 or in the counts' log mean is one on the level, for a shifted θ1 or z.
    """
    regression = Regression()
    growth = regression.take(algebra, reading.growth)
    if regression.priors:
        return replace(reading, regression=regression, growth=growth, on_growth=True)
    regression = Regression()
    theta1, *others = reading.parameters
    level = regression.take(algebra, reading.level)
    if not reading.start:  # or a shift of θ1 would shift the start too
        theta1 = replace(theta1, offset=regression.take(algebra, theta1.offset))
    log_effort = regression.take(
        algebra, reading.log_effort, lambda matrix: _alike_within_cells(matrix, reading.counts)
    )
    return replace(
        reading,
        regression=regression,
        parameters=(theta1, *others),
        level=level,
        log_effort=log_effort,
    )


def _alike_within_cells(matrix: np.ndarray, counts: Counts) -> bool:
    _, first, inverse = np.unique(counts.cell, return_index=True, return_inverse=True)
    return np.array_equal(matrix, matrix[first][inverse])
