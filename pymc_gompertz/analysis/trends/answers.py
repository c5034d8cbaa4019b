"""Tables of answers for a whole and its groups, each row with its cautions."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._files import csv_writer
from pymc_gompertz.analysis.trends import red_list, tables
from pymc_gompertz.analysis.trends.cautions import Cautions
from pymc_gompertz.analysis.trends.totals import TotalDraws
from pymc_gompertz.analysis.trends.windows import Window
from pymc_gompertz.data.totals.groups import ALL


class Answers:
    """Gathers tables part by part, and the cautions to say before them.

    `whole` and `change` are the index and the Red List change of all the sites, once added.
    """

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._found: list[Cautions] = []
        self.whole = pd.DataFrame()
        self.change: red_list.RedListResult | None = None

    def add(self, name: str, table: pd.DataFrame, cautions: Cautions) -> None:
        """Add rows. The first level of their index is a group or a site, unless it is the time."""
        rows = table.index
        labels = [ALL] * len(rows) if rows.name == "time" else rows.get_level_values(0)
        self._parts[name].append(table.reset_index().assign(cautions=[*map(cautions.of, labels)]))
        self._found.append(cautions)

    def add_trends(
        self,
        part: TotalDraws,
        base: Any,
        periods: Sequence[Any],
        prob: float,
        steps_per_year: float | None,
        smooth: bool,
    ) -> None:
        """Add to the tables ``index`` and ``trend``."""
        index, cautions = tables.index_table(part, base, prob, smooth, steps_per_year)
        if part.groups.by is None:
            self.whole, index = index, pd.concat({ALL: index}, names=["group"])
        self.add("index", index, cautions)
        for period in periods:
            self.add("trend", *tables.trend_table(part, period, prob, steps_per_year))

    def add_red_list(
        self,
        part: TotalDraws,
        window: Window,
        prob: float,
        covariates: Any,
        rng: np.random.Generator,
        progressbar: bool,
    ) -> None:
        """Add to the table ``red_list``."""
        results, cautions = red_list.assess(part, window, prob, covariates, rng, progressbar)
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
        self.add("red_list", pd.DataFrame(rows, part.groups.labels), cautions)
        self.change = results.get(ALL, self.change)

    @property
    def names(self) -> list[str]:
        """The tables that have rows."""
        return list(self._parts)

    def table(self, name: str) -> pd.DataFrame:
        """Return all the rows of one table."""
        return pd.concat(self._parts[name], ignore_index=True)

    @property
    def cautions(self) -> list[str]:
        """Each sentence once, with those of only a few of the groups."""
        merged = Cautions(list(dict.fromkeys(x for one in self._found for x in one.general)))
        for one in self._found:
            for label, sentences in one.by_group.items():
                known = merged.by_group.setdefault(label, [])
                known += [x for x in sentences if x not in known]
        return merged.brief()


def with_cautions_joined(table: pd.DataFrame) -> pd.DataFrame:
    """Put each row's cautions in one text. Rows that have the same ones share it."""
    texts = {own: " ".join(own) for own in set(table["cautions"])}
    return table.assign(
        cautions=pd.Series([texts[x] for x in table["cautions"]], table.index, object)
    )


def csv_of(table: pd.DataFrame) -> Callable[[Path], object]:
    """Return the writer of a table of `Answers`, with each row's cautions in one cell."""
    return csv_writer(with_cautions_joined(table))
