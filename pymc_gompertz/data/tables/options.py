"""How a table is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pymc_gompertz.data.cells import Column, fold, tidy
from pymc_gompertz.data.gridding.absences import ABSENCES
from pymc_gompertz.data.gridding.repeats import REPEATS
from pymc_gompertz.data.numerals import NumberFormat, is_number, marks_shown
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import as_list, find
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.errors import DataError


@dataclass(frozen=True)
class Options:
    """The options of `read_counts` that concern rows and cells.

    `by_series` keeps a bad value from stopping other sites. `site_columns` names the columns to
    be read as ``by`` and ``weights``.
    """

    missing: Any = None
    where: Mapping[Any, Any] | None = None
    repeats: str = "refuse"
    absent: str | None = None
    time_step: Any = None
    date_format: str | None = None
    decimal: str | None = None
    by_series: bool = False
    site_columns: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.repeats not in REPEATS:
            raise DataError(
                f'repeats must be "refuse", "sum", "parts" or "max"; got {self.repeats!r}.'
            )
        if self.absent not in (None, *ABSENCES):
            raise DataError(f'absent must be "gap" or "zero"; got {self.absent!r}.')
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ","; got {self.decimal!r}.')
        if not isinstance(self.where, Mapping | None):
            raise DataError(
                f'where must be a dict such as {{"species": "wren"}}; got {self.where!r}.'
            )

    @property
    def conditions(self) -> list[tuple[Any, list[Any]]]:
        """Each column of `where`, with the values to keep."""
        return [(name, as_list(wanted)) for name, wanted in (self.where or {}).items()]

    def about_sites(self, table: UserTable) -> dict[str, list[Column]]:
        """Return the columns that `site_columns` names."""
        found = {}
        for option, given in self.site_columns.items():
            names = as_list(given)
            # A command splits a name at its commas.
            whole = {fold(x.join(map(str, names))) for x in (",", ", ")}
            named = [c for c in table.columns if names[1:] and fold(c.name) in whole]
            found[option] = named[:1] or [find(table, name, option) for name in names]
        return found

    def number_format(self, table: UserTable) -> NumberFormat:
        """Return what the user says, and the table shows, of how it writes numbers."""
        codes = tuple(map(tidy, as_list(self.missing)))
        return NumberFormat(self.decimal, _likely_mark(table), table.delimiter == ";", codes)


def _likely_mark(table: UserTable) -> str | None:
    if table.delimiter == ",":
        return "."
    measured = [c for c in table.columns if c.mostly(is_number) and not words.names_site(c.name)]
    marks = marks_shown(cell for column in measured for cell in column.sample)
    return marks.pop() if len(marks) == 1 else None
