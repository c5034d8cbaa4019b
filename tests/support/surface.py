"""What a release promises: its signatures, the names in its results, and the files that it saves.

To record a release in tests/released/VERSION, with its package first on the path:
python tests/support/surface.py
"""

import argparse
import contextlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.analysis.trends.red_list import RedListResult
from pymc_gompertz.cli.main import main
from pymc_gompertz.cli.parser import make_parser

RELEASED = Path(__file__).resolve().parents[1] / "released"
# Classes that users get back, and never call.
RESULTS = ("MLEResult", "MCEMResult", "MomentResult", "DensityDependenceResult")
BRIEF = {"draws": 20, "tune": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
COUNTS = np.array([[18, 10, np.nan, 14, 30, 14, 5, 10], [7, 9, 12, 8, 15, 11, 6, 4]])
YEARS = np.arange(2001, 2009)
SITES = pg.CountData(COUNTS, time=YEARS, site=["east", "west"])


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )


def _members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(pg.__name__)]
    names = {x for base in ours for x in (*vars(base), *inspect.get_annotations(base))}
    for member in sorted(names):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}{_signature(value) if inspect.isroutine(value) else ''}"


def _later_results():
    if hasattr(pg, "fit_scheme"):
        for function in (pg.fit_scheme, pg.multi_species_indicator):
            kind = inspect.signature(function).return_annotation
            yield from _members(kind.__name__, kind)


def signatures():
    """Yield a line for each public call, attribute, command and option with a choice of values."""
    for name in sorted(pg.__all__):
        value = getattr(pg, name)
        if name == "datasets":
            yield f"datasets.redstart{_signature(value.redstart)}"
        elif name.endswith("Process"):
            yield f"{name}.dist{_signature(value.dist)}"
        elif not inspect.isclass(value):
            yield f"{name}{_signature(value)}"
        elif issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        elif name in RESULTS:
            yield from _members(name, value)
        else:
            yield f"{name}{_signature(value.__init__)}"
    yield from _members("RedListResult", RedListResult)
    yield from _later_results()
    yield from _members("CountData", pg.CountData)
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        options = command._option_string_actions
        yield f"pymc-gompertz {name} {' '.join(sorted(options))}"
        for flag in sorted(options):
            if options[flag].choices:
                yield f"pymc-gompertz {name} {flag}: {' '.join(sorted(options[flag].choices))}"


def saved_fits():
    """Return fits that between them store every kind of data and every group."""
    index = pg.CountData(COUNTS[1] / 7, time=YEARS, kind="index", se=0.1, se_scale="log")
    totals = {"keep_z": "summary", "weights": [1, 3], "by": ["wood", "farm"]}
    return {
        "index": pg.fit(index, dynamics="gompertz_trend", **BRIEF),
        "totals": pg.fit(SITES, dynamics="exponential", year_effect=True, **totals, **BRIEF),
    }


