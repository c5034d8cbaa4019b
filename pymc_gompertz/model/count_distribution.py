"""The counts of `build_model`: any family, given the log of the mean.

PyMC's own distributions raise an error when asked to draw from a mean above 1e19, which a vague
prior often gives, and their log-likelihoods lose their digits at counts of 1e12.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_gompertz.model.families import Family
from pymc_gompertz.model.process import as_float64

# Draws level off here, within a 64-bit integer.
LARGEST_COUNT = 1e18


def _shape(size: Any, *parameters: TensorVariable) -> tuple[Any, ...]:
    return pt.broadcast_shape(*parameters) if rv_size_is_none(size) else tuple(size)


class CountsRV(SymbolicRandomVariable):
    """The operation behind `CountDistribution`."""

    name = "counts"
    extended_signature = "[rng],[size],(),()->[rng],()"
    family: Family

    @classmethod
    def rv_op(cls, *parameters: Any, family: Family, size: Any = None, rng: Any = None) -> Any:
        """Make the variable from the log mean, the dispersion and any others."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        log_mean, k, *others = inputs = [variable.type() for variable in parameters]
        state, shape = rng, _shape(size, *inputs)

        def random(name: str, *values: Any) -> TensorVariable:
            nonlocal state
            state, drawn = getattr(pm, name).dist(*values, size=shape, rng=state).owner.outputs
            return drawn

        counts = family.sample(pt, random, pt.exp(pt.minimum(log_mean, 600.0)), k)
        op = cls(inputs=[rng, size, *inputs], outputs=[state, cls.record(counts, *others)])
        op.family, op._print_name = family, (family.label, rf"\operatorname{{{family.label}}}")
        return op(rng, size, *parameters)

    @staticmethod
    def record(drawn: TensorVariable, *others: TensorVariable) -> TensorVariable:
        """Return the family's draws as they are written down."""
        return pt.minimum(drawn, LARGEST_COUNT).astype("int64")

    def rebuild_rv(self, *parameters: Any, **options: Any) -> Any:
        """Make the variable again, as PyMC does to resize it."""
        return self.rv_op(*parameters, family=self.family, **options)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Return the outputs' shapes. To work them out from the draws would slow every fit."""
        return [None, _shape(*arguments[-2].inputs[1:])]


class MeasurementsRV(CountsRV):
    """The operation behind `Measurements`."""

    name = "measurements"
    extended_signature = "[rng],[size],(),(),()->[rng],()"

    @staticmethod
    def record(drawn: TensorVariable, *others: TensorVariable) -> TensorVariable:
        """Write 0 for those below the limit."""
        return pt.where(drawn < others[0], 0.0, drawn)


class Measurements(pm.distributions.Continuous):
    """Values of an index, with a 0 for any below `limit`. The density is that of their logs."""

    rv_type = MeasurementsRV
    rv_op = MeasurementsRV.rv_op

    @classmethod
    def dist(cls, family: Family, log_mean: Any, k: Any, limit: Any, **kwargs: Any) -> Any:
        """Make values that belong to no model."""
        return super().dist([*map(as_float64, (log_mean, k, limit))], family=family, **kwargs)


class CountDistribution(pm.distributions.Discrete):
    """Counts of a family, with mean ``exp(log_mean)`` and dispersion `k`."""

    rv_type = CountsRV
    rv_op = CountsRV.rv_op

    @classmethod
    def dist(cls, family: Family, log_mean: Any, k: Any = 0.0, **kwargs: Any) -> TensorVariable:
        """Make counts that belong to no model."""
        return super().dist([as_float64(log_mean), as_float64(k)], family=family, **kwargs)


@_support_point.register(CountsRV)
def _typical_counts(op: CountsRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return pt.full(_shape(size, *parameters), op.record(pt.exp(parameters[0]), *parameters[2:]))


@_logprob.register(CountsRV)
def _logp(op: CountsRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    y, (log_mean, k, *limit) = values[0].astype("float64"), parameters
    if limit:  # in units of itself, as in `Observations`
        y, log_mean = pt.sign(y), log_mean - pt.log(pt.where(y > 0, y, limit[0]))
    return pt.where((y < 0) | (k < 0), -np.inf, op.family.log_density(pt, y, log_mean, k))
