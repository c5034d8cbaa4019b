"""Two of a site's parameters as a function of standard normal ξ.

Each is its prior mean + its prior sd × raw. Under the Gaussian approximation to the site's
likelihood, raw has precision L L' and mean L'⁻¹ c, and ξ = L' raw − c.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes
from pymc_gompertz.kernels.state.workspace import TREND


class Factor(NamedTuple):
    """The entries of L and c."""

    l11: Lanes
    l21: Lanes
    l22: Lanes
    c1: Lanes
    c2: Lanes


@inline
def likelihood(site: np.record, role: int) -> tuple[float, float, float, float, float]:
    """Return the slopes and curvatures of the log variance and atanh r, or the trend and log cv."""
    if role == TREND:
        return site.trend_slope, site.error_slope, site.trend_curvature, 0.0, site.error_curvature
    return site.slope[0], site.slope[1], site.curvature[0], site.curvature[1], site.curvature[2]


@inline
def pool(mean1: Lanes, sd1: Lanes, mean2: Lanes, sd2: Lanes, terms: tuple) -> Factor:
    """Join the priors to the `terms` of a `likelihood`."""
    slope1, slope2, h11, h12, h22 = terms
    l11: Lanes = math.sqrt(1.0 + sd1 * sd1 * h11)
    inverse = 1.0 / l11
    l21 = sd1 * sd2 * h12 * inverse
    l22: Lanes = math.sqrt(1.0 + sd2 * sd2 * h22 - l21 * l21)
    c1 = sd1 * (slope1 - h11 * mean1 - h12 * mean2) * inverse
    c2 = (sd2 * (slope2 - h12 * mean1 - h22 * mean2) - l21 * c1) * (1.0 / l22)
    return Factor(l11, l21, l22, c1, c2)


@inline
def residuals(f: Factor, raw1: Lanes, raw2: Lanes) -> tuple[Lanes, Lanes]:
    """Return ξ."""
    return f.l11 * raw1 + f.l21 * raw2 - f.c1, f.l22 * raw2 - f.c2


@inline
def raws(f: Factor, xi1: Lanes, xi2: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return raw, and its log prior with the Jacobian."""
    raw2 = (f.c2 + xi2) * (1.0 / f.l22)
    raw1 = (f.c1 + xi1 - f.l21 * raw2) * (1.0 / f.l11)
    return raw1, raw2, -math.log(f.l11 * f.l22) - 0.5 * (raw1 * raw1 + raw2 * raw2)
