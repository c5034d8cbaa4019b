"""Draws from the large-sample distribution of maximum-likelihood estimates, in `fit`'s layout."""

import numpy as np

from pymc_gompertz._compat import Draws
from pymc_gompertz._spelling import fit_call
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.estimation.objective import derivative
from pymc_gompertz.inference.estimation.search import Maximum
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.model.parameters import MEAN
from pymc_gompertz.model.spec import make_spec
from pymc_gompertz.model.targets import complete

# With a larger sd on a logarithmic scale, the likelihood is nothing like a normal density.
_WIDEST = 2.0


def normal_draws(
    series: SeriesModel, maximum: Maximum, draws: int, rng: np.random.Generator
) -> Draws:
    """Draw parameters on the scales of `SeriesModel.unconstrain`, and Z given each draw."""
    centre = series.unconstrain(maximum.values)
    inverse = np.linalg.inv(derivative(series.constrain, centre))
    covariance = inverse @ maximum.covariance @ inverse.T
    sd = np.sqrt(np.diag(covariance))
    width, name = max((sd[i], p.name) for i, p in enumerate(series.parameters) if p.edges)
    if width > _WIDEST:
        raise ModelError(
            f"The estimate of {name} is too uncertain, or too near the boundary, for a normal "
            f"approximation. Use {fit_call()} for draws."
        )
    noise = rng.multivariate_normal(0 * centre, covariance / np.outer(sd, sd), draws)
    values = series.constrain((centre + sd * noise).T)

    spec = make_spec(series.data, **series.options)
    found = dict(zip(series.names[: series.first_coef], values, strict=False))
    if series.data.covariate_names:
        found["coef"] = values[series.first_coef :].T
        if not series.design.on_growth and (mean := series.dynamics.roles.get(MEAN)):
            found[mean.at_mean.name] = series.at_covariate_means(found, found["coef"])[mean.name]
    found = complete(spec, found)
    found["z"] = (
        draw_log_rates(series.given, map(series.model_at, values.T), rng) - series.log_effort
    )
    idata = build_result(spec, {name: array[None] for name, array in found.items()}, {})
    idata["posterior"].attrs["approximation"] = (
        "Normal approximation to the sampling distribution of maximum-likelihood estimates. "
        "No prior was used; those in constant_data are only fit's defaults."
    )
    return idata
