"""Two devices, with their memory, streams and graphs, and the counts of what was done.

Work is done at once, but each stream has a vector clock, so using memory that another stream may still be working on
is an error. A download lands only when the host has waited for it, and the source of an upload must stay as it is
until then.
"""

import collections
import ctypes
import itertools
import threading
from dataclasses import dataclass, field

import numpy as np

from . import native
from .native import PINNED, REGION, view

POISON = 0xA5
_PAGE = 4096
#: What any device gives a block without being asked.
_SHARED_LIMIT = 48 * 1024


class Fault(AssertionError):
    """Something that is undefined, refused, or silently wrong on a real GPU."""


@dataclass(eq=False)
class Stream:
    number: int
    device: int
    #: Whether it keeps in order with its device's default stream.
    blocking: bool
    #: For each stream, the last piece of its work that comes before whatever is queued here next.
    clock: dict = field(default_factory=dict)
    #: While it captures: the work so far.
    graph: list | None = None


def merge(clock, other):
    for stream, work in other.items():
        clock[stream] = max(clock.get(stream, 0), work)


class Machine:
    def __init__(self):
        self.lock, self.local, self.handles = threading.RLock(), threading.local(), itertools.count(16)
        self.streams = {device: Stream(device, device, True) for device in (0, 1)}
        self.used, self.plugged_in = 0, False
        self._processor, self._numbers, self._sizes, self._pending = native.processor(), itertools.count(2), {}, []
        self._arena = self._processor.arena_start()
        self._free = [self._arena + region * REGION for region in range(3)]
        self.reset()

    def reset(self):
        """Forget the counts, and what a test has set."""
        #: launches, sorts, memsets, uploads, downloads, copies, waits, bytes, slots, doubles, and each kernel's name.
        self.counts = collections.Counter()
        #: The kind and stream of each piece of work; and for each launch, its kernel's name, blocks and shared bytes.
        self.log, self.launches = [], []
        #: For each kernel. A warp takes 32 slots for each instruction of its slowest lane.
        self.slots = collections.Counter()
        self.memory, self.pinned_limit, self.capability = 24 << 30, 1 << 40, (8, 9)
        #: Without `executes`, kernels are compiled and counted, but not run.
        self.executes = self.poisons = True
        #: The order of threads in each launch; and how many of the last blocks run, if not all.
        self.orders, self.last_blocks = itertools.count(), None
        self.local.device, self.host_clock, self._settled, self._pending = 0, {}, next(self._numbers), []
        for stream in self.streams.values():
            stream.clock, stream.graph = {}, None

    @property
    def device(self):
        return getattr(self.local, "device", 0)

    def stream(self, handle):
        """Handles 0 to 2 name the current device's default stream."""
        return self.streams[handle if handle > 2 else self.device]

    def region_of(self, address):
        """A device's number, `PINNED`, or None for other memory."""
        return (address - self._arena) // REGION if 0 <= address - self._arena < 3 * REGION else None

    def allocate(self, region, size):
        """No address is used twice, so that a use after freeing shows."""
        with self.lock:
            if size > (self.pinned_limit if region == PINNED else self.memory - self.used):
                return None
            address = self._free[region]
            self._free[region] += (size // _PAGE + 2) * _PAGE
            self._sizes[address] = size
            self.used += size * (region != PINNED)
        self._processor.set_allocated(address, size, True)
        return address

    def free(self, address):
        with self.lock:
            size = self._sizes.pop(address)
            self.used -= size * (self.region_of(address) != PINNED)
            self.wait_for_all(counted=False)
        self._processor.set_allocated(address, size, False)

    def poison(self, address, size):
        if self.executes and self.poisons:
            ctypes.memset(address, POISON, size)

    def enqueue(self, kind, stream, action):
        """Do `action(work, stream)` now, or add it to the graph that the stream is capturing."""
        if stream.graph is not None:
            stream.graph.append((kind, action))
            return
        with self.lock:
            number, default = next(self._numbers), self.streams[stream.device]
            merge(stream.clock, self.host_clock)
            for other in list(self.streams.values()) if stream is default else [default]:
                if stream.blocking and other.blocking and other.device == stream.device:
                    merge(stream.clock, other.clock)
            stream.clock[stream.number] = number
            self.counts[kind] += 1
            self.log.append((kind, stream.number))
            after = np.array(list(stream.clock.items()), np.uint32)
            action(
                native.Work(stream.number, number, stream.device, self._settled, after.ctypes.data, len(after)), stream
            )

    def touch(self, work, address, size, writes):
        self._processor.touch_range(ctypes.byref(work), address, size, writes)
        if work.fault:
            raise Fault(work.fault.decode())

    def wait_for(self, clock, counted=True):
        with self.lock:
            if counted:
                self.counts["waits"] += 1
                self.log.append(("waits", None))
            merge(self.host_clock, clock)
            due = [entry for entry in self._pending if self.has_passed(entry[0])]
            self._pending = [entry for entry in self._pending if not self.has_passed(entry[0])]
            for _, action in due:
                action()

    def wait_for_all(self, counted=True):
        clock = {}
        for stream in list(self.streams.values()):
            merge(clock, stream.clock)
        self.wait_for(clock, counted)

    def has_passed(self, clock):
        """Whether the host has waited for all this work."""
        return all(work <= max(self.host_clock.get(stream, 0), self._settled) for stream, work in clock.items())

    def fill(self, stream, address, value, size):
        def action(work, _):
            self.touch(work, address, size, True)
            if self.executes:
                ctypes.memset(address, value, size)

        self.enqueue("memsets", stream, action)

    def copy(self, stream, target, source, size):
        to, origin = self.region_of(target), self.region_of(source)
        kind = "downloads" if to in (None, PINNED) else "uploads" if origin in (None, PINNED) else "copies"
        if stream.graph is not None and kind != "copies":
            raise Fault("a transfer between host and device while a stream captures")

        def action(work, stream):
            for address, region, writes in [(source, origin, False), (target, to, True)]:
                if region not in (None, PINNED):
                    work.device = region
                    self.touch(work, address, size, writes)
            if not self.executes:
                return
            held, clock = view(source, size).copy(), {stream.number: work.number}
            view(target, size)[...] = POISON if to == PINNED else held
            if to == PINNED:
                self._pending.append((clock, lambda: np.copyto(view(target, size), held)))
            elif origin == PINNED:
                self._pending.append((clock, lambda: _check_unchanged(view(source, size), held)))
            elif to is None:
                self.wait_for(stream.clock, counted=False)

        self.enqueue(kind, stream, action)

    def launch(self, stream, kernel, grid, block, shared, parameters):
        if stream.device != self.device:
            raise Fault(f"{kernel.name}: a stream of device {stream.device} is used on device {self.device}")
        blocks, shared = grid[0] * grid[1] * grid[2], shared + kernel.shared_size
        if not (blocks and 0 < np.prod(block) <= 1024 and shared <= _SHARED_LIMIT and max(grid[1:]) < 65536):
            raise Fault(
                f"{kernel.name}: a grid of {grid}, a block of {block} and {shared} shared bytes are past the limits"
            )
        #: Those of our own kernels, which may touch nothing else.
        arrays = np.array(vars(self.local).pop("arrays", []), np.uint64)

        def action(work, _):
            self.counts[kernel.name] += 1
            self.launches.append((kernel.name, blocks, shared))
            if not self.executes:
                return
            for buffer, value in zip(kernel.parameters, parameters, strict=True):
                buffer[...] = value
            order, constants = next(self.orders) if len(arrays) else 0, kernel.module.constants
            launch = native.Launch(
                *(ctypes.addressof(work), kernel.code.ctypes.data, kernel.registers.ctypes.data, len(kernel.registers)),
                *(kernel.local_size, shared, grid, block, max(0, blocks - (self.last_blocks or blocks)), order),
                *(constants.ctypes.data, len(constants), arrays.ctypes.data, len(arrays)),
            )
            self._processor.run_kernel(ctypes.byref(launch))
            if work.fault:
                raise Fault(f"{kernel.name}: {work.fault.decode()}")
            self.slots[kernel.name] += launch.slots
            self.counts.update(bytes=work.bytes_moved, slots=launch.slots, doubles=launch.doubles)

        self.enqueue("launches", stream, action)


def _check_unchanged(buffer, sent):
    if not np.array_equal(buffer, sent):
        raise Fault("a pinned buffer was refilled before its upload was waited for")
