"""The commands and their options.

An option that stands for an argument of the library has that name, and is absent unless given,
so that the library's default applies.
"""

import argparse
import math
from collections.abc import Callable, Container, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pymc_gompertz._version import __version__
from pymc_gompertz.cli import values
from pymc_gompertz.model import ANY_FAMILY, AVERAGE, DYNAMICS_NAMES, FAMILY_NAMES

Parser = argparse.ArgumentParser
# What an option takes: its reader, and its name in the help. A tuple of words is a choice.
_SHARE = {"type": values.between(0, 1), "metavar": "P"}
_WHOLE, _POSITIVE_WHOLE = ({"type": values.whole(least), "metavar": "N"} for least in (0, 1))
_NUMBERS = {"type": values.numbers, "metavar": "VALUES"}
_COLUMNS = {"type": values.names, "action": "extend", "metavar": "COLUMN"}
_YEARS = {"type": values.between(0, math.inf), "default": None}
_FLAG = {"action": "store_true"}
# The commands that fit the model of `fit_trend`.
_ADVISED = ("trend", "forecast", "scheme")
_YEAR_EFFECT = "--year-effect"
_TITLE = "of the report (default: the file's name)"


def with_flags_closed(argv: Sequence[str]) -> list[str]:
    """Keep a bare ``--year-effect`` from taking the next word, such as the file, for its value."""
    return [
        f"{word}={values.TRUE}"
        if word.startswith("--y") and _YEAR_EFFECT.startswith(word) and following != "walk"
        else word
        for word, following in zip_longest(argv, argv[1:])
    ]


def make_parser(wanted: Container[str] | None = None) -> Parser:
    """Return the parser, with the options of all the commands or of those `wanted`."""
    parser = Parser(
        prog="pymc-gompertz",
        description="Fit the Gompertz population model to counts or indices over time.",
        epilog="Try: pymc-gompertz fit --example redstart. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for add in (_inspect, _fit, _mle, _trend, _forecast, _scheme, _indicator, _batch, _simulate):
        name, (purpose, example) = add.__name__[1:], _ABOUT[add.__name__[1:]]
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"pymc-gompertz {name}{'' if name == 'simulate' else ' FILE'} [options]",
            epilog=f"Example: pymc-gompertz {name} {example}",
            argument_default=argparse.SUPPRESS,
        )
        if wanted is None or name in wanted:
            add(command)
    return parser


_ABOUT = {
    "inspect": ("show what would be read from a file, without fitting", "counts.csv"),
    "fit": ("draw from the posterior, for one series or many sites", "counts.csv --out results"),
    "mle": ("estimate one series by maximum likelihood", "counts.csv --count wolves"),
    "trend": ("give the trend, the index and Red List change", "sites.csv --by habitat --out all"),
    "forecast": ("forecast abundance, counts and extinction risk", "results/fit.nc --threshold 5"),
    "scheme": ("give every species' trends, an indicator and a report", "birds.csv --out birds"),
    "indicator": ("combine species' indices into one", "birds --species Linnet,Skylark"),
    "batch": ("fit every series in a file alone, resumably", "birds.csv --site species --out all"),
    "simulate": ("draw counts from the model", "--theta1 2 --theta2 0.2 --b -0.5"),
}


def _group(command: Parser, *heading: str) -> Callable[..., None]:
    """Return a function that adds an option, given its meaning and what it takes."""
    group = command.add_argument_group(*heading)

    def add(name: str, meaning: str, takes: Any = None, **more: Any) -> None:
        if isinstance(takes, tuple):
            takes = {"choices": takes, "type": lambda text: text.replace("-", "_")}
        if more.get("default"):
            meaning += " (default: %(default)s)"
        group.add_argument(name, help=meaning, **(takes or {}) | more)

    return add


def _inspect(command: Parser) -> None:
    _reading(command)
    add = _group(command, "output")
    add("--rows", "how many rows of counts to show", _WHOLE, default=10)
    add("--json", "print one JSON object", _FLAG, default=False)
    add("--quiet", "no notes; warnings stay", _FLAG, default=False)


def _fit(command: Parser) -> None:
    _reading(command)
    _posterior(command)
    _totals(command, "the trend, for the report and for the trend command")
    add = _output(command, "DIR", "write summary.csv, fit.nc and report.html in this folder")
    add("--prob", "of the credible intervals", _SHARE, default=0.95)
    add("--title", _TITLE, default=None)


