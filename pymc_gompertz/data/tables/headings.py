"""Column names that hold a time, such as 1999, y1999 or X2011.2.count, and their sets."""

import re
from collections import defaultdict
from typing import NamedTuple

from pymc_gompertz.data.cells import Column
from pymc_gompertz.data.numerals import is_number
from pymc_gompertz.data.tables import words
from pymc_gompertz.data.tables.dates import YEAR
from pymc_gompertz.data.tables.table import UserTable
from pymc_gompertz.data.timing.times import is_calendar_time

_AROUND_NUMBER = re.compile(r"(\D*)(\d{1,4})(\D*)")
_ANY_COUNT = words.COUNT | words.COUNT_ALONE | words.VISIT | {"c", "x"}


class Heading(NamedTuple):
    """A column's time, and the number of its visit if the time has several."""

    time: str
    visit: int | None = None


Group = dict[Column, Heading]


def stem_of(text: object) -> str:
    """Return the words of a name, by which a set of columns is known."""
    return " ".join(words.words(str(text)))


def time_groups(table: UserTable) -> dict[str, Group]:
    """Group columns such as y1999, y2000, ... by what surrounds the time in their names."""
    groups: dict[str, Group] = defaultdict(dict)
    for column in table.columns:
        if found := _one_time(column.name) or _year_and_number(column.name):
            groups[found[0]][column] = found[1]
    return {
        stem: group
        for stem, group in ((stem, _settled(group)) for stem, group in groups.items())
        if len(group) >= 3
        and (
            2 * sum(is_calendar_time(heading.time) for heading in group.values()) > len(group)
            or stem in words.TIME | {"y"}
            or (stem == "" and not words.names_site(table.across) and not _has_dates(table, group))
        )
    }


def _one_time(name: str) -> tuple[str, Heading] | None:
    if is_calendar_time(name) or is_number(name):
        return "", Heading(name)
    dated = re.fullmatch(r"(\D*)(\d.*)", name)
    if dated and is_calendar_time(dated[2]) and not name.endswith(".00"):  # R's name for 1999/00
        return stem_of(dated[1]), Heading(dated[2])
    if match := _AROUND_NUMBER.fullmatch(name):
        return stem_of(f"{match[1]} {match[3]}"), Heading(match[2])
    return None


def _year_and_number(name: str) -> tuple[str, Heading] | None:
    year = YEAR.search(name)
    rest = year and re.fullmatch(r"(\D*?)([^\W\d_]*)(\d{1,2})(\D*)", YEAR.sub(" ", name, count=1))
    if not (year and rest):
        return None
    before, prefix, number, after = rest.groups()
    if prefix.casefold() == "q":
        return stem_of(f"{before} {after}"), Heading(f"{year[0]}Q{number}")
    if prefix and prefix.casefold() not in _ANY_COUNT:  # as in sp1_2011 or age2_2011
        return stem_of(f"{before} {prefix}{number} {after}"), Heading(year[0])
    stem = [word for word in words.words(f"{before} {prefix} {after}") if word not in words.VISIT]
    return " ".join(stem), Heading(year[0], int(number))


def _settled(group: Group) -> Group:
    """Decide whether the numbers after the years are visits, months or the ends of seasons."""
    # 2011, 2011.1 is how pandas and R rename a repeated heading; 2011.1, 2011.2 are visits too.
    decimals = [re.fullmatch(r"(\d{4})(?:\.([1-9]))?", h.time) for h in group.values()]
    tenths = {int(match[2]) for match in decimals if match and match[2]}
    if tenths and all(decimals) and tenths == set(range(1, len(tenths) + 1)) and len(tenths) < 9:
        numbered = (Heading(match[1], int(match[2] or 0)) for match in decimals if match)
        return dict(zip(group, numbered, strict=True))
    numbers = [heading.visit for heading in group.values()]
    if all(v is not None and (int(time) + 1) % 100 == v for time, v in group.values()):
        return {c: Heading(f"{time}/{v:02}") for c, (time, v) in group.items()}
    if set(numbers) == set(range(1, 13)):
        return {c: Heading(f"{time}-{v:02}") for c, (time, v) in group.items()}
    return group


def _has_dates(table: UserTable, group: Group) -> bool:
    return any(c.mostly(is_calendar_time) for c in table.columns if c not in group)
