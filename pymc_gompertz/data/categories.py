"""A covariate of words, as columns of 0 and 1."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import Column, is_missing, listing, quote
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.errors import DataError

_MOST = 30


def holds_categories(column: Column) -> bool:
    """Tell whether a column is words, and not numbers with a few mistakes or with units."""
    return column.mostly(lambda c: isinstance(c, str) and not is_number(c) and not c[0].isdigit())


def code_categories(
    name: str, column: Column, notes: list[str], is_code: Callable[[str], bool] = lambda _: False
) -> dict[str, np.ndarray]:
    """Return an indicator for each category but the first, which is the baseline."""
    spelt: dict[str, str] = {}
    cells = np.full(len(column.values), None)
    for k, cell in enumerate(map(str, column.values)):
        if cell.casefold() == "none" or not (is_missing(cell) or is_code(cell)):
            cells[k] = spelt.setdefault(" ".join(cell.casefold().split()), cell)
    levels = [x for x in column.order if x in spelt.values()] or [spelt[k] for k in sorted(spelt)]
    if not 2 <= len(levels) <= _MOST:
        raise DataError(
            f"Covariate {name!r} must have 2 to {_MOST} categories, and has {len(levels):,}: "
            f"{listing(map(quote, levels), 5)}. Group them, or leave it out."
        )
    coded = {
        f"{name}_{level}": np.where(pd.isna(cells), np.nan, cells == level)[column.codes]
        for level in levels[1:]
    }
    notes.append(
        f"Covariate {name!r} is categories, coded against the baseline {quote(levels[0])}: "
        f"{listing(coded)}."
    )
    return coded


def merge_covariates(parts: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Put the columns of several covariates together."""
    merged: dict[str, np.ndarray] = {}
    for part in parts:
        if twice := merged.keys() & part.keys():
            raise DataError(f"Two covariates would be named {min(twice)!r}. Rename one.")
        merged |= part
    return merged
