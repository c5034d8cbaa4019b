"""The distributions of a count given its mean."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.errors import ModelError

FAMILIES = ("poisson", "negative_binomial")

# NumPy's Poisson generator loses precision above this mean, where the skewness is 1e-6.
_NORMAL_ABOVE = 1e12
_LARGEST = 1e300


def check_family(family: str) -> None:
    """Raise a `ModelError` unless `family` is one of `FAMILIES`."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f'family must be "poisson" or "negative_binomial"; got {family!r}.')


def draw_counts(mean: ArrayLike, alpha: ArrayLike | None, rng: np.random.Generator) -> np.ndarray:
    """Draw counts as floats: Poisson if `alpha` is None, else of variance mean + mean² / alpha.

    Any mean is safe: an infinite one gives a huge finite count, and NaN gives NaN.
    """
    rate = np.minimum(np.asarray(mean, dtype=float), _LARGEST)
    if alpha is not None:
        shape = np.minimum(np.asarray(alpha, dtype=float), _LARGEST)
        noise = rng.gamma(shape, size=np.broadcast_shapes(rate.shape, shape.shape)) / shape
        with np.errstate(over="ignore"):
            rate = np.minimum(rate * noise, _LARGEST)
    large = ~(rate <= _NORMAL_ABOVE)
    counts = np.array(rng.poisson(np.where(large, 0.0, rate)), dtype=float)
    if large.any():
        counts[large] = np.rint(rng.normal(rate[large], np.sqrt(rate[large])))
    return counts
