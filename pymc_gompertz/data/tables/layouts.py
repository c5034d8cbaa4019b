"""Telling a table's layout."""

import numpy as np

from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.long import long_layout
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import Table
from pymc_gompertz.data.tables.wide import time_groups, wide_layout
from pymc_gompertz.data.timing.times import is_calendar_time
from pymc_gompertz.errors import DataError


def find_layout(table: Table, names: Names) -> Layout:
    """Assign the columns their roles, and drop the rows that are not data."""
    if len(cols.as_list(names.effort)) > 1:
        raise DataError("effort= names one column. Multiply several into one first.")
    table = _without_totals(table)
    groups = time_groups(table)
    across_times = names.time is None or cols.fold(names.time) == cols.fold(table.across)
    if groups and across_times and not cols.named_times(table.columns):
        return wide_layout(table, names, groups)
    return long_layout(table, names)


def _without_totals(table: Table) -> Table:
    totals = np.zeros(len(table.rows), dtype=bool)
    for column in table.columns:
        labels_rows = column.number == 1 or words.names_site(column.name)
        if labels_rows or column.mostly(is_calendar_time) or cols.named_times([column]):
            found = column.test(words.names_total)
            # A column that says "total" throughout is a description of the data.
            totals |= found & (2 * found.sum() <= len(found))
    return table.skip(totals, "totals")
