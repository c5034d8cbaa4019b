"""Reading fits of earlier formats."""

from collections.abc import Collection
from typing import Any


def options_of_format_1(variables: Collection[Any]) -> dict[str, Any]:
    """Work out the options, which format 1 did not store, from the names of a fit's variables."""

    def has(*names: str) -> bool:
        return any(name in variables for name in names)

    def pooling(scale: str) -> str:
        if has(f"{scale}_sd"):
            return "pooled"
        return "shared" if has(f"{scale}_mu") else "separate"

    options: dict[str, Any] = {
        "family": "negative_binomial" if has("alpha", "extra_cv") else "poisson",
        "covariates_on": "level" if has("level_covariates") else "growth",
        "year_effect": has("year_effect", "year_sd", "year_atanh_r", "synchrony"),
    }
    if has("prior_theta1_sd"):  # several sites
        scales = {"theta1": "theta1", "theta2": "log_theta2", "b": "atanh_r"}
        options["pooling"] = {name: pooling(x) for name, x in scales.items()}
    return options
