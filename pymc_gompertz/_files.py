"""Writing results: whole or not at all, never over an earlier one unasked, and text as text."""

import contextlib
import os
import socket
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pymc_gompertz._spelling import spell

if TYPE_CHECKING:
    import pandas as pd


def check_targets(paths: Iterable[Path], overwrite: bool) -> None:
    """Raise an `OSError` now if these files could not, or should not, be written later."""
    for path in paths:
        if path.exists() and not path.is_file():
            raise FileExistsError(f"{path} is not an ordinary file. Choose another name.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists already. Choose another place, or replace it with "
                f"{spell('overwrite', True)}."
            )
        if path.exists():
            _check_replaceable(path)
        folder = next((parent for parent in path.absolute().parents if parent.exists()), None)
        if folder is None:
            raise FileNotFoundError(
                f"There is no drive {path.absolute().anchor}. Connect it, or choose another place."
            )
        if not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, not a folder. Choose another place.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(f"Cannot write in {folder}. Choose another place.")


def _check_replaceable(path: Path) -> None:
    """Windows replaces no file that is open or read-only. Nor does it rename one that is open."""
    try:
        path.replace(path)
        if os.name == "nt":
            path.open("r+b").close()
    except PermissionError:
        raise PermissionError(
            f"Cannot replace {path}: it is open in another program, or is read-only. Close it, or "
            "choose another place."
        ) from None


def _staging_name() -> str:
    """Return how this machine's temporary files begin. The writer's process number follows."""
    return f".pymc-gompertz-{zlib.crc32(socket.gethostname().encode()):08x}-"


def _clear_abandoned(folder: Path) -> None:
    """Remove the temporary files of writers that were killed."""
    for path in folder.glob(f"{_staging_name()}*"):
        import psutil  # seldom needed, and slow to load

        with contextlib.suppress(OSError, ValueError):
            if not psutil.pid_exists(int(path.name.split("-")[3])):
                path.unlink()


@contextlib.contextmanager
def writing(path: Path, more: str = "") -> Iterator[None]:
    """Name the file, and a remedy, in any error of the system's."""
    try:
        yield
    except OSError as error:
        raise type(error)(
            f"Cannot write {path}: {error.strerror or error}. Make room on that disk, or choose "
            f"another place.{more}"
        ) from error


def write_files(writers: Mapping[Path, Callable[[Path], object]], overwrite: bool) -> None:
    """Have each function write a temporary file, and only then give them all their names."""
    own = f"{_staging_name()}{os.getpid()}-"
    staged = {path: path.with_name(f"{own}{uuid.uuid4().hex[:8]}{path.suffix}") for path in writers}
    for folder in {path.parent for path in writers}:
        _clear_abandoned(folder)
    made = {folder for path in writers for folder in path.parents if not folder.exists()}
    try:
        for path, write in writers.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                write(staged[path])
                with staged[path].open("r+b") as file:
                    os.fsync(file.fileno())
        check_targets(writers, overwrite)
        for path, temporary in staged.items():
            with writing(path):
                temporary.replace(path)
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()
        for folder in sorted(made, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()  # only if it is empty


def csv_text(table: "pd.DataFrame") -> str:
    """Return a table, without its index, as CSV in which no text can run as a formula."""
    safe = table.rename(columns=_as_text)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(_as_text)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def csv_writer(table: "pd.DataFrame") -> Callable[[Path], object]:
    """Return a function for `write_files`. Excel needs a byte-order mark to read accents."""
    text = csv_text(table)
    return lambda path: path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")


def _as_text(cell: Any) -> Any:
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell
