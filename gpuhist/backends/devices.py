"""Giving each of several workers a GPU of its own."""

import contextlib
import functools
from collections.abc import Callable

from .portable import Backend
from .select import get_backend, has_gpu, requested


def device_count(backend: str | None) -> int:
    """The GPUs that this backend can use; or 1, for the CPU."""
    if requested(backend) == "auto" and not has_gpu():  # which need not load the CPU's kernels
        return 1
    found = get_backend(backend)
    return 1 if found.is_on_host else found.xp.cuda.runtime.getDeviceCount()


def on_device_number(worker: int, backend: str | None) -> contextlib.AbstractContextManager[object]:
    """A block in which the nth worker of a machine uses the nth GPU, counting round."""
    if (count := device_count(backend)) == 1:
        return contextlib.nullcontext()
    return get_backend(backend).xp.cuda.Device(worker % count)


def on_this_device(backend: Backend) -> Callable[[], contextlib.AbstractContextManager[object]]:
    """What gives another thread a block in which it uses this thread's GPU."""
    if backend.is_on_host:
        return contextlib.nullcontext
    return functools.partial(backend.xp.cuda.Device, backend.xp.cuda.Device().id)
