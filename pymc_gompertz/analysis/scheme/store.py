"""A scheme on disk: the batch's journal, and beside it a file of each species' draws."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._files import write_files
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.journal import Kind

SCHEME = Kind("scheme", 1, "species")
RESULTS = (
    *("trends.csv", "indices.csv", "indicator.csv", "indicator_trends.csv"),
    *("status.csv", "red_list.csv", "report.html"),
)


def scheme_paths(out: str | os.PathLike[str]) -> list[Path]:
    """Return the paths of the journal, and of every result that a scheme may have."""
    return [Path(out).expanduser() / name for name in ("journal.jsonl", *RESULTS)]


class DrawFiles:
    """Each species' draws, in a file whose name ties it to the run that has this `header`."""

    def __init__(self, out: str | os.PathLike[str], header: Mapping[str, Any]) -> None:
        self._folder, self._header = Path(out).expanduser().absolute() / "draws", header

    def _path(self, species: int | str) -> Path:
        key = f"{self._header['entropy']} {self._header['run']} {species}"
        return self._folder / f"species-{hashlib.sha256(key.encode()).hexdigest()[:20]}.npy"

    def __contains__(self, species: int | str) -> bool:
        return self._path(species).is_file()

    def __setitem__(self, species: int | str, draws: np.ndarray) -> None:
        write_files({self._path(species): lambda path: np.save(path, draws)}, overwrite=True)

    def __getitem__(self, species: int | str) -> np.ndarray:
        try:
            return np.load(path := self._path(species))
        except (OSError, ValueError, EOFError):
            raise DataError(
                f"The draws of {species!r}, in {path}, are gone or damaged. Delete what is left of "
                "that file, and run the scheme again to refit that species."
            ) from None

    def keep_only(self, species: list[Any]) -> None:
        """Delete the draws of all others, and of earlier runs."""
        for path in set(self._folder.glob("species-*.npy")) - set(map(self._path, species)):
            path.unlink()


def time_to_json(time: pd.Index) -> dict[str, Any]:
    """Return the scheme's times as a journal holds them."""
    dates = time.dtype.kind == "M"
    return {"dates": dates, "labels": (time.astype(str) if dates else time).tolist()}


def time_from_json(stored: Mapping[str, Any]) -> pd.Index:
    """Undo `time_to_json`."""
    labels = stored["labels"]
    return pd.Index(np.array(labels, "datetime64[s]") if stored["dates"] else labels, name="time")
