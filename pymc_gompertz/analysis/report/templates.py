"""The pages' templates, and how they write numbers. All that goes into them is escaped."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from pymc_gompertz._version import __version__
from pymc_gompertz.analysis.report.charts import chart
from pymc_gompertz.analysis.report.words import number
from pymc_gompertz.analysis.trends import red_list
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.analysis.trends.words import chance, signed


def rate(row: Mapping[str, Any]) -> str:
    """Name the column of a trend's row that is shown."""
    return "percent_per_year" if pd.notna(row["percent_per_year"]) else "percent_per_step"


def rate_label(row: Mapping[str, Any]) -> str:
    """Say what that column is."""
    return "Change a year" if rate(row) == "percent_per_year" else "Change a time step"


def period(first: Any, last: Any) -> str:
    """Write a period shortly."""
    ends = pd.Index([first, last]).astype(str)
    return (" to " if "-" in ends[0] else "–").join(ends)


def render(name: str, **values: Any) -> str:
    """Fill a template."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda x: files(__package__).joinpath(x).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "signed": signed,
        "chance": chance,
        "share": lambda prob: f"{100 * prob:g}%",
        "times_used": red_list.describe_times,
        "caveat": red_list.caveat,
        "chart": chart,
        "span": span,
        "rate": rate,
        "rate_label": rate_label,
        "period": lambda row: period(row["start"], row["end"]),
    }
    return environment.get_template(name).render(version=__version__, **values)
