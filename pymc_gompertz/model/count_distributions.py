"""The Poisson and negative binomial of `build_model`, given the log of their mean.

PyMC's own raise an error when asked to draw from a mean above 1e19, which a vague prior often
gives, and their log-likelihoods lose their digits at counts of 1e12.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_gompertz.model.process import as_float64

# Draws level off here, within a 64-bit integer.
LARGEST_MEAN = 1e18
# The backends' Poisson generators lose precision above this mean.
_NORMAL_ABOVE = 1e12


def _shape(size: Any, parameters: list[TensorVariable]) -> tuple[Any, ...]:
    return pt.broadcast_shape(*parameters) if rv_size_is_none(size) else tuple(size)


class CountsRV(SymbolicRandomVariable):
    """Counts given their log mean and, for the negative binomial, α."""

    @classmethod
    def rv_op(cls, *parameters: TensorVariable, size: Any = None, rng: Any = None) -> Any:
        """Make the variable."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        stand_ins = [variable.type() for variable in parameters]
        log_mean, *alpha = stand_ins
        shape = _shape(size, stand_ins)
        state = rng
        if alpha:
            state, noise = pm.Gamma.dist(*alpha, *alpha, size=shape, rng=state).owner.outputs
            log_mean = log_mean + pt.log(pt.maximum(noise, np.finfo(float).tiny))
        mean = pt.exp(pt.minimum(log_mean, np.log(LARGEST_MEAN)))
        small = pt.minimum(mean, _NORMAL_ABOVE)
        state, exact = pm.Poisson.dist(small, size=shape, rng=state).owner.outputs
        state, large = pm.Normal.dist(mean, pt.sqrt(mean), size=shape, rng=state).owner.outputs
        counts = pt.where(mean > _NORMAL_ABOVE, pt.round(large).astype("int64"), exact)
        return cls(inputs=[rng, size, *stand_ins], outputs=[state, counts])(rng, size, *parameters)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Return the outputs' shapes. To work them out from the draws would slow every fit."""
        _, size, *parameters = arguments[-2].inputs
        return [None, _shape(size, parameters)]


class PoissonCountsRV(CountsRV):
    """The operation behind `PoissonCounts`."""

    name = "poisson_counts"
    extended_signature = "[rng],[size],()->[rng],()"
    _print_name = ("PoissonLog", r"\operatorname{PoissonLog}")


class NegativeBinomialCountsRV(CountsRV):
    """The operation behind `NegativeBinomialCounts`."""

    name = "negative_binomial_counts"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("NegativeBinomialLog", r"\operatorname{NegativeBinomialLog}")


def _stirling_gap(x: TensorVariable) -> TensorVariable:
    """Return log Γ(x + 1) − x log x + x."""
    large = pt.maximum(x, 1e3)
    direct = pt.gammaln(x + 1) - x * pt.log(pt.maximum(x, 1e-100)) + x
    return pt.where(x > 1e3, 0.5 * pt.log(2 * np.pi * large) + 1 / (12 * large), direct)


def _deviance(count: TensorVariable, log_mean: TensorVariable) -> TensorVariable:
    """Return half the Poisson deviance, from the difference between the logs."""
    positive = pt.where(count > 0, count, 1.0)
    d = log_mean - pt.log(positive)
    return pt.where(count > 0, positive * (pt.expm1(d) - d), pt.exp(log_mean))


def _support_point(rv: Any, size: Any, *parameters: TensorVariable) -> TensorVariable:
    mean = pt.floor(pt.exp(pt.broadcast_arrays(*parameters)[0]))
    return mean if rv_size_is_none(size) else pt.full(size, mean)


class PoissonCounts(pm.distributions.Discrete):
    """Poisson counts with mean ``exp(log_mean)``."""

    rv_type = PoissonCountsRV
    rv_op = PoissonCountsRV.rv_op
    support_point = _support_point

    @classmethod
    def dist(cls, log_mean: Any, **kwargs: Any) -> TensorVariable:
        """Make counts that belong to no model."""
        return super().dist([as_float64(log_mean)], **kwargs)

    def logp(value: Any, log_mean: TensorVariable) -> TensorVariable:
        """Return the log probability of each count."""
        y = value.astype("float64")
        return pt.where(y < 0, -np.inf, -_deviance(y, log_mean) - _stirling_gap(y))


class NegativeBinomialCounts(pm.distributions.Discrete):
    """Counts with mean μ = ``exp(log_mean)`` and variance μ + μ² / alpha."""

    rv_type = NegativeBinomialCountsRV
    rv_op = NegativeBinomialCountsRV.rv_op
    support_point = _support_point

    @classmethod
    def dist(cls, log_mean: Any, alpha: Any, **kwargs: Any) -> TensorVariable:
        """Make counts that belong to no model."""
        return super().dist([as_float64(log_mean), as_float64(alpha)], **kwargs)

    def logp(value: Any, log_mean: TensorVariable, alpha: TensorVariable) -> TensorVariable:
        """Return the log probability of each count, in the saddle-point form of a binomial."""
        y = value.astype("float64")
        log_total, log_odds = pt.log(y + alpha), log_mean - pt.log(alpha)
        result = (
            _stirling_gap(y + alpha)
            - _stirling_gap(y)
            - _stirling_gap(alpha)
            - _deviance(y, log_total - pt.softplus(-log_odds))
            - _deviance(alpha, log_total - pt.softplus(log_odds))
            - pt.log1p(y / alpha)
        )
        return check_parameters(pt.where(y < 0, -np.inf, result), alpha > 0, msg="alpha > 0")
