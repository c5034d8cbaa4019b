"""A batch on disk: a line of JSON that describes the run, then a line for each row done."""

import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, NamedTuple

from pymc_gompertz._files import check_targets, write_files, writing
from pymc_gompertz._spelling import spell
from pymc_gompertz._version import __version__
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.row import Row
from pymc_gompertz.model.priors import DynamicsPriors, Priors

_SYNC_SECONDS = 1.0


class Kind(NamedTuple):
    """What a journal is of.

    Raise `version` with any change that an older reader would misread. `key` holds a row's label.
    `complete` gives a stored run any settings that are newer than it, at their defaults.
    """

    noun: str
    version: int
    key: str
    complete: Callable[[dict[str, Any]], dict[str, Any]] = dict

    @property
    def header(self) -> dict[str, Any]:
        """The start of its first line."""
        return {"kind": f"pymc_gompertz {self.noun}", "format_version": self.version}


def _complete_batch(run: dict[str, Any]) -> dict[str, Any]:
    run = {"dynamics": "gompertz", **run}
    if isinstance(priors := run.get("priors"), dict):
        run["priors"] = asdict((Priors if "phi1" in priors else DynamicsPriors)(**priors))
    return run


BATCH = Kind("batch", 1, "site", _complete_batch)


def batch_paths(out: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Return the paths of the journal and of the finished table."""
    path = Path(out).expanduser()
    if path.suffix.casefold() == ".csv":
        return path.with_suffix(".journal.jsonl"), path
    return path / "journal.jsonl", path / "results.csv"


class Journal:
    """An open journal. Reading `rows` to the end leaves it ready to `append`."""

    def __init__(self, kind: Kind, file: IO[bytes], path: Path) -> None:
        self._kind, self._file, self._path, self._synced = kind, file, path, time.monotonic()
        self.header = self._parse(file.readline(), 1, "kind")
        if self.header["kind"] != kind.header["kind"]:
            raise DataError(
                f"{path} is the journal of a {self.header['kind']}, and not of a {kind.noun}. "
                "Choose another place."
            )
        if self.header.get("format_version") != kind.version:
            raise DataError(
                f"{path} has format {self.header.get('format_version')!r}, and this release reads "
                f"format {kind.version}. Upgrade pymc_gompertz."
            )

    @property
    def run(self) -> dict[str, Any]:
        """The data and the settings."""
        return self._kind.complete(self.header.get("run", {}))

    def rows(self) -> Iterator[tuple[int | str, Row]]:
        """Yield each series' label and row, stopping before a last line that a kill cut short."""
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                self._file.seek(-len(line), os.SEEK_END)
                return
            row = self._parse(line, number, self._kind.key, "status")
            yield row.pop(self._kind.key), row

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
            line = _line({self._kind.key: label, **finite})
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
                f"Line {number} of {self._path} is damaged, or is not part of a {self._kind.noun}. "
                f"{remedy}."
            )
        return entry


@contextmanager
def open_journal(
    kind: Kind,
    paths: Sequence[Path],
    run: Mapping[str, Any],
    entropy: int,
    overwrite: bool,
    **about: Any,
) -> Iterator[Journal]:
    """Begin a journal, or resume one whose `run`, the data and the settings, is the same.

    `paths` are its own and those of the results. A new one's header also holds all `about`.
    """
    from filelock import FileLock, Timeout

    path, *results = paths
    check_targets(paths, overwrite or path.is_file())
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path.with_name(f".{path.name}.lock")).acquire(blocking=False)
    except Timeout:
        raise FileExistsError(f"Another run is writing {path}. Wait for it, or stop it.") from None
    with lock:
        if overwrite or not path.exists():
            header = {**kind.header, "version": __version__, **about}
            line = _line({**header, "entropy": str(entropy), "run": run})
            for result in results:
                result.unlink(missing_ok=True)
            write_files({path: lambda temporary: temporary.write_bytes(line)}, overwrite=True)
        with path.open("r+b") as file:
            journal = Journal(kind, file, path)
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
