"""The options for NUTS in a call of ``pm.sample``."""

import sys
from typing import Any

_CALLERS = ("assign_step_methods", "sample")


def sample_keywords() -> dict[str, Any] | None:
    """Return the step options of the ``pm.sample`` that is asking for the caller's variables.

    PyMC hands ``target_accept`` only to a NUTS of its own making, and raises an error if it makes
    none. There is no hook for another step, so this looks up the stack. Should PyMC change, nothing
    is found and that error stands.
    """
    asker = sys._getframe(2)
    caller = asker.f_back
    if caller is None or (asker.f_code.co_name, caller.f_code.co_name) != _CALLERS:
        return None
    found = caller.f_locals.get("kwargs")
    from_pymc = caller.f_globals.get("__name__") == "pymc.sampling.mcmc"
    return found if from_pymc and isinstance(found, dict) else None
