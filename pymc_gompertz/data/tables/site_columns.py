"""Columns that describe sites, such as a habitat or a weight, read along with the counts."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import Column, is_blank, is_missing, text_of
from pymc_gompertz.data.files.opening import read_sheet
from pymc_gompertz.data.numerals import NumberFormat
from pymc_gompertz.data.sites import site_index
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.columns import as_list, find, fold
from pymc_gompertz.data.tables.extract import _filter, _index, _likely_mark, from_table
from pymc_gompertz.data.tables.layouts import find_layout
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import Table, table_from_sheet


def read_with_site_columns(
    path: Any, names: Names, wanted: Mapping[str, Any], **options: Any
) -> tuple[Survey, dict[str, pd.Series]]:
    """Read a file as `read_survey` does, and the columns `wanted` as ``by`` and ``weights``.

    Each comes as a Series with a value for every row, labelled by the row's site.
    """
    file = {name: options.pop(name, None) for name in ("sheet", "delimiter", "encoding")}
    table = table_from_sheet(read_sheet(path, **file), options.pop("header", None))
    for name, kept in options.pop("where", {}).items():
        table = _filter(table, name, as_list(kept))
    columns = {option: find(table, name, option) for option, name in wanted.items()}
    # A weight must not be guessed to be the count, nor a region to be the site.
    hidden = [c for c in columns.values() if not _has_role(c, table, names)]
    rest = replace(table, columns=[c for c in table.columns if c not in hidden])
    survey, layout = from_table(rest, names, **options), find_layout(rest, names)
    _, codes, labels = _index(layout, options.get("time_step"), options.get("date_format"), [])
    sites = codes if labels is None else labels[codes]
    rows = np.tile(np.flatnonzero(np.isin(table.rows, layout.table.rows)), len(layout.counts))
    missing = tuple(as_list(options.get("missing")))
    numbers = NumberFormat(options.get("decimal"), _likely_mark(table), missing=missing)
    found = {}
    for option, column in columns.items():
        if option == "weights":
            values = numbers.read(column.take(rows), lambda i: table.place(rows[i]), "weight")
        else:
            values = _labels(column.take(rows), codes, numbers)
        found[option] = pd.Series(values, sites, name=column.name or str(column.number))
    return survey, found


def _has_role(column: Column, table: Table, names: Names) -> bool:
    """Tell whether the user named a column for something else too, or only it can be the site."""
    named = {fold(name) for given in astuple(names) for name in as_list(given)}
    sites = [c for c in table.columns if words.names_site(c.name)]
    is_site = names.site is None and sites == [column]
    return is_site or bool(named & {fold(column.name), str(column.number)})


def _labels(column: Column, sites: np.ndarray, numbers: NumberFormat) -> np.ndarray:
    """Return whole numbers or text. "NA" or "unknown" is a label only at a site with no other."""
    vague = column.test(lambda cell: is_missing(cell) or numbers.is_code(cell))
    known = ~column.test(is_blank) & ~(vague & np.isin(sites, sites[~vague]))
    codes, distinct = pd.factorize(np.array([*map(text_of, column.values)])[column.codes[known]])
    labels = np.full(len(sites), None)
    labels[known] = site_index(distinct.tolist())[codes]
    return labels
