"""The options of `fit` and `build_model`, checked once and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pymc_gompertz.data.counts import CountData, as_count_data
from pymc_gompertz.data.families import check_family
from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.covariates import Design, make_design
from pymc_gompertz.model.priors import PAPER_PRIORS, MultiSitePriors, Priors, auto_priors

# Each site parameter, and the scale on which it is pooled.
POOLED_SCALES = {"theta1": "theta1", "theta2": "log_theta2", "b": "atanh_r"}
POOLINGS = ("pooled", "shared", "separate")


@dataclass(frozen=True)
class ModelSpec:
    """Data and a full description of the model. `pooling` is empty for one series."""

    data: CountData
    priors: Priors | MultiSitePriors
    family: str
    design: Design
    pooling: Mapping[str, str]
    year_effect: bool


def make_spec(
    data: Any,
    *,
    priors: str | Priors | MultiSitePriors = "auto",
    family: str = "poisson",
    covariates_on: str = "growth",
    pooling: str | Mapping[str, str] = "pooled",
    year_effect: bool = False,
) -> ModelSpec:
    """Check the data and the options against each other."""
    data = as_count_data(data)
    check_family(family)
    design = make_design(data, covariates_on)
    by_parameter = _resolve_pooling(pooling)
    if data.site is not None:
        return ModelSpec(
            data, _site_priors(priors), family, design, by_parameter, bool(year_effect)
        )
    if year_effect or set(by_parameter.values()) != {"pooled"}:
        option = "year_effect" if year_effect else "pooling"
        raise ModelError(f"{option} needs several sites, and these data are one series. Omit it.")
    return ModelSpec(data, _series_priors(priors, data), family, design, {}, False)


def _series_priors(priors: object, data: CountData) -> Priors:
    if isinstance(priors, Priors):
        return priors
    if priors == "auto":
        return auto_priors(data.counts, data.effort)
    if priors == "paper":
        return PAPER_PRIORS
    raise ModelError(
        'For one series, priors must be "auto", "paper" or a Priors(phi1, phi2, eta1, eta2); '
        f"got {priors!r}."
    )


def _site_priors(priors: object) -> MultiSitePriors:
    if isinstance(priors, MultiSitePriors):
        return priors
    if priors == "auto":
        return MultiSitePriors()
    raise ModelError(
        f'For several sites, priors must be "auto" or a MultiSitePriors(...); got {priors!r}. '
        "To fit each site alone under a single-series prior, use fit_many."
    )


def _resolve_pooling(pooling: str | Mapping[str, str]) -> dict[str, str]:
    given = dict(pooling) if isinstance(pooling, Mapping) else dict.fromkeys(POOLED_SCALES, pooling)
    if not (set(given) <= set(POOLED_SCALES) and all(v in POOLINGS for v in given.values())):
        raise ModelError(
            f"pooling must be one of {', '.join(POOLINGS)}, or a dict from theta1, theta2 and b "
            f'to those, such as {{"b": "shared"}}; got {pooling!r}.'
        )
    return {name: given.get(name, "pooled") for name in POOLED_SCALES}
