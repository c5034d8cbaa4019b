"""``pymc-gompertz trend``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz._files import write_files
from pymc_gompertz.analysis.detection import term_effects
from pymc_gompertz.analysis.trends import criterion_e, red_list, tables
from pymc_gompertz.analysis.trends.answers import Answers, csv_of
from pymc_gompertz.analysis.trends.parts import apart_from_all, fit_parts
from pymc_gompertz.analysis.trends.periods import find_period
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.analysis.trends.windows import Window, window_if_asked
from pymc_gompertz.analysis.trends.words import describe_spans, describe_trend, rate_columns
from pymc_gompertz.cli import folders, inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.cli.forecast import future_covariates
from pymc_gompertz.cli.netcdf import netcdf_writer
from pymc_gompertz.cli.sampling import (
    is_saved_fit,
    load_input,
    name_model,
    sample,
    stop_if_interrupted,
)
from pymc_gompertz.data.counts import CountData, describe
from pymc_gompertz.data.tables.columns import as_list
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.data.totals.groups import ALL, make_groups
from pymc_gompertz.inference.posterior.results import read_groups, read_result

_SMOOTHED = ["smoothed", "smoothed_lower", "smoothed_upper", "direction"]


def run(args: Namespace, console: Console) -> None:
    """Fit or load, work out the tables for the scheme and each group, write them and say so."""
    asked = {"red_list": args.generation_time, "criterion_e": args.threshold}
    names = ["index", "trend", *filter(asked.get, asked)]
    own = folders.trend_names(args.out, new_fit=not is_saved_fit(args))
    paths = inputs.output_paths(args, *(f"{name}.csv" for name in names), *own)
    rng, show = np.random.default_rng(args.random_seed), not console.quiet
    data, idata = load_input(args, console)
    window = window_if_asked(data, args.generation_time, args.steps_per_year, args.criterion)
    _check_options(args, data)
    ahead = _covariates(args, data, window)
    if idata is None:
        idata, parts = _fit(data, args, console, rng)
    else:
        weights, by = _saved_groups(args, idata, data)
        totals = read_totals(idata, None, weights, by, rng, show)
        parts = [totals.whole()] if totals.groups.by is None else [totals.whole(), totals]
    if (name := parts[0].groups.weights.name) is not None:
        console.note(f"The sites are weighted by {name!r}.")

    found, smooth = Answers(), args.smooth or bool(paths)  # the figure and the page show it anyway
    for part in parts:
        found.add_trends(
            part, args.base, args.period or [None], args.prob, args.steps_per_year, smooth
        )
        if window:
            found.add_red_list(part, window, args.prob, ahead.get("red_list"), rng, show)
        if args.threshold:
            options = (
                args.threshold,
                args.generation_time,
                args.steps_per_year,
                ahead["criterion_e"],
            )
            found.add("criterion_e", *criterion_e.assess(part, *options, rng, show))
    tabled = {name: found.table(name) for name in names}
    unasked = [*([] if args.smooth else _SMOOTHED), *(["group"] if len(parts) == 1 else [])]
    tabled["index"] = tabled["index"].drop(columns=unasked, errors="ignore")
    console.say_cautions(found.cautions, on_stdout=not args.json)

    spec, posterior = read_result(idata)
    effects = list(term_effects(spec, posterior))
    described = [effect.describe(args.prob) for effect in effects]
    if paths:
        writers = [
            *map(csv_of, tabled.values()),
            *_writers(found, idata, data, described, args, console),
        ]
        write_files(dict(zip(paths, writers, strict=False)), args.overwrite)
    if args.json:
        facts: dict[str, Any] = {"dynamics": spec.dynamics.name, "prob": args.prob}
        rows = {name: table.to_dict("records") for name, table in tabled.items()}
        if effects:
            rows["detection"] = [
                {"term": x.label, "contrast": x.contrast, **x.interval(args.prob)} for x in effects
            ]
        console.print_json(
            {"cautions": found.cautions} | rows | facts | {"data": inputs.data_facts(data)}
        )
    else:
        _print(tabled, found.whole.drop(columns=unasked, errors="ignore"), found.change, args.prob)
        if effects:
            print(
                "\nThese effects on the count are left out of all the above", *described, sep="\n"
            )
    if paths:
        console.say(f"Wrote {', '.join(map(str, paths))}")


def _writers(
    found: Answers,
    idata: Draws,
    data: CountData,
    effects: list[str],
    args: Namespace,
    console: Console,
) -> list[Callable[[Path], object]]:
    """Return those of the figure, the page and the fit."""
    from pymc_gompertz.analysis.report.trend_page import render_trend, save_figure

    page = render_trend(
        found,
        args.prob,
        title=args.title or inputs.source_name(args),
        description=describe(data),
        effects=effects,
        notes=console.notes,
        warnings=map(str, console.warnings),
    )
    return [
        partial(save_figure, found.whole),
        lambda path: path.write_text(page, "utf-8"),
        netcdf_writer(groups_of(idata)),
    ]


def _check_options(args: Namespace, data: CountData) -> None:
    """Refuse before the fit what would be refused after it."""
    for period in args.period or [None]:
        tables.trend_period(data, period)
    find_period(data, args.base, "base")
    years_in_step(data.time, args.steps_per_year)


def _covariates(args: Namespace, data: CountData, window: Window | None) -> dict[str, Any]:
    """Return the future covariates of each table that needs some. Lists go as far as any does."""
    horizons = {}
    if window and window.horizon(data) and (window.criterion != "A2" or args.future_covariates):
        horizons["red_list"] = window.horizon(data)
    if args.threshold:
        ends = criterion_e.find_horizons(data, args.generation_time, args.steps_per_year)
        horizons["criterion_e"] = int(ends["steps"].max())
    if not horizons:
        return {}
    data.future_times(longest := max(horizons.values()))
    given = future_covariates(args, data, longest)
    if not isinstance(given, dict):
        return dict.fromkeys(horizons, given)
    return {
        table: {name: np.atleast_1d(x)[:horizon] for name, x in given.items()}
        for table, horizon in horizons.items()
    }


def _fit(
    data: CountData, args: Namespace, console: Console, rng: Any
) -> tuple[Draws, list[TotalDraws]]:
    options = {k: x for k, x in vars(args).items() if k not in inputs.BY_SITE}

    def fit(counts: CountData, **totals: Any) -> Draws:
        kept = {} if counts.site is None or "thin_z" in args else {"keep_z": "summary"}
        idata = sample(counts, Namespace(**kept | options | totals), console, rng, advised=True)
        stop_if_interrupted(console)
        return idata

    groups = make_groups(data, getattr(args, "weights", None), getattr(args, "by", None))
    idata, parts, notes = fit_parts(data, groups, fit, rng)
    name_model(idata, console)
    for note in notes:
        console.note(note)
    return idata, parts


def _saved_groups(args: Namespace, idata: Draws, data: CountData) -> tuple[Any, Any]:
    """Return the weights and the groups: those saved with the fit, or its covariates by name."""
    known, found = read_groups(idata, data), {}
    for option, saved in {"weights": known.weights, "by": known.by}.items():
        name = ",".join(as_list(getattr(args, option, None))) or None
        if name is not None and name.casefold() != str(getattr(saved, "name", None)).casefold():
            if name not in data.covariate_names:
                raise ValueError(
                    f"This fit does not hold the column {name!r}. Give the file of counts "
                    f"instead, or save a fit with --{option}."
                )
            found[option] = name
    by = make_groups(data, by=found["by"]).by if "by" in found else known.by
    return found.get("weights"), apart_from_all(by)


def _print(
    results: dict[str, pd.DataFrame],
    index: pd.DataFrame,
    change: red_list.RedListResult | None,
    prob: float,
) -> None:
    trend = results["trend"]
    whole = trend[trend["group"] == ALL]
    print(*(describe_trend(row, prob) for _, row in whole.iterrows()), sep="\n")
    if "direction" in index:
        print(describe_spans(index))
    if grouped := len(trend) > len(whole):
        ends = ["start", "end"] if len(whole) > 1 else []
        shown = ["group", *ends, *rate_columns(trend), "p_decline", "trend_class"]
        print()
        print_table(trend[shown])
    print(f"\nTotal abundance and its index, with {100 * prob:g}% intervals")
    print_table(index.reset_index())
    if change:
        print(f"\n{red_list.describe_change(change)}")
    if change and grouped:
        print()
        print_table(results["red_list"].loc[:, :"p_LC"])
    if (risks := results.get("criterion_e")) is not None:
        below = f"{risks['threshold'].iloc[0]:g}"
        print(f"\nCriterion E: the probability that the total has been below {below} by then")
        print_table(risks.drop(columns=["threshold", "cautions"]))
        print("This informs an assessment, and is not one. It assumes that the same dynamics hold.")
