"""Two devices, with their streams and graphs, and the counts of what was done.

Work is done at once, but each stream has a vector clock, so using memory that another stream may still be working on
is an error. A download lands only when the host has waited for it, and the source of an upload must stay as it is
until then.
"""

import collections
import contextlib
import ctypes
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from . import native
from .kernel import Kernel
from .memory import Memory
from .native import PINNED, Work, view

POISON = 0xA5
#: A loop that polls is told that the work is done after so many turns.
_POLLS = 20
#: CUDA's modes of capture.
GLOBAL, THREAD_LOCAL, RELAXED = range(3)

#: For each stream, the last piece of its work that comes before something.
Clock: TypeAlias = dict[int, int]
Action: TypeAlias = Callable[[Work, "Stream"], None]


class Fault(AssertionError):
    """Something that is undefined, refused, or silently wrong on a real GPU."""


@dataclass(eq=False)
class Capture:
    mode: int
    thread: int
    #: The kind, the name and the action of each piece of work so far.
    graph: list[tuple[str, str, Action]] = field(default_factory=list)


@dataclass(eq=False)
class Stream:
    number: int
    device: int
    #: Whether it keeps in order with its device's default stream.
    blocking: bool
    #: What comes before whatever is queued here next.
    clock: Clock = field(default_factory=dict)
    capture: Capture | None = None


def merge(clock: Clock, other: Clock) -> None:
    for stream, work in other.items():
        clock[stream] = max(clock.get(stream, 0), work)


