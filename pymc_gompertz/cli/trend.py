"""``pymc-gompertz trend``."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._files import write_files
from pymc_gompertz.analysis.detection import term_effects
from pymc_gompertz.analysis.trends import criterion_e, red_list, tables
from pymc_gompertz.analysis.trends.cautions.gaps import FEWEST_IN_GROUP
from pymc_gompertz.analysis.trends.periods import find_period
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.analysis.trends.windows import Window, window_if_asked
from pymc_gompertz.analysis.trends.words import describe_trend
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.answers import Answers, csv_of
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.cli.forecast import future_covariates
from pymc_gompertz.cli.sampling import load_input, name_model, sample, stop_if_interrupted
from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.posterior.results import read_groups, read_result


def run(args: Namespace, console: Console) -> None:
    """Fit or load, work out the tables for the scheme and each group, write them and say so."""
    asked = {"red_list": args.generation_time, "criterion_e": args.threshold}
    names = ["index", "trend", *filter(asked.get, asked)]
    paths = inputs.output_paths(args, *(f"{name}.csv" for name in names))
    rng, show = np.random.default_rng(args.random_seed), not console.quiet
    data, idata = load_input(args, console)
    window = window_if_asked(data, args.generation_time, args.steps_per_year, args.criterion)
    _check_options(args, data)
    ahead = _covariates(args, data, window)
    if idata is None:
        if data.site is not None and "thin_z" not in args:
            vars(args).setdefault("keep_z", "summary")
        idata = _fit(data, args, console, rng)
        name_model(idata, console)
        totals = read_totals(idata, None, None, "by" in args or None, rng, False)
        parts = _split(totals, args, console, rng)
    else:
        totals = read_totals(idata, None, *_saved_groups(args, idata, data), rng, show)
        parts = [totals.whole()] if totals.groups.by is None else [totals.whole(), totals]
    if (name := parts[0].groups.weights.name) is not None:
        console.note(f"The sites are weighted by {name!r}.")

    found = Answers()
    changes: dict[Any, red_list.RedListResult] = {}
    for part in parts:
        index, cautions = tables.index_table(part, args.base, args.prob)
        if part.groups.by is None:
            whole, index = index, pd.concat({"all": index}, names=["group"])
        found.add("index", index, cautions)
        found.add("trend", *tables.trend_table(part, args.period, args.prob, args.steps_per_year))
        if window:
            results, cautions = red_list.assess(
                part, window, args.prob, ahead.get("red_list"), rng, show
            )
            found.add("red_list", _red_list_table(results), cautions)
            changes = results | changes
        if args.threshold:
            options = (
                args.threshold,
                args.generation_time,
                args.steps_per_year,
                ahead["criterion_e"],
            )
            found.add("criterion_e", *criterion_e.assess(part, *options, rng, show))
    tabled = {name: found.table(name) for name in names}
    if len(parts) == 1:
        tabled["index"] = tabled["index"].drop(columns="group")
    found.say_cautions(console, on_stdout=not args.json)
    if paths:
        write_files(dict(zip(paths, map(csv_of, tabled.values()), strict=True)), args.overwrite)

    spec, posterior = read_result(idata)
    effects = list(term_effects(spec, posterior))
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
        _print(tabled, whole, changes.get("all"), args.prob)
        if effects:
            print("\nThese effects on the count are left out of all the above")
            print(*(effect.describe(args.prob) for effect in effects), sep="\n")
    if paths:
        console.say(f"Wrote {', '.join(map(str, paths))}")


def _check_options(args: Namespace, data: CountData) -> None:
    """Refuse before the fit what would be refused after it."""
    tables.trend_period(data, args.period)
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


def _fit(data: CountData, args: Namespace, console: Console, rng: Any) -> Draws:
    idata = sample(data, args, console, rng, advised=True)
    stop_if_interrupted(console)
    return idata


def _split(totals: TotalDraws, args: Namespace, console: Console, rng: Any) -> list[TotalDraws]:
    """Return the whole and its groups, each fitted alone if it can be.

    In one fit of all the sites, every group is drawn towards the trend of the others.
    """
    weights, by, survey = totals.groups.weights, totals.groups.by, as_survey(totals.fitted.data)
    if by is None:
        return [totals]
    own = {}
    for label in totals.groups.labels:
        if not FEWEST_IN_GROUP <= (rows := (by == label).to_numpy()).sum() < len(rows):
            continue
        options = Namespace(**vars(args) | {"weights": weights[rows], "by": by[rows]})
        with suppress(DataError):  # as when all its counts are zero
            idata = _fit(from_survey(survey.part(rows)), options, console, rng)
            alone = read_totals(idata, None, None, True, rng, False)
            own[label] = alone.in_units_of(totals.fitted, rows)
    if own:
        console.note(
            f"{len(own):,} of the {len(totals.groups.labels):,} groups were fitted alone, so that "
            "each has its own trend. The row for all comes from one fit of every site."
        )
    parts, rest = [totals.whole(), *own.values()], totals.without(list(own))
    return [*parts, rest] if len(rest.groups.labels) else parts


def _saved_groups(args: Namespace, idata: Draws, data: CountData) -> tuple[Any, Any]:
    """Return the weights and the groups: those saved with the fit, or its covariates by name."""
    known, found = read_groups(idata, data), {}
    for option, saved in {"weights": known.weights, "by": known.by}.items():
        name = getattr(args, option, None)
        if name is not None and name.casefold() != str(getattr(saved, "name", None)).casefold():
            if name not in data.covariate_names:
                raise ValueError(
                    f"This fit does not hold the column {name!r}. Give the file of counts "
                    f"instead, or save a fit with --{option}."
                )
            found[option] = name
    return found.get("weights"), found.get("by", known.by)


def _red_list_table(results: dict[Any, red_list.RedListResult]) -> pd.DataFrame:
    rows = [
        {
            "percent_change": x.percent_change,
            "percent_change_lower": x.interval[0],
            "percent_change_upper": x.interval[1],
            **x.probabilities.add_prefix("p_"),
            "years": x.years,
            "start": x.times[0],
            "end": x.times[-1],
            "projected": x.projected,
            "criterion": x.criterion,
        }
        for x in results.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(results), name="group"))


def _print(
    results: dict[str, pd.DataFrame],
    index: pd.DataFrame,
    change: red_list.RedListResult | None,
    prob: float,
) -> None:
    trend = results["trend"]
    print(describe_trend(trend.iloc[0], prob))
    if len(trend) > 1:
        rate = "percent_per_year" if trend["percent_per_year"].notna().all() else "percent_per_step"
        shown = ["group", rate, f"{rate}_lower", f"{rate}_upper", "p_decline", "trend_class"]
        print()
        print_table(trend[shown])
    print(f"\nTotal abundance and its index, with {100 * prob:g}% intervals")
    print_table(index.reset_index())
    if change:
        print(f"\n{red_list.describe_change(change)}")
    if change and len(trend) > 1:
        print()
        print_table(results["red_list"].loc[:, :"p_LC"])
    if (risks := results.get("criterion_e")) is not None:
        below = f"{risks['threshold'].iloc[0]:g}"
        print(f"\nCriterion E: the probability that the total has been below {below} by then")
        print_table(risks.drop(columns=["threshold", "cautions"]))
        print("This informs an assessment, and is not one. It assumes that the same dynamics hold.")
