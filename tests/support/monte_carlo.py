"""Comparisons in units of Monte Carlo error."""

import numpy as np

from pymc_gompertz._compat import ess
from tests.support.reference import PROBABILITIES

# A false alarm about once in 150,000 comparisons.
LIMIT = 4.5


def quantile_errors(draws, quantiles, probabilities, reference_error=0.0):
    """How far the share of (chain, draw) draws below each quantile is from its probability."""
    errors = []
    for quantile, p in zip(quantiles, probabilities, strict=True):
        below = (draws < quantile).astype(float)
        n = ess(below, "mean") if below.std() > 0 else below.size
        miss = max(abs(below.mean() - p) - reference_error, 0.0)
        errors.append(miss / np.sqrt(p * (1 - p) / n))
    return np.array(errors)


def difference_errors(first, second, probabilities=(0.1, 0.5, 0.9)):
    """How far two sets of (chain, draw) draws disagree on the share below common quantiles."""
    errors = []
    for p in probabilities:
        quantile = np.quantile(np.concatenate([first.ravel(), second.ravel()]), p)
        below = [(draws < quantile).astype(float) for draws in (first, second)]
        variance = sum(p * (1 - p) / (ess(x, "mean") if x.std() > 0 else x.size) for x in below)
        errors.append(abs(below[0].mean() - below[1].mean()) / np.sqrt(variance))
    return np.array(errors)


def worst_error(posterior, reference, reference_error=0.005):
    return max(
        quantile_errors(posterior[name].values, quantiles, PROBABILITIES, reference_error).max()
        for name, quantiles in reference.items()
    )


def importance_error(posterior, prior, log_weight):
    """The largest error against quantiles of weighted draws from the prior."""
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    assert 1 / np.sum(weight**2) > 10_000
    reference = {}
    for name, draws in prior.items():
        order = np.argsort(draws)
        reference[name] = draws[order[np.searchsorted(np.cumsum(weight[order]), PROBABILITIES)]]
    return worst_error(posterior, reference)
