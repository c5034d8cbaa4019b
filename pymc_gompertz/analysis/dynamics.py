"""`compare_dynamics`: which way of changing the counts support."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import groups_of
from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.posterior.averaging import COLUMNS
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.inference.posterior.sampling import weigh_candidates
from pymc_gompertz.model import AVERAGE, DEFAULT_FAMILY
from pymc_gompertz.model.dynamics.average import CANDIDATES
from pymc_gompertz.model.priors import DynamicsPriors
from pymc_gompertz.model.spec import make_spec

_ERROR = 0.005


@none_if_omitted("family")
def compare_dynamics(
    data: Any,
    *,
    priors: str | DynamicsPriors = "auto",
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    random_seed: Any = None,
    progressbar: bool = True,
    shocks: bool = False,
) -> pd.DataFrame:
    """Return the posterior probability of each dynamics, for one series.

    The five are equally probable beforehand, and are weighed by their marginal likelihood, given
    the first count. The three Gompertz forms are regulated, so their total, which is 0.6
    beforehand, answers "is it regulated?".

    Parameters
    ----------
    data : CountData, array_like, or a fit
        One series; or a fit with ``dynamics="average"``, whose own weights are then returned.
    priors, family, covariates_on, shocks
        As in `fit`. A fit has its own.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        Indexed by dynamics, with ``probability`` and its Monte Carlo standard error,
        ``mc_error``. ``lowest`` and ``highest`` show how much it leans on the priors: they are
        its range when any one prior is made half or twice as wide. ``log_marginal_likelihood``
        lets you weigh the dynamics otherwise.

    Examples
    --------
    >>> table = pg.compare_dynamics(pg.datasets.redstart(), random_seed=1)
    >>> table["probability"].filter(like="gompertz").sum()
    """
    if hasattr(data, "groups") and hasattr(data, "to_netcdf"):
        spec = read_result(data)[0]
        if not spec.averaged:
            raise ModelError(
                f'This fit has the one dynamics "{spec.dynamics.name}". Pass its counts instead, '
                f"or a fit with {spell('dynamics', 'average')}."
            )
        defaults = (
            ("auto", spec.priors),
            (None, DEFAULT_FAMILY, spec.family.name),
            ("growth", spec.design.acts_on),
            (False, spec.shocks is not None),
        )
        given = priors, family, covariates_on, shocks
        if any(x not in own for x, own in zip(given, defaults, strict=True)):
            raise ModelError("A fit has its own model. To compare under another, pass the counts.")
        stored = groups_of(data)["constant_data"]
        columns = {name: stored[f"dynamics_{name}"].values for name in COLUMNS}
    else:
        options: dict[str, Any] = {
            "priors": priors,
            "family": family,
            "covariates_on": covariates_on,
            "shocks": shocks,
        }
        spec = make_spec(data, dynamics=AVERAGE, **options)
        columns = weigh_candidates(spec, _ERROR, np.random.default_rng(random_seed), progressbar)[1]
    return pd.DataFrame(columns, pd.Index(CANDIDATES, name="dynamics"))
