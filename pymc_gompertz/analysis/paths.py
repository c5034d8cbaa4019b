"""Draws of the past log abundance, however much of z the fit kept."""

import numpy as np

from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates

# Enough for a smooth band, and for one that is quick where z must be drawn again.
_KEPT, _REDRAWN = 4000, 400
_CELLS = 4_000_000


def for_paths(fitted: Fitted, n_sites: int = 1) -> Fitted:
    """Thin a fit to as many draws as a band over `n_sites` sites needs."""
    if "z" in fitted.posterior:
        return fitted.about(max(_REDRAWN, min(_KEPT, _CELLS // fitted.data.n_times // n_sites)))
    return fitted.about(_REDRAWN if n_sites == 1 else _REDRAWN // 4)


def site_z(fitted: Fitted, site: int) -> np.ndarray:
    """Return one site's z, (draw, time): as kept, or else drawn exactly given the parameters."""
    if "z" in fitted.posterior:
        return fitted.values("z", site=site)
    # A fixed seed, so that a fit always gives the same picture.
    rates = draw_log_rates(fitted.counts[site], fitted.models(site), np.random.default_rng(site))
    return rates - np.log(fitted.effort[site]) - fitted.year
