"""One sheet of an xlsx, xls or ods workbook to rows of cells."""

import io
from collections.abc import Iterable
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import fold, listing, quote, tidy
from pymc_gompertz.data.files.markup import Markup, Span, cell_name, read_markup
from pymc_gompertz.data.files.sheet import Book, Sheet, check_cells, collect
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.errors import DataError


def read_workbook(content: bytes, wanted: Any, but: str | None = None) -> Sheet:
    """Read the sheet that is `wanted`, or else the one visible sheet that holds data `but` one."""
    try:
        return _read(content, wanted, but)
    except (DataError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # damage can raise anything, even a panic of the Rust library
        raise DataError(
            f"The file is not a readable xlsx, xls or ods workbook ({error}). Save it as CSV or "
            "xlsx, without a password."
        ) from None


def _read(content: bytes, wanted: Any, but: str | None) -> Sheet:
    markup = read_markup(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]

    def load(name: str) -> Any:
        check_cells(markup.get(name, Markup()).size)
        return book.get_sheet_by_name(name)

    def holds_data(name: str) -> bool:
        cells = (cell for row in load(name).to_python(nrows=200) for cell in row)
        unsaved = len(markup.get(name, Markup()).unsaved)
        return unsaved + sum(is_number(tidy(cell)) for cell in cells) >= 3

    if wanted is not None:
        name = _named(names, hidden, wanted)
    else:
        visible = [name for name in names if name not in hidden]
        visible = [name for name in visible if fold(name) != fold(but)] or visible
        name = _only(filter(holds_data, visible) if names[1:] else visible, visible, hidden)
    sheet = _cells(load(name), markup.get(name, Markup()), name)
    if others := [
        f"{quote(other)} (hidden)" if other in hidden else quote(other)
        for other in names
        if other != name
    ]:
        sheet.notes.insert(0, f"Read sheet {quote(name)}, and not {listing(others, 8)}.")
    return sheet._replace(book=Book(content, name, names))


def _named(names: list[str], hidden: list[str], wanted: Any) -> str:
    for same in (str, str.casefold):
        if found := [name for name in names if same(name) == same(str(wanted))]:
            return found[0]
    name = {str(number): name for number, name in enumerate(names, 1)}.get(str(wanted))
    if name is None:
        raise DataError(f"There is no sheet {wanted!r}, only {listing(map(quote, names))}.")
    if name in hidden:
        raise DataError(
            f"Sheet {wanted} is {quote(name)}, which is hidden. Choose by name with "
            f"{spell('sheet')}: the sheets are {listing(map(quote, names))}."
        )
    return name


def _only(with_data: Iterable[str], visible: list[str], hidden: list[str]) -> str:
    found = list(with_data)
    if len(found) > 1:
        raise DataError(
            f"Several sheets hold data: {listing(map(quote, found))}. Choose one with "
            f"{spell('sheet')}."
        )
    if hidden and not found:
        raise DataError(
            f"No visible sheet holds data. To read a hidden one ({listing(map(quote, hidden))}), "
            f"name it with {spell('sheet')}."
        )
    return (found or visible)[0]


def _cells(sheet: Any, markup: Markup, name: str) -> Sheet:
    if markup.unsaved:
        raise DataError(
            f"In sheet {quote(name)}, cell {cell_name(*markup.unsaved[0])} is a formula without a "
            "saved result. Open the workbook in a spreadsheet program and save it."
        )
    check_cells((sheet.total_height + 1) * (sheet.total_width + 1))
    rows = sheet.to_python(skip_empty_area=False)
    for (row, column), error in markup.errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error
    spans, copies = _fill_merged(rows, sheet.merged_cell_ranges or markup.merged)
    shown = listing((f"{cell_name(*first)}:{cell_name(*last)}" for first, last in spans), 5)
    notes = [f"The value of a merged cell holds for its whole range: {shown}."] if spans else []
    return Sheet(*collect(enumerate(rows, 1)), None, notes, frozenset(copies))


def _fill_merged(
    rows: list[list[Any]], merged: Iterable[Span]
) -> tuple[list[Span], set[tuple[int, int]]]:
    """Fill the ranges in place. Return those filled, and the places of the numbers copied."""

    def is_data(span: Span) -> bool:
        (top, left), (_, right) = span
        if top >= len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            return False
        # A title or a footnote lies across the table, alone in its row.
        return left == right or sum(cell != "" for cell in rows[top]) > 1

    spans, copies, n = sorted(filter(is_data, merged)), set(), 0
    for (top, left), (bottom, right) in spans:
        value = rows[top][left]
        down, across = range(len(rows))[top : bottom + 1], range(len(rows[top]))[left : right + 1]
        check_cells(n := n + len(down) * len(across))
        for row in down:
            rows[row][left : right + 1] = [value] * len(across)
        if is_number(tidy(value)):
            copies |= {(i + 1, k + 1) for i in down for k in across} - {(top + 1, left + 1)}
    return spans, copies
