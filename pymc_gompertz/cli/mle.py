"""``pymc-gompertz mle``."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz._files import csv_writer, write_files
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.cli.netcdf import netcdf_writer
from pymc_gompertz.errors import warn


def run(args: Namespace, console: Console) -> None:
    """Estimate, write the files, and print the table."""
    paths = inputs.output_paths(args, "summary.csv", "abundance.csv", "mle.nc")
    data = inputs.load_counts(args, console)
    if data.site is not None:
        raise pg.DataError(
            f"mle takes one series, and these data hold {data.n_sites:,} sites. Choose one with "
            "--where or --count, fit each alone with batch --method mle, or all together with fit."
        )
    rng, show = np.random.default_rng(args.random_seed), not console.quiet
    result = pg.mle(
        data, **inputs.given(args, (*inputs.MODEL, "shocks")), random_seed=rng, progressbar=show
    )
    ends = pd.DataFrame()
    if args.interval != "none":
        ends = result.conf_int(args.prob, method=args.interval, random_seed=rng, progressbar=show)
    estimates = pd.DataFrame({"estimate": result.params, "se": result.se, **ends})
    table = pd.concat([estimates, result.derived]).rename_axis("parameter").reset_index()
    if paths:
        _write(paths, result, table, args, rng)

    if args.json:
        console.print_json(
            {
                "params": result.params.to_dict(),
                "se": result.se.to_dict(),
                "loglik": result.loglik,
                "aic": result.aic,
                "converged": result.converged,
                "status": result.status,
                "conf_int": ends.to_dict("index"),
                "interval": args.interval,
                "prob": args.prob,
                "derived": result.derived.to_dict("index"),
                "data": inputs.data_facts(data),
            }
        )
    else:
        intervals = "" if ends.empty else f" and {100 * args.prob:g}% {args.interval} intervals"
        print(f"Maximum-likelihood estimates{intervals}")
        print_table(table)
        print(f"log-likelihood {result.loglik:.4f}, AIC {result.aic:.2f}, status {result.status}")
    if paths:
        console.say(f"Wrote {', '.join(str(path) for path in paths if path.exists())}")


def _write(
    paths: list[Path],
    result: pg.MLEResult,
    table: pd.DataFrame,
    args: Namespace,
    rng: np.random.Generator,
) -> None:
    summary, abundance, draws = paths
    writers: dict[Path, Callable[[Path], object]] = {
        summary: csv_writer(table),
        abundance: csv_writer(result.smoothed(args.prob).rename_axis("time").reset_index()),
    }
    try:
        idata = result.to_inference_data(random_seed=rng)
        writers[draws] = netcdf_writer(groups_of(idata))
    except pg.ModelError:
        warn(f"{draws.name} is not written: these estimates have no normal approximation.")
    write_files(writers, args.overwrite)
    if args.overwrite and draws not in writers:
        draws.unlink(missing_ok=True)  # it would pass for this result's
