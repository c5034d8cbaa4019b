"""Finding the counts of a process: which cell each belongs to, and the rest of its log mean."""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
import pymc as pm
from pytensor import scalar as ps
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.count_distributions import NegativeBinomialCountsRV, PoissonCountsRV
from pymc_gompertz.model.recognition.algebra import Algebra
from pymc_gompertz.model.recognition.graph import Graph, parameters_of, scalar_op
from pymc_gompertz.model.recognition.polynomial import IDENTITY, Pick, Polynomial

_FAMILIES = (
    pm.Poisson.rv_type,
    pm.NegativeBinomial.rv_type,
    PoissonCountsRV,
    NegativeBinomialCountsRV,
)


class CountVariable(NamedTuple):
    """A Poisson or negative binomial variable, flattened. `log_alpha` is None for the Poisson."""

    rv: Variable
    shape: tuple[int, ...]
    log_mean: Polynomial
    log_alpha: Polynomial | None


@dataclass(frozen=True)
class Counts:
    """Every observed count of a process, in one vector.

    The log mean of count i is ``z.ravel()[cell[i]] + offset[i]``. `unobserved` are the free
    count variables, such as PyMC makes for NaN.
    """

    observed: list[Variable]
    unobserved: list[CountVariable]
    values: np.ndarray
    cell: np.ndarray
    offset: Polynomial
    log_alpha: Polynomial | None


def refuse_user(z: Variable, user: Variable, how: str) -> NoReturn:
    """Raise the error for a term that uses a process in a way that the steps cannot follow."""
    raise ModelError(
        f"{z.name!r} cannot be updated exactly, because {user.name!r} {how}. The step needs "
        f"{z.name!r} to be used only by Poisson or negative binomial counts with a mean of the "
        f"form exp({z.name} + offset). Rewrite or remove {user.name!r}, or sample with NUTS: "
        "call pm.sample() without this step."
    )


def no_counts() -> Counts:
    """Return the counts of a process whose counts do not matter."""
    return Counts([], [], np.empty(0), np.empty(0, int), Polynomial(np.empty(0)), None)


def read_counts(algebra: Algebra, z: Variable) -> Counts:
    """Read every variable of a count family that depends on `z`."""
    graph = algebra.graph
    users = [
        _read_variable(algebra, z, rv)
        for rv in graph.model.basic_RVs
        if type(rv.owner.op) in _FAMILIES and z in graph.depends(*parameters_of(rv))
    ]
    seen = [user for user in users if user.rv in graph.model.observed_RVs]
    unseen = [user for user in users if user.rv not in graph.model.observed_RVs]
    for user in unseen:
        if graph.model.rvs_to_transforms[user.rv] is not None:
            refuse_user(z, user.rv, "has a transform")

    values, cells, offsets = [np.empty(0)], [np.empty(0, int)], []
    for user in seen:
        cell, offset = _split_off(graph, z, user)
        values.append(_observed_values(graph, user))
        cells.append(cell)
        offsets.append(offset)
        if np.any(values[-1][offset.constant == -np.inf]):
            raise ModelError(
                f"{user.rv.name!r} has a positive count where its mean is 0. Check the effort."
            )
    cell = np.concatenate(cells)
    alphas = [user.log_alpha for user in seen if user.log_alpha is not None]
    if alphas and (len(alphas) < len(seen) or len(np.unique(cell)) < len(cell)):
        names = " and ".join(repr(user.rv.name) for user in seen)
        raise ModelError(
            f"The step takes one negative binomial count for each value of {z.name!r}, and no "
            f"Poisson counts beside them, which does not hold for {names}. Make all the counts "
            "Poisson, or sample with NUTS: call pm.sample() without this step."
        )
    return Counts(
        observed=[user.rv for user in seen],
        unobserved=unseen,
        values=np.concatenate(values),
        cell=cell,
        offset=Polynomial.concatenate(offsets),
        log_alpha=Polynomial.concatenate(alphas) if alphas else None,
    )


