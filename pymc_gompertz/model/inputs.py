"""The values that a dynamics and a family are given: by the user, or from the data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.dynamics import DYNAMICS, Dynamics
from pymc_gompertz.model.families import FAMILIES, Family
from pymc_gompertz.model.families.surveying import rough_logs

START_SD = 3.0


def start_of(data: CountData) -> dict[str, np.ndarray]:
    """Return a wide start around each site's first count or, if it has none, the others'."""
    logs = rough_logs(data)
    first = np.take_along_axis(logs, data.observed.argmax(axis=-1)[..., None], -1)[..., 0]
    usual = np.nanmedian(first) if data.observed.any() else 0.0
    return {
        "start_mean": np.nan_to_num(first, nan=usual),
        "start_sd": np.full(first.shape, START_SD),
    }


def check_values(
    dynamics: Dynamics,
    family: Family,
    given: Mapping[str, Any],
    start: Mapping[str, Any],
    *,
    edges: bool = False,
    by_site: bool = False,
) -> dict[str, np.ndarray]:
    """Return the user's value of each input, having checked that they gave those and no others."""
    given = {name: value for name, value in given.items() if value is not None}
    wanted = {p.name: p for p in dynamics.inputs + family.parameters}
    for name in given.keys() - wanted.keys():
        owners = [f"{spell('family', k)}" for k, x in FAMILIES.items() if _has(x.parameters, name)]
        owners += [f"{spell('dynamics', k)}" for k, x in DYNAMICS.items() if _has(x.inputs, name)]
        if not owners:
            raise TypeError(f"There is no argument {name!r}. The parameters are {list(wanted)}.")
        raise ModelError(f"{name} belongs to {' or '.join(owners)}. Give both or neither.")
    given = {**start, **given}
    for name, parameter in wanted.items():
        if name not in given:
            owner = family if parameter in family.parameters else dynamics
            kind = "positive " if parameter.limits == (0, math.inf) else ""
            raise ModelError(
                f"The {owner.label} model needs a {kind}{name}: the {parameter.meaning}."
            )
    return {name: p.check(given[name], edges=edges, by_site=by_site) for name, p in wanted.items()}


def _has(parameters: tuple, name: str) -> bool:
    return any(parameter.name == name for parameter in parameters)
