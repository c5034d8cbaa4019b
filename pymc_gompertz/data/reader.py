"""`read_counts`: a user's file to `CountData`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, Any

import pandas as pd

from pymc_gompertz.data.counts import CountData, as_count_data, from_survey
from pymc_gompertz.data.files.opening import read_sheet
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.extract import from_table
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import table_from_frame, table_from_sheet
from pymc_gompertz.errors import DataError

ColumnName = str | int


def read_counts(
    path: str | PathLike[str] | IO[Any] | pd.DataFrame,
    *,
    time: ColumnName | Sequence[ColumnName] | None = None,
    count: ColumnName | Sequence[ColumnName] | None = None,
    site: ColumnName | Sequence[ColumnName] | None = None,
    effort: ColumnName | None = None,
    covariates: ColumnName | Sequence[ColumnName] | None = None,
    kind: str = "count",
    se: ColumnName | Sequence[ColumnName] | None = None,
    se_scale: str | None = None,
    missing: Any = None,
    where: Mapping[ColumnName, Any] | None = None,
    repeats: str = "refuse",
    time_step: float | str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
) -> CountData:
    """Read counts from a CSV, TSV, space-separated or xlsx file, or from a DataFrame.

    The table may be long, have a column for each time, or have a column for each site. Columns
    go by name, in any letter case, or by number from 1. The time, count and site are found
    where only one choice makes sense, and the result's ``notes`` say what was chosen.

    Parameters
    ----------
    path : path, open file or DataFrame
    time : column or list of columns, optional
        A list is the year, the month and perhaps the day.
    count : column or list of columns, optional
        Several columns, or a pattern such as ``"*"``, are read as a site each. With a column
        for each time, this is their stem: ``"y"`` for y1999, y2000, ...
    site : column or list of columns, optional
        With several, each combination is a site.
    effort : column, optional
        Hours, area, traps or the like. It is used only if named.
    covariates : column or list of columns, optional
        They are used only if named.
    kind, se_scale : str, optional
        As in `CountData`: what the values and their standard errors are.
    se : column or list of columns, optional
        Known standard errors: one column, one for each column of values, or a stem.
    missing : value or list of values, optional
        Codes for "no value", such as 999, beside the usual blank, ``NA``, ``n/a`` and so on.
    where : mapping, optional
        Keep the rows in which each of these columns has this value, or one of these values.
    repeats : {"refuse", "sum"}
        What to do with several rows for one site and time. ``"sum"`` adds up their counts and
        their effort, which is 1 a visit if none is named, and averages their covariates.
    time_step : float or {"year", "quarter", "month", "fortnight", "week", "day"}, optional
        The model's step, if not the one that the times suggest.
    date_format : str, optional
        Such as ``"%d/%m/%Y"``.
    decimal : {".", ","}, optional
    delimiter, encoding : str, optional
    header : bool or int, optional
        The number of the row of names, from 1; True for the first row; False for none.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.

    Returns
    -------
    CountData

    Raises
    ------
    DataError
        If the file is ambiguous or cannot be used. The message names the place and the remedy.
    """
    file: dict = {"delimiter": delimiter, "encoding": encoding, "header": header, "sheet": sheet}
    cells: dict = {"missing": missing, "date_format": date_format, "decimal": decimal}
    rows: dict = {"where": where, "repeats": repeats, "time_step": time_step}
    names = Names(time, count, site, effort, covariates, se, kind, se_scale)
    survey = read_survey(path, names, **file, **cells, **rows)
    return as_count_data(from_survey(survey))


def read_survey(
    path: Any,
    names: Names,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    **options: Any,
) -> Survey:
    """Read a file or a DataFrame; `options` are those of `from_table`."""
    if isinstance(path, pd.DataFrame):
        if any(option is not None for option in (delimiter, encoding, header, sheet)):
            raise DataError("delimiter, encoding, header and sheet apply only to files.")
        return from_table(table_from_frame(path), names, **options)
    rows = read_sheet(path, sheet=sheet, delimiter=delimiter, encoding=encoding)
    return from_table(table_from_sheet(rows, header), names, **options)