def _read_variable(algebra: Algebra, z: Variable, rv: Variable) -> CountVariable:
    graph, parameters = algebra.graph, parameters_of(rv)
    parts = [rv, *parameters, graph.model.rvs_to_values[rv]]
    shapes = [graph.shape(part) for part in parts]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ModelError(
            f"The values of {rv.name!r} have shape {shapes[-1]}, and its mean {shapes[1]}. "
            "Give them one shape; after pm.set_data, the process may need new coordinates."
        ) from None
    first, *others = (algebra.pick(parameter, shape) for parameter in parameters)
    if type(rv.owner.op) is pm.Poisson.rv_type:
        return CountVariable(rv, shape, algebra.log(first), None)
    if type(rv.owner.op) is pm.NegativeBinomial.rv_type:
        mean = _mean_within(algebra, first, others[0])
        if mean is None:
            refuse_user(z, rv, "is a negative binomial that is not given by mu and alpha")
        return CountVariable(rv, shape, algebra.log(mean), algebra.log(first))
    log_alpha = algebra.log(others[0]) if others else None
    return CountVariable(rv, shape, algebra.linear(first), log_alpha)


def _mean_within(algebra: Algebra, alpha: Pick, p: Pick) -> Pick | None:
    """Find μ in p = α / (μ + α) or p = sigmoid(log α − log μ), as PyMC writes them."""

    def inside(pick: Pick, *ops: type) -> list[Pick]:
        """Return the operands of nested operations, outermost first, or nothing."""
        found = [pick]
        for op in ops:
            pick = algebra.source(found[0])
            if scalar_op(pick.var) is not op:
                return []
            found = algebra.operands(pick)
        return found

    def is_alpha(pick: Pick) -> bool:
        one, other = algebra.source(pick), algebra.source(alpha)
        if one.var is other.var and np.array_equal(one.at, other.at):
            return True
        mine, theirs = algebra.constant(one), algebra.constant(other)
        return mine is not None and theirs is not None and np.array_equal(mine, theirs)

    if (ratio := inside(p, ps.TrueDiv)) and is_alpha(ratio[0]):
        total = inside(ratio[1], ps.Add)
        if len(total) == 2:
            return total[0] if is_alpha(total[1]) else total[1] if is_alpha(total[0]) else None
    if logs := inside(p, ps.Sigmoid, ps.Sub):
        first, second = (inside(log, ps.Log) for log in logs)
        if first and second and is_alpha(first[0]):
            return second[0]
    return None


def _split_off(graph: Graph, z: Variable, user: CountVariable) -> tuple[np.ndarray, Polynomial]:
    """Return the cell of z in each log mean, and the rest."""
    terms = user.log_mean.linear_in(z)
    offset = user.log_mean.without(terms)
    if (
        len(terms) != 1
        or terms[0].factors[0].link != IDENTITY
        or np.any(terms[0].weight != 1)
        or z in graph.depends(*offset.variables)
    ):
        refuse_user(z, user.rv, "has a mean of another form")
    return terms[0].factors[0].at, offset


def _observed_values(graph: Graph, user: CountVariable) -> np.ndarray:
    data = graph.model.rvs_to_values[user.rv]
    if not graph.is_constant(data):
        raise ModelError(f"The observed values of {user.rv.name!r} are random. Give fixed counts.")
    # Before the cast to integers, which would hide a fraction or a NaN.
    raw = data.owner.inputs[0] if scalar_op(data) is ps.Cast else data
    values = np.broadcast_to(graph.value(raw), user.shape).astype(float).ravel()
    wrong = ~np.isfinite(values) | (values < 0) | (values != np.floor(values))
    if wrong.any():
        raise ModelError(
            f"{user.rv.name!r} holds {values[wrong][0]:g}, which is not a count. Give whole "
            "numbers from 0 up. PyMC narrows integer arrays to 32 bits, so pass counts above two "
            "billion as floats."
        )
    return values
