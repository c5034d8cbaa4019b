"""A covariate of words, as columns of 0 and 1."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import Column, is_missing, listing, quote
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.errors import DataError

MOST_CATEGORIES = 30


def is_word(cell: Any) -> bool:
    """Tell whether a cell is text, and not a number with or without a unit."""
    return isinstance(cell, str) and not is_number(cell) and not cell[:1].isdigit()


def spelling_key(text: str) -> str:
    """Return what spellings have in common if they differ only in case or spacing."""
    return " ".join(text.casefold().split())


def has_no_category(text: str, is_code: Callable[[str], bool]) -> bool:
    """Tell whether a cell is missing. Among categories, "none" is one like any other."""
    return text.casefold() != "none" and (is_missing(text) or is_code(text))


def holds_categories(column: Column) -> bool:
    """Tell whether a column is words, and not numbers with a few mistakes or with units."""
    return column.mostly(is_word)


def code_categories(
    name: str, column: Column, notes: list[str], is_code: Callable[[str], bool] = lambda _: False
) -> dict[str, np.ndarray]:
    """Return an indicator for each category but the first, which is the baseline."""
    spelt: dict[str, str] = {}
    cells = np.full(len(column.values), None)
    for k, cell in enumerate(map(str, column.values)):
        if not has_no_category(cell, is_code):
            cells[k] = spelt.setdefault(spelling_key(cell), cell)
    levels = [x for x in column.order if x in spelt.values()] or [spelt[k] for k in sorted(spelt)]
    if not 2 <= len(levels) <= MOST_CATEGORIES:
        raise DataError(
            f"Covariate {name!r} must have 2 to {MOST_CATEGORIES} categories, and has "
            f"{len(levels):,}: {listing(map(quote, levels), 5)}. Group them, or leave it out."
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