class Machine:
    #: The memory pool that CuPy's arrays come from.
    pool: Any
    #: The library that stands in for the driver.
    stub: Any

    def __init__(self) -> None:
        self.lock, self.local, self.handles = threading.RLock(), threading.local(), itertools.count(16)
        self.streams = {device: Stream(device, device, True) for device in (0, 1)}
        self.addresses, self.used, self.plugged_in = Memory(), 0, False
        self._listeners: list[Callable[[str, str], None]] = []
        self._processor, self._numbers = native.processor(), itertools.count(2)
        self.reset()

    def reset(self) -> None:
        """Forget the counts, and what a test has set."""
        #: launches, sorts, transforms, memsets, uploads, downloads, copies, waits, allocations, plans; bytes, slots,
        #: doubles; and each kernel's name.
        self.counts = collections.Counter[str]()
        #: The kind and stream of each piece of work; and for each launch, its kernel's name, blocks and shared bytes.
        self.log: list[tuple[str, int | None]] = []
        self.launches: list[tuple[str, int, int]] = []
        #: For each kernel. A warp takes 32 slots for each instruction of its slowest lane.
        self.slots = collections.Counter[str]()
        self.memory, self.pinned_limit, self.capability = 24 << 30, 1 << 40, (8, 9)
        #: Without `executes`, kernels are compiled and counted, but not run.
        self.executes = self.poisons = True
        #: The order of threads in each launch; and how many of the last blocks run, if not all.
        self.orders: Iterator[int] = itertools.count()
        self.last_blocks: int | None = None
        self.local.device, self._settled = 0, next(self._numbers)
        self.host_clock: Clock = {}
        self._pending: list[tuple[Clock, Callable[[], object]]] = []
        self._names: dict[int, str] = {}
        self._polled_at, self._polls = 0, collections.Counter[object]()
        for stream in self.streams.values():
            stream.clock, stream.capture = {}, None

    def end(self) -> None:
        """Let all work count as done, so that results can still be read. Any open capture is dropped."""
        for stream in list(self.streams.values()):
            stream.capture = None
        with contextlib.suppress(Fault):
            self.wait_for_all(counted=False)

    @property
    def device(self) -> int:
        return getattr(self.local, "device", 0)

    def stream(self, handle: int) -> Stream:
        """Handles 0 to 2 name the current device's default stream."""
        return self.streams[handle if handle > 2 else self.device]

    def count(self, kind: str, name: str = "") -> None:
        self.counts[kind] += 1
        for listener in self._listeners:
            listener(kind, name)

    @contextlib.contextmanager
    def listening(self, listener: Callable[[str, str], None]) -> Iterator[None]:
        """It is called with the kind and the name of all that is counted, as that happens."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def check_not_capturing(self, what: str, modes: Sequence[int] = (GLOBAL, THREAD_LOCAL)) -> None:
        """For calls that a capture in one of these modes forbids."""
        for capture in (stream.capture for stream in list(self.streams.values())):
            if (
                capture
                and capture.mode in modes
                and (capture.mode == GLOBAL or capture.thread == threading.get_ident())
            ):
                mode = ("global", "thread-local", "relaxed")[capture.mode]
                raise Fault(f"{what} while a stream captures in {mode} mode")

    def allocate(self, region: int, size: int) -> int | None:
        with self.lock:
            if size > (self.pinned_limit if region == PINNED else self.memory - self.used):
                return None
            address = self.addresses.allocate(region, size)
            self.used += size if address and region != PINNED else 0
            return address

    def free(self, address: int) -> None:
        with self.lock:
            self.wait_for_all(counted=False)
            self.used -= self.addresses.free(address)

    def poison(self, address: int, size: int) -> None:
        if self.executes and self.poisons:
            ctypes.memset(address, POISON, size)

    def enqueue(self, kind: str, name: str, stream: Stream, action: Action) -> None:
        """Do `action(work, stream)` now, or add it to the graph that the stream is capturing."""
        if stream.capture:
            stream.capture.graph.append((kind, name, action))
            return
        with self.lock:
            number, default = next(self._numbers), self.streams[stream.device]
            merge(stream.clock, self.host_clock)
            for other in list(self.streams.values()) if stream is default else [default]:
                if stream.blocking and other.blocking and other.device == stream.device:
                    if other.capture:
                        raise Fault(f"{name}: the default stream is used while a blocking stream captures")
                    merge(stream.clock, other.clock)
            stream.clock[stream.number], self._names[number] = number, name
            self.count(kind, name)
            self.log.append((kind, stream.number))
            after = np.array(list(stream.clock.items()), np.uint32)
            action(Work(stream.number, number, stream.device, self._settled, after.ctypes.data, len(after)), stream)

    def touch(self, work: Work, address: int, size: int, writes: bool) -> None:
        self._processor.touch_range(ctypes.byref(work), address, size, writes)
        self._check(work)

    def _check(self, work: Work) -> None:
        if work.fault:
            rival = f", in {self._names[work.rival]}" if work.rival else ""
            raise Fault(f"{self._names[work.number]}: {work.fault.decode(errors='replace')}{rival}")

    def wait_for(self, clock: Clock, counted: bool = True) -> None:
        with self.lock:
            if counted:
                self.count("waits")
                self.log.append(("waits", None))
            merge(self.host_clock, clock)
            due = [entry for entry in self._pending if self.has_passed(entry[0])]
            self._pending = [entry for entry in self._pending if not self.has_passed(entry[0])]
            for _, action in due:
                action()

    def clock_of(self, stream: Stream) -> Clock:
        """The default stream also stands for all that keep in order with it."""
        clock = dict(stream.clock)
        for other in list(self.streams.values()) if stream.number == stream.device else []:
            merge(clock, other.clock if other.blocking and other.device == stream.device else {})
        return clock

    def wait_for_all(self, counted: bool = True) -> None:
        clock: Clock = {}
        for stream in list(self.streams.values()):
            merge(clock, stream.clock)
        self.wait_for(clock, counted)

    def is_polled(self, clock: Clock) -> bool:
        """Whether the host has now asked about this work many times, and queued nothing meanwhile."""
        if self._polled_at != len(self.log):
            self._polled_at, self._polls = len(self.log), collections.Counter()
        self._polls[question := frozenset(clock.items())] += 1
        return self._polls[question] > _POLLS

    def has_passed(self, clock: Clock) -> bool:
        """Whether the host has waited for all this work."""
        return all(work <= max(self.host_clock.get(stream, 0), self._settled) for stream, work in clock.items())

    def fill(self, stream: Stream, address: int, value: int, size: int) -> None:
        def action(work: Work, _: Stream) -> None:
            if self.executes:
                self.touch(work, address, size, True)
                ctypes.memset(address, value, size)

        self.enqueue("memsets", "a memset", stream, action)

    def copy(self, stream: Stream, target: int, source: int, size: int) -> None:
        to, origin = self.addresses.region_of(target), self.addresses.region_of(source)
        kind = "downloads" if to in (None, PINNED) else "uploads" if origin in (None, PINNED) else "copies"
        if stream.capture and None in (to, origin):
            raise Fault("a transfer between host and device while a stream captures")

        def action(work: Work, stream: Stream) -> None:
            if not self.executes:
                return
            for address, region, writes in [(source, origin, False), (target, to, True)]:
                if region not in (None, PINNED):
                    work.device = region
                    self.touch(work, address, size, writes)
            held, clock = view(source, size).copy(), {stream.number: work.number}
            view(target, size)[...] = POISON if to == PINNED else held
            if to == PINNED:
                self._pending.append((clock, lambda: np.copyto(view(target, size), held)))
            elif origin == PINNED:
                self._pending.append((clock, lambda: _check_unchanged(view(source, size), held)))
            elif to is None:
                self.wait_for(stream.clock, counted=False)

        names = {"downloads": "a copy to the host", "uploads": "a copy to the device", "copies": "a copy on the device"}
        self.enqueue(kind, names[kind], stream, action)

    def launch(
        self,
        stream: Stream,
        kernel: Kernel,
        grid: Sequence[int],
        block: Sequence[int],
        shared: int,
        values: list[Array],
    ) -> None:
        """`values` are the bytes of each parameter."""
        if stream.device != self.device:
            raise Fault(f"{kernel.name}: a stream of device {stream.device} is used on device {self.device}")
        blocks, shared = grid[0] * grid[1] * grid[2], shared + kernel.shared_size
        fits = 0 < np.prod(block) <= kernel.function.most_threads and block[2] <= 64 and max(grid[1:]) < 65536
        if not (blocks and fits and shared <= kernel.shared_limit):
            raise Fault(
                f"{kernel.name}: a grid of {grid}, a block of {block} and {shared} shared bytes are past the limits"
            )
        # One of our own kernels may touch only the very arrays that it is given; another, their whole allocations.
        own = vars(self.local).pop("arrays", None)
        words = (word for value in values for word in value[: len(value) // 8 * 8].view(np.uint64).tolist())
        found = (self.addresses.array_around(word) for word in words if self.addresses.region_of(word) is not None)
        arrays = np.array(list(set(filter(None, found))) if own is None else own, np.uint64)

        def action(work: Work, _: Stream) -> None:
            self.counts[kernel.name] += 1
            self.launches.append((kernel.name, blocks, shared))
            if not self.executes:
                return
            for buffer, value in zip(kernel.parameters, values, strict=True):
                buffer[...] = value
            order = 0 if kernel.name.startswith("cupy") else next(self.orders)
            launch = native.Launch(
                *(ctypes.addressof(work), kernel.code.ctypes.data, kernel.registers.ctypes.data, len(kernel.registers)),
                *(kernel.local_size, shared, grid, block, max(0, blocks - (self.last_blocks or blocks)), order),
                *(kernel.module.start, kernel.module.size, arrays.ctypes.data, len(arrays), own is not None),
            )
            self._processor.run_kernel(ctypes.byref(launch))
            if work.refusal:
                raise Fault(f"{kernel.name}: the virtual GPU cannot run {kernel.refusals[work.refusal - 1]}")
            self._check(work)
            self.slots[kernel.name] += launch.slots
            self.counts.update(bytes=work.bytes_moved, slots=launch.slots, doubles=launch.doubles)

        self.enqueue("launches", kernel.name, stream, action)


def _check_unchanged(buffer: Array, sent: Array) -> None:
    if not np.array_equal(buffer, sent):
        raise Fault("a pinned buffer was refilled before its upload was waited for")
