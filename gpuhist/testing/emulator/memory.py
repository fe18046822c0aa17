"""The memory of two devices, and pinned memory: what is allocated, and which array an address lies in."""

import bisect
import threading

from . import native
from .native import PINNED, REGION

_PAGE = 4096


class _Spans:
    """Runs of addresses that do not overlap."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self.sizes: dict[int, int] = {}

    def add(self, start: int, size: int) -> None:
        """It takes the place of any that it overlaps."""
        first = bisect.bisect_left(self._starts, (self.around(start) or (start, 0))[0])
        stop = bisect.bisect_left(self._starts, start + max(size, 1))
        for old in self._starts[first:stop]:
            del self.sizes[old]
        self._starts[first:stop], self.sizes[start] = [start], size

    def remove(self, start: int, size: int) -> None:
        """Remove all that overlap these addresses."""
        self.add(start, size)
        del self._starts[bisect.bisect_left(self._starts, start)], self.sizes[start]

    def around(self, address: int) -> tuple[int, int] | None:
        start = self._starts[at - 1] if (at := bisect.bisect_right(self._starts, address)) else None
        return (start, self.sizes[start]) if start is not None and address < start + self.sizes[start] else None


class Memory:
    """No address is used twice, so that a use after freeing shows."""

    def __init__(self) -> None:
        self._processor, self._lock = native.processor(), threading.RLock()
        self._arena: int = self._processor.arena_start()
        self._free = [self._arena + region * REGION for region in range(3)]
        #: What the driver has handed out; and the pieces of that which CuPy's pool has.
        self._blocks, self._pieces = _Spans(), _Spans()
        #: Pieces and blocks that are gone. The garbage collector adds to this at any moment, so it takes no lock.
        self._gone: list[tuple[_Spans, int, int]] = []

    def region_of(self, address: int) -> int | None:
        """A device's number, `PINNED`, or None for other memory."""
        return (address - self._arena) // REGION if 0 <= address - self._arena < 3 * REGION else None

    def allocate(self, region: int, size: int) -> int | None:
        with self._lock:
            address, length = self._free[region], (size // _PAGE + 2) * _PAGE
            if self.region_of(address + length) != region:
                return None
            self._free[region] += length
            self._blocks.add(address, size)
        self._processor.set_allocated(address, size, True)
        return address

    def free(self, address: int) -> int:
        """Returns the bytes of a device that are free again."""
        size = self._blocks.sizes[address]
        self._gone.append((self._blocks, address, size))
        self._processor.set_allocated(address, size, False)
        return 0 if self.region_of(address) == PINNED else size

    def add_piece(self, start: int, size: int) -> None:
        with self._lock:
            self._forget()
            self._pieces.add(start, size)

    def drop_piece(self, start: int, size: int) -> None:
        self._gone.append((self._pieces, start, size))

    def _forget(self) -> None:
        while self._gone:
            spans, start, size = self._gone.pop(0)
            spans.remove(start, size)

    def array_around(self, address: int) -> tuple[int, int] | None:
        """The start and the size of the allocation that holds an address."""
        with self._lock:
            self._forget()
            return self._pieces.around(address) or self._blocks.around(address)
