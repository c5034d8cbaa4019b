"""The commands and their options.

An option that stands for an argument of the library has that name, and is absent unless given,
so that the library's default applies.
"""

import argparse
import math
from collections.abc import Container
from pathlib import Path
from typing import Any

from pymc_gompertz._version import __version__
from pymc_gompertz.cli import values
from pymc_gompertz.model import DEFAULT_FAMILY, DYNAMICS_NAMES, FAMILY_NAMES

_SHARE = values.between(0, 1)
_PRIORS = "auto (default), paper or PHI1,PHI2,ETA1,ETA2; for sites, as theta1_mu=0:20,theta1_sd=5"


def make_parser(wanted: Container[str] | None = None) -> argparse.ArgumentParser:
    """Return the parser, with the options of all the commands or of those `wanted`."""
    parser = argparse.ArgumentParser(
        prog="pymc-gompertz",
        description="Fit the Gompertz population model to counts over time.",
        epilog="Try: pymc-gompertz fit --example redstart. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, add, purpose, example in (
        (
            "fit",
            _fit,
            "draw from the posterior, for one series or many sites",
            "counts.csv --out results",
        ),
        ("mle", _mle, "estimate one series by maximum likelihood", "counts.csv --count wolves"),
        (
            "forecast",
            _forecast,
            "forecast abundance, counts and extinction risk",
            "results/fit.nc --horizon 20 --threshold 5",
        ),
        (
            "batch",
            _batch,
            "fit every series in a file alone, resumably",
            "birds.csv --site species --out results",
        ),
        ("simulate", _simulate, "draw counts from the model", "--theta1 2 --theta2 0.2 --b -0.5"),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"pymc-gompertz {name}{' FILE' * (name != 'simulate')} [options]",
            epilog=f"Example: pymc-gompertz {name} {example}",
            argument_default=argparse.SUPPRESS,
        )
        if wanted is None or name in wanted:
            add(command)
    return parser


def _fit(command: argparse.ArgumentParser) -> None:
    _reading(command)
    _posterior(command)
    output = _output(command, "DIR", "write summary.csv, fit.nc and report.html in this folder")
    output("--prob", type=_SHARE, default=0.95, help="of the credible intervals (default: 0.95)")
    output("--title", default=None, help="of the report (default: the file's name)")


def _mle(command: argparse.ArgumentParser) -> None:
    _reading(command)
    add = _model(command)
    add("--method", choices=("exact", "mcem"), help="how to maximise (default: exact)")
    add(
        "--interval",
        choices=("profile", "wald", "bootstrap", "none"),
        default="profile",
        help="the kind of confidence interval (default: profile)",
    )
    output = _output(command, "DIR", "write summary.csv, abundance.csv and mle.nc in this folder")
    output("--prob", type=_SHARE, default=0.95, help="of the confidence intervals (default: 0.95)")


