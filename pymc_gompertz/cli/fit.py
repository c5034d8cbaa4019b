"""``pymc-gompertz fit``."""

from argparse import Namespace
from contextlib import closing
from importlib import import_module

import pymc_gompertz as pg
from pymc_gompertz._workers import Helper, usable_cores
from pymc_gompertz.cli.console import Console, print_table

# With more sites than this, the terminal gets only what they share.
_MOST_SITES_SHOWN = 8


def run(args: Namespace, console: Console) -> None:
    """Fit, write the files, and print the summary."""
    cores = min(vars(args).get("cores", 2), usable_cores())
    with closing(Helper(alone=not args.out or cores < 2)) as helper:
        helper.start(_get_ready)
        _run(args, console, helper)


def _get_ready() -> None:
    """Load what the report needs. The first time, that compiles the filter beside the sampler."""
    import_module("pymc_gompertz.analysis.report.figures")
    data = pg.datasets.redstart()
    pg.loglik(data, **pg.mle(data).params, pointwise=True)


def _run(args: Namespace, console: Console, helper: Helper) -> None:
    # These take a second, which the helper has for its own.
    from pymc_gompertz._compat import groups_of
    from pymc_gompertz._files import csv_writer, write_files
    from pymc_gompertz.analysis.trends.windows import window_if_asked
    from pymc_gompertz.cli import folders, inputs
    from pymc_gompertz.cli.netcdf import netcdf_writer
    from pymc_gompertz.cli.sampling import sample, stop_if_interrupted
    from pymc_gompertz.data.timing.years import years_in_step

    if args.out and folders.holds_only_a_trend(args.out):
        moved = " and ".join(map(str, folders.make_way(args.out)))
        console.say(f"The trend command's own are now {moved}.")
    paths = inputs.output_paths(args, "summary.csv", "fit.nc", "report.html")
    if args.generation_time and not paths:
        raise ValueError(
            "--generation-time is for the report. Add --out, or use the trend command."
        )
    data = inputs.load_counts(args, console)
    years_in_step(data.time, args.steps_per_year)
    window = window_if_asked(data, args.generation_time, args.steps_per_year, args.criterion)
    idata = sample(data, args, console, args.random_seed)
    all_separate = not any(str(name).endswith("_mu") for name in idata.posterior.data_vars)
    brief = data.n_sites > _MOST_SITES_SHOWN and not all_separate
    table = pg.summary(idata, prob=args.prob, sites=not brief or args.json or bool(paths))

    if paths:
        from pymc_gompertz.analysis.report.page import start_page

        title = args.title or inputs.source_name(args)
        page = start_page(
            idata,
            helper,
            title=title,
            notes=console.notes,
            warnings=console.warnings,
            window=window,
            steps_per_year=args.steps_per_year,
        )
        writers = (
            csv_writer(table.reset_index()),
            netcdf_writer(groups_of(idata)),
            lambda path: path.write_text(page(), "utf-8"),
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
