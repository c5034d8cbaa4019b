"""Every quantity that a fit can report, gathered from the families and the dynamics."""

from pymc_gompertz.model.detection import OBSERVER_SD
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.dynamics.year_effect import SYNCHRONY, YEAR_EFFECTS
from pymc_gompertz.model.families import FAMILIES
from pymc_gompertz.model.parameters import COEF, MEAN, Parameter
from pymc_gompertz.model.site_errors import ERROR_RATIO, ERROR_RATIO_SD


def _by_name(parameters: list[Parameter]) -> dict[str, Parameter]:
    """Keep the order of first mention, and the first meaning."""
    first = {parameter.name: parameter for parameter in reversed(parameters)}
    return {parameter.name: first[parameter.name] for parameter in parameters}


def of_site() -> dict[str, Parameter]:
    """Return what each site has a value of."""
    found = [p for each in DYNAMICS.values() for p in each.parameters + each.derived]
    return _by_name([*found, *(p.at_mean for p in found if p.role == MEAN), SYNCHRONY, ERROR_RATIO])


def shared() -> dict[str, Parameter]:
    """Return what all sites share."""
    hyper = [h for each in DYNAMICS.values() for p in each.parameters for h in p.hyperparameters]
    noise = [p for family in FAMILIES.values() for p in family.parameters]
    year = [p for effect in YEAR_EFFECTS.values() for p in effect.parameters]
    return _by_name([*hyper, COEF, *noise, ERROR_RATIO_SD, OBSERVER_SD, *year])


def paths() -> list[str]:
    """Return the variables that have one value for each time, whatever the sites."""
    return [*dict.fromkeys(name for kind in YEAR_EFFECTS.values() for name in kind.paths), "shock"]


def everything() -> dict[str, Parameter]:
    """Return what `of_site` and `shared` do."""
    return of_site() | shared()


def inputs() -> dict[str, Parameter]:
    """Return all that a user can give a value for."""
    found = [p for each in DYNAMICS.values() for p in each.inputs]
    return _by_name(found + [p for family in FAMILIES.values() for p in family.parameters])


def reserved_names(dynamics: str) -> set[str]:
    """Return the names that a covariate cannot go by in a table of estimates."""
    own = DYNAMICS[dynamics].parameters + DYNAMICS[dynamics].derived
    return {p.name for p in own} | {p.name for x in FAMILIES.values() for p in x.parameters}
