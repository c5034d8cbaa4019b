"""Counting error that differs between sites: ``pooling={"error": "pooled"}``.

A large colony may be counted to 10% while flocks come and go at a small one. Were that scatter
taken for real change, each of the small site's gaps could hide more birds than the colony holds.
"""

from typing import Any

from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import LOG, Parameter
from pymc_gompertz.model.prior_forms import Direct

# Its key in the option `pooling`.
ERROR = "error"
# This is added to each site's 1 / cv², so that no cv exceeds 3. With no limit, a site where the
# species is never seen would pass for one that holds as many as any, and is counted very badly.
LEAST_SHAPE = 1 / 9
ERROR_RATIO = Parameter(
    "error_ratio", "the site's counting error, as a multiple of a typical site's", link=LOG
)
ERROR_RATIO_SD = Parameter(
    "error_ratio_sd", "how much sites differ in counting error: sd of the log ratios", link=LOG
)


def spread_prior(settings: Any) -> Direct:
    """Return the prior of `ERROR_RATIO_SD`, given a `MultiSitePriors`."""
    law = Law("HalfNormal", (settings.error_ratio_sd,))
    return Direct(ERROR_RATIO_SD, law, workspace.ERROR_RATIO_SD)


def site_dispersion(k: Any, ratios: Any) -> Any:
    """Return each site's k, given the shared one and its `ERROR_RATIO`."""
    return workspace.limited(k * ratios**2, LEAST_SHAPE)


def add_error_ratios(model: Any) -> Any:
    """Add `ERROR_RATIO` to the current PyMC model, which has its sd."""
    import pymc as pm

    standard = pm.Normal(f"{ERROR_RATIO.name}_raw", dims="site")
    ratios = pm.math.exp(model[ERROR_RATIO_SD.name] * standard)
    return pm.Deterministic(ERROR_RATIO.name, ratios, dims="site")
