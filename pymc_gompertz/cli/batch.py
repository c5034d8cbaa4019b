"""``pymc-gompertz batch``."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pymc_gompertz as pg
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.inference.batch.journal import batch_paths
from pymc_gompertz.model import ANY_FAMILY
from pymc_gompertz.model.dynamics.average import find_any_dynamics


def run(args: Namespace, console: Console) -> None:
    """Fit every series, and print the table unless it went to a file."""
    survey = inputs.load_survey(args, console, by_series=True)
    if getattr(args, "family", None) == ANY_FAMILY:
        console.note("Series of whole numbers are fitted as counts instead, and their zeros too.")
    with connect(args.scheduler) as executor:
        table = pg.fit_many(
            survey,
            **inputs.given(args, inputs.SAMPLING),
            steps_per_year=args.steps_per_year,
            executor=executor,
            out=args.out,
            overwrite=args.overwrite,
            random_seed=args.random_seed,
            progressbar=not console.quiet,
        )
    main = [p.name for p in find_any_dynamics(getattr(args, "dynamics", "gompertz")).parameters]
    n_ok, n_warned = (table["status"] == "ok").sum(), (table["warning"] != "").sum()
    if args.json:
        rows = table.reset_index().to_dict("records")
        console.print_json({"n_series": len(table), "n_ok": n_ok, "results": rows})
    elif not args.out:
        table.loc[(table["status"] == "ok") & (table["warning"] != ""), "status"] = (
            "ok, but: " + table["warning"]
        )
        spread = [f"{main[-1]}_{end}" for end in ("lower", "upper", "se")]
        yearly = "percent_per_year" in table and table["percent_per_year"].notna().any()
        rate = "percent_per_year" if yearly else "percent_per_step"
        step = ["time_step"] if table["time_step"].nunique() > 1 else []
        shown = [
            "n_counts",
            *step,
            "family",
            *main,
            *spread,
            rate,
            "trend_class",
            "r_hat",
            "status",
        ]
        print_table(table[[name for name in shown if name in table]].reset_index())
    console.say(
        f"{n_ok:,} of {len(table):,} series are ok, and {n_warned:,} have a warning. "
        + (f"Wrote {batch_paths(args.out)[1]}" if args.out else "--out keeps every column.")
    )
    if table.filter(main).isna().all(axis=None):
        raise ValueError(
            f"No series could be fitted. The commonest reason: {table['status'].mode().iloc[0]}"
        )


def connect(address: str | None) -> AbstractContextManager[Any]:
    """Return a Dask client, or nothing if there is no address."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'pymc-gompertz[dask]'.") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
