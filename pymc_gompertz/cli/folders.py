"""The fit and trend commands may share a folder, though each writes a report and a fit.

The plain names go to the fit command's files if it has any there, and else to the trend command's.
"""

from pathlib import Path

_FIGURE, _SUMMARY = "index.png", "summary.csv"
_SHARED, _PREFIX = ("report.html", "fit.nc"), "trend-"


def trend_names(folder: Path | None, *, new_fit: bool) -> list[str]:
    """Name the trend command's figure, report and any saved fit."""
    taken = False
    if folder is not None and not holds_only_a_trend(folder):
        taken = any((folder / name).exists() for name in (_SUMMARY, *_SHARED))
    report, fit = (_PREFIX + name if taken else name for name in _SHARED)
    return [_FIGURE, report, *([fit] if new_fit else [])]


def holds_only_a_trend(folder: Path) -> bool:
    """Tell whether any files with the plain names are the trend command's."""
    prefixed = (folder / (_PREFIX + _SHARED[0])).exists()
    return (folder / _FIGURE).is_file() and not prefixed and not (folder / _SUMMARY).exists()


def make_way(folder: Path) -> list[Path]:
    """Rename the trend command's files so that the fit command's can go beside them."""
    found = [folder / name for name in _SHARED if (folder / name).is_file()]
    return [path.rename(path.with_name(_PREFIX + path.name)) for path in found]
