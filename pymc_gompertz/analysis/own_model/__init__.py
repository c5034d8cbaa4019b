"""Draws from a model written by hand, which is read again to go with them."""

from typing import Any

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.draws import AnyFit, check_chains
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.posterior.results import posterior_of


def read_with(idata: Draws, model: Any, log_abundance: Any = None) -> AnyFit:
    """Read draws by the model that they record; or else by the user's, or by a variable's name."""
    if model is None and log_abundance is None:
        return read_fit(idata)
    # These import PyMC.
    from pymc_gompertz.analysis.own_model import naming, own_fit, same_model, series

    check_chains(posterior := posterior_of(idata))
    graph, groups = None if model is None else same_model.read_model(model), groups_of(idata)
    if "format_version" in groups.get("constant_data", ()):
        if graph is None or log_abundance is not None:
            raise ModelError("These draws record which abundance they mean. Omit log_abundance=.")
        same_model.check_built(graph, groups)
        return read_fit(idata)
    posterior = posterior.transpose("chain", "draw", ...).load()
    groups |= {"posterior": posterior}
    if graph is not None:
        same_model.check_data(graph, groups)
        same_model.check_density(graph, posterior)
    if graph is None or log_abundance is not None:
        return naming.read_named(log_abundance, graph, groups)
    found = series.find_series(graph)
    return own_fit.OwnFit(graph, found, series.data_of(found, posterior), posterior)
