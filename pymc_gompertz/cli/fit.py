"""``pymc-gompertz fit``."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pymc_gompertz as pg
from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz._files import csv_writer, write_files
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.ahead import compiling_the_filter
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.cli.netcdf import is_netcdf, load_fit, netcdf_writer
from pymc_gompertz.data.counts import describe
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import InterruptedWarning
from pymc_gompertz.inference.posterior.results import read_result

# With more sites than this, the terminal gets only what they share.
_MOST_SITES_SHOWN = 8


def run(args: Namespace, console: Console) -> None:
    """Fit, write the files, and print the summary."""
    paths = inputs.output_paths(args, "summary.csv", "fit.nc", "report.html")
    if args.generation_time and not paths:
        raise ValueError(
            "--generation-time is for the report. Add --out, or use the trend command."
        )
    data = inputs.load_counts(args, console)
    years_in_step(data.time, args.steps_per_year)
    if args.generation_time:
        from pymc_gompertz.analysis.trends.red_list import find_window

        find_window(data, args.generation_time, args.steps_per_year)  # to fail before the fit
    with compiling_the_filter() if paths else nullcontext():  # the report needs it
        idata = sample(data, args, console, args.random_seed)
    all_separate = not any(str(name).endswith("_mu") for name in idata.posterior.data_vars)
    brief = data.n_sites > _MOST_SITES_SHOWN and not all_separate
    table = pg.summary(idata, prob=args.prob, sites=not brief or args.json or bool(paths))

    if paths:
        from pymc_gompertz.analysis.report import render_report

        title = args.title or inputs.source_name(args)
        page = render_report(
            idata,
            title=title,
            notes=console.notes,
            warnings=console.warnings,
            generation_time=args.generation_time,
            steps_per_year=args.steps_per_year,
        )
        writers = (
            csv_writer(table.reset_index()),
            netcdf_writer(groups_of(idata)),
            lambda path: path.write_text(page, "utf-8"),
        )
        write_files(dict(zip(paths, writers, strict=True)), args.overwrite)

    averaged = "dynamics" in idata.posterior.coords
    if args.json:
        console.print_json(
            {
                "params": table["median"].to_dict(),
                "summary": table.to_dict("index"),
                "prob": args.prob,
                "data": inputs.data_facts(data),
            }
            | ({"dynamics": pg.compare_dynamics(idata).to_dict("index")} if averaged else {})
        )
    else:
        shown = pg.summary(idata, prob=args.prob, sites=False) if brief and paths else table
        print(f"Posterior medians and {100 * args.prob:g}% credible intervals")
        print_table(shown.reset_index())
        if averaged:
            print("\nProbability of each dynamics, and its range if a prior is halved or doubled")
            print_table(pg.compare_dynamics(idata).iloc[:, :-1].reset_index())
        if brief:
            console.say("Each site's own rows are in --json, and in the summary.csv of --out.")
    if paths:
        console.say(f"Wrote {paths[0]}, {paths[1]} and the report, {paths[2]}")
    stop_if_interrupted(console)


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
