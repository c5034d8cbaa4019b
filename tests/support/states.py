"""A chain's state with its shared unknowns by name."""

from types import SimpleNamespace

import numpy as np

from pymc_gompertz.kernels.state import workspace as w

PLACES = {
    "mu": slice(w.MU, w.SD),
    "sd": slice(w.SD, w.CV),
    "cv": w.CV,
    "ratio_sd": w.ERROR_RATIO_SD,
    "observer_sd": w.OBSERVER_SD,
    "year_sd": w.YEAR_SD,
    "year_atanh_r": w.YEAR_ATANH_R,
    "noise_sd": w.YEAR_NOISE_SD,
    "drift_sd": w.YEAR_DRIFT_SD,
    "coef": slice(w.COEF, None),
}


def named(state):
    shared = {name: state.shared[..., place] for name, place in PLACES.items()}
    return SimpleNamespace(**state._asdict(), **shared)


def make_state(z, sites, year, year_parts, ratios, observers, **shared):
    values = np.hstack([shared[name] for name in PLACES])
    return w.State(z, sites, values, year, year_parts, ratios, observers)