def _mle(command: Parser) -> None:
    _reading(command)
    add = _model(command)
    add("--method", "how to maximise (default: exact)", ("exact", "mcem"))
    kinds = ("profile", "wald", "bootstrap", "none")
    add("--interval", "the kind of confidence interval", kinds, default="profile")
    add = _output(command, "DIR", "write summary.csv, abundance.csv and mle.nc in this folder")
    add("--prob", "of the confidence intervals", _SHARE, default=0.95)


def _trend(command: Parser) -> None:
    add = _totals(command, "the trend")
    _periods(add, "from the first count to the last")
    add("--smooth", "add the smoothed index, and when it rose or fell", _FLAG, default=False)
    _threshold(add, "add criterion E: the risks that the total falls below this")
    _future_covariates(add)
    _reading(command, "; or a fit.nc that the fit command wrote")
    _posterior(command)
    add = _output(
        command, "DIR", "write the tables, index.png, report.html and fit.nc in this folder"
    )
    add("--prob", "of the credible intervals", _SHARE, default=0.95)
    add("--title", _TITLE, default=None)


def _scheme(command: Parser) -> None:
    years = {"metavar": "YEARS|COLUMN|FILE", "default": None}
    add = _totals(command, "the scheme", years)
    add("--species", "the species; or give a column for each with --count", metavar="COLUMN")
    _periods(add, "all the years, and the last ten")
    _reading(command, example=False)
    add = _group(command, "the model, which is that of the trend command")
    add("--family", "the error in the counts (default: negative_binomial)", FAMILY_NAMES)
    add("--covariates-on", "what they add to (default: growth)", ("growth", "level"))
    _scheduler(_sampling(command, priors=False))
    meaning = (
        "store each species here as it finishes, then the tables and report.html; rerun to resume"
    )
    add = _output(command, "DIR", meaning)
    add("--prob", "of the credible intervals", _SHARE, default=0.95)
    add("--title", _TITLE, default=None)


def _indicator(command: Parser) -> None:
    add = _group(command, "the indicator")
    add("file", "a scheme's folder, or a table of species, year, index and se", metavar="FILE")
    meaning = "those to use, or a file with one on each line (default: all)"
    add("--species", meaning, _COLUMNS, metavar="NAMES")
    _periods(add, "those of the scheme; for a table, all the years and the last ten")
    _steps_per_year(add)
    add = _group(command, "a table", "Its columns are found by name, unless they are given.")
    for name in ("species-column", "time", "index", "se"):
        add(f"--{name}", f"the {name.removesuffix('-column')}", metavar="COLUMN")
    add("--missing", "such as 999: no value", _COLUMNS, metavar="CODE")
    _where(add)
    _formats(add)
    add = _output(command, "DIR", "write the tables and report.html in this folder")
    add("--prob", "of the intervals (default: 0.95, or the scheme's)", _SHARE)
    add("--title", _TITLE, default=None)


def _periods(add: Callable[..., None], default: str) -> None:
    span = {"type": values.period, "metavar": "FIRST..LAST", "default": None}
    add("--period", f"of a trend; may be repeated (default: {default})", span, action="append")
    add("--base", "one time, or several, at which the index is 1 (default: the first count)", span)


def _scheduler(add: Callable[..., None]) -> None:
    meaning = "run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786"
    add("--scheduler", meaning, metavar="ADDRESS", default=None)


def _totals(command: Parser, heading: str, years: Any = None) -> Callable[..., None]:
    add = _group(command, heading)
    add("--by", "each site's group, such as its habitat; several are combined", _COLUMNS)
    add("--weights", "what each site's abundance is multiplied by", metavar="COLUMN")
    add(
        "--generation-time",
        "add the Red List's change and categories",
        years or _YEARS | {"metavar": "YEARS"},
    )
    meaning = "the past, the future, or both (default: A2, or A4 if the counts are too short)"
    add("--criterion", meaning, choices=("A2", "A3", "A4"), type=str.upper, default=None)
    _steps_per_year(add)
    return add


def _steps_per_year(add: Callable[..., None]) -> None:
    add("--steps-per-year", "for times that are not years, seasons or dates", _YEARS, metavar="N")


def _threshold(add: Callable[..., None], meaning: str) -> None:
    add("--threshold", meaning, type=values.between(0, math.inf), metavar="ABUNDANCE", default=None)


