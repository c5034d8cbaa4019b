"""``pymc-gompertz forecast``."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pymc_gompertz as pg
from pymc_gompertz._files import write_files
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.analysis.forecast import risk_table
from pymc_gompertz.analysis.trends.answers import Answers, csv_of
from pymc_gompertz.analysis.trends.cautions import risk_cautions
from pymc_gompertz.cli import inputs
from pymc_gompertz.cli.console import Console, print_table
from pymc_gompertz.cli.netcdf import netcdf_writer
from pymc_gompertz.cli.sampling import load_input, name_model, sample, stop_if_interrupted
from pymc_gompertz.data.totals.groups import Groups
from pymc_gompertz.inference.posterior.results import read_groups, read_result
from pymc_gompertz.inference.suitability import last_counted
from pymc_gompertz.model import AVERAGE


def run(args: Namespace, console: Console) -> None:
    """Fit or load, forecast, write the files, and print a row for each future time."""
    paths = inputs.output_paths(args, "forecast.csv", "forecast.nc")
    rng, show = np.random.default_rng(args.random_seed), not console.quiet
    data, idata = load_input(args, console)
    data.future_times(args.horizon)
    effort = _per_step(args.future_effort, "--future-effort", args.horizon)
    covariates = future_covariates(args, data, args.horizon)
    if idata is None:
        idata = sample(data, args, console, rng, advised=True)
        stop_if_interrupted(console)
        name_model(idata, console)
    dynamics = read_result(idata)[0].dynamics.name
    chances = pg.compare_dynamics(idata)["probability"] if dynamics == AVERAGE else None
    if chances is not None:
        listed = ", ".join(f"{name} {p:.0%}" for name, p in chances.items())
        console.note(
            f"The forecast is the average of five dynamics: {listed}. --dynamics chooses one."
        )
    if (counted := last_counted(data)) is not None:
        last, end = (times[-1:].astype(str)[0] for times in (counted, data.time))
        console.note(f"The last count was in {last}, so abundance up to {end} is a projection too.")

    future = pg.forecast(
        idata, args.horizon, effort=effort, covariates=covariates, random_seed=rng, progressbar=show
    )
    whole = Groups(read_groups(idata, data).weights) if args.total else None
    fitted, found = read_fit(idata), Answers()
    table = _quantiles(_added_up(future, whole), args.prob)
    if args.threshold is None:
        cautions = risk_cautions(fitted, whole)
    else:
        options = args.threshold, args.horizon, covariates, rng, show
        risk, cautions = risk_table(fitted, whole, *options)
        table["risk"] = risk["probability"]
    found.add("forecast", table, cautions)
    console.say_cautions(found.cautions, on_stdout=not args.json)
    table = found.table("forecast")
    if paths:
        write_files(
            {paths[0]: csv_of(table), paths[1]: netcdf_writer({"/": future})}, args.overwrite
        )

    if args.json:
        console.print_json(
            {
                "cautions": found.cautions,
                "forecast": table.to_dict("records"),
                "dynamics": dynamics,
                "prob": args.prob,
                "threshold": args.threshold,
                "total": args.total,
                "data": inputs.data_facts(data),
            }
        )
    else:
        basis = "" if chances is None else ", from the average of five dynamics"
        of = " of the sites' total" if args.total and data.site is not None else ""
        print(f"Forecast medians and {100 * args.prob:g}% intervals{of}{basis}")
        print_table(table.drop(columns="cautions"))
        if args.threshold is not None:
            print(f"risk: the probability that abundance has been below {args.threshold:g} by then")
    if paths:
        console.say(f"Wrote {paths[0]}, {paths[1]}")


def _per_step(values: list[float] | None, option: str, horizon: int) -> Any:
    if values is not None and len(values) not in (1, horizon):
        raise ValueError(
            f"{option} needs 1 value, or {horizon}, one for each step; got {len(values)}."
        )
    return inputs.single(values)


def future_covariates(args: Namespace, data: pg.CountData, horizon: int) -> Any:
    """Return what ``--future-covariates`` says, as `forecast` takes it."""
    given, names = args.future_covariates or [], data.covariate_names
    if not names:
        if given:
            raise ValueError("The model has no covariates, so leave out --future-covariates.")
        return None
    if given in (["mean"], ["trend"]):
        return given[0]
    values = (
        {} if "mean" in given or "trend" in given else {name.casefold(): x for name, x in given}
    )
    names = tuple(x for x in names if x.casefold() in values or _changes(data, x))
    if (given and not values) or set(values) != {name.casefold() for name in names}:
        listed = ", ".join(map(repr, names or data.covariate_names))
        raise ValueError(
            f"The forecast needs the future values of {listed}. Give "
            f"--future-covariates NAME=VALUES for each, with 1 or {horizon} numbers; or "
            "--future-covariates mean alone, to hold them at their past means; or trend, to "
            "continue any line, and hold any switch between 0 and 1 at its last value."
        )
    return {name: _per_step(values[name.casefold()], repr(name), horizon) for name in names} or None


def _changes(data: pg.CountData, name: str) -> bool:
    """Tell whether a covariate changes in time. An effect on growth needs no first value."""
    values = np.atleast_2d(data.covariates[..., data.covariate_names.index(name)])[:, 1:]
    return bool(np.any(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)))


def _added_up(future: xr.Dataset, whole: Groups | None) -> xr.Dataset:
    if whole is None or "site" not in future.dims:
        return future
    weights = xr.DataArray(whole.weights.to_numpy(), dims="site")
    return (future[["abundance", "counts"]] * weights).sum("site")


def _quantiles(future: xr.Dataset, prob: float) -> pd.DataFrame:
    columns = {}
    for name, label in (("abundance", "abundance"), ("counts", "count")):
        # Choosing a draw, and not a mean of two, keeps counts whole.
        quantiles = future[name].quantile(
            [0.5, (1 - prob) / 2, (1 + prob) / 2],
            ("chain", "draw"),
            method="inverted_cdf",
            skipna=False,
        )
        for suffix, values in zip(("", "_lower", "_upper"), quantiles, strict=True):
            columns[label + suffix] = values.to_series()
    return pd.DataFrame(columns)
