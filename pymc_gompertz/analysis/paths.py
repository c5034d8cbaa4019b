"""As many draws of the past abundance as a plot's band needs."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pymc_gompertz.analysis.draws import AnyFit, abundance_of

# Enough for a smooth band, and for one that is quick where z must be drawn again.
_KEPT, _REDRAWN = 4000, 400
_CELLS = 4_000_000

_Fit = TypeVar("_Fit", bound=AnyFit)


def for_paths(fitted: _Fit, n_sites: int = 1) -> _Fit:
    """Thin a fit to as many draws as a band over `n_sites` sites needs."""
    if not fitted.keeps_paths:
        return fitted.about(_REDRAWN if n_sites == 1 else _REDRAWN // 4)
    affordable = _CELLS // (fitted.data.n_times * n_sites)
    return fitted.about(max(_REDRAWN, min(_KEPT, affordable)))


def mean_abundance(fitted: AnyFit, sites: Sequence[int]) -> np.ndarray:
    """Return enough draws for a band of the mean abundance over some sites, (draw, time)."""
    fitted = for_paths(fitted, len(sites))
    total = np.zeros((fitted.n_draws, fitted.data.n_times))
    for path in fitted.site_paths(sites):
        total += abundance_of(path) / len(sites)
    return total