def _future_covariates(add: Callable[..., None]) -> None:
    meaning = "once for each covariate; or mean, to hold all at their past means; or trend"
    takes = {"type": values.future_covariate, "action": "append", "metavar": "NAME=VALUES"}
    add("--future-covariates", meaning, takes, default=None)


def _forecast(command: Parser) -> None:
    add = _group(command, "the future")
    add("--horizon", "time steps ahead", _POSITIVE_WHOLE, default=10)
    _threshold(add, "add the risk that abundance, per unit of effort, has been below this")
    add(
        "--total",
        "the forecast and the risk of the sites' total, not of each",
        _FLAG,
        default=False,
    )
    meaning = "one number, or one for each step, such as 2,2,3 (default: the median so far)"
    add("--future-effort", meaning, _NUMBERS, default=None)
    _future_covariates(add)
    _reading(command, "; or a fit.nc that the fit command wrote")
    _posterior(command)
    add = _output(command, "DIR", "write forecast.csv and the draws, forecast.nc, in this folder")
    add("--prob", "of the forecast intervals", _SHARE, default=0.9)


def _batch(command: Parser) -> None:
    _reading(command)
    add = _model(command, average=True)
    add("--method", "how to fit (default: gibbs)", ("gibbs", "mle"))
    _steps_per_year(add)
    _scheduler(_sampling(command))
    _output(command, "DIR", "store rows here as they finish, then results.csv; rerun to resume")


def _simulate(command: Parser) -> None:
    from pymc_gompertz.model.vocabulary import inputs

    add = _model(command, covariates=False)
    for name, parameter in inputs().items():
        add(f"--{name.replace('_', '-')}", parameter.meaning.replace("%", "%%"), _NUMBERS)
    add("--n-times", "the length of each series", _POSITIVE_WHOLE, default=30)
    add("--n-sites", "or give a value for each site, as in --theta1 1,2", _POSITIVE_WHOLE)
    add("--effort", "one number, or one for each time", _NUMBERS)
    add("--start", "the first time, such as 1990", _WHOLE, metavar="TIME", default=1)
    _output(command, "FILE", "write the CSV here, and not to standard output")


def _reading(command: Parser, alternative: str = "", *, example: bool = True) -> None:
    add = _group(
        command,
        "the counts",
        "Columns go by name, or by number from 1; separate several with commas. The time, count "
        "and site are found if their names say so, or they have no rival.",
    )
    meaning = f"CSV, TSV, text, xlsx, xls or ods; - for standard input{alternative}"
    add("file", meaning, metavar="FILE", **{"nargs": "?", "default": None} if example else {})
    if example:
        add("--example", "use built-in counts instead", ("redstart",), default=None)
    add("--time", "years, dates or seasons; or year,month,day, year,week or year,quarter", _COLUMNS)
    add("--count", 'several columns, or "*" for all, are a site each', _COLUMNS)
    add("--site", "the sites, plots or species", _COLUMNS)
    add("--effort", "hours, area, traps or durations, or START,END; used only if named", _COLUMNS)
    add("--covariates", "numbers or categories; used only if named", _COLUMNS)
    add("--detection", "what changes the count and not abundance: method, month, ...", _COLUMNS)
    add("--observer", "who counted", _COLUMNS)
    meaning = "counts (default), an index or estimates (default if lognormal), or natural logs"
    add("--kind", meaning, ("count", "index", "log"))
    add("--se", "the known standard errors of an index or of estimates", _COLUMNS)
    add("--se-scale", "whether those are of the values or of their logs", ("natural", "log"))
    add("--limits", "confidence limits, in place of --se", _COLUMNS, metavar="LOWER,UPPER")
    add("--limits-prob", "the probability between them (default: 0.95)", _SHARE)
    add("--missing", "such as 999: no value", _COLUMNS, metavar="CODE")
    _where(add)
    meaning = "several rows for a site and time are visits (sum; max for the peak), or parts of one"
    add("--repeats", meaning, ("refuse", "sum", "parts", "max"))
    add("--absent", "what a time without a row means (default: gap)", ("gap", "zero"))
    meaning = "the visits made, so that one without a row is a zero: a file, a sheet, or self"
    add("--surveys", meaning, metavar="FILE")
    _formats(add)


