"""Cells to numbers: decimal marks, thousands separators and codes for "missing"."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Column, Place, is_missing, quote, text_of
from pymc_gompertz.data.faults import Refuse, refuse_any
from pymc_gompertz.errors import DataError


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f\u2009]\d{{3}})+"
    return re.compile(rf"[+−-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_MAY_BE_WORDS = ("covariate", "detection value")
_NOT_NUMERAL = {mark: re.compile(rf"[^\deE+{mark}-]") for mark in _PATTERNS}


def to_number(cell: Any, decimal: str = ".") -> float:
    """Return the number that a tidy cell spells with this decimal mark, or NaN."""
    if isinstance(cell, str):
        if len(cell) > 400 or not _PATTERNS[decimal].fullmatch(cell):
            return math.nan
        return float(_NOT_NUMERAL[decimal].sub("", cell.replace("−", "-")).replace(",", "."))
    if isinstance(cell, Real | Decimal) and not isinstance(cell, np.timedelta64):
        return float(Decimal(cell) if isinstance(cell, int) else cell)  # huge ints become inf
    return math.nan


def any_number(cell: Any) -> float:
    """Return a cell's number with a decimal point or, failing that, a decimal comma."""
    number = to_number(cell)
    return to_number(cell, ",") if math.isnan(number) else number


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either convention."""
    return not math.isnan(any_number(cell))


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks of those cells that can be read in only one way."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


@dataclass(frozen=True)
class NumberFormat:
    """What is known of how a table writes numbers.

    `decimal` is the user's word and `likely` the evidence of the table as a whole. `missing`
    holds the user's codes for "no value".
    """

    decimal: str | None = None
    likely: str | None = None
    semicolons: bool = False
    missing: tuple[Any, ...] = ()
    notes: list[str] = field(default_factory=list)

    def is_code(self, cell: Any) -> bool:
        """Tell whether a cell is one of the user's codes for "no value"."""
        return any(
            text_of(cell).casefold() == text_of(code).casefold()
            or to_number(cell, self.decimal or self.likely or ".") == any_number(code)
            for code in self.missing
        )

    def read(
        self, column: Column, place: Place, role: str, refuse: Refuse = refuse_any
    ) -> np.ndarray:
        """Return the column as floats, NaN where missing. `role` is "count", "effort", ..."""
        absent = np.array([is_missing(v) or self.is_code(v) for v in column.values], dtype=bool)
        cells = np.where(absent, "", column.values)
        point, comma = (
            np.array([to_number(cell, self.decimal or mark) for cell in cells]) for mark in ".,"
        )
        numbers = np.where(np.isnan(point), comma, point)
        place = column.locate(place)
        advice = " Categories must all be words." if role in _MAY_BE_WORDS else ""
        refuse(
            (np.isnan(numbers) & ~absent)[column.codes],
            lambda row: (
                f"The {role} at {place(row)} is {quote(column.cell(row))}, which is text and not a "
                "number. Correct it or, if it means no value, name it with "
                f"{spell('missing')}.{advice}"
            ),
        )
        doubtful = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
        if doubtful.any():
            row = int(np.argmax(doubtful[column.codes]))
            code = column.codes[row]
            mark = self._decide(cells, numbers, doubtful, role)
            if mark is None:
                raise DataError(
                    f"The {role} at {place(row)} is {quote(cells[code])}, which is ambiguous: "
                    f"{point[code]:.15g} with a decimal point, {comma[code]:.15g} with a decimal "
                    f"comma. Say which with {spell('decimal', '.')} or {spell('decimal', ',')}."
                )
            numbers[doubtful] = (point if mark == "." else comma)[doubtful]
            if mark == "," or "," in cells[code]:
                self.notes.append(f"Read {quote(cells[code])} as {numbers[code]:.15g}.")
        return numbers[column.codes]

    def _decide(
        self, cells: np.ndarray, numbers: np.ndarray, doubtful: np.ndarray, role: str
    ) -> str | None:
        """Choose the decimal mark for cells such as 1,234, or return None."""
        if marks := marks_shown(cells):
            return marks.pop() if len(marks) == 1 else None
        commas = ["," in cell for cell in cells[doubtful]]
        if any(commas) != all(commas):
            return None
        # Beside plain counts in the hundreds, three more digits are thousands.
        plain = numbers[~doubtful & ~np.isnan(numbers)]
        hundreds = len(plain) > 0 and 100 <= plain.max() < 1000
        thousands = hundreds and role == "count"
        if all(commas):
            return "." if thousands else self.likely
        if thousands and (self.semicolons or self.likely == ","):
            return ","
        if (thousands and (numbers[doubtful] % 1 == 0).all()) or (
            hundreds and not thousands and self.likely is None
        ):
            return None
        return self.likely or (None if self.semicolons else ".")
