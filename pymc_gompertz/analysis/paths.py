"""Draws of the past log abundance, however much of z the fit kept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pymc_gompertz.analysis.fitted import Fitted, abundance_of
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates

if TYPE_CHECKING:
    from pymc_gompertz.analysis.own_model.own_fit import OwnFit

# Enough for a smooth band, and for one that is quick where z must be drawn again.
_KEPT, _REDRAWN = 4000, 400
_CELLS = 4_000_000


def _enough(n_cells: int) -> int:
    return max(_REDRAWN, min(_KEPT, _CELLS // n_cells))


def for_paths(fitted: Fitted, n_sites: int = 1) -> Fitted:
    """Thin a fit to as many draws as a band over `n_sites` sites needs."""
    if "z" in fitted.posterior:
        return fitted.about(_enough(fitted.data.n_times * n_sites))
    return fitted.about(_REDRAWN if n_sites == 1 else _REDRAWN // 4)


def mean_abundance(fitted: "Fitted | OwnFit", sites: Sequence[int]) -> np.ndarray:
    """Return enough draws for a band of the mean abundance over some sites, (draw, time)."""
    if not isinstance(fitted, Fitted):
        thinned = fitted.about(_enough(fitted.data.n_times * len(sites)))
        return abundance_of(thinned.log_abundance(list(sites))).mean(axis=1)
    fitted = for_paths(fitted, len(sites))
    total = np.zeros(fitted.year.shape)
    for site in sites:
        total += abundance_of(site_z(fitted, site) + fitted.year) / len(sites)
    return total


def site_z(fitted: Fitted, site: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """Return one site's z, (draw, time): as kept, or else drawn exactly given the parameters."""
    if "z" in fitted.posterior:
        return fitted.values("z", site=site)
    # By default a fixed seed, so that a fit always gives the same picture.
    rng = rng or np.random.default_rng(site)
    rates = draw_log_rates(fitted.given(site), fitted.models(site), rng)
    return rates - np.log(fitted.effort[site]) - fitted.year
