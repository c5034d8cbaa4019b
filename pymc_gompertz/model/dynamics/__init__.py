"""The ways in which a population can change, a file each."""

from importlib import import_module

from pymc_gompertz.errors import check_choice
from pymc_gompertz.model import DYNAMICS_NAMES
from pymc_gompertz.model.dynamics.base import Dynamics

DYNAMICS: dict[str, Dynamics] = {
    x: import_module(f"{__name__}.{x}").DYNAMICS for x in DYNAMICS_NAMES
}


def find_dynamics(name: str) -> Dynamics:
    """Return the dynamics that the user named."""
    return DYNAMICS[check_choice("dynamics", name, DYNAMICS)]
