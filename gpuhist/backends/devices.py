"""Giving each of several workers a GPU of its own."""

import contextlib

from .select import get_backend


def device_count(backend: str | None) -> int:
    """The GPUs that this backend can use; or 1, for the CPU."""
    found = get_backend(backend)
    return 1 if found.is_on_host else found.xp.cuda.runtime.getDeviceCount()


def on_device_number(worker: int, backend: str | None) -> contextlib.AbstractContextManager[object]:
    """A block in which the nth worker of a machine uses the nth GPU, counting round."""
    if (count := device_count(backend)) == 1:
        return contextlib.nullcontext()
    return get_backend(backend).xp.cuda.Device(worker % count)
