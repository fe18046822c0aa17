"""A binary file that is open already, as FFmpeg and our own readers take it."""

import io
from typing import IO, Any


class OpenFile(io.RawIOBase):
    """The file from its current position on. Closing this leaves the file open, since it is the caller's."""

    def __init__(self, file: IO[bytes]) -> None:
        if isinstance(file, io.TextIOBase):
            raise TypeError("source is a file that is open for text; open it with mode 'rb'")
        self._file = file
        self._start = file.tell() if getattr(file, "seekable", bool)() else None
        #: What `first_bytes` took from a file that cannot go back.
        self._held = b""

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
        data = data or getattr(self._file, "read1", self._file.read)(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if self._start is None:
            raise io.UnsupportedOperation("the file cannot seek")
        self._file.seek(offset + self._start if whence == io.SEEK_SET else offset, whence)
        return self._file.tell() - self._start
