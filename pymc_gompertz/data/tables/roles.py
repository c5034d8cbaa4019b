"""The roles of a table's columns: as the user names them, and as resolved."""

from dataclasses import dataclass
from typing import Any

from pymc_gompertz.data.cells import Column
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.tables.headings import Heading
from pymc_gompertz.data.tables.table import UserTable


@dataclass(frozen=True)
class Layout:
    """The columns by role.

    In a wide table, `headings` gives the time of each count column; in a long one it is empty, and
    `time_columns` holds any time, or its year, month and day. Effort, the standard error and
    each covariate are one column, or one for each count column.
    """

    table: UserTable
    headings: list[Heading]
    time_columns: list[Column]
    site: list[Column]
    counts: list[Column]
    effort: list[Column]
    covariates: dict[str, list[Column]]
    se: list[Column]
    notes: list[str]

    @property
    def roles(self) -> dict[str, list[Column]]:
        """The columns in each role that has any, and last those that are not used."""
        covariates = [c for columns in self.covariates.values() for c in columns]
        roles = {"time": self.time_columns, "count": self.counts, "site": self.site}
        roles |= {"effort": self.effort, "se": self.se, "covariates": covariates}
        used = {c for columns in roles.values() for c in columns}
        free = [c for c in self.table.columns if c not in used and c.number not in self.table.aside]
        roles["unused"] = [c for c in free if c.name]
        return {role: columns for role, columns in roles.items() if columns}


@dataclass(frozen=True)
class Names:
    """The columns that the user named, each None, one name or several; and what they hold."""

    time: Any = None
    count: Any = None
    site: Any = None
    effort: Any = None
    covariates: Any = None
    se: Any = None
    kind: str = "count"
    se_scale: str | None = None

    @property
    def measure(self) -> Measure:
        """What the values are."""
        return Measure(self.kind, self.se_scale)
