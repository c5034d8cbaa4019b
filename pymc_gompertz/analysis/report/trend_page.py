"""The page and the figure of the trend command."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pymc_gompertz.analysis.report.templates import render
from pymc_gompertz.analysis.trends.answers import Answers
from pymc_gompertz.analysis.trends.words import describe_spans, describe_trend
from pymc_gompertz.data.totals.groups import ALL

_MOST_GROUPS = 60


def render_trend(
    found: Answers,
    prob: float,
    *,
    title: str,
    description: str,
    effects: Iterable[str],
    notes: Iterable[str],
    warnings: Iterable[str],
) -> str:
    """Return one HTML page that needs no other file and runs no script."""
    labels = found.table("trend")["group"].unique()
    tables = {
        name: found.table(name)[lambda x: x["group"].isin(labels[: 1 + _MOST_GROUPS])]
        for name in found.names
    }
    rows = {name: table.to_dict("records") for name, table in tables.items() if name != "index"}
    warnings = list(dict.fromkeys([*warnings, *found.cautions]))
    words = [describe_trend(pd.Series(row), prob) for row in rows["trend"] if row["group"] == ALL]
    groups = []
    for label in labels[1 : 1 + _MOST_GROUPS]:
        own = [table[table["group"] == label] for table in tables.values()]
        said = dict.fromkeys(x for table in own for cautions in table["cautions"] for x in cautions)
        groups.append((label, own[0].set_index("time"), [x for x in said if x not in warnings]))
    return render(
        "trend.html",
        title=title,
        description=description,
        prob=prob,
        warnings=warnings,
        trend_words=[
            *words,
            *([describe_spans(found.whole)] if "direction" in found.whole else []),
        ],
        whole=found.whole,
        trends=rows["trend"],
        groups=groups,
        n_groups=len(labels) - 1,
        red_list=rows.get("red_list"),
        risks=rows.get("criterion_e"),
        effects=list(effects),
        notes=list(notes),
    )


def save_figure(index: pd.DataFrame, path: Path) -> None:
    """Draw an index as a PNG file. Only this spends half a second importing Matplotlib."""
    from pymc_gompertz.analysis.report.figures import index_png

    path.write_bytes(index_png(index))
