"""The one model that we advise for trends, forecasts and risk.

Counts err, so the family has a dispersion; and populations crash, so there are shocks. One series
averages over the dynamics. Several sites share one trend and a path that can turn and jump. Each
departs from that by a fluctuation of its own size, which comes back: a lasting trend of a site's
own forecasts real totals no better, and lets one site run away with them.
"""

from collections.abc import Mapping
from typing import Any

from pymc_gompertz.model import AVERAGE
from pymc_gompertz.model.dynamics.average import find_any_dynamics
from pymc_gompertz.model.families import find_family
from pymc_gompertz.model.families.surveying import pair_with_family
from pymc_gompertz.model.priors import DynamicsPriors, Priors
from pymc_gompertz.model.site_errors import ERROR

_TRENDING = "gompertz_trend"
# What sites share. The rest is pooled.
_SHARED = ("trend", "b")
# Overshooting would let a series of errors pass for a population that always comes straight back.
_SERIES_PRIORS = DynamicsPriors(b_lower=-1.0)


def advised_options(data: Any, **given: Any) -> dict[str, Any]:
    """Return the options of `make_spec`: those `given` and not None, and ours for the rest."""
    given = {name: value for name, value in given.items() if value is not None}
    data, family = pair_with_family(data, given.get("family"))
    advised: dict[str, Any] = {"family": family.with_error, "shocks": True}
    if data.site is None:
        priors = given.get("priors", "auto")
        # The conjugate prior suits no walk, and so no average.
        conjugate = priors == "paper" or isinstance(priors, Priors)
        advised["dynamics"] = _TRENDING if conjugate else AVERAGE
        return advised | given | {"priors": _SERIES_PRIORS if priors == "auto" else priors}

    advised |= {"dynamics": _TRENDING, "year_effect": "walk"}
    options: dict[str, Any] = advised | {"shocks": bool(given.get("year_effect", True))} | given
    if isinstance(pooling := given.get("pooling", {}), Mapping):
        names = [p.name for p in find_any_dynamics(options["dynamics"]).parameters]
        own = {ERROR: "pooled"} if find_family(options["family"]).parameters else {}
        options["pooling"] = {k: "shared" for k in names if k in _SHARED} | own | dict(pooling)
    return options
