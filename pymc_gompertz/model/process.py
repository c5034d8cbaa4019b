"""Log abundance as a PyMC distribution, under any dynamics."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import convert_shape, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import Process, Shocks
from pymc_gompertz.model.dynamics import DYNAMICS, Dynamics
from pymc_gompertz.model.inputs import START_SD


def as_float64(value: Any) -> TensorVariable:
    """Make a tensor. PyTensor would keep a number such as 0.5 in single precision."""
    if isinstance(value, Real):
        return pt.constant(np.float64(value))
    return pt.as_tensor_variable(without_dims(value)).astype("float64")


def without_dims(value: Any) -> Any:
    """Drop the labels of a ``pymc.dims`` variable. Anything else passes."""
    return value.values if hasattr(getattr(value, "type", None), "dims") else value


def process_of(dynamics: Dynamics, parameters: Sequence[TensorVariable]) -> Process:
    """Return a `ProcessRV`'s process, every field of which has a last axis."""
    *inputs, level, growth = parameters
    values = {p.name: x[..., None] for p, x in zip(dynamics.inputs, inputs, strict=True)}
    time = pt.arange(level.shape[-1]) - (level.shape[-1] - 1) / 2
    process = dynamics.process(values, time).plus(growth=growth, level=level)
    return Process(*(pt.atleast_1d(as_float64(field)) for field in process))


