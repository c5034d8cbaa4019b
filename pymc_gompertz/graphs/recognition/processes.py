"""The Gaussian Markov chains in a model: ours, and PyMC's own of order 1."""

from collections.abc import Callable, Collection
from typing import Any, TypeVar

import pytensor.tensor as pt
from pymc.distributions.timeseries import AutoRegressiveRV, RandomWalkRV
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.densities import prior_name
from pymc_gompertz.graphs.recognition.graph import Graph, parameters_of
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.parameters import PERSISTENCE
from pymc_gompertz.model.process import ProcessRV, process_of, within_limits

T = TypeVar("T")
Reader = Callable[[Variable, Variable, str], list[Variable]]


def is_process(var: Variable) -> bool:
    """Return whether a variable is one of our time series, or of PyMC's."""
    kinds = (ProcessRV, AutoRegressiveRV, RandomWalkRV)
    return var.owner is not None and type(var.owner.op) in kinds


def find_processes(graph: Graph) -> list[Variable]:
    """Return the model's free time series, largest first."""
    if found := [*filter(is_process, graph.model.free_RVs)]:
        return sorted(found, key=graph.size, reverse=True)
    raise ModelError(
        "The model has no free GompertzProcess, pm.AR or random walk, and this step cannot follow "
        "a path that is built in another way, as by scan or EulerMaruyama. A cumsum needs "
        "GompertzGibbs() with its default scheme, and a variable of independent steps with one "
        "factor for them all. "
        'Write log abundance as pg.GompertzProcess("z", theta1, theta2, b, shape=n_times), or '
        "sample with NUTS: call pm.sample() without this step."
    )


def read_each(
    graph: Graph, allowed: Collection[Variable], read: Callable[[Variable, list[T]], T | None]
) -> list[T]:
    """Read each process that can be read, given those so far. It is an error only if none can."""
    found: list[T] = []
    errors = []
    for z in find_processes(graph):
        try:
            if z in allowed and (one := read(z, found)) is not None:
                found.append(one)
        except ModelError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else ModelError("vars must include the GompertzProcess.")
    return found


def is_walk(z: Variable) -> bool:
    """Return whether a process has no regulation."""
    op = z.owner.op
    return (
        PERSISTENCE not in op.dynamics.roles if type(op) is ProcessRV else type(op) is RandomWalkRV
    )


def check_path(graph: Graph, z: Variable) -> None:
    """Refuse a process that no step can update."""
    if graph.model.rvs_to_transforms[z] is not None:
        raise ModelError(f"{z.name!r} has a transform, which the step cannot follow. Remove it.")
    if "float" not in z.dtype:
        _refuse(z, "takes whole numbers")
    if graph.shape(z)[-1] < 2 or graph.size(z) == 0:
        raise ModelError(f"{z.name!r} has shape {graph.shape(z)}, and needs two times or more.")


def normal_parameters(z: Variable, part: Variable, name: str) -> list[Variable]:
    """Return the mean and the sd of a `part` of a process: by `name`, its start or its step."""
    if prior_name(part) != "Normal":
        raise ModelError(
            f"{z.name!r} has a {name} that is not pm.Normal.dist(...). Use GompertzGibbs() with "
            "its default scheme, which takes any."
        )
    return [x.astype("float64") for x in parameters_of(part)]


def steps_of(z: Variable) -> Process:
    """Return a process but for its start, which may have any distribution."""

    def read(z: Variable, part: Variable, name: str) -> list[Variable]:
        return [pt.ones(())] * 2 if name == "start" else normal_parameters(z, part, name)

    return law_of(z, read)[0]


def law_of(z: Variable, read: Reader = normal_parameters) -> tuple[Process, list[Any]]:
    """Return a process, whose fields broadcast to its shape, and what its parameters must meet."""
    op, inputs = z.owner.op, z.owner.inputs
    if type(op) is ProcessRV:
        if op.shocks:
            _refuse(z, "has shocks")
        parameters = parameters_of(z)
        return process_of(op.dynamics, parameters), within_limits(op.dynamics, parameters)
    if type(op) is AutoRegressiveRV:
        if op.ar_order != 1:
            _refuse(z, f"is a pm.AR of order {op.ar_order}")
        rho, sd = inputs[0], inputs[1][..., None]
        start_mean, start_sd = read(z, inputs[2], "start")
        constant, slope = (
            rho[..., :1] if op.constant_term else 0.0,
            rho[..., op.constant_term :][..., :1],
        )
    else:
        # Time is the first axis of a walk's start and of its steps.
        start_mean, start_sd, constant, sd = (
            pt.moveaxis(pt.atleast_Nd(x, n=z.ndim), 0, -1) for x in walk_parameters(z, read)
        )
        constant, sd = (
            x if x.broadcastable[-1] else pt.join(-1, x[..., :1], x) for x in (constant, sd)
        )
        slope = 1.0
    process = Process(start_mean, start_sd**2, constant, slope, sd**2, 0.0)
    return process, [start_sd > 0, sd > 0]


def walk_parameters(z: Variable, read: Reader = normal_parameters) -> list[Variable]:
    """Return the mean and the sd of the start of one of PyMC's walks, and those of its steps."""
    start, step = z.owner.inputs[:2]
    if z.owner.op.ndim_supp > 1:
        _refuse(z, "is a multivariate walk, whose series take their steps together")
    return read(z, start, "start") + read(z, step, "step")


def _refuse(z: Variable, how: str) -> None:
    raise ModelError(
        f"{z.name!r} {how}. Only independent series of order 1 can be followed. Rewrite it so, "
        "or sample with NUTS: call pm.sample() without this step."
    )
