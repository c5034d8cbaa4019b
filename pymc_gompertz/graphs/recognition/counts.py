"""Finding the counts of a process: which cell each belongs to, and the rest of its log mean."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pymc as pm
from pytensor import scalar as ps
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.densities import transform_of
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of, scalar_op
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.count_distribution import LARGEST_COUNT, CountsRV
from pymc_gompertz.model.families import FAMILIES, Family
from pymc_gompertz.model.parameters import IDENTITY


class CountVariable(NamedTuple):
    """A variable of some family, flattened. `log_dispersion` is None if the family has none.

    The link of `mean` gives the log mean, and k is `spread` to the `power`.
    """

    rv: Variable
    shape: tuple[int, ...]
    log_mean: Polynomial
    log_dispersion: Polynomial | None
    family: Family
    mean: Pick
    spread: Pick | None
    power: float = 1.0

    @property
    def holds_logs(self) -> bool:
        """Whether its values are the logs of measurements."""
        return type(self.rv.owner.op) is pm.Normal.rv_type

    def draw(self, log_mean: np.ndarray, k: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw its values."""
        if self.holds_logs:
            return rng.normal(log_mean, np.sqrt(k))
        drawn = self.family.draw(np.exp(log_mean), k, rng)
        return np.minimum(drawn, LARGEST_COUNT) if self.family.kind == "count" else drawn


@dataclass(frozen=True)
class ProcessCounts:
    """Every observed count of a process, in one vector.

    The log mean of count i is ``z.ravel()[cell[i]] + offset[i]``. `unobserved` are the free
    count variables, such as PyMC makes for NaN.
    """

    seen: list[CountVariable]
    unobserved: list[CountVariable]
    given: Observations
    cell: np.ndarray
    offset: Polynomial
    log_dispersion: Polynomial | None = None

    @property
    def observed(self) -> list[Variable]:
        """The observed variables."""
        return [variable.rv for variable in self.seen]

    @property
    def family(self) -> Family:
        """The family of the first counts."""
        return self.seen[0].family if self.seen else FAMILIES[DEFAULT_FAMILY]

    @property
    def add_up(self) -> bool:
        """Whether they are of one family, and those of each cell act as one count."""
        alike = all(variable.family.name == self.family.name for variable in self.seen)
        return alike and (self.family.adds_up or len(np.unique(self.cell)) == len(self.cell))


def accepted_forms(z: Variable) -> str:
    """Say in words how a process may be observed."""
    counts = " or ".join(x.label for x in FAMILIES.values() if x.kind == "count")
    return (
        f"{counts} counts with a mean of the form exp({z.name} + offset), or Normal or LogNormal "
        f"values with mu = {z.name} + offset"
    )


class OtherUseError(ModelError):
    """A term, the `user`, takes a process in another way than as its counts."""

    user: Variable


def refuse_user(z: Variable, user: Variable, how: str) -> NoReturn:
    """Raise the error for a term that uses a process as the Gibbs chain cannot follow."""
    error = OtherUseError(
        f"The paper's draws cannot update {z.name!r}, because {user.name!r} {how}. They need "
        f"{z.name!r} to be used only by {accepted_forms(z)}. Use GompertzGibbs() with its "
        "default scheme, which takes any likelihood."
    )
    error.user = user
    raise error


def refuse_others(
    graph: Graph, z: Variable, counts: ProcessCounts, own: Collection[Variable] = ()
) -> None:
    """Refuse any use of a process or its unobserved counts, but by its counts and `own` terms."""
    unobserved = [variable.rv for variable in counts.unobserved]
    inside, essential = {z, *counts.observed, *unobserved, *own}, {z, *unobserved}
    for user in graph.model.basic_RVs + graph.model.potentials:
        used = (
            graph.read_by(user) if user not in inside else graph.depends(*user.owner.inputs) - {z}
        )
        for rv in used & essential:
            if user in graph.model.potentials:
                refuse_user(z, user, f"is a Potential that uses {rv.name!r}")
            name = getattr(user.owner.op, "_print_name", ["own"])[0]
            refuse_user(z, user, f"uses {rv.name!r} in its {name} distribution")


def no_counts() -> ProcessCounts:
    """Return the counts of a process whose counts do not matter."""
    return ProcessCounts(
        [], [], Observations.of_counts(np.empty(0)), np.empty(0, int), Polynomial(np.empty(0))
    )


