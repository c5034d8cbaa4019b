"""Draws from a model written by hand, which is read again to go with them."""

from typing import Any

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.inference.posterior.results import posterior_of


def read_with(idata: Draws, model: Any) -> AnyFit:
    """Read draws with their `model`, unless there is none or they record their own."""
    if model is None:
        return read_fit(idata)
    posterior, groups = posterior_of(idata), groups_of(idata)
    if "format_version" in groups.get("constant_data", ()):
        return read_fit(idata)
    from pymc_gompertz.analysis.own_model.own_fit import read_own_fit  # this imports PyMC

    return read_own_fit(model, posterior, groups.get("constant_data", {}))
