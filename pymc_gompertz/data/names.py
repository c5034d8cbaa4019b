"""When two names of a species, a site or a group are the same."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import fold, listing, quote, text_of, tidy
from pymc_gompertz.errors import warn

# Inside a name, and not between digits: plot 1-2 is not plot 12.
_SPACING = re.compile(r"(?<=[^\W\d_])[-‐–_.'’ ]+(?=[^\W_])|(?<=\d)[-‐–_.'’ ]+(?=[^\W\d_])")
# At the end, as in Larus sp.; but plots A- and A' are not plot A.
_LAST_STOP = re.compile(r"(?<=[\w)]) ?[.,;]+$")


def name_key(name: Any) -> str:
    """Return what a name's spellings share, whatever their case, spaces, hyphens and stops."""
    return _SPACING.sub("", _LAST_STOP.sub("", fold(name)))


def match_names(given: Iterable[Any], known: Iterable[Any]) -> list[str]:
    """Return each name as it is `known`: that very text, or else the only one with its key."""
    texts = [text_of(tidy(name)) for name in known]
    keys = pd.Series(texts, [*map(name_key, texts)], dtype=object).drop_duplicates()
    spelt, exact = keys[~keys.index.duplicated(keep=False)].to_dict(), set(texts)
    sought = (text_of(tidy(name)) for name in given)
    return [text if text in exact else spelt.get(name_key(text), text) for text in sought]


class Occasions(NamedTuple):
    """A code for the time and place of each name, and whether a series `may_repeat` at one."""

    codes: np.ndarray
    may_repeat: bool = False


def merge_spellings(
    names: np.ndarray, noun: str, occasions: Occasions | None = None
) -> tuple[np.ndarray, list[str]]:
    """Give the spellings of a name their commonest form, or else the first, and note each change.

    Spellings that were counted on one occasion, as the codes PP and Pp may be, stay apart.
    """
    codes, distinct = pd.factorize(names)
    keys, folded = pd.factorize(np.array([*map(name_key, distinct)], object))
    if len(folded) == len(distinct):
        return names, []
    apart = set() if occasions is None else _kept_apart(distinct, codes, keys, noun, occasions)
    commonest: dict[int, str] = {}
    merged, notes = distinct.copy(), []
    for code in np.argsort(-np.bincount(codes), kind="stable"):
        if keys[code] not in apart:
            merged[code] = commonest.setdefault(keys[code], distinct[code])
            if merged[code] != distinct[code]:
                notes.append(f"Read {noun} {quote(distinct[code])} as {quote(merged[code])}.")
    return merged[codes], notes


def _kept_apart(
    distinct: np.ndarray, codes: np.ndarray, keys: np.ndarray, noun: str, occasions: Occasions
) -> set[int]:
    """Return the keys whose spellings meet. Warn, unless they plainly are series of their own."""
    rows = pd.DataFrame({"key": keys[codes], "code": codes, "occasion": occasions.codes})
    spellings = rows.drop_duplicates().groupby(["key", "occasion"]).size()
    together = (spellings > 1).groupby(level=0).mean()
    doubtful = together.index[(together > 0) & ((together < 0.5) | occasions.may_repeat)]
    if len(doubtful):
        shown = listing(" and ".join(map(quote, distinct[keys == key])) for key in doubtful[:3])
        warn(
            f"Names that differ only in case or spacing were counted at one time, and so were kept "
            f"apart: {noun} {shown}. If they are the same, spell them alike."
        )
    return set(together.index[together > 0])
