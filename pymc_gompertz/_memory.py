"""Refusing work that would not fit in memory, before it begins."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from pymc_gompertz.errors import ShortOfMemoryError

CGROUPS = Path("/sys/fs/cgroup")
# In each version of Linux's control groups: the folder, and the files of the limit and the use.
_VERSIONS = (
    ("", "memory.max", "memory.current"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)
_USABLE_SHARE = 0.8


def _containers() -> Iterator[tuple[int, int]]:
    """Yield the limit and the use, less the file cache, of each group that holds this process."""
    own = [Path()]
    with suppress(OSError):
        own += [Path(x.split(":/", 1)[-1]) for x in Path("/proc/self/cgroup").read_text().split()]
    for group in {parent for path in own for parent in (path, *path.parents)}:
        for root, limit, use in _VERSIONS:
            folder, used = CGROUPS / root / group, 0
            with suppress(OSError, ValueError):
                used = int((folder / use).read_text())
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                used -= int(stat.get("inactive_file", 0)) + int(stat.get("active_file", 0))
            with suppress(OSError, ValueError):
                yield int((folder / limit).read_text()), used


def _own_limits() -> Iterator[tuple[int, int]]:
    """Yield the same of ``ulimit -v`` and ``ulimit -d``, which clusters set."""
    process = psutil.Process()
    for name, use in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            yield limit, getattr(process.memory_info(), use)


def available_memory() -> int:
    """Return the bytes that are free now."""
    limits = [*_containers(), *_own_limits()]
    return min([psutil.virtual_memory().available, *(max(a - b, 0) for a, b in limits)])


def total_memory() -> int:
    """Return the bytes that could ever be free."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _containers())])


def check_room(needed: float, what: str, remedy: Callable[[float], str]) -> None:
    """Raise unless `needed` bytes are free. `remedy` says what to do, given the room there is."""
    if needed > 2**26 and needed > _USABLE_SHARE * (free := available_memory()):
        raise ShortOfMemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB of memory is "
            f"free. {remedy(_USABLE_SHARE * free)}"
        )
