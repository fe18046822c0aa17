"""Writing under a temporary name, so that a file appears under its own name only once it is complete."""

import contextlib
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path


def identity(path: Path) -> object:
    """Equal for two names of one file, whether or not it exists yet."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file; name another output")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; pass --overwrite to replace it")


def _prefix(path: Path) -> str:
    return f".gpuhist-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}"


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A free, hidden name in the folder of `path`. Whatever has that name at the end is removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.absolute().with_name(f"{_prefix(path)}-{secrets.token_hex(4)}.part")
    try:
        yield scratch
    finally:
        _remove(scratch)


class WriteBehind:
    """Flushes a growing file to the disk in the background, so that `publish` has little left to wait for."""

    def __init__(self, path: Path, every: int = 8 << 20) -> None:
        self._path, self._every, self._size, self._sent = path, every, 0, 0

    def grew(self, size: int) -> None:
        self._size += size
        if self._size - self._sent >= self._every and hasattr(os, "posix_fadvise"):
            # This advice starts the writing, and does not wait. `publish` reports any disk error.
            with contextlib.suppress(OSError), self._path.open("rb") as file:
                os.posix_fadvise(file.fileno(), self._sent, self._size - self._sent, os.POSIX_FADV_DONTNEED)
            self._sent = self._size


def publish(scratch: Path, path: Path, overwrite: bool) -> None:
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    if not overwrite:
        # Unlike a rename, a link fails if the name was taken meanwhile. Some file systems have no links.
        with contextlib.suppress(OSError):
            os.link(scratch, path)
            return
    check_free(path, overwrite)
    os.replace(scratch, path)


@contextlib.contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A name to write to, which becomes `path` if the block raises no error."""
    check_free(path, overwrite)
    with scratch_beside(path) as scratch:
        yield scratch
        publish(scratch, path, overwrite)


def sweep(finished: Iterable[Path]) -> None:
    """Remove the temporary files that killed runs left for these outputs."""
    prefixes: dict[Path, set[str]] = {}
    for path in finished:
        prefixes.setdefault(path.parent, set()).add(_prefix(path))
    for folder, wanted in prefixes.items():
        for left in folder.glob(".gpuhist-*.part"):
            if left.name.rpartition("-")[0] in wanted:
                _remove(left)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
