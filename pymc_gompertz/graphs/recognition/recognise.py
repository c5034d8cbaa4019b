"""Deciding which of a model's variables a compiled chain may update.

A proposal claims all it can. A claim is withdrawn if the variable is used by anything that the
chain treats as known, or by any term of the model outside the proposal. This repeats until no
claim is withdrawn, so the chain's target is the model's own conditional distribution.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.claims import Regression, take_scalar, take_site_parameter
from pymc_gompertz.graphs.recognition.counts import (
    ProcessCounts,
    no_counts,
    read_counts,
    refuse_others,
)
from pymc_gompertz.graphs.recognition.densities import transform_of
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.graphs.recognition.processes import (
    check_path,
    is_process,
    is_walk,
    walk_parameters,
)
from pymc_gompertz.graphs.recognition.reading import Reading, Year
from pymc_gompertz.model.parameters import IDENTITY, MEAN, NO_ROLE, PERSISTENCE, TREND, VARIANCE
from pymc_gompertz.model.process import ProcessRV


def recognise(
    graph: Graph, z: Variable, allowed: Collection[Variable], *, parameters_only: bool = False
) -> Reading:
    """Read the process `z`, claiming what can be claimed among the `allowed` variables.

    If `z` is not allowed, its parameters are read given its value. With `parameters_only`, no
    coefficient, dispersion or year effect is claimed.
    """
    check_path(graph, z)
    if type(z.owner.op) is not ProcessRV:
        _refuse(f"{z.name!r} is one of PyMC's own time series")
    wanted = {rv for rv in allowed if transform_of(graph, rv) is not None}
    while True:
        with np.errstate(all="ignore"):
            reading = _propose(Algebra(graph, wanted), z, parameters_only)
        claims = Counter(reading.claims())
        withdrawn = {rv for rv, n in claims.items() if n > 1}
        if reading.updates_z:
            refuse_others(graph, z, reading.counts, claims)
        for used in _outside_uses(graph, reading):
            withdrawn |= used & set(claims)
        if z in withdrawn:
            _refuse(f"{z.name!r} is used in several ways")
        if not withdrawn:
            return reading
        wanted -= withdrawn


def _refuse(reason: str) -> NoReturn:
    raise ModelError(f"{reason}, which only GompertzGibbs() with its default scheme can update.")


def _outside_uses(graph: Graph, reading: Reading) -> Iterator[frozenset[Variable]]:
    """Yield, for each term of the model, the variables that the chain must not change under it."""
    model, counts = graph.model, reading.counts
    inside = {reading.z, *reading.claims(), *counts.observed}
    for term in model.basic_RVs + model.potentials:
        if term not in inside:
            yield graph.read_by(term)
    yield graph.depends(*reading.known_in_counts(), *reading.known_in_process())
    for variable in counts.unobserved:
        # These are drawn last, so they may use the claimed variables, but only directly.
        polynomials = filter(None, (variable.log_mean, variable.log_dispersion))
        used = [var for polynomial in polynomials for var in polynomial.variables]
        direct = inside - {other.rv for other in counts.unobserved}
        yield graph.depends(*(var for var in used if var not in direct))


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
    if not counts.add_up:
        names = " and ".join(repr(rv.name) for rv in counts.observed)
        _refuse(f"The counts in {names} do not add up to one for each value of {z.name!r}")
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
    """Claim a process that adds to the log mean of every site."""
    graph, offset = algebra.graph, reading.log_effort
    *batch, n_times = graph.shape(reading.z)
    for rv in offset.variables:
        terms = offset.linear_in(rv)
        if not (batch and terms and rv in algebra.wanted and is_process(rv)):
            continue
        by_time = all(
            pick.link == IDENTITY and np.all((pick.at == reading.counts.cell % n_times) | (w == 0))
            for w, (pick,) in terms
        )
        if graph.size(rv) != graph.shape(rv)[-1] or graph.size(rv) != n_times or not by_time:
            continue
        if np.all(sum(term.weight for term in terms) == 1) and (year := _read_year(algebra, rv)):
            return replace(reading, year=year, log_effort=offset.without(terms))
    return reading


def _read_year(algebra: Algebra, rv: Variable) -> Year | None:
    """Read a process whose unknowns are its variance and any persistence, with no mean or trend."""
    if type(rv.owner.op) is not ProcessRV:
        return _read_plain_walk(algebra, rv) if is_walk(rv) else None
    roles, known = _read_process(algebra, rv)
    log_sd, roles[VARIANCE] = take_scalar(algebra, roles[VARIANCE].scaled(0.5))
    persistence, roles[PERSISTENCE] = take_scalar(algebra, roles[PERSISTENCE])
    rest = *roles.values(), known.pop("level"), known.pop("growth")
    if log_sd is None or not all(part.is_zero for part in rest):
        return None
    if persistence is None and PERSISTENCE in rv.owner.op.dynamics.roles:
        return None
    if not known:
        return Year(rv, log_sd, persistence, start=None)
    start = _known_start(*known.values())
    return start and Year(rv, log_sd, persistence, start)


def _read_plain_walk(algebra: Algebra, rv: Variable) -> Year | None:
    """Read a ``pm.GaussianRandomWalk`` of the same form."""
    try:
        parts = walk_parameters(rv)
    except ModelError:
        return None
    if any(algebra.graph.size(part) != 1 for part in parts):
        return None
    mean, start_sd, drift, sd = (Pick(part, np.zeros(1, int)) for part in parts)
    log_sd, rest = take_scalar(algebra, algebra.log(sd))
    if log_sd is None or not (rest.is_zero and algebra.linear(drift).is_zero):
        return None
    start = _known_start(algebra.linear(mean), algebra.log(start_sd))
    return start and Year(rv, log_sd, None, start)


def _known_start(mean: Polynomial, log_sd: Polynomial) -> tuple[float, float] | None:
    """Return a start's mean and variance, if they are fixed."""
    if any(part.terms or not np.isfinite(part.constant).all() for part in (mean, log_sd)):
        return None
    return mean.constant.item(), math.exp(2 * log_sd.constant.item())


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
    # With an open start, a shift of θ1 would shift the start too.
    offset = regression.take(algebra, theta1.offset, lambda matrix: not reading.start)
    theta1 = replace(theta1, offset=offset)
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


def _alike_within_cells(matrix: np.ndarray, counts: ProcessCounts) -> bool:
    _, first, inverse = np.unique(counts.cell, return_index=True, return_inverse=True)
    return np.array_equal(matrix, matrix[first][inverse])
