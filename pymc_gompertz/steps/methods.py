"""The step methods."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError, check_choice, warn
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import find_processes, read_each
from pymc_gompertz.graphs.recognition.reading import Reading
from pymc_gompertz.graphs.recognition.recognise import recognise
from pymc_gompertz.graphs.transcription.transcribe import transcribe
from pymc_gompertz.kernels.sampler.chain import is_conjugate
from pymc_gompertz.steps.account import account_of, slowness_problem
from pymc_gompertz.steps.base import GompertzStep
from pymc_gompertz.steps.block import Block
from pymc_gompertz.steps.gibbs_block import GibbsBlock
from pymc_gompertz.steps.nuts_block import NutsBlock, NutsSettings
from pymc_gompertz.steps.sample_options import sample_keywords

# Up to this size, a second sweep costs less than PyMC's own work on each draw.
_CHEAP_CELLS = 120
# Under PyMC's logger, so that it shows and is silenced as the other steps' lines are.
_LOG = logging.getLogger("pymc.gompertz")


def _read_processes(
    graph: Graph, allowed: Sequence[Variable], read: Callable[[Variable], Reading]
) -> list[Reading]:
    """Read each process that an earlier one has not claimed."""

    def unclaimed(z: Variable, found: list[Reading]) -> Reading | None:
        return None if any(z in reading.claims() for reading in found) else read(z)

    return read_each(graph, allowed, unclaimed)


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
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "engine_paper": (bool, []),
        "latent_tries": (np.float64, []),
    }

    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        readings = _read_processes(graph, allowed, lambda z: recognise(graph, z, [z]))
        return [GibbsBlock(reading, "paper", sweeps=1) for reading in readings]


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

        readings = _read_processes(graph, processes, read)
        return [GibbsBlock(reading, "collapsed", sweeps=1) for reading in readings]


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
    """Update a process and every continuous variable of its model, in compiled code.

    The process is a `GompertzProcess`, a `RandomWalkProcess`, a ``pm.AR`` of order 1, a random
    walk, or a running sum of independent steps, under any likelihood. A model of a form that the
    Gibbs chain knows gets that chain. Any other gets the step's own NUTS, under which the path
    moves along with the parameters.
    ``print(step)`` says which, what it took and what it left.

    Parameters
    ----------
    vars : list of variables, optional
        The only variables that the step may change, including the `GompertzProcess`.
    scheme : {"joint", "paper"}
        ``"paper"`` is `LatentStep`, then `CollapsedStep` where the prior is conjugate. ``"joint"``
        adds moves of the parameters and the path together, which mix far better and take other
        priors, coefficients, α and hierarchies too.
    target_accept : float
        For the step's NUTS: nearer 1 takes smaller steps. ``pm.sample(target_accept=...)``
        overrides it.
    max_treedepth : int
        For the same.
    model : pymc.Model, optional
        By default, the model of the enclosing ``with`` block.
    rng : int or numpy.random.Generator, optional
        For calling `step` directly. ``pm.sample`` replaces it.

    Raises
    ------
    ModelError
        If the model has no such process, or the chain cannot move.

    Warns
    -----
    GompertzWarning
        If ``pm.sample`` would probably be faster without the step.

    Notes
    -----
    The statistic ``latent_tries`` is the mean number of accept–reject tries for each log
    abundance, and ``joint_accept`` is the share of joint moves that moved. With several
    processes, each is their mean. NUTS adds ``diverging`` and its other usual statistics. One of
    ``engine_gibbs``, ``engine_paper`` and ``engine_step_nuts`` is there to say which ran.

    Examples
    --------
    >>> with pg.build_model(pg.datasets.redstart()):
    ...     idata = pm.sample(step=pg.GompertzGibbs())
    """

    name = "gompertz_gibbs"
    # PyMC reads these before the model is known. Each step then declares its engine's.
    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        "latent_tries": (np.float64, []),
        "joint_accept": (np.float64, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        scheme: str = "joint",
        target_accept: float = 0.8,
        max_treedepth: int = 10,
        **options: Any,
    ) -> None:
        self.scheme = check_choice("scheme", scheme, ("joint", "paper"))
        self._settings = self._own_settings = NutsSettings(target_accept, max_treedepth)
        self._keywords: dict[str, Any] | None = None
        super().__init__(vars, **options)
        block = self._blocks[0]
        self.stats_dtypes = [dict(block.stat_types)]
        self.stats_dtypes_shapes = {name: (kind, []) for name, kind in block.stat_types.items()}
        if isinstance(block, NutsBlock) and (problem := slowness_problem(block.transcript)):
            warn(problem)
        _LOG.info("%s", self)

    def __str__(self) -> str:
        return account_of(self._model, self._blocks)

    @property
    def vars(self) -> list[Variable]:
        """The value variables that the step updates."""
        keywords = sample_keywords()
        if keywords is not None and keywords is not self._keywords:  # one call asks twice
            self._keywords, left = keywords, self._left_for_nuts()
            self._use(
                keywords.get("nuts", {}) if left else keywords.pop("nuts", {}), alone=not left
            )
        return self._vars

    def _left_for_nuts(self) -> bool:
        return any("float" in x.dtype and x not in self._vars for x in self._model.value_vars)

    def _use(self, options: dict[str, Any], alone: bool) -> None:
        """Take the options for NUTS from ``pm.sample``."""
        blocks = [block for block in self._blocks if isinstance(block, NutsBlock)]
        known = {field.name for field in fields(NutsSettings) if blocks}
        self._settings = replace(self._own_settings, **{k: options[k] for k in known & {*options}})
        for block in blocks:
            block.settings = self._settings
        if alone and (unused := sorted({*options} - known)):
            why = "its NUTS has no such option" if blocks else "this model needs no NUTS"
            warn(f"GompertzGibbs does not use {', '.join(unused)}: {why}.")

    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        if self.scheme == "paper":

            def read(z: Variable) -> Reading:
                return _read_conjugate(graph, z, allowed) or recognise(graph, z, [z])

            return [GibbsBlock(r, "paper", 1) for r in _read_processes(graph, allowed, read)]
        readings = []
        with suppress(ModelError):  # if NUTS cannot take the model either, it says why
            readings = _read_processes(graph, allowed, lambda z: recognise(graph, z, allowed))
        claims = {rv for reading in readings for rv in reading.claims()}
        whole = readings and all(rv in claims for rv in allowed if "float" in rv.dtype)
        if not whole or (len(readings) > 1 and any(reading.inputs() for reading in readings)):
            return [NutsBlock(transcribe(graph, allowed), self._settings)]
        return [
            GibbsBlock(r, "joint", 2 if np.prod(r.shape) <= _CHEAP_CELLS else 1) for r in readings
        ]
