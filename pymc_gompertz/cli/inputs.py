"""From a command's options to the library's arguments and the data."""

import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from pymc_gompertz import datasets
from pymc_gompertz._files import check_targets
from pymc_gompertz.cli.console import Console
from pymc_gompertz.data.counts import CountData, as_count_data, as_survey, describe, from_survey
from pymc_gompertz.data.reader import read_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.errors import check_choice
from pymc_gompertz.model import ANY_FAMILY, INDEX_FAMILY
from pymc_gompertz.model.priors import DynamicsPriors, MultiSitePriors, Priors

_NAMES = tuple(field.name for field in fields(Names))
READING = (
    *_NAMES,
    *("missing", "where", "repeats", "absent", "surveys", "time_step", "date_format", "decimal"),
    *("delimiter", "encoding", "header", "sheet"),
)
BY_SITE = ("weights", "by")
MODEL = ("method", "dynamics", "family", "covariates_on")
SAMPLING = (*MODEL, "priors", "draws", "tune", "chains", "cores")
POSTERIOR = (*SAMPLING, "pooling", "year_effect", "shocks", "target_accept", "keep_z", "thin_z")


def given(args: Namespace, names: tuple[str, ...], *, by_site: bool = False) -> dict[str, Any]:
    """Return those of the named options that the user gave, as keyword arguments."""
    options = {name: single(getattr(args, name)) for name in names if name in args}
    if isinstance(options.get("priors"), list):
        options["priors"] = Priors(*options["priors"])
    if isinstance(settings := options.get("priors"), dict):
        kind = MultiSitePriors if by_site else DynamicsPriors
        for name in settings:
            check_choice("Each name in --priors", name, [f.name for f in fields(kind)])
        options["priors"] = kind(**settings)
    if "where" in options:
        options["where"] = {}
        for column, wanted in args.where:
            options["where"].setdefault(column, []).extend(wanted)
    return options


def single(value: Any) -> Any:
    """Unwrap a list of one item."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def refuse_options(args: Namespace, names: tuple[str, ...], reason: str) -> None:
    """Raise if any of the named options, which would have no effect, was given."""
    if unused := [f"--{name.replace('_', '-')}" for name in names if name in args]:
        raise ValueError(f"{reason}, so leave out {', '.join(unused)}.")


def output_paths(args: Namespace, *names: str) -> list[Path]:
    """Return the files to write in ``--out``, having checked that they can be."""
    paths = [args.out / name for name in names] if args.out else []
    check_targets(paths, args.overwrite)
    return paths


def source_name(args: Namespace) -> str:
    """Name the data for a person."""
    if getattr(args, "example", None):
        return "American Redstart"
    return "standard input" if args.file == "-" else Path(args.file).name


def load_survey(args: Namespace, console: Console, *, by_series: bool = False) -> Survey:
    """Read the counts, and say what was read. Options `BY_SITE` become the columns they name."""
    if (args.file is None) == (args.example is None):
        raise ValueError("Give a FILE of counts, or else --example redstart.")
    if args.example:
        refuse_options(args, READING + BY_SITE, "The example is not read from a file")
        survey = as_survey(datasets.redstart())
    else:
        options = given(args, READING)
        if "se" in args or getattr(args, "family", None) in (INDEX_FAMILY, ANY_FAMILY):
            options.setdefault("kind", "index")
        names = Names(**{name: options.pop(name) for name in _NAMES if name in options})
        source = sys.stdin.buffer if args.file == "-" else args.file
        options |= {"by_series": by_series, "site_columns": given(args, BY_SITE)}
        survey = read_survey(source, names, **options)
        vars(args).update(survey.site_values)
    console.say(f"Read {source_name(args)}: {describe(from_survey(survey))}.")
    for note in survey.notes:
        console.note(note)
    return survey


def load_counts(args: Namespace, console: Console) -> CountData:
    """Read counts that can be fitted."""
    return as_count_data(from_survey(load_survey(args, console)))


def data_facts(data: CountData) -> dict[str, Any]:
    """Describe the data for ``--json``."""
    return {
        "n_sites": data.n_sites,
        "n_times": data.n_times,
        "n_counts": data.observed.sum(),
        "first_time": data.time[0],
        "last_time": data.time[-1],
    }
