"""What a command says: messages on standard error, results on standard output."""

import json
import math
import re
import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from pymc_gompertz.errors import GompertzWarning

if TYPE_CHECKING:
    import pandas as pd

# The library's messages name Python arguments; these say the same for a shell.
_PHRASES = {
    " in read_counts": "",
    " (in an array, use NaN)": "",
    " (pandas reads the name NA as empty; read_counts keeps it.)": "",
    "overwrite=True": "--overwrite",
    "header=False": "--header none",
    "a MultiSitePriors(...)": "settings such as theta1_sd=5",
    "a DynamicsPriors(...)": "settings such as trend_scale=0.1",
    'covariates="trend"': "--future-covariates trend",
    "Increase draws,": "Increase --draws,",
    "a Priors(phi1, phi2, eta1, eta2)": "PHI1,PHI2,ETA1,ETA2",
    "fit_many": "the batch command",
    "fit()": "the fit command",
    "Increase draws and tune": "Increase --draws and --tune",
    "year_effect needs": "--year-effect needs",
    'covariates="mean"': "--future-covariates mean",
    "Pass effort= to": "Pass --future-effort to",
    "year_effect=True": "--year-effect",
}
_OPTIONS = re.compile(
    r"(?<![\w'-])(time|count|site|effort|missing|where|repeats|time_step|date_format|decimal"
    r"|delimiter|encoding|header|sheet|method|priors|dynamics|family|out|keep_z|draws"
    r"|steps_per_year|kind|se|se_scale|absent|surveys|covariates_on)="
    r"(?:\"(\w+)\"|(?=([\"'\d-])))?"
)


def _site_priors(match: re.Match[str]) -> str:
    return "--priors " + re.sub(r"\((\S+), (\S+)\)", r"\1:\2", match[1]).replace(" ", "")


def for_shell(message: str) -> str:
    """Rewrite the Python arguments in a message as options."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    message = re.sub(r"priors=MultiSitePriors\((.+?)\)(?=\.)", _site_priors, message)

    def option(match: re.Match[str]) -> str:
        value = f" {match[2]}" if match[2] else " " if match[3] else ""
        return f"--{match[1].replace('_', '-')}{value}"

    return _OPTIONS.sub(option, message)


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
        self.notes.append(for_shell(message))
        self.say(f"  {self.notes[-1]}")

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        if str(message) not in map(str, self.warnings):
            print(f"warning: {for_shell(str(message))}", file=sys.stderr)
            if isinstance(message, GompertzWarning):
                self.warnings.append(message)

    def error(self, message: str) -> None:
        """Say why the command stops."""
        print(f"pymc-gompertz {self._command}: {for_shell(message)}", file=sys.stderr)

    def print_json(self, result: dict[str, Any]) -> None:
        """Print one object, with the notes and warnings, and null for NaN and infinity."""
        warnings = [for_shell(str(warning)) for warning in self.warnings]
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
