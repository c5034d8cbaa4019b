"""Writing and reading netCDF files.

HDF5 can crash the process once a write has failed, so it is never told that one did.
"""

import io
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import xarray as xr

from pymc_gompertz._compat import Draws, make_draws
from pymc_gompertz.errors import DataError


class _File:
    """A file that keeps its first error to itself and goes on in memory, as HDF5 reads back."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments: getattr(self._file, name)(*arguments)

    def _change(self, method: str, argument: Any) -> int:
        at = self._file.tell()
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            self._file.seek(0)
            self.error, self._file = error, io.BytesIO(self._file.read())
            self._file.seek(at)
            return self._change(method, argument)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[self._change("write", rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        return self._change("truncate", size)


def netcdf_writer(groups: Mapping[str, xr.Dataset]) -> Callable[[Path], object]:
    """Return a function for `write_files`. The group "/" is the file's top."""
    import h5netcdf

    def write(path: Path) -> None:
        with path.open("w+b", buffering=0) as opened:
            file = _File(opened)
            try:
                with h5netcdf.File(file, "w") as root:
                    for name, group in groups.items():
                        group.dump_to_store(xr.backends.H5NetCDFStore(root, name, mode="w"))
            finally:
                if file.error:
                    raise file.error

    def on_thread(path: Path) -> None:  # where Ctrl-C cannot fail a write
        with ThreadPoolExecutor(1) as thread:
            thread.submit(write, path).result()

    return on_thread


def is_netcdf(path: Path) -> bool:
    """Tell whether a path is that of a netCDF-4 file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def load_fit(path: Path) -> Draws:
    """Read the groups of a saved fit that describe its model and posterior."""
    # Dates are in seconds, as nanoseconds reach back only to 1677.
    dates = xr.coders.CFDatetimeCoder(time_unit="s")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=dates) as tree:
            wanted = {"posterior", "observed_data", "constant_data", "latent", "totals"}
            groups = {name: tree[name].to_dataset() for name in wanted & set(tree.children)}
            if "latent" in groups:  # a thinned z can be large, and is not needed
                groups["latent"] = groups["latent"].drop_dims(["chain", "draw"], errors="ignore")
            groups = {name: group.load() for name, group in groups.items()}
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise DataError(f"{path} is damaged, and cannot be read as a fit ({error}).") from None
    if "posterior" not in groups:
        raise DataError(f"{path} holds no posterior. Give the fit.nc that fit --out wrote.")
    return make_draws(groups)
