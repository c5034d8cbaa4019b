"""Tables as the contents of files."""

import io
from pathlib import Path

import openpyxl

import pymc_gompertz as pg

CASES = Path(__file__).parents[1] / "cases"


def as_file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def read(content, **options):
    if "\n" in str(options.get("surveys")) and isinstance(options["surveys"], str):
        options["surveys"] = as_file(options["surveys"])
    return pg.read_counts(as_file(content), **options)


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(content := io.BytesIO())
    return content.getvalue()
