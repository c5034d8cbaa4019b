"""The counts, effort, covariates and circumstances in a table's columns, checked."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data import checks
from pymc_gompertz.data.categories import code_categories, holds_categories, merge_covariates
from pymc_gompertz.data.cells import ABSENT, Column, Place, is_blank, is_missing, listing, quote
from pymc_gompertz.data.circumstances import Circumstances
from pymc_gompertz.data.detection import Detection, months_of_dates, read_labels, read_words
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.numerals import NumberFormat
from pymc_gompertz.data.tables import flags, words
from pymc_gompertz.data.tables.effort import in_hours
from pymc_gompertz.data.tables.roles import Layout
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.durations import is_duration
from pymc_gompertz.errors import DataError, warn


@dataclass(frozen=True)
class Values:
    """Reads records, which run down the first of `n_columns` columns of counts, then the next."""

    table: UserTable
    n_columns: int
    numbers: NumberFormat
    faults: Faults
    notes: list[str]

    def place(self, columns: list[Column]) -> Place:
        """Return the description of a record's cell among these columns."""
        n = len(self.table.rows)
        return lambda i: columns[i // n % len(columns)].locate(self.table.place)(i % n)

    def refuse_rows(self, bad: np.ndarray, describe: Place) -> None:
        """Refuse every record of some rows."""
        self.faults.refuse(np.tile(bad, self.n_columns), lambda i: describe(i % len(bad)))

    def counts(self, layout: Layout, measure: Measure) -> np.ndarray:
        """Return the counts, or the values of an index."""
        columns = layout.counts
        given = self._read(columns, measure.role)
        if measure.kind != "log":
            given = self._with_absences(layout, given)
        counts = measure.values(given, self.place(columns), self.faults.refuse)
        checks.warn_of_codes(given, measure.role)
        self._review_blanks(columns, given)
        _review_names(self.table, columns, measure)
        return counts

    def blanks(self, columns: list[Column]) -> np.ndarray:
        """Mark the records whose cell is empty."""
        return np.concatenate([column.test(is_blank) for column in columns])

    def se(self, layout: Layout, counts: np.ndarray, measure: Measure) -> np.ndarray | None:
        """Return any standard errors, on the log scale."""
        option, columns = spell("limits") if layout.limits else spell("se"), layout.se
        if not (columns or layout.limits):
            return None
        if any(len(x) not in (1, self.n_columns) for x in layout.limits or [columns]):
            raise DataError(
                f"{option} names one column, or one for each of the {self.n_columns} of values."
            )
        if layout.limits:
            limits = [self._read(x, "limit") for x in layout.limits]
            place = self.place(layout.counts)
            return measure.se_of_limits(limits, counts, place, self.faults.refuse)
        relative = words.mentions(columns[0].name, words.LOG | {"cv", "logse", "lnse", "selog"})
        if relative and measure == Measure("index"):
            raise DataError(
                f"Column {columns[0]} is named like the standard error of a log, or a CV. If it is "
                f"one, say {spell('se_scale', 'log')}; if it is in the units of the values, "
                f"{spell('se_scale', 'natural')}."
            )
        se = self._read(columns, "standard error")
        checks.warn_of_codes(se, "standard error")
        return measure.log_se(se, counts, self.place(columns), self.faults.refuse)

    def effort(
        self, columns: list[Column], counts: np.ndarray
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Return any effort, and the counts with gaps where there was none."""
        if not columns:
            return None, counts
        hours = (in_hours(c, self.table.place, self.numbers.is_code) for c in columns)
        effort = self._read([*hours], "effort")
        if any(c.mostly(is_duration) for c in columns):
            self.notes.append("Effort was read as lengths of time, and is in hours.")
        coded = np.concatenate([column.test(self.numbers.is_code) for column in columns])
        dropped = np.tile(coded, len(counts) // len(coded)) & ~np.isnan(counts)
        if n := dropped.sum():
            warn(
                f"{n:,} counts were left out, as {spell('missing')} says that they have no effort."
            )
        counts = np.where(dropped, np.nan, counts)
        counts = checks.check_effort(effort, counts, self.place(columns), self.faults.refuse)
        checks.warn_of_codes(effort, "effort")
        return effort, counts

    def covariates(self, named: dict[str, list[Column]]) -> dict[str, np.ndarray]:
        """Return the covariates, with a column for each category but one."""
        return merge_covariates(self._covariate(*item) for item in named.items())

    def circumstances(
        self, detection: dict[str, list[Column]], observer: list[Column], times: np.ndarray
    ) -> Circumstances:
        """Return how the counts were made. `times` are those of the rows, or of the records."""
        found = {
            name: self._detection(name, columns) if columns else months_of_dates(times)
            for name, columns in detection.items()
        }
        who = read_labels(Column.stacked(observer), self.numbers.is_code) if observer else None
        n = self.n_columns * len(self.table.rows)
        return Circumstances(found, who).map(lambda x: x[np.arange(n) % len(x)])

    def _detection(self, name: str, columns: list[Column]) -> Detection:
        values = read_words(name, Column.stacked(columns), self.numbers.is_code)
        if values is None:
            values = self._read(columns, "detection value")
            checks.check_detection(name, values, self.place(columns), self.faults.refuse)
        return values

    def _covariate(self, name: str, columns: list[Column]) -> dict[str, np.ndarray]:
        if any(map(holds_categories, columns)):
            cells = np.concatenate([c.values[c.codes] for c in columns])
            column = Column.of(cells) if columns[1:] else columns[0]
            if holds_categories(column):
                coded = code_categories(name, column, self.notes, self.numbers.is_code)
                return {k: np.tile(x, self.n_columns // len(columns)) for k, x in coded.items()}
        values = self._read(columns, "covariate")
        checks.check_covariate(name, values, self.place(columns), self.faults.refuse)
        checks.warn_of_codes(values, f"covariate {name!r}")
        return {name: values}

    def _read(self, columns: list[Column], role: str) -> np.ndarray:
        def refuse(k: int, bad: np.ndarray, describe: Place) -> None:
            if bad.any():
                served = np.arange(self.n_columns) % len(columns) == k
                self.faults.refuse(np.outer(served, bad).ravel(), lambda i: describe(i % len(bad)))

        read, place = self.numbers.read, self.table.place
        values = [read(c, place, role, partial(refuse, k)) for k, c in enumerate(columns)]
        return np.tile(np.concatenate(values), self.n_columns // len(columns))

    def _with_absences(self, layout: Layout, counts: np.ndarray) -> np.ndarray:
        """Make a zero of each row whose status says that the species was not found."""
        columns, counts = layout.counts, counts.copy()
        for status in (*(c for c in self.table.columns if c not in columns), *layout.unused_sets):
            if not (absent := np.resize(flags.absent(status), len(counts))).any():
                continue

            def describe(i: int, status: Column = status) -> str:
                said = quote(status.cell(i % len(status.codes)))
                return (
                    f"The count at {self.place(columns)(i)} is {counts[i]:g}, though {status} is "
                    f"{said}. Correct one of the two."
                )

            self.faults.refuse(absent & (counts > 0), describe)
            first = quote(status.cell(int(np.argmax(absent))))
            self.notes.append(f"Rows in which {status} is {first} are zeros.")
            counts[absent & np.isnan(counts)] = 0.0
        return counts

    def _review_blanks(self, columns: list[Column], counts: np.ndarray) -> None:
        """Warn of cells without a count that may not mean a gap."""
        found = {v for c in columns for v in c.values if is_missing(v)}
        spellings = {v for v in found if not self.numbers.is_code(v)}
        if ABSENT in spellings and len(self.table.columns) > 2:
            short = np.concatenate([c.test(lambda cell: cell == ABSENT) for c in columns])
            warn(
                f"The count at {self.place(columns)(int(np.argmax(short)))} was read as missing "
                "because the row ends early. Check that no field is left out, and write NA."
            )
        zero_like = sorted(s for s in spellings if s.casefold() in ("-", "–", "—", "none"))
        if zero_like and not (counts == 0).any() and (counts <= 2).any():
            warn(
                f"{quote(zero_like[0])} was read as no survey, but these small counts have no "
                "zeros. If it means that none were seen, write 0; if not, name it with "
                f"{spell('missing')}."
            )
        if shown := sorted(spellings - {"", ABSENT}):
            self.notes.append(f"Read {listing(map(quote, shown))} as no count.")


def _review_names(table: UserTable, columns: list[Column], measure: Measure) -> None:
    """Warn of counts that were readable but may not mean what they seem to."""
    first = next((c for c in columns if words.mentions(c.name, words.DERIVED)), columns[0])
    if measure.kind == "count" and words.mentions(first.name, words.DERIVED):
        warn(
            f"Column {first} is named like a log, a density or an index, and was read as raw "
            f"counts. If it is not, use {spell('kind', 'index')} or {spell('kind', 'log')}, with "
            f"{spell('family', 'lognormal')}."
        )
    elif measure.kind == "index" and words.mentions(first.name, words.LOG):
        warn(f"Column {first} is named like a log. If it is one, use {spell('kind', 'log')}.")
    elif measure.kind == "log" and words.mentions(first.name, frozenset(("log10", "log2"))):
        warn(f"Column {first} was read as natural logs. If it has another base, convert it first.")
    numbers, rows = {c.number for c in columns}, set(table.rows.tolist() if table.copies else ())
    if copied := sorted(row for row, k in table.copies if k in numbers and row in rows):
        warn(
            f"A merged cell gives one count to several times or sites, first at row {copied[0]}. "
            "If it is their total, or was counted only once, unmerge it."
        )
