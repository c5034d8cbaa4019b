"""A path or an open file to its rows, whichever format it is in."""

import io
from pathlib import Path
from typing import Any

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import fold
from pymc_gompertz.data.files.encoding import decode
from pymc_gompertz.data.files.sheet import Book, Sheet, check_bytes
from pymc_gompertz.data.files.text import read_text
from pymc_gompertz.data.limits import MAX_FILE_BYTES
from pymc_gompertz.errors import DataError

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"\x89HDF": "a netCDF or HDF5 file",
    b"PAR1": "a Parquet file",
}


def read_sheet(
    source: Any,
    *,
    sheet: Any = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    but: str | None = None,
) -> Sheet:
    """Read a path or an open file. A sheet that is not named is any `but` that one."""
    content = _content(source)
    if isinstance(content, bytes):
        if content.startswith(_WORKBOOKS):
            from pymc_gompertz.data.files.workbook import read_workbook

            return read_workbook(content, sheet, but)
        for start, kind in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise DataError(f"The file is {kind}. Save it as CSV or xlsx.")
    if sheet is not None:
        raise DataError(f"This is a text file, which has no sheets. Leave out {spell('sheet')}.")
    text, notes = (content, []) if isinstance(content, str) else decode(content, encoding)
    return read_text(text, delimiter)._replace(notes=notes)


def read_beside(source: Any, book: Book | None, encoding: str | None) -> Sheet:
    """Read a second table: a file, or another sheet of the first table's `book`.

    That sheet is given by its name or, if it is the only other, by the workbook itself.
    """
    if book is None:
        return read_sheet(source, encoding=encoding)
    if isinstance(source, str) and fold(source) in map(fold, book.names):
        return read_sheet(io.BytesIO(book.content), sheet=source.strip())
    content = _content(source)
    if content == book.content or (hasattr(source, "read") and not content):  # it has been read
        return read_sheet(io.BytesIO(book.content), but=book.read)
    again = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    return read_sheet(again, encoding=encoding)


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
    check_bytes(max(size, len(content)))
    return content
