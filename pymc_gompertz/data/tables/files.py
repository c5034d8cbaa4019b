"""A text file or a workbook to rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pymc_gompertz.data.cells import listing, quote, tidy
from pymc_gompertz.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.times import is_calendar_time
from pymc_gompertz.errors import DataError, warn

_DELIMITERS = "\t;|, "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"\x89HDF": "a netCDF or HDF5 file",
    b"PAR1": "a Parquet file",
}
# What the bytes that are not UTF-8 mean in Windows-1252.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_SPACED_FIELD = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')


class Sheet(NamedTuple):
    """The rows that hold anything, each with its number in the file."""

    rows: list[list[Any]]
    numbers: list[int]
    delimiter: str | None
    notes: list[str]


def is_value(cell: Any) -> bool:
    """Tell whether a tidy cell is a number or a date, as data are and names are not."""
    return is_number(cell) or is_calendar_time(cell)


def read_sheet(source: Any, *, sheet: Any, delimiter: str | None, encoding: str | None) -> Sheet:
    """Read a path or an open file."""
    content = _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, sheet)
    if sheet is not None:
        raise DataError("This is a text file, which has no sheets. Leave out sheet=.")
    notes: list[str] = []
    text = content if isinstance(content, str) else _decode(content, encoding, notes)
    text = text.lstrip("\ufeff").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_CELLS:
        raise _too_many_cells()
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise DataError(f"delimiter must be one character, such as ';'; got {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text)
    if delimiter != " " and text.count(delimiter) > MAX_CELLS:
        raise _too_many_cells()
    return Sheet(*_collect(_split(text, delimiter)), delimiter, notes)


def _content(source: Any) -> bytes | str:
    try:
        if hasattr(source, "read"):
            content = source.read(MAX_FILE_BYTES + 1)
            size = len(content)
        else:
            path = Path(source).expanduser()
            with path.open("rb") as file:
                size = path.stat().st_size
                content = file.read(MAX_FILE_BYTES + 1) if size <= MAX_FILE_BYTES else b""
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {str(source)[:200]!r}: {reason}.") from None
    except TypeError:
        raise DataError(
            f"Expected a path, an open file or a DataFrame; got {type(source).__name__}. For "
            "arrays, use CountData."
        ) from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise _too_large()
    return content


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"The file is {kind}. Save it as CSV or xlsx.")
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding is None and 2 * half.count(0) > len(half):
            encoding = name
    if encoding is not None:
        try:
            return content.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise DataError(f"The file is not {encoding} text ({error}). Set encoding=.") from None
    if 20 * len(re.findall(rb"[\x01-\x08\x0e-\x1a]", head)) > len(head):
        raise DataError("The file is not text or xlsx. Save it as CSV or xlsx.")
    text = content.decode("utf-8", "surrogateescape")
    if not re.search("[\udc80-\udcff]", text):
        return text
    # Western text has its accents one or two at a time, and detection is unreliable on so few.
    if re.search(rb"[\x80-\xff]{4}", content) and re.search("[\udc80-\udcff]{3}", text):
        from charset_normalizer import from_bytes

        if guess := from_bytes(content).best():
            warn(
                f"The file is not UTF-8, and its encoding was guessed to be {guess.encoding}. If "
                "names look wrong, set encoding=."
            )
            return str(guess)
    notes.append("Read as Windows-1252 text. If names look wrong, set encoding=.")
    return text.translate(_WESTERN)


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that gives rows of equal width and the most cells that are values."""
    head = "\n".join(
        islice((line for line in text[:200_000].split("\n") if line.strip()[:1] not in "#"), 100)
    )

    def score(delimiter: str) -> float:
        rows = [row for _, row in _split(head, delimiter, strict=False)]
        values = [sum(is_value(tidy(cell)) for cell in row[:50]) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, values, strict=True) if n)
        width, n_rows = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        if width < 2:
            return 0.0
        filled = sum(bool(cell.strip()) for row in rows for cell in row[:50])
        regular = sum(len(row) == width for row in rows) if delimiter != " " else n_rows
        return regular / len(rows) + sum(values) / filled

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


def _collect(numbered: Iterable[tuple[int, list[Any]]]) -> tuple[list[list[Any]], list[int]]:
    rows, numbers, width, seen = [], [], 0, 0
    for number, row in numbered:
        seen += len(row)
        if any(cell.strip() if isinstance(cell, str) else True for cell in row):
            rows.append(row)
            numbers.append(number)
            width = max(width, len(row))
        if width > MAX_COLUMNS:
            raise DataError(
                f"Row {number} is above the limit of {MAX_COLUMNS:,} columns. Save the table with "
                "a row for each count."
            )
        if max(seen, number, width * len(rows)) > MAX_CELLS:
            raise _too_many_cells()
    return rows, numbers


def _read_workbook(content: bytes, wanted: Any) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise _too_large()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we don't read
            return _read_worksheet(content, wanted)
    except DataError:
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise DataError(
            f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _read_worksheet(content: bytes, wanted: Any) -> Sheet:
    from openpyxl import load_workbook

    book, formulas = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    for sheet in (*book.worksheets, *formulas.worksheets):
        sheet.reset_dimensions()
    name = _choose_sheet(book.worksheets, wanted)

    def rows() -> Iterator[tuple[int, list[Any]]]:
        pairs = zip(book[name].iter_rows(), formulas[name].iter_rows(), strict=True)
        for number, (cells, sources) in enumerate(pairs, 1):
            for cell, source in zip(cells, sources, strict=True):
                if cell.value is None and cell.data_type == "n" and source.data_type == "f":
                    raise DataError(
                        f"Cell {source.coordinate} is a formula without a saved result. Open the "
                        "workbook in a spreadsheet program and save it."
                    )
            yield number, [tidy(cell.value) for cell in cells]

    notes = [f"Read sheet {quote(name)}."] if len(book.worksheets) > 1 else []
    return Sheet(*_collect(rows()), None, notes)


def _choose_sheet(sheets: list[Any], wanted: Any) -> str:
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        for keys in (names, [name.casefold() for name in names], range(1, len(names) + 1)):
            for name, key in zip(names, keys, strict=True):
                if str(key) in (str(wanted), str(wanted).casefold()):
                    return name
        raise DataError(f"There is no sheet {wanted!r}, only {listing(map(quote, names))}.")
    with_data = [
        sheet.title
        for sheet in sheets
        if sum(is_number(tidy(cell)) for row in islice(sheet.values, 200) for cell in row) >= 3
    ]
    if len(with_data) > 1:
        raise DataError(
            f"Several sheets hold data: {listing(map(quote, with_data))}. Choose one with sheet=."
        )
    return (with_data or names)[0]


def _too_large() -> DataError:
    return DataError(
        f"The file, unpacked, is above the limit of {MAX_FILE_BYTES // 10**6} MB. Split it, or "
        "remove unused columns."
    )


def _too_many_cells() -> DataError:
    return DataError(
        f"The table is above the limit of {MAX_CELLS:,} cells. Split it, or remove unused columns."
    )
