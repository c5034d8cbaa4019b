"""Site labels: whole numbers or text, which is what netCDF can hold."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import either
from pymc_gompertz.data.cells import Column, Place, is_blank, text_of
from pymc_gompertz.errors import DataError

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:\.0+)?")


def site_names(column: Column, place: Place) -> np.ndarray:
    """Return each row's site as text, in which ``NA`` is a name like any other."""
    blank = column.test(is_blank)
    if blank.any():
        hint = either(
            python=" (pandas reads the name NA as empty; read_counts keeps it.)", command=""
        )
        raise DataError(
            f"The site at {column.locate(place)(int(np.argmax(blank)))} is empty. Give every row "
            f"its site.{hint}"
        )
    return np.array([text_of(value) for value in column.values], dtype=object)[column.codes]


def site_index(names: Sequence[str] | np.ndarray) -> pd.Index:
    """Return distinct names as integers if nothing is lost by it, and otherwise as text."""
    numbers = {int(m[1]): None for name in names if (m := _INTEGER.fullmatch(name))}
    return pd.Index(list(numbers)) if len(numbers) == len(names) else pd.Index(names, dtype=object)


def group_sites(names: np.ndarray, *, sort: bool) -> tuple[np.ndarray, pd.Index]:
    """Return a code for each row, and the labels, sorted or in order of appearance."""
    codes, distinct = pd.factorize(names)
    labels = site_index(distinct)
    if not sort:
        return codes, labels
    order = labels.argsort()
    return np.argsort(order)[codes], labels[order]
