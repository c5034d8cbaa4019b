"""Log abundance as a PyMC distribution.

With r = 1 + b and W = Z − level − θ1::

    W_1 ~ N(0, θ2)        W_t ~ N(r W_{t−1} + growth_t, θ2 (1 − r²))
"""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_gompertz.errors import ModelError


def as_float64(value: Any) -> TensorVariable:
    """Make a tensor. PyTensor would keep a number such as 0.5 in single precision."""
    if isinstance(value, Real):
        return pt.constant(np.float64(value))
    return pt.as_tensor_variable(value).astype("float64")


def innovation_variance(theta2: TensorVariable, b: TensorVariable) -> TensorVariable:
    """Return θ2 (1 − r²), in a form that keeps its digits as b nears 0."""
    return -theta2 * b * (2 + b)


def _batch_shape(size: Any, *parameters: TensorVariable) -> tuple[Any, ...]:
    if not rv_size_is_none(size):
        return tuple(size)
    theta1, theta2, b, level, growth = parameters
    return pt.broadcast_shape(theta1, theta2, b, level[..., 0], growth[..., 0])


def _with_time(path: TensorVariable, n_times: Any) -> TensorVariable:
    if isinstance(n_times, Integral) and path.ndim == 0 and isinstance(path, Constant):
        return pt.constant(np.full(int(n_times), path.data))  # a smaller graph compiles sooner
    return pt.broadcast_to(path, (*path.shape[:-1], n_times))


class GompertzRV(SymbolicRandomVariable):
    """The operation behind `GompertzProcess`. Its draws are symbolic, to suit every backend."""

    name = "gompertz_process"
    extended_signature = "[rng],[size],(),(),(),(t),(t)->[rng],(t)"
    _print_name = ("GompertzProcess", r"\operatorname{GompertzProcess}")

    @classmethod
    def rv_op(cls, *parameters: TensorVariable, size: Any = None, rng: Any = None) -> Any:
        """Make the variable from θ1, θ2, b, level and growth."""
        inputs = [normalize_rng_param(rng), normalize_size_param(size), *parameters]
        # Stand-ins keep the inputs apart when one is given twice, or is made from another.
        stand_ins = [variable.type() for variable in parameters]
        theta1, theta2, b, level, growth = stand_ins
        shape = (*_batch_shape(inputs[1], *stand_ins), level.shape[-1])
        next_rng, noise = pm.Normal.dist(size=shape, rng=inputs[0]).owner.outputs
        shocks = pt.sqrt(innovation_variance(theta2, b))[..., None] * noise + growth
        shocks = pt.set_subtensor(shocks[..., 0], pt.sqrt(theta2) * noise[..., 0])
        path = pytensor.scan(
            lambda shock, last, r: r * last + shock,
            sequences=[pt.moveaxis(shocks, -1, 0)],
            outputs_info=[pt.zeros_like(shocks[..., 0])],
            non_sequences=[1 + b],
            return_updates=False,
        )
        z = pt.moveaxis(path, 0, -1) + theta1[..., None] + level
        z = pt.specify_shape(z, noise.type.shape)
        return cls(inputs=[*inputs[:2], *stand_ins], outputs=[next_rng, z])(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Return the outputs' shapes. To work them out from the draws would slow every fit."""
        node, shapes = arguments[-2:]
        _, size, *parameters = node.inputs
        return [None, (*_batch_shape(size, *parameters), shapes[-1][-1])]


class GompertzProcess(pm.distributions.Continuous):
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

    Examples
    --------
    >>> with pm.Model():
    ...     z = pg.GompertzProcess("z", theta1=2.0, theta2=0.2, b=-0.3, shape=30)
    """

    rv_type = GompertzRV
    rv_op = GompertzRV.rv_op

    @classmethod
    def dist(
        cls, theta1: Any, theta2: Any, b: Any, *, level: Any = 0.0, growth: Any = 0.0, **kwargs: Any
    ) -> TensorVariable:
        """Make a process that belongs to no model."""
        theta1, theta2, b, level, growth = map(as_float64, (theta1, theta2, b, level, growth))
        if shape := convert_shape(kwargs.get("shape")):
            n_times = shape[-1]
        else:
            if level.ndim == growth.ndim == 0:
                raise ModelError(
                    "A GompertzProcess needs its number of times. Give shape= or dims=, with "
                    "time last."
                )
            n_times = (level + growth).shape[-1]
        paths = [_with_time(path, n_times) for path in (level, growth)]
        return super().dist([theta1, theta2, b, *paths], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: TensorVariable) -> TensorVariable:
        """Return the mean path, leaving out growth."""
        theta1, _, _, level, _ = parameters
        mean = theta1[..., None] + level
        if rv.ndim == 1:
            return mean
        return pt.full((*_batch_shape(size, *parameters), level.shape[-1]), mean)

    def logp(value: Any, *parameters: TensorVariable) -> TensorVariable:
        """Return the log density of each series."""
        theta1, theta2, b, level, growth = parameters
        w = value - level - theta1[..., None]
        shocks = w[..., 1:] - (1 + b)[..., None] * w[..., :-1] - growth[..., 1:]
        variance = innovation_variance(theta2, b)
        first = w[..., 0] ** 2 / theta2 + pt.log(2 * np.pi * theta2)
        later = (shocks**2).sum(-1) / variance + shocks.shape[-1] * pt.log(2 * np.pi * variance)
        return check_parameters(
            -0.5 * (first + later), theta2 > 0, b > -2, b < 0, msg="theta2 > 0, -2 < b < 0"
        )
