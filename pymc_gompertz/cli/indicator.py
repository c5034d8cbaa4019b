"""``pymc-gompertz indicator``."""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.indicator import open_source
from pymc_gompertz.analysis.scheme.publish import (
    Indicators,
    indicator_table,
    make_indicators,
    publish,
)
from pymc_gompertz.analysis.scheme.store import RESULTS
from pymc_gompertz.analysis.trends.words import describe_spans, describe_trend, rate_columns
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.data.totals.groups import ALL

_READING = (
    *("time", "index", "se", "missing", "where", "time_step", "date_format"),
    *("decimal", "delimiter", "encoding", "header", "sheet"),
)


def run(args: Namespace, console: Console) -> None:
    """Work out the indicator of a scheme's folder or of a table, write any files, and print it."""
    inputs.output_paths(args, *RESULTS)
    reading = inputs.given(args, _READING) | (
        {"species": args.species_column} if "species_column" in args else {}
    )
    if Path(args.file).is_dir():
        inputs.refuse_options(args, (*_READING, "species_column"), "This is a scheme's folder")
    source = sys.stdin.buffer if args.file == "-" else args.file
    prob = getattr(args, "prob", 0.95)
    scheme = open_source(source, args.random_seed or 0, prob, args.steps_per_year, **reading)
    console.say(f"Read {inputs.source_name(args)}: {len(scheme.rows):,} species.")
    for note in scheme.notes:
        console.note(note)
    if "species" in args:
        scheme = scheme.only(_chosen(args.species))
    asked = {"base": args.base, "periods": args.period, "steps_per_year": args.steps_per_year}
    asked |= inputs.given(args, ("prob",))
    indicators = make_indicators(scheme, **{k: x for k, x in asked.items() if x is not None})
    if isinstance(reason := indicators[ALL], str):
        raise ValueError(reason)
    paths = []
    if args.out:
        paths = publish(
            scheme, indicators, args.out, args.title or inputs.source_name(args), args.overwrite
        )
    show(scheme, indicators, args, console)
    if paths:
        console.say(f"Wrote {', '.join(map(str, paths))}")


def _chosen(given: list[str]) -> list[str]:
    """Return the names, or the lines of the one file that is named."""
    if len(given) > 1 or not Path(given[0]).is_file():
        return given
    return [line for line in Path(given[0]).read_text("utf-8-sig").splitlines() if line.strip()]


def show(scheme: Scheme, indicators: Indicators, args: Namespace, console: Console) -> None:
    """Print the indicator and each species' trends."""
    whole, trends = indicators[ALL], scheme.table("trend")
    cautions = [whole] if isinstance(whole, str) else list(whole.cautions)
    console.say_cautions(cautions, on_stdout=not args.json)
    if args.json:
        tables = {"trends": trends, "status": scheme.status, "red_list": scheme.table("red_list")}
        tables |= {"indicator": indicator_table(indicators, "index")}
        tables |= {"indicator_trends": indicator_table(indicators, "trend")}
        console.print_json(
            {"cautions": cautions} | {k: x.to_dict("records") for k, x in tables.items()}
        )
        return
    if not isinstance(whole, str):
        print(f"The indicator of {len(whole.species):,} species")
        for _, row in whole.trend.iterrows():
            print(describe_trend(row, whole.index.attrs["prob"], "the indicator"))
        print(describe_spans(whole.index), end="\n\n")
    keys = ["species", *(["group"] if len(scheme.groups) > 1 else [])]
    if len(trends):
        columns = [*keys, "start", "end", *rate_columns(trends), "trend_class"]
        print_table(_with_cautions(trends, columns, args))
    if len(changes := scheme.table("red_list")):
        print("\nRed List change. This informs an assessment under criterion A, and is not one.")
        print_table(
            _with_cautions(
                changes,
                [*keys, "criterion", "years", "percent_change", *changes.filter(regex="^p_")],
                args,
            )
        )


def _with_cautions(table: pd.DataFrame, columns: list[str], args: Namespace) -> pd.DataFrame:
    said = [("see the report" if args.out else " ".join(x)) if x else "" for x in table["cautions"]]
    return table[columns].assign(cautions=said)
