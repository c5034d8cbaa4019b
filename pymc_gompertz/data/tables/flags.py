"""Columns that say whether a species was found, a list complete, or a count to be trusted."""

import re
from typing import Any

import numpy as np

from pymc_gompertz.data.cells import Column, is_missing, text_of
from pymc_gompertz.data.tables import words


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NO, _YES = _set("0 false f no n"), _set("1 true t yes y")
# Darwin Core's occurrenceStatus was present or absent, and is now detected or notDetected.
_STATUS = _set("occurrencestatus status presence presenceabsence occurrence detectionstatus")
_FOUND = _set("present detected presence speciesobserved")
_NOT_FOUND = _set("absent absence notdetected undetected nondetection notfound notseen notobserved")
# Of eBird, of its API, and of Darwin Core's Humboldt extension.
_WHOLE_LIST = _set(
    "allspeciesreported allobsreported completechecklist completelist istaxonomicscopefullyreported"
)
_COMPLETE = _set("complete iscomplete completed completeness completecount")
_VALID = _set("valid isvalid approved")
_DOUBTS = _set(
    "incomplete partial poor rejected invalid incorrect doubtful excluded cancelled canceled "
    "aborted abandoned notsurveyed notcounted notvisited undercount minimum atleast imputed "
    "interpolated extrapolated projected predicted modelled modeled"
)
_MADE = _set("surveyed visited counted sampled monitored")
_OF_STATE = _set("status quality coverage validation verification flag accuracy qualifier")
_OF_ORIGIN = _set("type source datatype datasource")
_NONE_LEFT = re.compile(
    r"((locally|colony|site) )?(extinct|extirpated|unoccupied|deserted|absent|none (seen|found))\b",
    re.IGNORECASE,
)
_AT_LEAST = re.compile(r"(>=?|\u2265)$")
_DOUBTING_REMARK = re.compile(
    r"(site )?(not (surveyed|counted|visited|monitored)|no (survey|count|visit)|undercount"
    r"|(incomplete|partial) (count|survey|coverage))\b",
    re.IGNORECASE,
)


def _word(cell: Any) -> str:
    """Return a cell's letters and digits; of an IRI, those of its last part."""
    return "".join(words.words(text_of(cell).removesuffix(".0").rsplit("/")[-1].rsplit("#")[-1]))


def _is_among(column: Column, values: frozenset[str]) -> np.ndarray:
    return column.test(lambda cell: _word(cell) in values)


def _says_yes_or_no(column: Column) -> bool:
    return set(map(_word, column.sample)) <= _NO | _YES


def _never(column: Column) -> np.ndarray:
    return np.zeros(len(column.codes), bool)


def absent(column: Column) -> np.ndarray:
    """Mark the rows in which a column says that the species was looked for, and not found."""
    if words.is_one_of(column.name, _FOUND) and _says_yes_or_no(column):
        return _is_among(column, _NO)
    return (
        _is_among(column, _NOT_FOUND) if words.is_one_of(column.name, _STATUS) else _never(column)
    )


def perhaps_absent(column: Column) -> np.ndarray:
    """Mark the rows with an occurrenceStatus that we do not know, or a remark such as extinct."""
    if words.is_one_of(column.name, _set("occurrencestatus")):
        return ~(_is_among(column, _FOUND | _NOT_FOUND) | column.test(is_missing))
    if words.is_one_of(column.name, _STATUS) or words.mentions(column.name, words.REMARKS):
        return column.test(lambda cell: _NONE_LEFT.match(text_of(cell)))
    return _never(column)


def incomplete(column: Column) -> np.ndarray:
    """Mark the rows in which a column says that not every species was written down."""
    if words.is_one_of(column.name, _WHOLE_LIST | _COMPLETE):
        return _is_among(column, _NO | {"incomplete", "partial"})
    return _never(column)


def doubtful(column: Column) -> np.ndarray:
    """Mark the rows in which a column casts doubt on the count itself."""
    name = column.name
    if words.is_one_of(name, _COMPLETE | _VALID):
        return _is_among(column, _NO | _DOUBTS)
    asks = "".join(word for word in words.words(name) if word not in ("is", "was", "flag"))
    if asks in _MADE | _DOUBTS and _says_yes_or_no(column):
        return _is_among(column, _NO if asks in _MADE else _YES)
    if words.mentions(name, words.REMARKS):
        return column.test(lambda cell: _DOUBTING_REMARK.match(text_of(cell)))
    if words.mentions(name, _OF_STATE) or words.is_one_of(name, _OF_ORIGIN):
        return _is_among(column, _DOUBTS) | column.test(lambda cell: _AT_LEAST.match(text_of(cell)))
    return _never(column)
