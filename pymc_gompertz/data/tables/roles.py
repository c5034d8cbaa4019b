"""The roles of a table's columns: as the user names them, and as resolved."""

from collections.abc import Sized
from dataclasses import dataclass, field
from typing import Any

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column
from pymc_gompertz.data.detection import is_month
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import as_list
from pymc_gompertz.data.tables.headings import Heading
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.durations import is_duration
from pymc_gompertz.errors import DataError


def bears_on_detection(name: str) -> bool:
    """Tell whether a column is named like a month or a method."""
    return is_month(name) or words.names_method(name)


def looks_like_effort(name: str, column: Column) -> bool:
    """Tell whether a column, or the set that it stands for, is of hours, area or the like."""
    searched = frozenset(("search", "searched", "surveyed", "covered", "coverage"))
    return (
        (words.names_effort(name) or words.mentions(name, searched))
        and not words.mentions(name, words.COUNT | words.DERIVED)
        and column.mostly(lambda cell: is_number(cell) or is_duration(cell))
    )


@dataclass(frozen=True)
class Layout:
    """The columns by role.

    In a wide table, `headings` gives the time of each count column; in a long one it is empty, and
    `time_columns` holds any time, or its year, month and day. Effort, the standard error, the
    observer, each covariate and each of `detection` are one column, or one for each count column.
    Months that come from the dates have none. `limits` has any lower ones and then the upper, each
    like `se`. `guessed` holds the roles that the user did not name. `unused_sets` has each set of a
    wide table that is not used, stacked as the counts are, with its columns. `unheeded` has the
    months, methods and effort among the columns, or those sets, that are not used.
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
    detection: dict[str, list[Column]] = field(default_factory=dict)
    observer: list[Column] = field(default_factory=list)
    unheeded: dict[str, Column] = field(default_factory=dict)
    limits: list[list[Column]] = field(default_factory=list)
    guessed: frozenset[str] = frozenset()
    unused_sets: dict[Column, list[Column]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (self.detection or self.observer):
            return
        roles = self.roles
        # The month of a date may act on the count, also if it has a column to itself.
        roles["time"] = [c for k, c in enumerate(self.time_columns) if not (k and is_month(c.name))]
        for option in ("detection", "observer"):
            own = set(roles.pop(option, []))
            for role, columns in roles.items():
                if both := [c for c in columns if c in own]:
                    raise DataError(
                        f"Column {both[0]} is the {role.removesuffix('s')}, so it cannot be given "
                        f"as {spell(option)} too. Give it one role."
                    )

    @property
    def roles(self) -> dict[str, list[Column]]:
        """The columns in each role that has any, and last those that are not used."""
        covariates = [c for columns in self.covariates.values() for c in columns]
        roles = {"time": self.time_columns, "count": self.counts, "site": self.site}
        roles |= {"effort": self.effort, "se": self.se, "covariates": covariates}
        detection = [c for columns in self.detection.values() for c in columns]
        roles |= {"detection": list(dict.fromkeys(detection))}
        roles |= {"observer": list(dict.fromkeys(self.observer))}
        roles |= {"limits": [c for columns in self.limits for c in columns]}
        used = {c for columns in roles.values() for c in columns}
        free = [c for c in self.table.columns if c not in used and c.number not in self.table.aside]
        roles["unused"] = [c for c in free if c.name]
        return {role: columns for role, columns in roles.items() if columns}

    @property
    def unused(self) -> list[Column]:
        """The columns that are not used, and are in none of the `unused_sets`."""
        in_sets = {c for columns in self.unused_sets.values() for c in columns}
        return [c for c in self.roles.get("unused", []) if c not in in_sets]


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
    detection: Any = None
    observer: Any = None
    limits: Any = None
    limits_prob: float = 0.95

    @property
    def measure(self) -> Measure:
        """What the values are, checked. Those that have limits are estimates."""
        if self.limits is None:
            measure = Measure(self.kind, self.se_scale)
        elif self.se is not None or self.se_scale is not None:
            raise DataError(f"Give {spell('limits')} or standard errors, and not both.")
        elif (
            isinstance(self.limits, str)
            or not isinstance(self.limits, Sized)
            or len(self.limits) != 2
        ):
            raise DataError(f"{spell('limits')} must be a pair: the lower, and then the upper.")
        else:
            measure = Measure(
                "index" if self.kind == "count" else self.kind, None, self.limits_prob
            )
        measure.check(self.se is not None)
        return measure

    @property
    def bounds(self) -> list[Any]:
        """The lower and the upper limits, or nothing."""
        return [] if self.measure.limits_prob is None else list(self.limits)

    @property
    def effort_column(self) -> Any:
        """The name of the effort. That of the time between two columns is made of theirs."""
        given = as_list(self.effort)
        return " to ".join(map(str, given)) if len(given) == 2 else self.effort

    @property
    def has_circumstances(self) -> bool:
        """Whether detection or an observer is named."""
        return self.detection is not None or self.observer is not None

    def is_unheeded(self, name: str, column: Column) -> bool:
        """Tell whether a change in an unused column could pass for one in the population."""
        lacks_effort = self.measure.kind == "count" and not as_list(self.effort)
        return bears_on_detection(name) or (lacks_effort and looks_like_effort(name, column))
