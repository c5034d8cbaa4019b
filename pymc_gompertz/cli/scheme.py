"""``pymc-gompertz scheme``."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pymc_gompertz as pg
from pymc_gompertz.analysis.scheme.publish import make_indicators
from pymc_gompertz.analysis.scheme.result import contents_of
from pymc_gompertz.analysis.scheme.row import OK
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.batch import connect
from pymc_gompertz.cli.console import Console
from pymc_gompertz.cli.indicator import show
from pymc_gompertz.data.cells import listing
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.reader import open_with
from pymc_gompertz.data.species import find_species, values_by_species
from pymc_gompertz.data.tables import words

_OPTIONS = (
    *("species", "by", "weights", "family", "covariates_on", "draws", "tune", "chains", "cores"),
    *("criterion", "steps_per_year", "prob", "out", "overwrite", "random_seed"),
)


def run(args: Namespace, console: Console) -> None:
    """Fit every species, write any files, and print the indicator and the trends."""
    with connect(args.scheduler) as executor:
        result = pg.fit_scheme(
            sys.stdin.buffer if args.file == "-" else args.file,
            **inputs.given(args, inputs.READING + _OPTIONS),
            periods=args.period,
            base=args.base,
            generation_time=_generation_times(args.generation_time),
            title=args.title or inputs.source_name(args),
            executor=executor,
            progressbar=not console.quiet,
        )
    scheme, status = contents_of(result), result.status["status"]
    console.say(f"Read {inputs.source_name(args)}: {len(status):,} species.")
    for note in scheme.notes:
        console.note(note)
    if not (status == OK).any():
        raise ValueError(f"No species has results. The commonest reason: {status.mode().iloc[0]}")
    show(scheme, make_indicators(scheme), args, console)
    if args.out:
        console.say(f"Wrote the tables in {args.out}, and the report, {args.out / 'report.html'}")


def _generation_times(given: str | None) -> Any:
    """Return a number, a column's name, or the years by species from a file."""
    if given is None or is_number(given):
        return given and float(given.replace(",", "."))
    if not Path(given).is_file():
        return given
    table = open_with(given, {})[0]
    species = find_species(table, None)
    numbers = [c for c in table.columns if c is not species and c.mostly(is_number)]
    named = [c for c in numbers if words.mentions(c.name, frozenset(["generation"]))] or numbers
    if len(named) != 1:
        raise ValueError(
            f"{given} must have a column named species and one named generation_time. It has "
            f"{listing(table.columns)}."
        )
    return values_by_species(table, named[0].number, "generation_time")