def _forecast(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the future").add_argument
    add(
        "--horizon",
        type=values.whole(1),
        default=10,
        metavar="N",
        help="time steps ahead (default: 10)",
    )
    add(
        "--threshold",
        type=values.between(0, math.inf),
        default=None,
        metavar="ABUNDANCE",
        help="add the risk that abundance, per unit of effort, has been below this",
    )
    add(
        "--future-effort",
        type=values.numbers,
        default=None,
        metavar="VALUES",
        help="one number, or one for each step, such as 2,2,3 (default: the median so far)",
    )
    add(
        "--future-covariates",
        type=values.future_covariate,
        action="append",
        default=None,
        metavar="NAME=VALUES",
        help="once for each covariate; or the word mean, to hold all at their past means",
    )
    _reading(command, "; or a fit.nc that the fit command wrote")
    _posterior(command)
    output = _output(
        command, "DIR", "write forecast.csv and the draws, forecast.nc, in this folder"
    )
    output("--prob", type=_SHARE, default=0.9, help="of the forecast intervals (default: 0.9)")


def _batch(command: argparse.ArgumentParser) -> None:
    _reading(command)
    _model(command)("--method", choices=("gibbs", "mle"), help="how to fit (default: gibbs)")
    add = _sampling(command)
    add(
        "--scheduler",
        default=None,
        metavar="ADDRESS",
        help="run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786",
    )
    _output(command, "DIR", "store rows here as they finish, then results.csv; rerun to resume")


def _simulate(command: argparse.ArgumentParser) -> None:
    from pymc_gompertz.model.inputs import every_input

    add = command.add_argument_group("the model").add_argument
    add("--n-times", type=values.whole(1), default=30, metavar="N", help="(default: 30)")
    _dynamics_and_family(add)
    for name, parameter in every_input().items():
        add(f"--{name.replace('_', '-')}", type=values.numbers, help=parameter.meaning)
    add(
        "--n-sites",
        type=values.whole(1),
        metavar="N",
        help="or give a value for each site, as in --theta1 1,2",
    )
    add("--effort", type=values.numbers, metavar="VALUES", help="one number, or one for each time")
    add(
        "--start",
        type=values.whole(0),
        default=1,
        metavar="TIME",
        help="the first time, such as 1990 (default: 1)",
    )
    _output(command, "FILE", "write the CSV here, and not to standard output")


def _reading(command: argparse.ArgumentParser, alternative: str = "") -> None:
    add = command.add_argument_group(
        "the counts",
        "Columns go by name, or by number from 1; separate several with commas. The time, count "
        "and site are found where only one choice makes sense.",
    ).add_argument
    add(
        "file",
        nargs="?",
        default=None,
        metavar="FILE",
        help=f"CSV, TSV, text or xlsx; - for standard input{alternative}",
    )
    add("--example", choices=("redstart",), default=None, help="use built-in counts instead")
    for option, meaning in (
        ("time", "years, dates or seasons; or the year, month and day columns"),
        ("count", "several columns, or '*' for all, are a site each"),
        ("site", "the sites, plots or species"),
        ("effort", "hours, area, traps or the like; used only if named"),
        ("covariates", "used only if named"),
    ):
        add(f"--{option}", type=values.names, action="extend", metavar="COLUMN", help=meaning)
    add(
        "--missing",
        type=values.names,
        action="extend",
        metavar="CODE",
        help="such as 999: no value",
    )
    add(
        "--where",
        type=values.condition,
        action="append",
        metavar="COLUMN=VALUE",
        help="keep only these rows; may be repeated, and VALUE may be a range, 1990..2010",
    )
    add(
        "--repeats",
        choices=("refuse", "sum"),
        help="sum adds up several visits to a site at one time",
    )
    add(
        "--time-step",
        type=values.time_step,
        metavar="STEP",
        help="a number; or year, quarter, month, fortnight, week or day",
    )
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--delimiter", type=values.delimiter, metavar="CHAR", help="a character, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--header", type=values.header, metavar="ROW", help="the row of column names, or none")
    add("--sheet", metavar="NAME", help="of a workbook")


def _dynamics_and_family(add: Any) -> None:
    for option, choices, meaning in (
        ("--dynamics", DYNAMICS_NAMES, "how abundance changes (default: gompertz)"),
        ("--family", FAMILY_NAMES, f"the error in the counts (default: {DEFAULT_FAMILY})"),
    ):
        add(option, choices=choices, type=lambda text: text.replace("-", "_"), help=meaning)


def _model(command: argparse.ArgumentParser) -> Any:
    add = command.add_argument_group("the model").add_argument
    _dynamics_and_family(add)
    add("--covariates-on", choices=("growth", "level"), help="what they add to (default: growth)")
    return add


def _sampling(command: argparse.ArgumentParser) -> Any:
    add = command.add_argument_group("sampling").add_argument
    add("--priors", type=values.priors, help=_PRIORS)
    add("--draws", type=values.whole(1), metavar="N", help="kept from each chain (default: 2000)")
    add("--tune", type=values.whole(0), metavar="N", help="warm-up draws (default: 1000)")
    add("--chains", type=values.whole(1), metavar="N", help="(default: 4)")
    add("--cores", type=values.whole(1), metavar="N", help="(default: all)")
    return add


def _posterior(command: argparse.ArgumentParser) -> None:
    add = _model(command)
    add(
        "--pooling",
        type=values.pooling,
        help="of sites: pooled (default), shared or separate; or such as b=shared",
    )
    add("--year-effect", action="store_true", help="add a fluctuation that all sites share")
    add = _sampling(command)
    add("--method", choices=("gibbs", "paper", "nuts"), help="the sampler (default: gibbs)")
    add("--target-accept", type=_SHARE, metavar="P", help="for nuts")
    add("--keep-z", choices=("all", "summary"), help="summary saves memory with many sites")
    add("--thin-z", type=values.whole(1), metavar="N", help="keep log abundance at every Nth draw")


def _output(command: argparse.ArgumentParser, kind: str, meaning: str) -> Any:
    add = command.add_argument_group("output").add_argument
    add("--out", type=Path, default=None, metavar=kind, help=meaning)
    add("--overwrite", action="store_true", default=False, help="replace an earlier result")
    add("--json", action="store_true", default=False, help="print one JSON object")
    add("--quiet", action="store_true", default=False, help="no notes or progress; warnings stay")
    add(
        "--seed",
        dest="random_seed",
        type=values.whole(0),
        default=None,
        metavar="N",
        help="make the result repeatable",
    )
    return add
