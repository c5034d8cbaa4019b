"""The ways of observing a population, a file each."""

from importlib import import_module

from pymc_gompertz.errors import check_choice
from pymc_gompertz.model import FAMILY_NAMES
from pymc_gompertz.model.families.base import Family

FAMILIES: dict[str, Family] = {x: import_module(f"{__name__}.{x}").FAMILY for x in FAMILY_NAMES}


def find_family(name: str) -> Family:
    """Return the family that the user named."""
    return FAMILIES[check_choice("family", name, FAMILIES)]
