"""Whether a user has selected some of a fit's sites or times, and what then still holds."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.parameters import MEAN, TREND
from pymc_gompertz.model.spec import ModelSpec

_REMEDY = (
    "Pass the whole fit, and choose by its options, such as period, by and weights; or fit that "
    "part of the counts."
)


class Selection(NamedTuple):
    """Whether there are other `sites`, a `later_start` or an `earlier_end` than were fitted."""

    sites: bool = False
    later_start: bool = False
    earlier_end: bool = False

    def check_process(self, spec: ModelSpec) -> None:
        """Refuse to use the process, if its parameters belong to what was cut away."""
        # A trend is measured from the middle time, and a covariate from its mean.
        centred_in_time = {MEAN, TREND} <= set(spec.dynamics.roles)
        moved = self.later_start and centred_in_time
        if self.earlier_end or moved or (any(self) and spec.data.covariate_names):
            raise ModelError(
                f"This is a selection from a fit, whose parameters describe the whole. {_REMEDY}"
            )


def selection_of(constants: xr.Dataset, posterior: xr.Dataset) -> Selection:
    """Return what was selected, having refused what cannot be read. Format 2 did not record it."""
    if "n_times" not in constants:
        return Selection()
    times = np.atleast_1d(constants["time_position"].values)
    sites = "n_sites" in constants and not np.array_equal(
        constants["site_position"].values, np.arange(constants["n_sites"].item())
    )
    found = Selection(sites, bool(times[0] > 0), bool(times[-1] < constants["n_times"].item() - 1))
    one_site = "n_sites" in constants and constants["site_position"].size < 2
    faults = {
        "times that do not follow each other": len(times) < 2 or (np.diff(times) != 1).any(),
        "one site of several": one_site,
        "an earlier end than that of its last abundance": found.earlier_end
        and "z_last" in posterior,
        "part of its visits": any(found) and "visit_cell" in constants,
    }
    for fault, holds in faults.items():
        if holds:
            raise ModelError(f"This selection from a fit has {fault}. {_REMEDY}")
    return found