def read_counts(
    algebra: Algebra, z: Variable, but: Collection[Variable] = frozenset()
) -> ProcessCounts:
    """Read every variable of a count family that depends on `z`, `but` some."""
    graph = algebra.graph
    users = [
        _read_variable(algebra, z, rv, family)
        for rv in graph.model.basic_RVs
        if rv not in but
        and (family := _family_of(rv.owner.op))
        and z in graph.depends(*parameters_of(rv))
    ]
    seen = [user for user in users if user.rv in graph.model.observed_RVs]
    unseen = [user for user in users if user.rv not in graph.model.observed_RVs]
    for user in unseen:
        if transform_of(graph, user.rv) is None:
            refuse_user(z, user.rv, "has a transform")

    values, cells, offsets = [no_counts().given], [np.empty(0, int)], []
    for user in seen:
        values.append(_observed_values(graph, user))
        cell, offset = split_off(graph, z, user)
        cells.append(cell)
        offsets.append(offset)
        if np.any(values[-1].y[offset.constant == -np.inf]):
            raise ModelError(
                f"{user.rv.name!r} has a positive count where its mean is 0. Check the effort."
            )
    logs = [user.log_dispersion for user in seen if user.log_dispersion is not None]
    return ProcessCounts(
        seen=seen,
        unobserved=unseen,
        given=Observations(*map(np.concatenate, zip(*values, strict=True))),
        cell=np.concatenate(cells),
        offset=Polynomial.concatenate(offsets),
        log_dispersion=Polynomial.concatenate(logs) if logs else None,
    )


def _family_of(op: Any) -> Family | None:
    """Return the family of our own counts, or of PyMC's by exact type: a subclass may differ."""
    if isinstance(op, CountsRV):
        return op.family
    theirs = {getattr(pm, name).rv_type: x for x in FAMILIES.values() for name in x.pymc_names}
    return theirs.get(type(op))


def _read_variable(algebra: Algebra, z: Variable, rv: Variable, family: Family) -> CountVariable:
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
    picks = [algebra.pick(parameter, shape) for parameter in parameters]
    if isinstance(rv.owner.op, CountsRV):
        mean, power = picks[0], 1.0
        spread = picks[1] if family.parameters or family.dispersion({}) else None
    else:
        mean, spread = family.read_pymc(algebra, *picks)
        if mean is None:
            names = " and ".join(["mu", *(parameter.name for parameter in family.parameters)])
            refuse_user(z, rv, f"is a {family.label} that is not given by {names}")
        power = next((2 * parameter.weight for parameter in family.parameters), 1.0)
    log_k = None if spread is None else algebra.log(spread).scaled(power)
    return CountVariable(
        rv, shape, algebra.linked(mean, mean.link), log_k, family, mean, spread, power
    )


def split_off(graph: Graph, z: Variable, user: CountVariable) -> tuple[np.ndarray, Polynomial]:
    """Return the cell of z in each log mean, and the rest."""
    terms = user.log_mean.linear_in(z)
    offset = user.log_mean.without(terms)
    weights = np.reshape([term.weight for term in terms], (len(terms), len(offset.constant)))
    if (
        any(term.factors[0].link != IDENTITY for term in terms)
        or np.any(np.sum(weights != 0, axis=0) != 1)
        or np.any(weights.sum(axis=0) != 1)
        or z in graph.depends(*offset.variables)
    ):
        refuse_user(z, user.rv, "has a mean of another form")
    if user.spread is not None and z in graph.depends(user.spread.var):
        refuse_user(z, user.rv, f"has a dispersion that uses {z.name!r}")
    cells = (np.where(term.weight, term.factors[0].at, 0) for term in terms)
    return sum(cells, np.zeros(len(offset.constant), int)), offset


def _observed_values(graph: Graph, user: CountVariable) -> Observations:
    data = graph.model.rvs_to_values[user.rv]
    if not graph.is_constant(data):
        raise ModelError(f"The observed values of {user.rv.name!r} are random. Give fixed counts.")
    # Before the cast to integers, which would hide a fraction or a NaN.
    raw = data.owner.inputs[0] if scalar_op(data) is ps.Cast else data
    values = np.broadcast_to(graph.value(raw), user.shape).astype(float).ravel()
    if user.family.kind == "index":
        return _measurements(graph, user, values)
    wrong = ~np.isfinite(values) | (values < 0) | (values != np.floor(values))
    if wrong.any():
        raise ModelError(
            f"{user.rv.name!r} holds {values[wrong][0]:g}, which is not a count. Give whole "
            "numbers from 0 up. PyMC narrows integer arrays to 32 bits, so pass counts above two "
            "billion as floats. For an index, use pm.LogNormal."
        )
    return Observations.of_counts(values)


def _measurements(graph: Graph, user: CountVariable, values: np.ndarray) -> Observations:
    limit = np.zeros(len(values))
    if isinstance(user.rv.owner.op, CountsRV):
        limit = np.broadcast_to(graph.value(parameters_of(user.rv)[2]), user.shape).ravel()
    possible = user.holds_logs | (values > 0) | ((values == 0) & (limit > 0))
    if (wrong := ~(np.isfinite(values) & possible)).any():
        raise ModelError(
            f"{user.rv.name!r} holds {values[wrong][0]:g}, which has no density. A zero has no "
            'log: make it NaN, or use build_model or fit with family="lognormal", which take '
            "it as below a limit."
        )
    if user.holds_logs:
        return Observations.of_index(np.ones(len(values)))._replace(log_unit=values)
    return Observations.of_index(values, limit)
