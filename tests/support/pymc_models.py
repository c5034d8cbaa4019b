"""Short ways to write and sample PyMC models in tests."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of

# Runs a graph in Python: slow, but there is nothing to compile.
UNCOMPILED = Mode(linker="py", optimizer=None)


def conjugate_parameters(phi1=3.0, phi2=1.0, eta1=1.0, eta2=4.0):
    b = pm.Uniform("b", -2, 0)
    theta2 = pm.InverseGamma("theta2", phi1, phi2)
    return pm.Normal("theta1", eta1, pt.sqrt(eta2 * theta2)), theta2, b


def conjugate_process(n_times, **priors):
    return pg.GompertzProcess("z", *conjugate_parameters(**priors), shape=n_times)


def sample(step=None, *, draws=2000, tune=300, chains=2, cores=1, random_seed=1, **options):
    """Return the groups of pm.sample's result, by default from GompertzGibbs."""
    options = {"progressbar": False, "compute_convergence_checks": False, **options}
    idata = pm.sample(
        draws,
        step=step or pg.GompertzGibbs(),
        tune=tune,
        chains=chains,
        cores=cores,
        random_seed=random_seed,
        **options,
    )
    return groups_of(idata)


def start_of(model):
    """Return PyMC's initial point, without compiling."""
    with pytensor.config.change_flags(mode=UNCOMPILED):
        return model.initial_point()


def walk(step, point, n):
    """Call a step n times, and return each variable's transformed draws as one chain."""
    points = [point := step.step(point)[0] for _ in range(n)]
    return {name: np.array([[p[name] for p in points]]) for name in point}
