"""Draws from the large-sample distribution of maximum-likelihood estimates, in `fit`'s layout."""

import numpy as np

from pymc_gompertz._compat import Draws
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.estimation.search import Maximum
from pymc_gompertz.inference.estimation.unconstrained import derivative, to_point, to_values
from pymc_gompertz.inference.likelihood.series import Series
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.model.layout import derived
from pymc_gompertz.model.spec import make_spec

# With a larger sd on a logarithmic scale, the likelihood is nothing like a normal density.
_WIDEST = 2.0


def normal_draws(series: Series, maximum: Maximum, draws: int, rng: np.random.Generator) -> Draws:
    """Draw parameters on the scales θ1, log σ², atanh r and log α, and Z given each draw."""
    first_coef = series.first_coef

    def constrain(x: np.ndarray) -> np.ndarray:
        return np.concatenate([to_values(x[:3]), np.exp(x[3:first_coef]), x[first_coef:]])

    theta1, theta2, b = maximum.values[:3]
    centre = maximum.values.copy()
    centre[:3], centre[3:first_coef] = to_point(theta1, theta2, 1 + b), np.log(centre[3:first_coef])
    inverse = np.linalg.inv(derivative(constrain, centre))
    covariance = inverse @ maximum.covariance @ inverse.T
    sd = np.sqrt(np.diag(covariance))
    if sd[1:first_coef].max() > _WIDEST:
        name = series.names[1 + np.argmax(sd[1:first_coef])]
        raise ModelError(
            f"The estimate of {name} is too uncertain, or too near the boundary, for a normal "
            "approximation. Use fit() for draws."
        )
    noise = rng.multivariate_normal(0 * centre, covariance / np.outer(sd, sd), draws)
    values = constrain((centre + sd * noise).T)

    found = dict(zip(series.names[:first_coef], values, strict=False))
    with np.errstate(over="ignore"):
        found |= derived(values[0], values[1], values[2], np.exp)
    log_rates = draw_log_rates(series.counts, map(series.process_at, values.T), rng)
    found["z"] = log_rates - series.log_effort
    if series.overdispersed:
        found["extra_cv"] = found["alpha"] ** -0.5
    if series.data.covariate_names:
        found["coef"] = values[first_coef:].T
        if not series.design.on_growth:
            found["theta1_at_mean"] = values[0] + found["coef"] @ series.level_centre
    spec = make_spec(series.data, family=series.family, covariates_on=series.covariates_on)
    idata = build_result(spec, {name: array[None] for name, array in found.items()}, {})
    idata["posterior"].attrs["approximation"] = (
        "Normal approximation to the sampling distribution of maximum-likelihood estimates. "
        "No prior was used; those in constant_data are only fit's defaults."
    )
    return idata
