"""The log-likelihood of one count or measurement under each family, for plain numbers or `Lanes`.

A family's file defines the functions below, which here take the family's code first. Each
family's log-likelihood must be concave in log mean. Its dispersion k is roughly the variance that
it adds to a log count. Values are differences from a nearby mean, because y log μ − μ loses its
digits at large counts::

    log p(y | μ) = loglik_at_anchor(y, k) + loglik_change(log(μ / n), y, n, k),   n = max(y, 1)
"""

from typing import Any

import numpy as np

from pymc_gompertz.kernels.families import lognormal, negative_binomial, poisson
from pymc_gompertz.kernels.simd.jit import inline

_FILES = (poisson, negative_binomial, lognormal)
CODES = {file.__name__.rpartition(".")[2]: code for code, file in enumerate(_FILES)}
POISSON = CODES["poisson"]
# By code.
COUNTED = np.array([file.COUNTED for file in _FILES])


def _by_family(name: str, code: int = 0) -> Any:
    """Make a kernel that calls `name` in the file of a family whose code is at least `code`."""
    own = getattr(_FILES[code], name)
    later = _by_family(name, code + 1) if code + 1 < len(_FILES) else None

    def last(family: int, *arguments: Any) -> Any:
        return own(*arguments)

    def choose(family: int, *arguments: Any) -> Any:
        return own(*arguments) if family == code else later(family, *arguments)  # type: ignore[misc]

    function = choose if later else last
    function.__qualname__ = f"{name}_from_{code}"  # compiled code is linked by name
    return inline(function)


loglik_change = _by_family("loglik_change")
loglik_at_anchor = _by_family("loglik_at_anchor")
score_and_curvature = _by_family("score_and_curvature")
dispersion_score = _by_family("dispersion_score")
cliff = _by_family("cliff")
threshold_range = _by_family("threshold_range")
