"""A batch on disk: a line of JSON that describes the run, then a line for each series done."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from pymc_gompertz._files import check_targets, write_files, writing
from pymc_gompertz._spelling import spell
from pymc_gompertz._version import __version__
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.row import Row
from pymc_gompertz.model.priors import DynamicsPriors, Priors

# Raise this with any change that an older reader would misread.
FORMAT_VERSION = 1
_KIND = "pymc_gompertz batch"
_SYNC_SECONDS = 1.0


def batch_paths(out: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Return the paths of the journal and of the finished table."""
    path = Path(out).expanduser()
    if path.suffix.casefold() == ".csv":
        return path.with_suffix(".journal.jsonl"), path
    return path / "journal.jsonl", path / "results.csv"


class Journal:
    """An open journal. Reading `rows` to the end leaves it ready to `append`."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path, self._synced = file, path, time.monotonic()
        self.header = self._parse(file.readline(), 1, "kind")
        if self.header["kind"] != _KIND or self.header.get("format_version") != FORMAT_VERSION:
            raise DataError(
                f"{path} has format {self.header.get('format_version')!r}, and this release reads "
                f"batches of format {FORMAT_VERSION}. Upgrade pymc_gompertz."
            )

    @property
    def run(self) -> dict[str, Any]:
        """The data and the settings, with any that are newer than the journal at their defaults."""
        run = {"dynamics": "gompertz", **self.header.get("run", {})}
        if isinstance(priors := run.get("priors"), dict):
            run["priors"] = asdict((Priors if "phi1" in priors else DynamicsPriors)(**priors))
        return run

    def rows(self) -> Iterator[tuple[int | str, Row]]:
        """Yield each series' label and row, stopping before a last line that a kill cut short."""
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                self._file.seek(-len(line), os.SEEK_END)
                return
            row = self._parse(line, number, "site", "status")
            yield row.pop("site"), row

    def append(self, label: int | str, row: Row) -> None:
        """Add a row, in place of any torn line. It survives a kill as soon as this returns."""
        # JSON has no NaN or infinity, so these are written as text.
        finite = {
            key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
        with writing(self._path, " The rows so far are kept, and the same call resumes."):
            # Past the buffer, which would try a failed write again on closing.
            os.lseek(self._file.fileno(), self._file.truncate(), os.SEEK_SET)
            line = _line({"site": label, **finite})
            while line:
                line = line[os.write(self._file.fileno(), line) :]
            self._file.seek(0, os.SEEK_END)
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def _parse(self, line: bytes, number: int, *keys: str) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if not (isinstance(entry, dict) and all(key in entry for key in keys)):
            remedy = "Delete that line, and its series is fitted again"
            if number == 1:
                remedy = f"Choose another place, or start again with {spell('overwrite', True)}"
            raise DataError(
                f"Line {number} of {self._path} is damaged, or is not part of a batch. {remedy}."
            )
        return entry


@contextmanager
def open_journal(
    out: str | os.PathLike[str], run: Mapping[str, Any], entropy: int, overwrite: bool
) -> Iterator[Journal]:
    """Begin a journal, or resume one whose `run`, the data and the settings, is the same."""
    from filelock import FileLock, Timeout

    path, table = batch_paths(out)
    check_targets([path, table], overwrite or path.is_file())
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path.with_name(f".{path.name}.lock")).acquire(blocking=False)
    except Timeout:
        raise FileExistsError(f"Another run is writing {path}. Wait for it, or stop it.") from None
    with lock:
        if overwrite or not path.exists():
            header = {"kind": _KIND, "format_version": FORMAT_VERSION, "version": __version__}
            line = _line({**header, "entropy": str(entropy), "run": run})
            table.unlink(missing_ok=True)
            write_files({path: lambda temporary: temporary.write_bytes(line)}, overwrite=True)
        with path.open("r+b") as file:
            journal = Journal(file, path)
            _check_same_run(journal.run, run, path)
            yield journal


def _check_same_run(stored: Mapping[str, Any], run: Mapping[str, Any], path: Path) -> None:
    changes = [
        "other data" if key == "data" else f"{key} {stored.get(key)}, not {run.get(key)}"
        for key in {**run, **stored}
        if stored.get(key) != run.get(key)
    ]
    if changes:
        raise DataError(
            f"Cannot resume {path}: it was begun with different data or settings "
            f"({'; '.join(changes)}). Use the same ones, choose another place, or start again with "
            f"{spell('overwrite', True)}."
        )


def _line(entry: Mapping[str, Any]) -> bytes:
    return json.dumps(entry, allow_nan=False).encode() + b"\n"
