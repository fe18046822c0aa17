"""The virtual GPU, as a test sees it."""

import collections
import contextlib
import traceback
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from ..backends import get_backend
from .emulator import plugged_in

if TYPE_CHECKING:
    from .emulator.machine import Machine

#: A line in one of these is never the one at fault.
_LIBRARIES = ("gpuhist", "cupy", "cupyx", "cupy_backends", "numpy", "contextlib")


class VirtualGpu:
    """What `virtual_gpu` gives. Its counts are those since its block began.

    Attributes
    ----------
    launches : int
        The kernels that were run, also by a graph.
    kernels : list of str
        Their names, in order.
    waits, uploads, downloads : int
        How often the host waited for the device, and copied to it and from it.
    allocations, fft_plans : int
        The calls of `cudaMalloc` or `cudaHostAlloc`, which CuPy makes when its pools run short; and new cuFFT plans.
    """

    kernels: list[str]

    def __init__(self, machine: "Machine") -> None:
        self._machine, self._counts = machine, collections.Counter[str]()
        self.kernels = []

    def _notice(self, kind: str, name: str) -> None:
        self._counts[kind] += 1
        if kind == "launches":
            self.kernels.append(name)

    @property
    def launches(self) -> int:
        return self._counts["launches"]

    @property
    def waits(self) -> int:
        return self._counts["waits"]

    @property
    def uploads(self) -> int:
        return self._counts["uploads"]

    @property
    def downloads(self) -> int:
        return self._counts["downloads"]

    @property
    def allocations(self) -> int:
        return self._counts["allocations"]

    @property
    def fft_plans(self) -> int:
        return self._counts["plans"]

    def no_waits(self) -> AbstractContextManager[None]:
        """A block that raises `AssertionError` at its end, naming the line, if the host waited for the device in it."""
        return self._forbidding({"waits": "a wait for the device"})

    def no_transfers(self) -> AbstractContextManager[None]:
        """A block that raises `AssertionError` at its end, naming the line, if data went between host and device."""
        return self._forbidding({"uploads": "a transfer to the device", "downloads": "a transfer to the host"})

    @contextlib.contextmanager
    def _forbidding(self, kinds: Mapping[str, str]) -> Iterator[None]:
        """An error cannot be raised where it happens, since that is below CuPy's C code."""
        __tracebackhide__ = True
        found = collections.Counter[str]()

        def listener(kind: str, _: str) -> None:
            if kind in kinds:
                found[f"{kinds[kind]} at {_line_at_fault()}"] += 1

        with self._machine.listening(listener):
            yield
        if found:
            raise AssertionError(
                "\n".join(f"{text} ({count} times)" if count > 1 else text for text, count in found.items())
            )


def _line_at_fault() -> str:
    frames = list(traceback.walk_stack(None))
    own = (each for each in frames if each[0].f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES)
    (line,) = traceback.StackSummary.extract(iter([next(own, frames[-1])]))
    return f"{line.filename}:{line.lineno}, in {line.name}: {line.line}"


@contextlib.contextmanager
def virtual_gpu() -> Iterator[VirtualGpu]:
    """Run CuPy, and gpuhist's CUDA backends, on an emulated GPU for the length of a `with` block.

    Kernels are compiled by NVRTC and interpreted. An access out of bounds, a race between streams, a missing barrier
    or an instruction that cannot be emulated is a `RuntimeError` that names the kernel. Blocks may nest.

    Yields
    ------
    VirtualGpu
        Its counts, and its checks `no_waits` and `no_transfers`.

    Raises
    ------
    BackendUnavailableError
        Where it cannot run. It needs x86-64 Linux, g++ and the `testing` extra.
    """
    with plugged_in() as machine:
        get_backend("cuda")  # its probe must not count as the caller's work
        gpu = VirtualGpu(machine)
        with machine.listening(gpu._notice):
            yield gpu
