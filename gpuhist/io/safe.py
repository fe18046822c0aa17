"""Writing under a temporary name, so that a file appears under its own name only once it is complete."""

import contextlib
import errno
import hashlib
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_ABANDONED_SECONDS = 7 * 24 * 3600
#: On Windows, a file would keep a private folder's access list when it is moved out, and so shut colleagues out.
_PRIVATE = 0o777 if sys.platform == "win32" else 0o700
_IN_USE = "in-use"
_ACL = "system.posix_acl_access"


def identity(path: Path) -> object:
    """A key that is equal for two names of one file, whether or not the file exists yet."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def check_no_input(path: Path, inputs: Container[object]) -> None:
    """`inputs` has the `identity` of each file that is read."""
    if identity(path) in inputs:
        raise ValueError(f"{path} is an input, and inputs are never overwritten; name another output")


def check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file; name another output")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; pass --overwrite to replace it")


def _prefix(path: Path) -> str:
    return f".gpuhist-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}"


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A free name in a hidden, private folder beside the file that `path` leads to. The folder is removed at the end.

    It is locked meanwhile, so that another run can tell it from one that a killed run left.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    path = _real(path)
    folder = path.with_name(f"{_prefix(path)}-{secrets.token_hex(4)}.part")
    try:
        folder.mkdir(_PRIVATE)
        with _locked(folder, alone=False):
            yield folder / "output.part"
    finally:
        _remove(folder)


class KeptFolder:
    """A hidden, private folder beside an output, which outlasts a run that is stopped.

    Runs with the same `key` share it. Each holds a shared lock until it calls `close`.
    """

    def __init__(self, output: Path, key: str) -> None:
        output.parent.mkdir(parents=True, exist_ok=True)
        self.path = kept_folder(output, key)
        self._lock = contextlib.ExitStack()
        _remove_abandoned(each for each in _left_for([output]) if not each.stem.rpartition("-")[2].startswith("kept"))
        _remove_abandoned(self.path.glob("*.part"), within=self.path)
        while not self.path.is_dir() or not self._is_held():
            self.path.mkdir(_PRIVATE, exist_ok=True)

    def _is_held(self) -> bool:
        """Take the lock. False if another run removed the folder meanwhile."""
        self._lock.close()
        self._lock.enter_context(_locked(self.path, alone=False))
        return self.path.is_dir()

    def close(self, keep: bool) -> None:
        """The folder also stays while another run uses it."""
        self._lock.close()
        with contextlib.suppress(OSError), _locked(self.path, alone=True, patience=0) as is_alone:
            if is_alone:
                for path in self.path.glob("*.part") if keep else [self.path]:
                    _remove(path)
                self.path.rmdir()  # which fails unless nothing is kept


def kept_folder(output: Path, key: str) -> Path:
    output = _real(output)
    return output.with_name(f"{_prefix(output)}-kept{key}.part")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _lock(path: Path, alone: bool, stack: contextlib.ExitStack) -> None:
    """Windows locks no folders. But it removes no file that is open, so there each user holds one open."""
    if sys.platform != "win32":
        stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
    elif not alone:
        stack.enter_context((path / _IN_USE).open("ab"))
    elif path.is_dir():
        try:
            (path / _IN_USE).unlink(missing_ok=True)
        except PermissionError as error:
            raise BlockingIOError from error


@contextlib.contextmanager
def _locked(path: Path, alone: bool, patience: float = _ABANDONED_SECONDS) -> Iterator[bool]:
    """Lock a path, and yield whether that succeeded.

    Where there are no locks, a path counts as free once it has not changed for `patience` seconds.
    """
    with contextlib.ExitStack() as stack:
        try:
            _lock(path, alone, stack)
            is_mine = True
        except (BlockingIOError, FileNotFoundError):
            is_mine = False
        except OSError:
            is_mine = not patience or time.time() - path.stat().st_mtime > patience
        yield is_mine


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
    path = _real(path)  # a link stays, and its target is replaced
    if path.exists():
        _take_access(scratch, path)
    try:
        os.replace(scratch, path)
    except PermissionError as error:  # Windows cannot replace a file that a viewer has open
        aside = path.with_stem(f"{path.stem}-new-{secrets.token_hex(2)}")
        os.rename(scratch, aside)
        raise PermissionError(f"{path} cannot be replaced, as it may be open; the result is in {aside}") from error
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with scratch_beside(path) as nearer:
            publish(Path(shutil.copyfile(scratch, nearer)), path, overwrite)


def _take_access(new: Path, old: Path) -> None:
    """Give the new file the old one's owner, group, mode and access list, or else narrower rights."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode) & 0o777
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
        if new.stat().st_gid != status.st_gid:  # then that group gets no more than everyone had
            mode &= 0o707 | mode << 3
    with contextlib.suppress(OSError):  # some file systems have no modes
        new.chmod(mode)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.setxattr(new, _ACL, os.getxattr(old, _ACL))


@contextlib.contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A name to write to, which becomes `path` if the block raises no error."""
    check_free(path, overwrite)
    with scratch_beside(path) as scratch:
        yield scratch
        publish(scratch, path, overwrite)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sweep(finished: Iterable[Path]) -> None:
    """Remove the temporary files and the segments that stopped runs left for these outputs."""
    _remove_abandoned(_left_for(finished))


def _left_for(outputs: Iterable[Path]) -> Iterator[Path]:
    prefixes: dict[Path, set[str]] = {}
    for path in map(_real, outputs):
        prefixes.setdefault(path.parent, set()).add(_prefix(path))
    for folder, wanted in prefixes.items():
        yield from (left for left in folder.glob(".gpuhist-*.part") if left.name.rpartition("-")[0] in wanted)


def _remove_abandoned(paths: Iterable[Path], within: Path | None = None) -> None:
    """Remove each path unless a run holds its lock, or that of the folder that it lies `within`."""
    for path in paths:
        with contextlib.suppress(OSError), _locked(within or path, alone=True) as is_abandoned:
            if is_abandoned:
                _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