def _where(add: Callable[..., None]) -> None:
    meaning = "keep only these rows; may be repeated, and VALUE may be a range, 1990..2010"
    add("--where", meaning, type=values.condition, action="append", metavar="COLUMN=VALUE")


def _formats(add: Callable[..., None]) -> None:
    meaning = "a number; or year, quarter, month, fortnight, week, day, or such as '10 days'"
    add("--time-step", meaning, type=values.time_step, metavar="STEP")
    add("--date-format", "such as %%d/%%m/%%Y", metavar="FORMAT")
    add("--decimal", "the decimal mark, . or ,", (".", ","), metavar="MARK")
    add("--delimiter", "a character, tab or space", type=values.delimiter, metavar="CHAR")
    add("--encoding", "such as cp1251", metavar="NAME")
    add("--header", "the row of column names, or none", type=values.header, metavar="ROW")
    add("--sheet", "of a workbook", metavar="NAME")


def _model(
    command: Parser, *, covariates: bool = True, average: bool = False
) -> Callable[..., None]:
    add = _group(command, "the model")
    advised = command.prog.endswith(_ADVISED)
    default = "average for one series, else gompertz_trend" if advised else "gompertz"
    names = (*DYNAMICS_NAMES, AVERAGE) if average else DYNAMICS_NAMES
    add(
        "--dynamics",
        f"how abundance changes: {', '.join(names)} (default: {default})",
        names,
        metavar="NAME",
    )
    default = "negative_binomial" if advised else "poisson"
    meaning = f"the error in the counts (default: {default}, or lognormal for an index)"
    if command.prog.endswith("batch"):
        add("--family", f"{meaning}; auto picks for each series", (*FAMILY_NAMES, ANY_FAMILY))
    else:
        add("--family", meaning, FAMILY_NAMES)
        meaning = f"allow rare sudden jumps (default: {'yes' if advised else 'no'})"
        add("--shocks", meaning, action=argparse.BooleanOptionalAction)
    if covariates:
        add("--covariates-on", "what they add to (default: growth)", ("growth", "level"))
    return add


def _sampling(command: Parser, *, priors: bool = True) -> Callable[..., None]:
    add = _group(command, "sampling")
    meaning = (
        "auto (default), paper or PHI1,PHI2,ETA1,ETA2; or as trend_scale=0.1 or theta1_mu=0:20"
    )
    if priors:
        add("--priors", meaning, type=values.priors)
    advised = command.prog.endswith(_ADVISED)
    draws, tune = ("as the index needs", "500, or 120 for many sites") if advised else (2000, 1000)
    add("--draws", f"kept from each chain (default: {draws})", _POSITIVE_WHOLE)
    add("--tune", f"warm-up draws (default: {tune})", _WHOLE)
    add("--chains", "(default: 4)", _POSITIVE_WHOLE)
    add("--cores", "(default: all)", _POSITIVE_WHOLE)
    return add


def _posterior(command: Parser) -> None:
    add = _model(command, average=True)
    advised = command.prog.endswith(_ADVISED)
    default = "trend=shared,b=shared,error=pooled" if advised else "pooled"
    meaning = f"of sites: pooled, shared or separate; or such as b=shared (default: {default})"
    add("--pooling", meaning, type=values.pooling)
    meaning = "add a fluctuation that all sites share; or, with walk, a path that can turn"
    takes = {"nargs": "?", "const": True, "type": values.year_effect, "metavar": "walk"}
    add(_YEAR_EFFECT, f"{meaning} (default: walk)" if advised else meaning, takes)
    if advised:
        add("--no-year-effect", "add neither", action="store_false", dest="year_effect")
    add = _sampling(command)
    add("--method", "the sampler (default: gibbs)", ("gibbs", "paper", "nuts"))
    add("--target-accept", "for nuts", _SHARE)
    add("--keep-z", "summary saves memory with many sites", ("all", "summary"))
    add("--thin-z", "keep log abundance at every Nth draw", _POSITIVE_WHOLE)


def _output(command: Parser, kind: str, meaning: str) -> Callable[..., None]:
    add = _group(command, "output")
    add("--out", meaning, type=Path, metavar=kind, default=None)
    add("--overwrite", "replace an earlier result", _FLAG, default=False)
    add("--json", "print one JSON object", _FLAG, default=False)
    add("--quiet", "no notes or progress; warnings stay", _FLAG, default=False)
    add("--seed", "make the result repeatable", _WHOLE, dest="random_seed", default=None)
    return add
