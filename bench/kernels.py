"""What each step asks of a GPU, by the virtual GPU's counts. The only time here is the host's."""

import functools
import os
import sys
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.testing.emulator import plugged_in

from .content import Content
from .timing import race, table

#: With the frame's type, where that is not uint8; or its darkness.
STEPS = [
    "auto_enhance", "auto_enhance dark",
    "equalize", "equalize uint16", "equalize float32", "stretch", "clahe", "clahe uint16", "match",
    "specify", "apply_lut", "gamma:exponent=0.5", "log", "piecewise:points=60x20", "window:low=9,high=99",
    "level_slice:low=9,high=99", "bit_planes:keep=7", "pseudocolor", "deflicker", "homomorphic", "local_mean:size=15",
    "local_stats", "local_stats float32", "local_enhance", "local_normalize:size=15", "guided_filter:size=15,eps=0.01",
    "local_equalize:size=15", "local_equalize:size=63", "median:size=3", "median:size=5", "median:size=15",
]  # fmt: skip
_ARRAYS = {
    "match": {"reference": np.eye(9, dtype=np.uint8)},
    "specify": {"target": np.sqrt},
    "apply_lut": {"lut": range(256)},
}


def host_calls(call: Callable[[Any], Any], frame: Any) -> int:
    """The calls to Python or C that our own code makes."""
    found, ours = 0, (gpuhist.__path__[0], os.path.join(gpuhist.__path__[0], "testing"))

    def count(caller: Any, event: str, _: Any) -> None:
        nonlocal found
        if event in ("call", "c_call") and (caller := caller.f_back if event == "call" else caller):
            found += caller.f_code.co_filename.startswith(ours[0]) and not caller.f_code.co_filename.startswith(ours[1])

    sys.setprofile(count)
    try:
        call(frame)
    finally:
        sys.setprofile(None)
    return found


def _cupy_calls(call: Callable[[], Any], kernels: dict[Any, Any]) -> list[Callable[[], Any]]:
    """The allocations and launches that it asks CuPy for, with their arguments."""
    import cupy

    made = []

    def noted(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        made.append(functools.partial(function, *arguments, **keywords))
        return made[-1]()

    allocators = {name: functools.partial(noted, getattr(cupy, name)) for name in ("empty", "zeros")}
    launches = {key: functools.partial(noted, kernel) for key, kernel in kernels.items()}
    with mock.patch.multiple(cupy, **allocators), mock.patch.dict(kernels, launches):
        call()
    return list(made)


def host_time(machine: Any, call: Callable[[Any], Any], frame: Any) -> str:
    """In µs, under real CuPy, but with a driver that does nothing, and without the virtual GPU's checks.

    In brackets is the time of its allocations and launches alone.
    """
    import cupy

    kernels, whole = get_backend("cuda")._kernels, functools.partial(call, frame)
    unchecked = {key: kernel.args[0] for key, kernel in kernels.items()}
    with cupy.cuda.using_allocator(machine.pool.malloc), machine.stub.idling(), mock.patch.dict(kernels, unchecked):
        bare = _cupy_calls(whole, kernels)
        times = race(whole, lambda: [each() for each in bare], seconds=0.4)
    return "{:.0f} ({:.0f})".format(*(1000 * time.median for time in times))


def run(content: Content, only: str) -> None:
    columns = "Work", "Launches", "Waits and transfers", "Slots a pixel", "FP64 slots", "Bytes a pixel", "Host calls"
    row = table("A warm call on one grey 1080p frame on the device", *columns, "Host time, µs")
    works = {"the default, smoothed": gpuhist.Pipeline("auto_enhance", 15)}
    works["stretch and clahe, smoothed"] = gpuhist.Pipeline(["stretch", "clahe"], 15)
    for name in STEPS:
        step = name.split()[0]
        if step == "local_stats":
            works[name.replace(step, f"{step}, 15")] = functools.partial(gpuhist.local_stats, size=15)
        else:
            works[name] = gpuhist.Pipeline(gpuhist.Step(step, **_ARRAYS.get(step, {})))
    with plugged_in() as machine, gpuhist.use_backend("cuda"):
        import cupy

        for name, call in ((name, call) for name, call in works.items() if only in name):
            frame = content.frame(levels=65536 if name.endswith(("uint16", "float32")) else 256)
            frame = frame // 8 if name.endswith("dark") else frame
            frame = cupy.asarray(frame / np.float32(65535) if name.endswith("float32") else frame)
            call(frame)
            machine.counts.clear()
            call(frame)
            counts = machine.counts
            others = counts["waits"] + counts["uploads"] + counts["downloads"]
            each = [f"{counts[key] / frame.size:.0f}" for key in ("slots", "doubles", "bytes")]
            machine.executes, launches = bool(others), counts["launches"] + counts["transforms"]
            # A wait needs the device's answer, and cuFFT's stand-in is no stub.
            taken = "" if others or counts["transforms"] else host_time(machine, call, frame)
            row(name, launches, others, *each, host_calls(call, frame), taken)
            machine.executes = True
