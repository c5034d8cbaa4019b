"""What the workbook library does not tell, from the XML of an xlsx or ods file.

It gives an error, and a formula without a result, as an empty cell; and it sets aside memory for
a sheet's whole rectangle before its size can be asked. Rows and columns count from 0.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, fromstring

from pymc_gompertz.data.files.sheet import check_bytes, check_cells

Cell = tuple[int, int]
Span = tuple[Cell, Cell]

_OPENING = r'<c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_ERROR = re.compile(_OPENING + r'[^>]*\bt="e"[^>]*>(?:<f\b[^>]*>(?:[^<]*</f>)?)?<v>([^<]*)')
_FORMULA = re.compile(_OPENING + r"([^>]*)><f\b[^>]*>(?:[^<]*</f>)?(?:<v>([^<]*))?")


@dataclass
class Markup:
    """One sheet's number of cells, errors, formulas without a result, and merged ranges of ods."""

    size: int = 0
    errors: dict[Cell, str] = field(default_factory=dict)
    unsaved: list[Cell] = field(default_factory=list)
    merged: list[Span] = field(default_factory=list)


def read_markup(content: bytes) -> dict[str, Markup]:
    """Return the markup of each sheet by name; none for a workbook that is not XML."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return dict(_xlsx_sheets(archive))
        if "content.xml" in archive.namelist():
            tables = fromstring(archive.read("content.xml")).iterfind(".//{*}spreadsheet/{*}table")
            return {_attributes(table)["name"]: _ods_sheet(table) for table in tables}
    return {}


def cell_name(row: int, column: int) -> str:
    """Return a name such as B7."""
    above, letter = divmod(column, 26)
    return (cell_name(0, above - 1)[:-1] if above else "") + f"{chr(65 + letter)}{row + 1}"


def _cell(letters: str, row: str) -> Cell:
    return int(row) - 1, sum((ord(c) - 64) * 26**k for k, c in enumerate(letters[::-1])) - 1


def _attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, Markup]]:
    book = archive.read("xl/workbook.xml")
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.get("Target", "").lstrip("/") for link in links}
    for sheet in map(_attributes, fromstring(book).iterfind(".//{*}sheet")):
        path = "xl/" + paths.get(sheet["id"], "").removeprefix("xl/")
        if path in archive.namelist():
            xml = archive.read(path).decode(errors="replace")
            yield sheet["name"], _xlsx_sheet(xml, never_computed=b'fullCalcOnLoad="1"' in book)


def _xlsx_sheet(xml: str, *, never_computed: bool) -> Markup:
    if "<sheetData><" not in xml:  # indented, or with a prefix on every tag
        xml = re.sub(r"\s*(</?)(?:\w+:)?", r"\1", xml)
    end = max(xml.rfind("</v>"), xml.rfind("</is>"), 0)
    last = re.match(r'<row [^>]*?\br="(\d+)"', xml[max(xml.rfind("<row ", 0, end), 0) :][:500])
    far = set(re.findall(r' r="([A-Z]{2,3})\d+"[^>]*(?<!/)><[vif]', xml))
    width = max((_cell(letters, "1")[1] + 1 for letters in far), default=1)
    markup = Markup(width * int(last[1]) if last else 0)
    if 't="e"' in xml:
        markup.errors = {_cell(a, b): error for a, b, error in _ERROR.findall(xml)}
    formulas = _FORMULA.findall(xml) if "</f>" in xml else []
    # Some libraries write 0 for every result, and ask the spreadsheet program to compute them.
    stand_ins = never_computed and all(result == "0" for *_, result in formulas)
    markup.unsaved = [
        _cell(a, b)
        for a, b, attributes, result in formulas
        if stand_ins or not (result or 't="str"' in attributes)
    ]
    return markup


def _ods_sheet(table: Element) -> Markup:
    markup, row, width = Markup(), 0, 0
    for line in table.iterfind(".//{*}table-row"):
        column, rows = 0, int(_attributes(line).get("number-rows-repeated", 1))
        for cell in line:
            has = _attributes(cell)
            columns = int(has.get("number-columns-repeated", 1))
            down, across = (int(has.get(f"number-{x}-spanned", 1)) for x in ("rows", "columns"))
            if down * across > 1:
                markup.merged.append(((row, column), (row + down - 1, column + across - 1)))
            if "value-type" in has:
                width = max(width, column + columns)
                # The library reads every sheet of an ods file as it opens it.
                check_cells(width * (row + rows))
            if has.get("value-type") == "error":
                markup.errors[row, column] = "".join(cell.itertext())
            elif "formula" in has and "value-type" not in has and not len(cell):
                markup.unsaved.append((row, column))
            column += columns
        row += rows
    return markup
