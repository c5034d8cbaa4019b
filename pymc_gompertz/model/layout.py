"""The names and shapes that every fit shares, whichever sampler made it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_gompertz.model.spec import ModelSpec

# Raise this with any change that an older reader would misread, and migrate in `read_result`.
FORMAT_VERSION = 1


def grid_dims(spec: ModelSpec) -> tuple[str, ...]:
    """Return the dimensions of the counts."""
    return ("time",) if spec.data.site is None else ("site", "time")


def coords(spec: ModelSpec) -> dict[str, Any]:
    """Return the user's labels along each dimension."""
    data = spec.data
    labels = {"site": data.site, "time": data.time, "covariate": list(data.covariate_names) or None}
    return {dim: values for dim, values in labels.items() if values is not None}


def constant_data(spec: ModelSpec) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the dimensions and values of all that, with the counts, defines the model."""
    data, dims = spec.data, grid_dims(spec)
    found = {
        "format_version": ((), np.asarray(FORMAT_VERSION)),
        "effort": (dims, data.effort),
        "surveyed": (dims, data.observed.astype(np.int32)),
    }
    if data.covariate_names:
        name = "growth_covariates" if spec.design.on_growth else "level_covariates"
        found[name] = ((*dims, "covariate"), np.nan_to_num(data.covariates))
    for name, value in asdict(spec.priors).items():
        if isinstance(value, tuple):
            found[f"prior_{name}_mean"] = ((), np.asarray(value[0]))
            found[f"prior_{name}_sd"] = ((), np.asarray(value[1]))
        else:
            found[f"prior_{name}"] = ((), np.asarray(value))
    return found


def derived(theta1: Any, theta2: Any, b: Any, exp: Callable[[Any], Any]) -> dict[str, Any]:
    """Return a, σ² and the carrying capacity, for NumPy arrays or PyTensor variables."""
    return {"a": -b * theta1, "sigma2": -theta2 * b * (2 + b), "carrying_capacity": exp(theta1)}


def synchrony(theta2: Any, year_sd: Any) -> Any:
    """Return the share of a site's variance in log abundance that the year effect makes."""
    return year_sd**2 / (year_sd**2 + theta2)