def within_limits(dynamics: Dynamics, parameters: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Return the conditions that a `ProcessRV`'s parameters must meet."""
    limits = [(x, *p.limits) for p, x in zip(dynamics.inputs, parameters, strict=False)]
    return [(x > low) & (x < high) for x, low, high in limits if np.isfinite(low)]


def _later(field: TensorVariable) -> TensorVariable:
    return field if field.broadcastable[-1] else field[..., 1:]


def _shape(size: Any, *parameters: TensorVariable) -> tuple[Any, ...]:
    *inputs, level, growth = parameters
    if rv_size_is_none(size):
        size = pt.broadcast_shape(*inputs, level[..., 0], growth[..., 0])
    return (*size, level.shape[-1])


def _with_time(path: TensorVariable, n_times: Any) -> TensorVariable:
    if isinstance(n_times, Integral) and path.ndim == 0 and isinstance(path, Constant):
        return pt.constant(np.full(int(n_times), path.data))  # a smaller graph compiles sooner
    return pt.broadcast_to(path, (*path.shape[:-1], n_times))


class ProcessRV(SymbolicRandomVariable):
    """The operation behind `LogAbundance`. Its draws are symbolic, to suit every backend."""

    name = "log_abundance"
    ndim_supp = 1
    dynamics: Dynamics
    shocks: Shocks | None

    @classmethod
    def rv_op(
        cls,
        *parameters: Any,
        dynamics: Dynamics,
        shocks: Shocks | None = None,
        size: Any = None,
        rng: Any = None,
    ) -> Any:
        """Make the variable from the inputs of the dynamics, the level and the growth."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        # Placeholders keep the inputs apart when one is given twice, or is made from another.
        own = [variable.type() for variable in parameters]
        p = process_of(dynamics, own)
        next_rng, noise = pm.Normal.dist(size=_shape(size, *own), rng=rng).owner.outputs
        if shocks:
            next_rng, u = pm.Uniform.dist(size=_shape(size, *own), rng=next_rng).owner.outputs
            p = shocks.given(p, (u < shocks.probability).astype("float64"))
        start = p.start_mean[..., 0] + pt.sqrt(p.start_variance[..., 0]) * noise[..., 0]
        steps = pt.set_subtensor((p.intercept + pt.sqrt(p.variance) * noise)[..., 0], start)
        path = pytensor.scan(
            lambda step, slope, last: slope * last + step,
            sequences=[pt.moveaxis(x, -1, 0) for x in (steps, p.slope + pt.zeros_like(noise))],
            outputs_info=[pt.zeros_like(steps[..., 0])],
            return_updates=False,
        )
        z = pt.specify_shape(
            (pt.moveaxis(path, 0, -1) + p.level).astype(noise.dtype), noise.type.shape
        )
        signature = f"[rng],[size],{'(),' * len(dynamics.inputs)}(t),(t)->[rng],(t)"
        op = cls(inputs=[rng, size, *own], outputs=[next_rng, z], extended_signature=signature)
        title = f"{dynamics.name.title().replace('_', '')}Process"
        op.dynamics, op._print_name = dynamics, (title, rf"\operatorname{{{title}}}")
        op.shocks = shocks
        return op(rng, size, *parameters)

    def rebuild_rv(self, *parameters: Any, **options: Any) -> Any:
        """Make the variable again, as PyMC does to resize it."""
        return self.rv_op(*parameters, dynamics=self.dynamics, shocks=self.shocks, **options)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Return the outputs' shapes. To work them out from the draws would slow every fit."""
        node, shapes = arguments[-2:]
        return [None, (*_shape(*node.inputs[1:])[:-1], shapes[-1][-1])]


class LogAbundance(pm.distributions.Continuous):
    """Paths along the last axis, given a dynamics and its inputs by name."""

    rv_type = ProcessRV
    rv_op = ProcessRV.rv_op

    @classmethod
    def dist(
        cls,
        dynamics: Dynamics,
        values: Mapping[str, Any],
        *,
        level: Any = 0.0,
        growth: Any = 0.0,
        shocks: Shocks | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Make a process that belongs to no model."""
        level, growth = as_float64(level), as_float64(growth)
        shape = convert_shape(kwargs.get("shape"))
        if not shape and level.ndim == growth.ndim == 0:
            raise ModelError(
                "A process needs its number of times. Give shape= or dims=, with time last."
            )
        n_times = (shape or (level + growth).shape)[-1]
        inputs = [as_float64(values[parameter.name]) for parameter in dynamics.inputs]
        paths = [_with_time(path, n_times) for path in (level, growth)]
        return super().dist([*inputs, *paths], dynamics=dynamics, shocks=shocks, **kwargs)


@_support_point.register(ProcessRV)
def _flat_path(op: ProcessRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> TensorVariable:
    process = process_of(op.dynamics, parameters)
    path = process.level + process.start_mean
    return (path if rv.ndim == 1 else pt.full(_shape(size, *parameters), path)).astype(rv.dtype)


@_logprob.register(ProcessRV)
def _logp(op: ProcessRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    p = process_of(op.dynamics, parameters)
    w = values[0] - p.level
    steps = w[..., 1:] - _later(p.slope) * w[..., :-1] - _later(p.intercept)
    terms = (w[..., :1] - p.start_mean, p.start_variance), (steps, _later(p.variance))
    logp = -0.5 * sum((x**2 / v + pt.log(2 * np.pi * v)).sum(-1) for x, v in terms)
    if op.shocks:  # their times are summed out, so that no variable is discrete
        odds = op.shocks.log_odds(steps, _later(p.variance), pt)
        logp += (pt.softplus(odds) + np.log1p(-op.shocks.probability)).sum(-1)
    inside = within_limits(op.dynamics, parameters)
    return check_parameters(logp, *inside, msg="a parameter of the process is out of its range")


def shock_chance_of(path: TensorVariable) -> TensorVariable:
    """Return each time's probability of a shock, given a `LogAbundance` that has them."""
    op, parameters = path.owner.op, path.owner.inputs[2:]
    return op.shocks.chance(process_of(op.dynamics, parameters), path, pt)


class GompertzProcess(LogAbundance):
    """The log abundance of a Gompertz population: a stationary AR(1) along the last axis.

    With r = 1 + b, Z_1 ~ N(θ1, θ2) and Z_t ~ N(θ1 + r (Z_{t−1} − θ1), θ2 (1 − r²)). Give the
    number of times by ``shape`` or ``dims``. Leading axes hold independent series.

    Parameters
    ----------
    theta1 : tensor_like
        The mean of log abundance.
    theta2 : tensor_like
        The variance of log abundance, positive.
    b : tensor_like
        The density dependence, −2 < b < 0.
    level : tensor_like, optional
        A path, with time last, that is added to the whole process.
    growth : tensor_like, optional
        A path, with time last, that is added to the step into each time. The first value is
        not used.
    trend : tensor_like, optional
        Adds trend × (t − t̄) to the level, as in ``dynamics="gompertz_trend"``.
    start_mean, start_sd : tensor_like, optional
        With `start_mean`, Z_1 is normal with this mean and sd, as in
        ``dynamics="gompertz_transient"``.

    Examples
    --------
    >>> with pm.Model():
    ...     z = pg.GompertzProcess("z", theta1=2.0, theta2=0.2, b=-0.3, shape=30)
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        theta1: Any,
        theta2: Any,
        b: Any,
        *,
        level: Any = 0.0,
        growth: Any = 0.0,
        trend: Any = None,
        start_mean: Any = None,
        start_sd: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Make a process that belongs to no model."""
        if start_mean is None and start_sd is not None:
            raise ModelError("start_sd needs start_mean. Without both, the start is stationary.")
        if start_mean is not None and trend is not None:
            raise ModelError("Give trend or start_mean. To have both, write the trend as a level.")
        name = "gompertz"
        if trend is not None:
            name = "gompertz_trend"
        elif start_mean is not None:
            name = "gompertz_transient"
        values = {"theta1": theta1, "theta2": theta2, "b": b, "trend": trend}
        values |= {"start_mean": start_mean, "start_sd": START_SD if start_sd is None else start_sd}
        return LogAbundance.dist(DYNAMICS[name], values, level=level, growth=growth, **kwargs)


class RandomWalkProcess(LogAbundance):
    """The log abundance of a population without regulation: a random walk along the last axis.

    Z_1 ~ N(start_mean, start_sd²) and Z_t ~ N(Z_{t−1} + trend, σ²). Give the number of times by
    ``shape`` or ``dims``. Leading axes hold independent series.

    Parameters
    ----------
    sigma2 : tensor_like
        The variance of a step, positive.
    start_mean, start_sd : tensor_like
        The mean and the sd of the first log abundance.
    trend : tensor_like, optional
        The mean of a step, as in ``dynamics="exponential"``.
    level, growth : tensor_like, optional
        As in `GompertzProcess`.

    Examples
    --------
    >>> with pm.Model():
    ...     z = pg.RandomWalkProcess("z", sigma2=0.02, start_mean=5.0, trend=-0.1, shape=30)
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        sigma2: Any,
        start_mean: Any,
        start_sd: Any = START_SD,
        *,
        trend: Any = None,
        level: Any = 0.0,
        growth: Any = 0.0,
        **kwargs: Any,
    ) -> TensorVariable:
        """Make a process that belongs to no model."""
        dynamics = DYNAMICS["random_walk" if trend is None else "exponential"]
        values = {"sigma2": sigma2, "trend": trend, "start_mean": start_mean, "start_sd": start_sd}
        return LogAbundance.dist(dynamics, values, level=level, growth=growth, **kwargs)
