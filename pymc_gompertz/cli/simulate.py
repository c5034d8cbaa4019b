"""``pymc-gompertz simulate``."""

import sys
from argparse import Namespace

import pymc_gompertz as pg
from pymc_gompertz._files import check_targets, csv_text, csv_writer, write_files
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console
from pymc_gompertz.data.limits import MAX_COUNT
from pymc_gompertz.model import vocabulary

_OPTIONS = ("dynamics", "family", "n_sites", "effort", "shocks", "random_seed")


def run(args: Namespace, console: Console) -> None:
    """Simulate a table that the other commands read with no option but its family."""
    check_targets([args.out] if args.out else [], args.overwrite)
    times = range(args.start, args.start + args.n_times)
    options = inputs.given(args, (*_OPTIONS, *vocabulary.inputs()))
    data = pg.simulate(args.n_times, time=times, **options)
    table = data.to_frame()
    if data.kind == "index":
        table = table.rename(columns={"count": "value"})
    elif table["count"].max() > MAX_COUNT:
        raise ValueError(
            f"The counts pass the limit of {MAX_COUNT:g}. --theta1 is the mean of log abundance, "
            "so 4.6 gives counts near 100."
        )
    else:
        counts = table["count"].astype("Int64")
        table["count"] = counts.astype(object).where(counts.notna(), None)
    if args.out:
        write_files({args.out: csv_writer(table)}, args.overwrite)
        console.say(f"Wrote {args.out}")
    if args.json:
        console.print_json(table.to_dict("list"))
    elif not args.out:
        sys.stdout.write(csv_text(table))
