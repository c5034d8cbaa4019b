"""A command's tables, each row with its cautions."""

import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pymc_gompertz._files import csv_writer
from pymc_gompertz.analysis.trends.cautions import Cautions
from pymc_gompertz.analysis.trends.words import cautions_first
from pymc_gompertz.cli.console import Console
from pymc_gompertz.errors import GompertzWarning


class Answers:
    """Gathers tables part by part, and the cautions to say before them."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._found: list[Cautions] = []

    def add(self, name: str, table: pd.DataFrame, cautions: Cautions) -> None:
        """Add rows. The first level of their index is a group or a site, unless it is the time."""
        rows = table.index
        labels = ["all"] * len(rows) if rows.name == "time" else rows.get_level_values(0)
        self._parts[name].append(table.reset_index().assign(cautions=[*map(cautions.of, labels)]))
        self._found.append(cautions)

    def table(self, name: str) -> pd.DataFrame:
        """Return all the rows of one table."""
        return pd.concat(self._parts[name])

    @property
    def cautions(self) -> list[str]:
        """Each sentence once, with those of only a few of the groups."""
        merged = Cautions(list(dict.fromkeys(x for one in self._found for x in one.general)))
        for one in self._found:
            for label, sentences in one.by_group.items():
                known = merged.by_group.setdefault(label, [])
                known += [x for x in sentences if x not in known]
        return merged.brief()

    def say_cautions(self, console: Console, *, on_stdout: bool) -> None:
        """Give them as warnings and, for an answer that is kept without those, at its head."""
        if not (on_stdout and sys.stdout.isatty() and sys.stderr.isatty()):
            for sentence in self.cautions:
                console.show_warning(GompertzWarning(sentence))
        if on_stdout:
            print(cautions_first(self.cautions), end="")


def csv_of(table: pd.DataFrame) -> Callable[[Path], object]:
    """Return the writer of a table of `Answers`, with each row's cautions in one cell."""
    return csv_writer(table.assign(cautions=table["cautions"].map(" ".join)))
