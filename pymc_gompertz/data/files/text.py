"""Text to rows of cells: finding the delimiter, and splitting at it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from pymc_gompertz.data.cells import tidy
from pymc_gompertz.data.files.sheet import Sheet, check_cells, collect, is_value
from pymc_gompertz.errors import DataError

_DELIMITERS = "\t;|, "
_STRAY_QUOTE = re.compile(r'(?<![^\t\n])"(?![^\t\n]*"(?![^\t\n]))')
_SPACED_FIELD = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')


def read_text(text: str, delimiter: str | None) -> Sheet:
    """Split the text of a file."""
    text = text.lstrip("\ufeff").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    check_cells(text.count("\n"))
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise DataError(f"delimiter must be one character, such as ';'; got {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text)
    if delimiter != " ":
        check_cells(text.count(delimiter))
    rows = _unquoted(text) if delimiter == "\t" else None
    return Sheet(*collect(rows or _split(text, delimiter)), delimiter, [])


def _unquoted(text: str) -> Iterator[tuple[int, list[str]]] | None:
    """Split at every tab, if that gives even rows and some field has a stray quotation mark.

    eBird and GBIF write their text so. A program that quotes would have closed each field.
    """
    if not _STRAY_QUOTE.search(text):
        return None
    lines = text.split("\n")
    if len({line.count("\t") for line in lines if line.strip()}) > 1:
        return None
    return ((number, line.split("\t")) for number, line in enumerate(lines, 1))


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that gives rows of equal width and the most cells that are values."""
    head = "\n".join(
        islice((line for line in text[:200_000].split("\n") if line.strip()[:1] not in "#"), 100)
    )

    def score(delimiter: str) -> float:
        plain = _unquoted(head) if delimiter == "\t" else None
        rows = [row for _, row in plain or _split(head, delimiter, strict=False)]
        values = [sum(is_value(tidy(cell)) for cell in row[:50]) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, values, strict=True) if n)
        width, n_rows = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        if width < 2:
            return 0.0
        filled = sum(bool(cell.strip()) for row in rows for cell in row[:50])
        regular = sum(len(row) == width for row in rows) if delimiter != " " else n_rows
        # Names such as "Plot 7" give spaces many numbers, but seldom a header of the same width.
        headed = delimiter != " " and regular == len(rows) and not values[0]
        return regular / len(rows) + sum(values) / filled + headed

    return max(_DELIMITERS, key=score)


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    lines = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in io.StringIO(text)
    )
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [a or b for a, b in _SPACED_FIELD.findall(line.rstrip("\n"))]
        return
    # The last line shows whether a quote was left open: if so, it ends up inside a cell.
    reader = csv.reader([*lines, "\0"], delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row == ["\0"]:
                return
            if strict and reader.line_num > number and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"Row {number} cannot be read: {error}. Check its quotes.") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    later_lines = [line for cell in row for line in cell.split("\n")[1:]]
    return any(
        line == "\0" or (delimiter in line and any(map(is_value, map(tidy, line.split(delimiter)))))
        for line in later_lines
    )
