"""``pymc-gompertz inspect``."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.data.cells import listing, quote, text_of
from pymc_gompertz.data.counts import as_count_data, from_survey, has_detection, visits_of
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.timing.grid import step_of
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import DataError, warn


def run(args: Namespace, console: Console) -> None:
    """Print the columns, sites, step, gaps, zeros and first rows."""
    survey = inputs.load_survey(args, console)
    data = from_survey(survey)
    try:
        as_count_data(data)
    except DataError as error:
        warn(f"These data cannot be fitted. {error}")
    counted = visits_of(data).counts
    facts: dict[str, Any] = inputs.data_facts(data) | {
        "columns": dict(survey.columns),
        "sites": [] if data.site is None else data.site.tolist(),
        "time_step": step_of(data.time),
        "n_gaps": np.isnan(data.counts).sum(),
        "n_zeros": (counted == 0).sum(),
    }
    if has_detection(data):
        facts["n_visits"] = len(counted)
    rows = _first_rows(survey, args.rows)
    if args.json:
        console.print_json(facts | {"first_rows": rows.to_dict("records")})
        return
    lines = _in_words(facts, survey, counted)
    for name, text in lines.items():
        print(f"{name:<{max(map(len, lines))}}  {text}")
    if len(rows):
        print()
        exact = rows["count"].map(lambda x: "-" if np.isnan(x) else f"{x:.15g}")
        print_table(rows.assign(count=exact))


def _first_rows(survey: Survey, n: int) -> pd.DataFrame:
    sites = slice(n // len(survey.time) + 2)
    return from_survey(survey.part(sites)).to_frame().head(n)


def _step(time: pd.Index) -> str:
    if time.dtype.kind != "M":
        return f"{step_of(time):g}"
    months = round(12 * (years_in_step(time) or np.nan), 9)
    if months % 1:
        return f"{step_of(time):.4g} days"
    n, unit = (months, "month") if months % 12 else (months / 12, "year")
    return f"1 {unit}" if n == 1 else f"{n:g} {unit}s"


def _in_words(facts: dict[str, Any], survey: Survey, counted: np.ndarray) -> dict[str, str]:
    lines = {}
    for role, names in facts["columns"].items():
        heading = f"{role} columns" if len(names) > 1 else f"{role} column"
        lines["not used" if role == "unused" else heading] = listing(map(quote, names), 20)
    sites = facts["sites"]
    first, last = (text_of(facts[f"{end}_time"]) for end in ("first", "last"))
    extent = f", from {counted.min():.15g} to {counted.max():.15g}" if len(counted) else ""
    if "n_visits" in facts:
        extent = f" in {facts['n_visits']:,} visits{extent}"
    return lines | {
        "sites": f"{len(sites):,}: {listing(map(quote, sites), 10)}" if sites else "one series",
        "times": f"{facts['n_times']:,}, from {first} to {last}",
        "step": _step(survey.time),
        "counts": f"{facts['n_counts']:,}{extent}",
        "zeros": f"{facts['n_zeros']:,}",
        "gaps": f"{facts['n_gaps']:,}",
    }
