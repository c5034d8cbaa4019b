"""Draws from a model written by hand, which is read again to go with them."""

from typing import TYPE_CHECKING, Any

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.inference.posterior.results import posterior_of

if TYPE_CHECKING:
    from pymc_gompertz.analysis.own_model.own_fit import OwnFit


def read_with(idata: Draws, model: Any) -> "Fitted | OwnFit":
    """Read draws with their `model`, unless there is none or they record their own."""
    if model is None:
        return read_fit(idata)
    posterior, groups = posterior_of(idata), groups_of(idata)
    if "format_version" in groups.get("constant_data", ()):
        return read_fit(idata)
    from pymc_gompertz.analysis.own_model.own_fit import read_own_fit  # this imports PyMC

    return read_own_fit(model, posterior, groups.get("constant_data", {}))
