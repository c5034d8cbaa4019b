"""Getting a posterior, for the commands that need one."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pymc_gompertz as pg
from pymc_gompertz._compat import Draws
from pymc_gompertz._spelling import spell
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console
from pymc_gompertz.cli.netcdf import is_netcdf, load_fit
from pymc_gompertz.data.counts import describe
from pymc_gompertz.errors import InterruptedWarning
from pymc_gompertz.inference.posterior.results import read_result


def is_saved_fit(args: Namespace) -> bool:
    """Tell whether the command's file is a fit, and not counts."""
    return not args.example and bool(args.file) and is_netcdf(Path(args.file))


def load_input(args: Namespace, console: Console) -> tuple[pg.CountData, Draws | None]:
    """Return the counts, and their fit if the file is a saved one."""
    if not is_saved_fit(args):
        return inputs.load_counts(args, console), None
    inputs.refuse_options(args, inputs.READING + inputs.POSTERIOR, "This file is fitted already")
    idata = load_fit(Path(args.file))
    data = read_result(idata)[0].data
    console.say(f"Read the fit in {inputs.source_name(args)}: {describe(data)}.")
    return data, idata


def sample(
    data: pg.CountData,
    args: Namespace,
    console: Console,
    random_seed: Any,
    *,
    advised: bool = False,
) -> Draws:
    """Call `fit` with the command's options; or `fit_trend`, if that is `advised` and can be."""
    options = inputs.given(args, inputs.POSTERIOR + inputs.BY_SITE, by_site=data.site is not None)
    fit: Any = pg.fit_trend if advised and options.get("method") != "paper" else pg.fit
    return fit(data, **options, random_seed=random_seed, progressbar=not console.quiet)


def name_model(idata: Draws, console: Console) -> None:
    """Say which model a command chose, as the options that would give it."""
    options = read_result(idata)[0].options
    if pooling := ",".join(map("=".join, options.pop("pooling").items())):
        options["pooling"] = pooling
    del options["covariates_on"]
    flags = " ".join(spell(name, value) for name, value in options.items() if value)
    console.note(f"The model is that of {flags}.")


def stop_if_interrupted(console: Console) -> None:
    """Raise again the Ctrl-C that `fit` answered with the draws so far."""
    if any(isinstance(warning, InterruptedWarning) for warning in console.warnings):
        raise KeyboardInterrupt
