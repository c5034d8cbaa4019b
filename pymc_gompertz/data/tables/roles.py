"""The roles of a table's columns: as the user names them, and as resolved."""

from dataclasses import dataclass
from typing import Any

from pymc_gompertz.data.cells import Column
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.tables.table import Table


@dataclass(frozen=True)
class Layout:
    """The columns by role.

    If `wide`, `time` has a cell for each count column, and otherwise one for each row. Effort,
    the standard error and each covariate are one column, or one for each count column.
    """

    table: Table
    wide: bool
    time: Column
    site: list[Column]
    counts: list[Column]
    effort: list[Column]
    covariates: dict[str, list[Column]]
    notes: list[str]
    se: list[Column]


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
