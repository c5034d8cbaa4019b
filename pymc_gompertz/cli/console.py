"""What a command says: messages on standard error, results on standard output."""

import json
import math
import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from pymc_gompertz.errors import GompertzWarning

if TYPE_CHECKING:
    import pandas as pd


class Console:
    """Says things, and remembers the notes and warnings for the JSON and the report."""

    def __init__(self, command: str, *, quiet: bool) -> None:
        self._command, self.quiet = command, quiet
        self.notes: list[str] = []
        self.warnings: list[Warning] = []

    def say(self, message: str) -> None:
        """Tell the user what is going on, unless asked to be quiet."""
        if not self.quiet:
            print(message, file=sys.stderr)

    def note(self, message: str) -> None:
        """Report a choice made in reading the data."""
        self.notes.append(message)
        self.say(f"  {message}")

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        if str(message) not in map(str, self.warnings):
            print(f"warning: {message}", file=sys.stderr)
            if isinstance(message, GompertzWarning):
                self.warnings.append(message)

    def say_cautions(self, cautions: list[str], *, on_stdout: bool) -> None:
        """Give them as warnings and, for an answer that is kept without those, at its head."""
        from pymc_gompertz.analysis.trends.words import cautions_first

        if not (on_stdout and sys.stdout.isatty() and sys.stderr.isatty()):
            for sentence in cautions:
                self.show_warning(GompertzWarning(sentence))
        if on_stdout:
            print(cautions_first(cautions), end="")

    def error(self, message: str) -> None:
        """Say why the command stops."""
        print(f"pymc-gompertz {self._command}: {message}", file=sys.stderr)

    def print_json(self, result: dict[str, Any]) -> None:
        """Print one object, with the notes and warnings, and null for NaN and infinity."""
        warnings = [str(warning) for warning in self.warnings]
        whole = {**result, "notes": self.notes, "warnings": warnings}
        print(json.dumps(_plain(whole), indent=2, allow_nan=False))


def print_table(table: "pd.DataFrame") -> None:
    """Print a table's columns. Text is aligned left, and wraps in the last column."""
    columns = []
    for name, column in table.items():
        cells = [str(name), *(_format(value, str(name)) for value in column)]
        width = max(map(len, cells))
        pad = str.rjust if column.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for *cells, last in zip(*columns, strict=True):
        start = "".join(f"{cell}  " for cell in cells)
        lines = textwrap.wrap(last, max(30, room - len(start))) or [""]
        print((start + ("\n" + " " * len(start)).join(lines)).rstrip())


def _format(value: Any, column: str) -> str:
    if not isinstance(value, float) or column == "time":
        return " ".join(str(value).removesuffix(" 00:00:00").split())
    if math.isnan(value):
        return "-"
    if column == "r_hat":
        return f"{value:.3f}"
    return f"{value:.0f}" if column.startswith("ess") or 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return _plain(value.item()) if hasattr(value, "item") else _format(value, "time")
