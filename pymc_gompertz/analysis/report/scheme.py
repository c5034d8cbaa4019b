"""The page of a whole scheme."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pymc_gompertz.analysis.report.templates import period, rate_label, render
from pymc_gompertz.analysis.scheme.contents import Scheme
from pymc_gompertz.analysis.scheme.indicator import IndicatorResult
from pymc_gompertz.analysis.scheme.row import OK
from pymc_gompertz.analysis.trends.words import describe_spans, describe_trend
from pymc_gompertz.data.totals.change import CLASSES
from pymc_gompertz.data.totals.groups import ALL

# Beyond these, a species' groups are left to the tables.
_MOST_GROUPS = 12


class _Card(NamedTuple):
    """One species. `whole` has its trends for all the sites, by period."""

    name: Any
    n_sites: int
    index: pd.DataFrame
    spans: str
    whole: dict[str, dict[str, Any]]
    trends: list[dict[str, Any]]
    red_list: dict[str, Any] | None
    cautions: list[str]


def render_scheme(
    scheme: Scheme, indicators: Mapping[Any, IndicatorResult | str], title: str
) -> str:
    """Return one HTML page that needs no other file and runs no script."""
    prob, indicator = scheme.settings["prob"], indicators[ALL]
    shown = scheme.groups[: 1 + _MOST_GROUPS]
    cards, notes = list(_cards(scheme, shown)), list(scheme.notes)
    if len(shown) < len(scheme.groups):
        notes.append(f"This page shows the first {_MOST_GROUPS} groups. The tables have them all.")
    # What holds for every species is said once, at the top.
    common = (
        [x for x in cards[0].cautions if all(x in c.cautions for c in cards)] if cards[1:] else []
    )
    cards = [c._replace(cautions=[x for x in c.cautions if x not in common]) for c in cards]

    trends, labels = (
        scheme.table("trend")[lambda rows: rows["group"] == ALL],
        scheme.settings["periods"],
    )
    classes = pd.DataFrame(0, CLASSES, labels)
    if len(trends):
        classes = (
            pd.crosstab(trends["trend_class"], trends["period"])
            .reindex_like(classes)
            .fillna(0)
            .astype(int)
        )
    found = {label: x for label in shown if not isinstance(x := indicators[label], str)}
    words, said = [], list[str]()
    if not isinstance(indicator, str):
        words = [
            describe_trend(row, indicator.index.attrs["prob"], "the indicator")
            for _, row in indicator.trend.iterrows()
        ]
        words, said = [*words, describe_spans(indicator.index)], [*indicator.cautions]
    return render(
        "scheme.html",
        title=title,
        time=scheme.time,
        prob=prob,
        warnings=[*scheme.warnings, *(f"For every species: {x}" for x in common)],
        indicator=indicator,
        indicator_words=words,
        indicator_trends=[
            row for x in found.values() for row in x.trend.reset_index().to_dict("records")
        ],
        of_groups=[
            (
                label,
                x,
                [x] if isinstance(x, str) else [own for own in x.cautions if own not in said],
            )
            for label in shown[1:]
            for x in [indicators[label]]
        ],
        periods={label: period(*label.split("..")) for label in labels},
        classes=classes,
        most=max(classes.to_numpy().max(), 1),
        rate_label=rate_label(trends.iloc[0]) if len(trends) else "",
        species=cards,
        without=[(name, row["status"]) for name, row in scheme.rows.items() if row["status"] != OK],
        from_table=scheme.settings.get("from_table", False),
        notes=notes,
    )


def _cards(scheme: Scheme, groups: list[Any]) -> Iterator[_Card]:
    indices, trends, changes = (
        dict(list(scheme.table(name)[lambda rows: rows["group"].isin(groups)].groupby("species")))
        for name in ("index", "trend", "red_list")
    )
    for name, row in scheme.rows.items():
        if name not in indices:
            continue
        own, red_list = (x.get(name, pd.DataFrame()).to_dict("records") for x in (trends, changes))
        index = indices[name][lambda rows: rows["group"] == ALL].set_index("time")
        said = [
            scheme.said(name),
            *indices[name]["cautions"],
            *(x["cautions"] for x in (*own, *red_list)),
        ]
        yield _Card(
            name,
            row.get("n_sites", 0),
            index,
            describe_spans(index),
            {x["period"]: x for x in own if x["group"] == ALL},
            own,
            red_list[0] if red_list else None,
            list(dict.fromkeys(sentence for sentences in said for sentence in sentences)),
        )
