"""A scheme's tables and its report, as files."""

from pathlib import Path
from typing import Any

import pandas as pd

from pymc_gompertz._files import csv_writer, write_files
from pymc_gompertz.analysis.report.scheme import render_scheme
from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.indicator import IndicatorResult, make_indicator
from pymc_gompertz.analysis.trends.answers import csv_of
from pymc_gompertz.errors import DataError

# The indicator of each group, or why it has none.
Indicators = dict[Any, IndicatorResult | str]


def make_indicators(scheme: Scheme, **asked: Any) -> Indicators:
    """Return that of each group. What is not `asked` of `make_indicator` is as in the scheme."""
    settings, found = scheme.settings, Indicators()
    usual = {"base": settings["base"], "prob": settings["prob"], "steps_per_year": None}
    for group in scheme.groups:
        options: dict[str, Any] = usual | {"periods": _own_periods(scheme, group)} | asked
        try:
            found[group] = make_indicator(scheme, group, **options)
        except DataError as error:
            found[group] = str(error)
    return found


def _own_periods(scheme: Scheme, group: Any) -> list[Any]:
    """Return the scheme's periods, as far as any species has a trend in them."""
    trends = scheme.table("trend")[lambda rows: rows["group"] == group]
    parts = (trends[trends["period"] == label] for label in scheme.settings["periods"])
    ends = [(x["start"].min(), x["end"].max()) for x in parts if len(x)]
    return list(dict.fromkeys(ends)) or [None]


def indicator_table(indicators: Indicators, part: str) -> pd.DataFrame:
    """Return the ``index`` or the ``trend`` of some indicators, under each other."""
    tables = [
        getattr(x, part)
        .reset_index()
        .assign(group=group, cautions=lambda t, x=x: [x.cautions] * len(t))
        for group, x in indicators.items()
        if not isinstance(x, str)
    ]
    if not tables:
        return pd.DataFrame(columns=["group", "time", "index", "cautions"])
    table = pd.concat(tables, ignore_index=True)
    return table[["group", *table.columns.drop("group")]]


def publish(
    scheme: Scheme, indicators: Indicators, folder: Path, title: str, overwrite: bool
) -> list[Path]:
    """Write the files, and return their paths."""
    page = render_scheme(scheme, indicators, title)
    writers = {
        "trends.csv": csv_of(scheme.table("trend")),
        "indices.csv": csv_of(scheme.table("index")),
        "indicator.csv": csv_of(indicator_table(indicators, "index")),
        "indicator_trends.csv": csv_of(indicator_table(indicators, "trend")),
        "status.csv": csv_writer(scheme.status),
        **({"red_list.csv": csv_of(red_list)} if len(red_list := scheme.table("red_list")) else {}),
        "report.html": lambda path: path.write_text(page, "utf-8"),
    }
    write_files({folder / name: write for name, write in writers.items()}, overwrite)
    return [folder / name for name in writers]
