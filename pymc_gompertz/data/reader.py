"""`read_counts`: a user's file to `CountData`."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, Any

import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.counts import CountData, as_count_data, from_survey
from pymc_gompertz.data.files.opening import read_beside, read_sheet
from pymc_gompertz.data.sightings.joined import Joined
from pymc_gompertz.data.sightings.listed import listed_visits
from pymc_gompertz.data.sightings.own import own_visits
from pymc_gompertz.data.sightings.zeros import from_visits
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.extract import from_table
from pymc_gompertz.data.tables.layouts import is_wide
from pymc_gompertz.data.tables.options import Options
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.tables.table import UserTable, table_from_frame, table_from_sheet
from pymc_gompertz.errors import DataError

ColumnName = str | int
_OF_FILES = ("delimiter", "encoding", "header", "sheet")


def read_counts(
    path: str | PathLike[str] | IO[Any] | pd.DataFrame,
    *,
    time: ColumnName | Sequence[ColumnName] | None = None,
    count: ColumnName | Sequence[ColumnName] | None = None,
    site: ColumnName | Sequence[ColumnName] | None = None,
    effort: ColumnName | Sequence[ColumnName] | None = None,
    covariates: ColumnName | Sequence[ColumnName] | None = None,
    kind: str = "count",
    se: ColumnName | Sequence[ColumnName] | None = None,
    se_scale: str | None = None,
    missing: Any = None,
    where: Mapping[ColumnName, Any] | None = None,
    repeats: str = "refuse",
    absent: str | None = None,
    surveys: str | PathLike[str] | IO[Any] | pd.DataFrame | None = None,
    time_step: float | str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    detection: ColumnName | Sequence[ColumnName] | None = None,
    observer: ColumnName | None = None,
    limits: Sequence[Any] | None = None,
    limits_prob: float = 0.95,
) -> CountData:
    """Read counts from a text file, an xlsx, xls or ods workbook, or a DataFrame.

    The table may be long, have a column for each time, or have a column for each site. Columns
    go by name, in any letter case, or by number from 1. The time, count and site are found
    if their names say so or they have no rival, and the result's ``notes`` say what was chosen.

    Parameters
    ----------
    path : path, open file or DataFrame
    time : column or list of columns, optional
        A list is the year and then the quarter, the week, or the month and perhaps the day.
    count : column or list of columns, optional
        Several columns, or a pattern such as ``"*"``, are read as a site each. With a column
        for each time, this is their stem: ``"y"`` for y1999, y2000, ...
    site : column or list of columns, optional
        With several, each combination is a site.
    effort : column or pair of columns, optional
        Hours, area, traps or the like. It is used only if named. Durations such as ``1:30:00`` are
        hours. A start and an end give the days between two dates, or the hours between two times.
    covariates : column or list of columns, optional
        They are used only if named. Words are categories, coded against the first in the alphabet.
    kind, se_scale : str, optional
        As in `CountData`: what the values and their standard errors are.
    se : column or list of columns, optional
        Known standard errors: one column, one for each column of values, or a stem.
    missing : value or list of values, optional
        Codes for "no value", such as 999, beside the usual blank, ``NA``, ``n/a`` and so on.
    where : mapping, optional
        Keep the rows in which each of these columns has this value, or one of these values.
    repeats : {"refuse", "sum", "parts", "max"}
        What to do with several rows for one site and time. ``"sum"`` adds up their counts and
        their effort, which is 1 a visit if none is named, and averages their covariates.
        ``"parts"`` adds up the parts of one count, and takes its effort once. ``"max"`` takes
        the peak visit, with its effort.
    absent : {"gap", "zero"}, optional
        What a time without a row means, between a site's first and last row. By default it is a
        gap, with a warning if the table looks like a list of sightings.
    surveys : path, open file, DataFrame or "self", optional
        The visits that were made, joined on the columns that both tables have. ``"self"`` is the
        table's own rows, of whatever species. A visit without a row is a zero. The visits of a
        time step are added up, and effort is their number unless it is named. If the counts are
        in a workbook, this may be the name of another of its sheets.
    time_step : float or str, optional
        The model's step, if not the one that the times suggest; they are rounded to it. For dates
        it is ``"year"``, ``"quarter"``, ``"month"``, ``"fortnight"``, ``"week"``, ``"day"``, or
        such as ``"10 days"``.
    date_format : str, optional
        Such as ``"%d/%m/%Y"``.
    decimal : {".", ","}, optional
    delimiter, encoding : str, optional
    header : bool or int, optional
        The number of the row of names, from 1; True for the first row; False for none.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. A hidden one is read only by name.
    detection : column or list of columns, optional
        What acts on the count and not on abundance, such as the method. Words are categories, and
        so is ``"month"``, which comes from the dates if it has no column. Rows of one site and
        time that differ in these are kept as separate visits.
    observer : column, optional
        Who counted. Rows that differ in it are separate visits too.
    limits : pair of columns, optional
        Lower and upper confidence limits, in place of `se`. The values are then an index.
    limits_prob : float
        The probability that lies between them.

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
    rows: dict = {"where": where, "repeats": repeats, "absent": absent, "time_step": time_step}
    more = detection, observer, limits, limits_prob
    names = Names(time, count, site, effort, covariates, se, kind, se_scale, *more)
    survey = read_survey(path, names, surveys=surveys, **file, **cells, **rows)
    return as_count_data(from_survey(survey))


def read_survey(path: Any, names: Names, *, surveys: Any = None, **given: Any) -> Survey:
    """Read a file or a DataFrame, `given` any options of files and of `Options`."""
    table, options = open_with(path, given, surveys)
    if surveys is None:
        return from_table(table, names, options)
    visits = join_visits(table, surveys, names, options, given.get("encoding"))
    return from_visits(visits, names, options)


def open_with(
    path: Any, given: Mapping[str, Any], surveys: Any = None
) -> tuple[UserTable, Options]:
    """Open a file or a DataFrame by those of the `given` options that concern files."""
    options = Options(**{name: x for name, x in given.items() if name not in _OF_FILES})
    file = {name: given.get(name) for name in _OF_FILES}
    if isinstance(path, pd.DataFrame):
        if any(option is not None for option in file.values()):
            raise DataError("delimiter, encoding, header and sheet apply only to files.")
        return table_from_frame(path), options
    header, but = file.pop("header"), surveys if isinstance(surveys, str) else None
    return table_from_sheet(read_sheet(path, **file, but=but), header), options


def join_visits(
    table: UserTable, surveys: Any, names: Names, options: Options, encoding: str | None
) -> Joined:
    """Join sightings to the visits that `surveys` lists."""
    if names.se is not None or names.bounds:
        raise DataError(f"Values with standard errors cannot be added up over {spell('surveys')}.")
    if is_wide(table, names):
        raise DataError(
            f"{spell('surveys')} needs a row for each count, and this table has a column for each "
            f"time. If its blanks are zeros, use {spell('absent', 'zero')}."
        )
    if isinstance(surveys, str) and surveys == "self":
        return own_visits(table, names, options)
    try:
        if isinstance(surveys, pd.DataFrame):
            made = table_from_frame(surveys)
        else:
            made = table_from_sheet(read_beside(surveys, table.book, encoding), None)
    except DataError as error:
        instead = (
            f"Give {spell('surveys')} the sheet's name if the counts are in this workbook, or else"
        )
        of_counts_only = rf"Choose one with {spell('sheet')}(?=\.$)"
        advice = re.sub(of_counts_only, f"{instead} save that of the visits as a file", str(error))
        raise DataError(f"The surveys cannot be used. {advice}") from None
    return listed_visits(table, made, names, options)
