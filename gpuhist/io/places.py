"""Where a video comes from: a path, a URL, or a file that is open already."""

import contextlib
import io
import os
import re
import select
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

#: Standard input, or standard output.
PIPE = Path("-")
_POLL_MS = 50
_SCHEMES = ("rtsp", "rtsps", "http", "https", "udp", "rtp", "tcp", "srt", "rtmp", "rtmps")
#: A `Path` keeps only one of the two slashes, and on Windows makes it a backslash.
_URL = r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]"


def is_url(name: str | os.PathLike[str]) -> bool:
    return bool(re.match(_URL, os.fspath(name))) and not os.path.lexists(name)


def redacted(text: str) -> str:
    """Text without the secrets of any URL in it: the user and password, and the values of the query."""

    def hidden(found: re.Match[str]) -> str:
        return re.sub(r"(?<==)[^&]*", "***", found[0])

    text = re.sub(rf"({_URL}/?).*@", r"\1***@", text)
    return re.sub(rf"{_URL}\S*", hidden, text)


@dataclass(frozen=True)
class Url:
    """Only `address` holds its secrets. As text it is redacted."""

    address: str

    def __str__(self) -> str:
        return redacted(self.address)

    __repr__ = __str__

    @property
    def stem(self) -> str:
        """For naming files: that of the path's last part, or else the host."""
        rest = re.split(r"[?#]", str(self).partition("://")[2].removeprefix("***@"))[0].strip("/")
        return re.sub(r"[^\w-]+", "_", PurePosixPath(rest).stem if "/" in rest else rest).strip("_") or "stream"

    @property
    def name(self) -> str:
        return self.stem


def url_of(name: str | os.PathLike[str], allow_urls: bool) -> Url:
    """For a name that `is_url`."""
    url = Url(os.fspath(name))
    if not allow_urls:
        raise ValueError("only local files and pipes are read; pass --allow-urls, or allow_urls=True, to open a URL")
    if url.address.partition("://")[0].lower() not in _SCHEMES:
        raise ValueError(
            f"{url} is no URL that gpuhist opens; pass a string that starts with {'://, '.join(_SCHEMES)}://"
        )
    scheme, _, rest = url.address.partition("://")
    return Url(f"{scheme.lower()}://{rest}")


class OpenFile(io.RawIOBase):
    """A binary file from its current position on, as FFmpeg and our own readers take it."""

    name = stem = "video"

    def __init__(self, file: IO[bytes], is_own: bool = False) -> None:
        """Unless it `is_own`, it is the caller's, and stays open when this is closed."""
        self._is_own = is_own
        if isinstance(file, io.TextIOBase):
            raise TypeError("source is a file that is open for text; open it with mode 'rb'")
        self._file = file
        self._start = file.tell() if getattr(file, "seekable", bool)() else None
        #: What `first_bytes` took from a file that cannot go back.
        self._held = b""
        #: Once this is set, a pipe that pauses has ended. So no thread stays blocked on it, holding the file's lock.
        self.stop = threading.Event()
        self._can_poll = isinstance(getattr(file, "raw", file), io.FileIO)
        #: Whether the file's own buffer is known to be empty.
        self._is_drained = isinstance(file, io.FileIO)

    def first_bytes(self, count: int) -> bytes:
        """They are read again afterward. Call this before any other read."""
        found = b""
        while len(found) < count and (more := self.read(count - len(found))):
            found += more
        if self.seekable():
            self.seek(0)
        else:
            self._held = found
        return found

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._start is not None

    def readinto(self, buffer: Any) -> int:
        """It takes what has arrived, and does not wait for the buffer to fill."""
        data, self._held = self._held[: len(buffer)], self._held[len(buffer) :]
        if not data and self._waited():
            data = getattr(self._file, "read1", self._file.read)(len(buffer))
            self._is_drained |= len(data) < len(buffer)
        buffer[: len(data)] = data
        return len(data)

    def _waited(self) -> bool:
        """Wait for a pipe to have data, where that can be done without reading it. False if told to stop."""
        if self._can_poll and self._is_drained and not self.seekable():
            while not _gets_data(self._file):
                if self.stop.is_set():
                    return False
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if self._start is None:
            raise io.UnsupportedOperation("the file cannot seek")
        self._file.seek(offset + self._start if whence == io.SEEK_SET else offset, whence)
        return self._file.tell() - self._start

    def close(self) -> None:
        if self._is_own:
            self._file.close()
        super().close()


def _gets_data(pipe: Any) -> bool:
    """Wait a moment for a pipe to have data, or to end."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        began = time.perf_counter()
        with contextlib.suppress(OSError):  # it has ended, or is no pipe
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(pipe.fileno()))[0]:
                if (waited := time.perf_counter() - began) > _POLL_MS / 1000:
                    return False
                # These pipes hold little, so a busy one must be asked often.
                time.sleep(waited / 20 if waited > 0.002 else 0)
        return True
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    return bool(poll.poll(_POLL_MS))


Place: TypeAlias = Path | Url | OpenFile


def is_stream(place: Place) -> bool:
    """Whether it may be live: reading it may block, and it may not be read twice."""
    return not isinstance(place, Path) or place == PIPE or place.is_fifo()