def names_in_results(folder):
    """Return the columns, variables and JSON keys of each kind of result. Files go in `folder`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = _from_calls() | _from_steps() | _from_commands(folder)
    return dict(pair for label, result in results.items() for pair in _names(label, result))


def _names(label, result):
    if isinstance(result, pd.DataFrame):
        yield f"{label} columns", list(map(str, result.columns))
    elif isinstance(result, list):
        if result and isinstance(result[0], dict):
            yield from _names(f"{label} row", result[0])
    elif isinstance(result, dict):
        yield f"{label} keys", sorted(result)
        for name, value in result.items():
            yield from _names(f"{label} {name}", value)
    elif hasattr(result, "posterior"):
        for name, group in groups_of(result).items():
            yield from _names(f"{label} {name}", group)
    elif hasattr(result, "data_vars"):
        yield f"{label} variables", sorted(map(str, result.data_vars))


def _from_calls():
    one, seed = pg.datasets.redstart(), {"random_seed": 1}
    idata, sites = pg.fit(one, **BRIEF), pg.fit(SITES, year_effect=True, **BRIEF)
    average = pg.fit(one, dynamics="average", family="negative_binomial", **BRIEF)
    result = pg.mle(one)
    return {f"fit of {name}": fit for name, fit in saved_fits().items()} | {
        "fit": idata,
        "fit by the paper's method": pg.fit(one, method="paper", **BRIEF),
        "fit of sites": sites,
        "fit of an average": average,
        "summary": pg.summary(idata),
        "compare_dynamics": pg.compare_dynamics(average),
        "abundance_index": pg.abundance_index(sites, **seed),
        "population_trend": pg.population_trend(sites, **seed),
        "forecast": pg.forecast(idata, 2, **seed),
        "extinction_risk": pg.extinction_risk(idata, 2, 2, **seed),
        "residuals": pg.residuals(idata, **seed),
        "check_residuals": pg.check_residuals(idata, **seed),
        "posterior_predictive": pg.posterior_predictive(idata, **seed),
        "check_predictions": pg.check_predictions(idata, **seed),
        "with_log_likelihood": pg.with_log_likelihood(idata, draws=5),
        "conf_int": result.conf_int(method="wald"),
        "smoothed": result.smoothed(),
        "to_inference_data": result.to_inference_data(draws=5, **seed),
        "density_dependence_test": pg.density_dependence_test(SITES, replicates=19, **seed),
        "fit_many": pg.fit_many([one], **BRIEF),
        "fit_many by mle": pg.fit_many([one], method="mle"),
        "to_frame": SITES.to_frame(),
    }


def _from_steps():
    import pymc as pm

    def stats(step):
        return pm.sample(step=step, compute_convergence_checks=False, **BRIEF)["sample_stats"]

    with pg.build_model(COUNTS[1]):
        found = {
            "GompertzGibbs": stats(pg.GompertzGibbs()),
            "the paper's steps": stats([pg.LatentStep(), pg.CollapsedStep()]),
        }
    with pm.Model():
        z = pg.RandomWalkProcess("z", pm.HalfCauchy("sd", 1) ** 2, 2.0, shape=8)
        noise = pm.StudentT("noise", nu=4, sigma=0.1, shape=8)
        pm.Poisson("y", pm.math.exp(z + noise), observed=COUNTS[1])
        return found | {"GompertzGibbs with its NUTS": stats(pg.GompertzGibbs())}


def _from_commands(folder):
    SITES.to_frame().to_csv(folder / "sites.csv", index=False)
    brief = "--draws 20 --tune 50 --chains 2 --cores 1 --seed 1"
    lines = {
        "inspect": "sites.csv",
        "fit": f"--example redstart --dynamics average {brief} --out fit",
        "mle": "--example redstart --out mle",
        "trend": f"sites.csv --generation-time 1 {brief} --out trend",
        "forecast": "fit/fit.nc --threshold 2 --seed 1 --out forecast",
        "batch": f"sites.csv {brief} --out batch",
        "simulate": "--theta1 2 --theta2 0.2 --b -0.5 --n-sites 2 --seed 1",
    }
    found = {}
    for command, line in lines.items():
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
            assert main([command, *line.split(), "--json", "--quiet"]) == 0
        found[f"{command} --json"] = json.loads(out.getvalue())
        if "--out" in line:
            found[f"{command} --out"] = {
                path.name: pd.read_csv(path) if path.suffix == ".csv" else None
                for path in sorted((folder / command).iterdir())
                if not path.name.startswith(".")
            }
    return found


def record(folder):
    """Write down what this version promises."""
    folder.mkdir(exist_ok=True)
    (folder / "signatures.txt").write_text("".join(f"{line}\n" for line in signatures()))
    with tempfile.TemporaryDirectory() as scratch:
        names = names_in_results(Path(scratch))
        journal = Path(scratch, "batch/journal.jsonl").read_text()
    lines = (f"{json.dumps(label)}: {json.dumps(x)}" for label, x in names.items())
    (folder / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "journal.jsonl").write_text(journal)
    for name, idata in saved_fits().items():
        idata.to_netcdf(folder / f"{name}.nc")
        pg.population_trend(idata, random_seed=1).to_csv(folder / f"{name}-trend.csv", index=False)


if __name__ == "__main__":
    record(RELEASED / pg.__version__)
