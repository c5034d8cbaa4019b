"""How often shocks come, and how large they are.

One series seldom holds more than one, so these are fixed and not fitted. Anderson et al. (2017)
found sudden changes in about one population in 25, most of them falls. With these figures, real
outcomes fall below the 1% quantile of a forecast about as often as they should.
"""

import pandas as pd

from pymc_gompertz._spelling import fit_call, spell
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.process import Shocks

YEARLY = Shocks(probability=0.02, mean=-0.5, variance=0.8**2)


def step_length(time: pd.Index) -> float:
    """Return the years in a step. Times that do not tell are taken for years."""
    return years_in_step(time) or 1.0


def shocks_of(option: object, time: pd.Index) -> Shocks | None:
    """Return the shocks of one step of these times, if the user's option asks for any."""
    if option not in (True, False):
        raise ModelError(
            f"shocks must be True or False; got {option!r}. {spell('shocks', True)} allows rare "
            "sudden jumps in abundance."
        )
    if not option:
        return None
    calm = (1 - YEARLY.probability) ** step_length(time)
    return YEARLY._replace(probability=min(1 - calm, 0.5))


def refuse_shocks(option: object) -> None:
    """Say that maximum likelihood cannot take them, if the user's option asks for any."""
    if option:
        raise ModelError(
            "Maximum likelihood cannot take shocks: the exact likelihood would have to sum over "
            f"all their times. Use {fit_call()} with {spell('shocks', True)}, or omit them."
        )
