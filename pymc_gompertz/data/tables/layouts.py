"""Telling a table's layout."""

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.tables import columns as cols
from pymc_gompertz.data.tables import totals, words
from pymc_gompertz.data.tables.headings import time_groups
from pymc_gompertz.data.tables.long import long_layout
from pymc_gompertz.data.tables.roles import Layout, Names
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.tables.wide import wide_layout
from pymc_gompertz.errors import DataError


def find_layout(table: UserTable, names: Names) -> Layout:
    """Assign the columns their roles, and drop the rows that are not data."""
    if len(cols.as_list(names.effort_column)) > 1:
        raise DataError(f"{spell('effort')} names one column. Multiply several into one first.")
    if len(cols.as_list(names.observer)) > 1:
        raise DataError(f"{spell('observer')} names one column. Join several into one first.")
    table = totals.without_timeless_totals(table)
    n_rows = len(table.rows)
    labels = [c for c in table.columns if c.number == 1 or words.names_site(c.name)]
    suspect = totals.named_as_totals(labels, n_rows)
    layout = _layout(table.take(~suspect) if not suspect.all() else table, names)
    sites = {column.number for column in layout.site}
    labels += [c for c in table.columns if c.number in sites and c not in labels]
    if not totals.named_as_totals(labels, n_rows).any():
        return layout
    return _layout(totals.without_totals(table, labels, layout), names)


def is_wide(table: UserTable, names: Names) -> bool:
    """Tell whether a table has a column for each time."""
    across_times = names.time is None or cols.fold(names.time) == cols.fold(table.across)
    return across_times and bool(time_groups(table)) and not cols.named_times(table.columns)


def _layout(table: UserTable, names: Names) -> Layout:
    return (wide_layout if is_wide(table, names) else long_layout)(table, names)
