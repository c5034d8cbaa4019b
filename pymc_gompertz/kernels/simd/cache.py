"""Files of compiled code that are either right or ignored.

Each begins with a hash of its name, its contents and the source of every kernel. So one check
rejects a file that is damaged, misplaced or out of date, and there is no index to fall out of step.
"""

import hashlib
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).parents[1]
_HASH_BYTES = hashlib.sha256().digest_size


@cache
def source_hash() -> bytes:
    """Return a hash of the source of every kernel, as it was at the first call."""
    digest = hashlib.sha256()
    for path in sorted(SOURCE.glob("**/[!.]*.py")):
        digest.update(path.relative_to(SOURCE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.digest()


def read(path: Path) -> bytes | None:
    """Return what `write` stored, or None unless it is whole and from the present source."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:_HASH_BYTES], stored[_HASH_BYTES:]
    return contents if checksum == _checksum(path, contents) else None


def write(path: Path, contents: bytes) -> None:
    """Store `contents` if that can be done. If not, the next process compiles again."""
    unfinished = path.with_suffix(f".{secrets.token_hex(4)}.tmp")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(_checksum(path, contents) + contents)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(source_hash() + path.name.encode() + contents).digest()
