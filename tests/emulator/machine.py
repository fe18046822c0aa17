"""The emulated machine: devices, streams, memory, and the counts of what was done.

Work is done at once, but each stream has a vector clock, so using memory that another stream may still be working
on is an error. A download lands only when the host has waited for it, and the source of an upload must stay as it
is until then.
"""

import collections
import itertools
import threading
import weakref

import numpy as np

POISON = 0xA5


class EmulatorError(AssertionError):
    """Something that is undefined, or silently wrong, on a real GPU."""


class OutOfMemoryError(MemoryError):
    pass


class Machine:
    def __init__(self):
        #: launches, waits, uploads, downloads, bytes (moved by our kernels), and each kernel's name.
        self.counts = collections.Counter()
        self.memory, self.used, self.peak = 8 << 30, 0, 0
        self.poison = True
        #: The order of threads in each launch; and how many of the last blocks run, if not all.
        self.orders, self.last_blocks = itertools.count(), None
        #: The stream of each launch and copy, and the shared memory of each kernel.
        self.log, self.shared = [], {}
        self.pinned, self.pending, self.host_clock = weakref.WeakValueDictionary(), [], {}
        self.lock, self.local, self.default_streams = threading.RLock(), threading.local(), {}

    @property
    def device(self):
        return getattr(self.local, "device", 0)

    @property
    def stream(self):
        chosen = vars(self.local).get(f"stream {self.device}")
        if self.device not in self.default_streams:
            self.default_streams[self.device] = Stream()
        return chosen or self.default_streams[self.device]

    def enqueue(self, kind, arrays, stream=None):
        """Put work that touches these arrays on a stream."""
        stream = stream or self.stream
        with self.lock:
            _merge(stream.clock, self.host_clock)
            stream.clock[stream] = stream.clock.get(stream, 0) + 1
            for block in (array.block for array in arrays):
                if block.device != stream.device:
                    raise EmulatorError(f"an array on device {block.device} is used on device {stream.device}")
                if stream.clock.get(block.stream, 0) < block.tick:
                    raise EmulatorError(f"{kind} use memory that another stream may still be working on")
                block.stream, block.tick = stream, stream.clock[stream]
            self.counts[kind] += 1
            self.log.append((kind, stream))
        return stream

    def later(self, stream, action):
        self.pending.append((stream, stream.clock[stream], action))

    def wait_for(self, clock):
        with self.lock:
            self.counts["waits"] += 1
            self.log.append(("waits", None))
            _merge(self.host_clock, clock)
            due = [entry for entry in self.pending if self.host_clock.get(entry[0], 0) >= entry[1]]
            self.pending = [entry for entry in self.pending if entry not in due]
        for *_, action in due:
            action()

    def is_pinned(self, array):
        return id(array.base if array.base is not None else array) in self.pinned


def _merge(clock, other):
    for stream, tick in other.items():
        clock[stream] = max(clock.get(stream, 0), tick)


class Block:
    """An allocation. It comes from its stream's pool, so that stream's earlier work may still be using it."""

    def __init__(self, size):
        self.machine, self.size, self.stream = machine(), 0, machine().stream
        if self.machine.used + size > self.machine.memory:
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
        self.size, self.device, self.tick = size, self.stream.device, self.stream.clock.get(self.stream, 0)
        self.machine.used += size
        self.machine.peak = max(self.machine.peak, self.machine.used)

    def __del__(self):
        self.machine.used -= self.size


class Device:
    def __init__(self, device=None):
        self.id = machine().device if device is None else device

    def __enter__(self):
        self._before, machine().local.device = machine().device, self.id
        return self

    def __exit__(self, *_):
        machine().local.device = self._before

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id


class Event:
    def __init__(self):
        self.clock = {}

    def synchronize(self):
        machine().wait_for(self.clock)


class Stream:
    def __init__(self, non_blocking=False):
        self.clock, self.device, self.ptr = {}, machine().device, id(self)

    def __enter__(self):
        self._before = machine().stream
        setattr(machine().local, f"stream {self.device}", self)
        return self

    def __exit__(self, *_):
        setattr(machine().local, f"stream {self.device}", self._before)

    def record(self):
        event = Event()
        event.clock = dict(self.clock)
        return event

    def wait_event(self, event):
        _merge(self.clock, event.clock)

    def synchronize(self):
        machine().wait_for(self.clock)


def poisoned(shape, dtype):
    array = np.empty(shape, dtype)
    if machine().poison:
        array.reshape(-1).view(np.uint8)[...] = POISON
    return array


def empty_pinned(shape, dtype=float):
    array = poisoned(shape, dtype)
    machine().pinned[id(array)] = array
    return array


_machine = [Machine()]


def machine():
    return _machine[0]


def restart():
    _machine[0] = Machine()
    return machine()
