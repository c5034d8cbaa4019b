"""What has been released keeps working: signatures, command-line flags and saved fits.

To add to the public surface, add its line to released/signatures.txt. Change no line that is there,
except to append an optional keyword argument.
"""

import argparse
import inspect
from pathlib import Path

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz.cli.parser import make_parser
from pymc_gompertz.inference.posterior.results import read_result

RELEASED = Path(__file__).with_name("released")
# Classes that users get back, and never call.
RESULTS = ("MLEResult", "MCEMResult", "MomentResult", "DensityDependenceResult")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )


def members(name, kind):
    for member in sorted({*vars(kind), *inspect.get_annotations(kind)}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def public_surface():
    for name in sorted(pg.__all__):
        value = getattr(pg, name)
        if name == "datasets":
            yield f"datasets.redstart{signature(value.redstart)}"
        elif name == "GompertzProcess":
            yield f"{name}.dist{signature(value.dist)}"
        elif not inspect.isclass(value):
            yield f"{name}{signature(value)}"
        elif issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        elif name in RESULTS:
            yield from members(name, value)
        else:
            yield f"{name}{signature(value.__init__)}"
    yield from members("CountData", pg.CountData)
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield f"pymc-gompertz {name} {' '.join(sorted(command._option_string_actions))}"


def test_the_public_surface_is_the_released_one():
    assert list(public_surface()) == (RELEASED / "signatures.txt").read_text().splitlines()


@pytest.mark.parametrize("name", ["fit-1-series-pymc5.nc", "fit-1-sites-pymc6.nc"])
def test_a_fit_of_format_1_opens_whole(name):
    idata = arviz().from_netcdf(RELEASED / name)
    spec, posterior = read_result(idata)
    counts = np.atleast_2d(spec.data.counts)
    np.testing.assert_array_equal(counts[0], [18, 10, np.nan, 14, 30, 14, 5, 10])
    np.testing.assert_array_equal(np.atleast_2d(spec.data.effort)[0], [1, 2] * 4)
    assert list(spec.data.time) == list(range(2001, 2009))
    assert spec.data.covariate_names == ("rain",)
    if spec.data.site is None:
        assert spec.priors == pg.Priors(0.5, 0.2, 2.0, 50.0)
        assert (spec.family.name, spec.design.on_growth) == ("negative_binomial", True)
    else:
        assert list(spec.data.site) == ["east", "NA"]
        assert spec.pooling == {"theta1": "pooled", "theta2": "pooled", "b": "shared"}
        assert (spec.year_effect, spec.design.on_growth) == (True, False)
    assert dict(posterior.sizes).items() >= {"chain": 2, "draw": 20}.items()
    assert pg.summary(idata)["median"].notna().all()
    future = pg.forecast(idata, 2, effort=1, covariates={"rain": 3}, random_seed=1)
    assert list(future["time"].values) == [2009, 2010]
    assert np.isfinite(future["z"]).all()
