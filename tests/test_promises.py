"""What has been released keeps working: signatures, command-line flags and saved fits.

released/signatures.txt is the surface as released, and never changes until the next release. Lines
that are new since, or have gained optional arguments, go in unreleased.txt.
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
UNRELEASED = RELEASED.with_name("unreleased.txt")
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


def key(line):
    return " ".join(line.split()[:2]) if line.startswith("pymc-") else line.split("(")[0]


def lines_of(path):
    return {key(line): line for line in path.read_text().splitlines()}


def keeps_working(old, new):
    """Whether every call or command line that `old` allows means the same under `new`."""
    if "(" not in old:
        return set(old.split()) <= set(new.split())
    before, after = (
        inspect.signature(eval(f"lambda {line[line.index('(') + 1 : -1]}: 0")).parameters
        for line in (old, new)
    )
    positional = [
        [p.name for p in each.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        for each in (before, after)
    ]
    added = [p for name, p in after.items() if name not in before and p.kind != p.VAR_KEYWORD]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(k in after and p.default in (p.empty, after[k].default) for k, p in before.items())
        and all(p.default is not p.empty for p in added)
    )


def test_the_public_surface_is_the_released_one_and_what_was_added_on_purpose():
    released, added = lines_of(RELEASED / "signatures.txt"), lines_of(UNRELEASED)
    assert {key(line): line for line in public_surface()} == released | added
    assert [k for k in released.keys() & added if not keeps_working(released[k], added[k])] == []


@pytest.mark.parametrize(
    "new",
    ["f(b, a, *, c=1)", "f(a, b, *, c=2)", "f(a, b)", "f(a, b, *, c=1, d)", "f(a, *, b, c=1)"],
)
def test_a_break_would_be_noticed(new):
    assert keeps_working("f(a, b, *, c=1)", "f(a, b=0, *, d=0, c=1, **more)")
    assert not keeps_working("f(a, b, *, c=1)", new)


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


@pytest.mark.parametrize("name", ["fit-2-average-pymc5.nc", "fit-2-sites-pymc6.nc"])
def test_a_fit_of_format_2_opens_whole(name):
    idata = arviz().from_netcdf(RELEASED / name)
    spec = read_result(idata)[0]
    np.testing.assert_array_equal(
        np.atleast_2d(spec.data.counts)[0], [18, 10, np.nan, 14, 30, 14, 5, 10]
    )
    if spec.data.site is None:
        assert (spec.family.name, spec.priors) == (
            "negative_binomial",
            pg.DynamicsPriors(b_lower=-1),
        )
        assert pg.compare_dynamics(idata)["probability"].sum() == pytest.approx(1)
    else:
        assert (spec.dynamics.name, spec.year_effect) == ("exponential", True)
    assert np.isfinite(pg.forecast(idata, 2, effort=1, covariates={"rain": 3})["z"]).all()
