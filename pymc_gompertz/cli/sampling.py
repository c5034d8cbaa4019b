"""Getting a posterior, for the commands that need one."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pymc_gompertz as pg
from pymc_gompertz._compat import Draws
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console
from pymc_gompertz.cli.netcdf import is_netcdf, load_fit
from pymc_gompertz.data.counts import describe
from pymc_gompertz.errors import InterruptedWarning
from pymc_gompertz.inference.posterior.results import read_result


def load_input(args: Namespace, console: Console) -> tuple[pg.CountData, Draws | None]:
    """Return the counts, and their fit if the file is a saved one."""
    if args.example or not args.file or not is_netcdf(Path(args.file)):
        return inputs.load_counts(args, console), None
    inputs.refuse_options(args, inputs.READING + inputs.POSTERIOR, "This file is fitted already")
    idata = load_fit(Path(args.file))
    data = read_result(idata)[0].data
    console.say(f"Read the fit in {inputs.source_name(args)}: {describe(data)}.")
    return data, idata


def sample(data: pg.CountData, args: Namespace, console: Console, random_seed: Any) -> Draws:
    """Call `fit` with the command's options."""
    options = inputs.given(args, inputs.POSTERIOR + inputs.BY_SITE, by_site=data.site is not None)
    return pg.fit(data, **options, random_seed=random_seed, progressbar=not console.quiet)


def stop_if_interrupted(console: Console) -> None:
    """Raise again the Ctrl-C that `fit` answered with the draws so far."""
    if any(isinstance(warning, InterruptedWarning) for warning in console.warnings):
        raise KeyboardInterrupt
