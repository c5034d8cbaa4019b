"""Draws of a hand-written model that all have the same values, so that its answers are known."""

import numpy as np
import xarray as xr

import pymc_gompertz as pg
from pymc_gompertz._compat import make_draws
from tests.support.monte_carlo import LIMIT

N = 4000
Z = np.array([1.0, 0.2, 1.9, 0.8, 3.0])
YEARS = {"year": range(2001, 2006), "plot": ["a", "b", "c"]}


def pinned(model, **values):
    """Return draws that all have these values, and z as above."""
    variables = {}
    for name, value in ({"z": Z} | values).items():
        dims = model.named_vars_to_dims.get(name) or [f"{name}_{i}" for i in range(np.ndim(value))]
        variables[name] = (
            ("chain", "draw", *dims),
            np.broadcast_to(value, (1, N, *np.shape(value))),
        )
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    return make_draws({"posterior": xr.Dataset(variables, coords)})


def process(**options):
    return pg.GompertzProcess("z", 1.0, 0.5, -0.4, **({"shape": 5} | options))


def ahead(model, draws, horizon=3, **options):
    return pg.forecast(draws, horizon, model=model, random_seed=0, **options)


def added(future):
    """Return what log abundance adds to z, in the first draw."""
    return (np.log(future["abundance"]) - future["z"]).values[0, 0]


def assert_normal(draws, mean, variance):
    standard = (draws.values[0] - mean) / np.sqrt(variance)
    assert np.abs(standard.mean(axis=0)).max() < LIMIT / np.sqrt(N)
    assert np.abs(standard.var(axis=0) - 1).max() < LIMIT * np.sqrt(2 / N)
