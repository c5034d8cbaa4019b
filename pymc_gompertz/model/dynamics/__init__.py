"""The ways in which a population can change, a file each."""

from importlib import import_module

from pymc_gompertz._spelling import batch_call, spell
from pymc_gompertz.errors import ModelError, check_choice
from pymc_gompertz.model import AVERAGE, DYNAMICS_NAMES
from pymc_gompertz.model.dynamics.base import Dynamics

DYNAMICS: dict[str, Dynamics] = {
    x: import_module(f"{__name__}.{x}").DYNAMICS for x in DYNAMICS_NAMES
}


def find_dynamics(name: str) -> Dynamics:
    """Return the dynamics that the user named."""
    if name == AVERAGE:
        raise ModelError(
            f"{spell('dynamics', 'average')} mixes the posteriors of several models, so only fit "
            f"and {batch_call()} take it. Choose one of {', '.join(DYNAMICS)}."
        )
    return DYNAMICS[check_choice("dynamics", name, DYNAMICS)]
