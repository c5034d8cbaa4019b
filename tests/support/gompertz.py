"""The Gompertz model at given numbers: drawn without the package, or as its filter takes it."""

import numpy as np

from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.model.dynamics import DYNAMICS


def draw_paths(n_times, theta1, theta2, b, rng):
    theta1, theta2, b = np.broadcast_arrays(theta1, theta2, b)
    w = np.sqrt(theta2)[..., None] * rng.standard_normal((*b.shape, n_times))
    for t in range(1, n_times):
        w[..., t] = (1 + b) * w[..., t - 1] + np.sqrt(-b * (2 + b)) * w[..., t]
    return theta1[..., None] + w


def process(theta1, theta2, b):
    values = {"theta1": theta1, "theta2": theta2, "b": b}
    return DYNAMICS["gompertz"].process({k: np.array(x)[..., None] for k, x in values.items()}, 0)


def models(n_times, theta1, theta2, b, alpha=None, offset=0.0, growth=0.0):
    """Yield a model for each draw of the parameters."""
    each = process(theta1, theta2, b).plus(growth=growth, level=offset).each(np.size(theta1))
    ks = np.broadcast_to(0.0 if alpha is None else np.reciprocal(alpha), np.size(theta1))
    for one, k in zip(each, ks, strict=True):
        yield StateSpace(one.steps(n_times), "negative_binomial" if k else "poisson", k)
