"""Reading detection columns, as numbers or categories, and observers."""

import calendar
import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.categories import has_no_category, is_word, spelling_key
from pymc_gompertz.data.cells import Column, is_missing, text_of
from pymc_gompertz.data.numerals import any_number, is_number
from pymc_gompertz.errors import DataError

MONTH = "month"
# The values of a detection column: floats with NaN, or categories of text.
Detection: TypeAlias = np.ndarray | pd.Categorical
_TRUTHS = {"false": 0.0, "true": 1.0}
_MONTHS = {"sept": "9"} | {
    name.casefold(): str(number)
    for names in (calendar.month_abbr, calendar.month_name)
    for number, name in enumerate(names)
    if name
}


def is_month(name: Any) -> bool:
    """Tell whether a column's name makes it one of months."""
    return spelling_key(str(name)) == MONTH


def read_words(
    name: str, column: Column, is_code: Callable[[Any], bool] = lambda _: False
) -> Detection | None:
    """Return a detection column of categories or of booleans; None if it is one of numbers."""
    if column.order or is_month(name):
        return read_labels(column, is_code, months=is_month(name))
    known = ~column.test(lambda cell: is_missing(cell) or is_code(cell))
    truths = np.array([_TRUTHS.get(str(cell).casefold(), np.nan) for cell in column.values])
    if known.any() and np.array_equal(known, ~np.isnan(truths)[column.codes]):
        return truths[column.codes]
    if 2 * np.count_nonzero(column.test(is_word) & known) > np.count_nonzero(known):
        return read_labels(column, is_code)
    return None


def read_labels(
    column: Column, is_code: Callable[[Any], bool] = lambda _: False, *, months: bool = False
) -> pd.Categorical:
    """Return cells as categories of text, which do not depend on the order of the rows."""
    texts = [_text(cell) for cell in column.values]
    keys = [None if has_no_category(text, is_code) else _key(text, months) for text in texts]
    uses: Counter[tuple[str, str]] = Counter()
    for key, text, n in zip(keys, texts, np.bincount(column.codes), strict=False):
        if key is not None:
            uses[key, text] += int(n)
    # The commonest spelling comes last, and stays.
    spelt = dict(sorted(uses, key=lambda pair: (uses[pair], pair)))
    own = [_key(_text(x), months) for x in column.order if column.ordered or not months]
    levels = [key for key in dict.fromkeys([*own, *sorted(spelt, key=_rank)]) if key in spelt]
    position: dict[str | None, int] = {key: k for k, key in enumerate(levels)}
    codes = np.array([position.get(key, -1) for key in keys], dtype=int)[column.codes]
    names = pd.Index([spelt[key] for key in levels], dtype=object)
    return pd.Categorical.from_codes(codes, names, ordered=column.ordered)


def months_of(times: np.ndarray) -> pd.Categorical | None:
    """Return the number of each date's month; None if the times are not dates."""
    if times.dtype.kind != "M":
        return None
    return read_labels(Column.of(times.astype("datetime64[M]").astype(int) % 12 + 1), months=True)


def months_of_dates(times: np.ndarray) -> pd.Categorical:
    """Return the months that were asked for and have no column."""
    if (months := months_of(times)) is None:
        raise DataError(
            f"There is no column {MONTH!r}, given as {spell('detection')}, and the times are not "
            f"dates. Add one, or give the dates as {spell('time')}, with "
            f"{spell('time_step', 'year')}{in_reader()}."
        )
    return months


def value_codes(column: Column, *, labels: bool) -> np.ndarray:
    """Return codes that are equal where cells will be read alike, as `labels` or as detection."""
    months = not labels and is_month(column.name)
    keys = [
        _key(_text(any_number(cell) if not labels and is_number(cell) else cell), months)
        for cell in column.values
    ]
    return pd.factorize(np.array(keys, dtype=object))[0][column.codes]


def _text(cell: Any) -> str:
    # A column of whole numbers with a blank is often saved as 3.0, 4.0.
    return re.sub(r"^(\d+)\.0$", r"\1", text_of(cell))


def _key(text: str, months: bool) -> str:
    """Return what the spellings of one category have in common."""
    key = spelling_key(text)
    return _MONTHS.get(key.removesuffix("."), re.sub(r"^0(?=\d$)", "", key)) if months else key


def _rank(key: str) -> tuple[float, str]:
    return any_number(key) if is_number(key) else math.inf, key
