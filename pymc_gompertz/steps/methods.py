"""The step methods."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError, check_choice
from pymc_gompertz.kernels.sampler.chain import is_conjugate
from pymc_gompertz.model.recognition.graph import Graph
from pymc_gompertz.model.recognition.reading import Reading
from pymc_gompertz.model.recognition.recognise import find_processes, recognise
from pymc_gompertz.steps.base import GompertzStep
from pymc_gompertz.steps.block import Block
from pymc_gompertz.steps.nuts_transport import NutsTransport, make_transport

# Up to this size, a second sweep costs less than PyMC's own work on each draw.
_CHEAP_CELLS = 120


def _read_processes(
    graph: Graph, allowed: Sequence[Variable], read: Callable[[Variable], Reading]
) -> list[Reading]:
    """Read each process that can be read. It is an error only if none can."""
    readings: list[Reading] = []
    errors = []
    for z in find_processes(graph):
        if z in allowed and not any(z in reading.claims() for reading in readings):
            try:
                readings.append(read(z))
            except ModelError as error:
                errors.append(error)
    if not readings:
        raise errors[0] if errors else ModelError("vars must include the GompertzProcess.")
    return readings


def _is_conjugate(reading: Reading) -> bool:
    return is_conjugate(reading.target(None))


class LatentStep(GompertzStep):
    """Draw each log abundance exactly, given its neighbours, its count and the parameters.

    Parameters
    ----------
    vars : list of variables, optional
        The `GompertzProcess` variables to update; by default, all.
    model, rng : optional
        As in `GompertzGibbs`.

    Raises
    ------
    ModelError
        If anything but counts of a known family uses the process.

    Notes
    -----
    The statistic ``latent_tries`` is the mean number of accept–reject tries for each value.
    """

    name = "gompertz_latent"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"latent_tries": (np.float64, [])}

    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        readings = _read_processes(graph, allowed, lambda z: recognise(graph, z, [z]))
        return [Block(reading, "paper", sweeps=1) for reading in readings]


class CollapsedStep(GompertzStep):
    """Draw b, θ2 and θ1 exactly, given the log abundances, under the conjugate prior.

    b is drawn with θ1 and θ2 integrated out, then θ2, then θ1. A b that is fixed, or has another
    prior, is left alone.

    Parameters
    ----------
    vars : list of variables, optional
        The parameters to update; by default, those of every conjugate process.
    model, rng : optional
        As in `GompertzGibbs`.

    Raises
    ------
    ModelError
        If no single series has the conjugate prior, with θ1 and θ2 used by nothing else.
    """

    name = "gompertz_collapsed"

    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        processes = find_processes(graph)
        parameters = [rv for rv in allowed if rv not in processes]

        def read(z: Variable) -> Reading:
            reading = _read_conjugate(graph, z, parameters)
            if reading is None:
                raise ModelError(
                    f"CollapsedStep needs {z.name!r} to be one series with theta2 ~ InverseGamma "
                    "and theta1 ~ Normal(mean, sqrt(constant * theta2)), neither of them used by "
                    "anything else in the model. Use GompertzGibbs, which takes other priors."
                )
            return reading

        return [Block(r, "collapsed", sweeps=1) for r in _read_processes(graph, processes, read)]


def _read_conjugate(graph: Graph, z: Variable, allowed: Sequence[Variable]) -> Reading | None:
    """Read what the collapsed draw can update: θ1 and θ2, and b too if its prior is uniform."""
    reading = recognise(graph, z, allowed, parameters_only=True)
    if _is_conjugate(reading):
        return reading
    effect, variance = reading.parameters[0].effect, reading.parameters[1].mu
    if effect and variance:
        fewer = [rv for rv in (z, effect.pick.var, variance.rv) if rv in allowed]
        reading = recognise(graph, z, fewer, parameters_only=True)
    return reading if _is_conjugate(reading) else None


class GompertzGibbs(GompertzStep):
    """Update a process and all else that the compiled chain can, leaving the rest to NUTS.

    The step reads the priors, the counts and the rest of their mean from the model's graph.
    ``step.vars`` lists what it took.

    Parameters
    ----------
    vars : list of variables, optional
        The only variables that the step may change, including the `GompertzProcess`.
    scheme : {"joint", "paper"}
        ``"paper"`` is `LatentStep`, then `CollapsedStep` where the prior is conjugate. ``"joint"``
        adds moves of the parameters and the path together, which mix far better and take other
        priors, coefficients, α and hierarchies too.
    model : pymc.Model, optional
        By default, the model of the enclosing ``with`` block.
    rng : int or numpy.random.Generator, optional
        For calling `step` directly. ``pm.sample`` replaces it.

    Raises
    ------
    ModelError
        If anything but counts of a known family uses the process.

    Notes
    -----
    The statistic ``latent_tries`` is the mean number of accept–reject tries for each log
    abundance, and ``joint_accept`` is the share of joint moves that moved. With several
    processes, each is their mean.

    Examples
    --------
    >>> with pg.build_model(pg.datasets.redstart()):
    ...     idata = pm.sample(step=pg.GompertzGibbs())
    """

    name = "gompertz_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "latent_tries": (np.float64, []),
        "joint_accept": (np.float64, []),
    }

    def __init__(self, vars: Any = None, *, scheme: str = "joint", **options: Any) -> None:
        check_choice("scheme", scheme, ("joint", "paper"))
        self.scheme = scheme
        super().__init__(vars, **options)

    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        if self.scheme == "paper":

            def read(z: Variable) -> Reading:
                return _read_conjugate(graph, z, allowed) or recognise(graph, z, [z])

            return [Block(r, "paper", sweeps=1) for r in _read_processes(graph, allowed, read)]
        readings = _read_processes(graph, allowed, lambda z: recognise(graph, z, allowed))
        return [Block(r, "joint", 2 if np.prod(r.shape) <= _CHEAP_CELLS else 1) for r in readings]

    def _make_transport(self, graph: Graph) -> NutsTransport | None:
        if self.scheme == "paper" or self._requested:
            return None
        return make_transport(graph, [block.reading for block in self._blocks])
