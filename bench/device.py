"""Times on a CUDA device, by events, beside plain CuPy and cuCIM."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import gpuhist

from .content import HD, Content
from .peers import Call
from .timing import race, table
from .works import WORKS


def _cucim() -> dict[str, Call]:
    try:
        from cucim.skimage import exposure, filters
    except ImportError:
        return {}
    medians = {f"median, 8-bit, {n}": functools.partial(filters.median, footprint=(n, n)) for n in (3, 5, 15)}
    return {"equalize, 8-bit": exposure.equalize_hist, "clahe, 8-bit": exposure.equalize_adapthist} | medians


def run(content: Content, only: str, size: tuple[int, int] = HD, count: int = 16) -> None:
    import cupy
    import cupyx

    def on_device(call: Callable[[], Any], repeats: int = 9) -> float:
        """Milliseconds a frame. The first call compiles."""
        times, stream = [], cupy.cuda.get_current_stream()
        for _ in range(1 + repeats):
            start = stream.record()
            call()
            stop = stream.record()
            stop.synchronize()
            times.append(cupy.cuda.get_elapsed_time(start, stop) / count)
        return float(np.median(times[1:]))

    host = content.batch(count, size)
    frames, pinned = cupy.asarray(host), cupyx.empty_pinned(host.shape, host.dtype)
    copy = on_device(frames.copy)
    row = table(f"{gpuhist.backend_info().device}: one 8-bit frame, in ms", "Copy on the device", "Upload", "Download")
    row(
        *(
            f"{time:.3g}"
            for time in (copy, on_device(lambda: frames.set(pinned)), on_device(lambda: frames.get(out=pinned)))
        )
    )
    row = table(
        f"Batches of {count}, in ms a frame",
        "Work",
        "cuda",
        "Share of copy bandwidth",
        "Plain CuPy",
        "cuCIM",
        "Host to host",
    )
    for work in (work for work in WORKS if only in work.name):
        host = content.batch(count, size, work.levels)
        frames, peer = cupy.asarray(host), _cucim().get(work.name)
        with gpuhist.use_backend("cpu"):
            expected = np.asarray(work.ours(host[:1]), np.float64)
        found = work.ours(frames[:1])
        found = [part.get() for part in found] if isinstance(found, tuple) else found.get()
        if np.abs(expected - found).max() > (work.name == "homomorphic"):
            raise SystemExit(f"{work.name}: the GPU and the CPU differ")
        ours = on_device(functools.partial(work.ours, frames))
        with gpuhist.use_backend("cupy"):
            plain = on_device(functools.partial(work.ours, frames), 1)
        theirs = peer and on_device(lambda peer=peer, frames=frames: [peer(frames[index]) for index in range(count)], 3)
        # The least that must move: the frame in and the result out, and the frame again for a histogram.
        least = host.itemsize * (2 + work.name.startswith(("equalize", "match", "clahe"))) + 7 * work.name.startswith(
            "local_stats"
        )
        (whole,) = race(functools.partial(work.ours, host), seconds=0.3, rounds=3)
        row(
            work.name,
            f"{ours:.3g}",
            f"{least / 2 * copy / ours:.0%}",
            f"{plain:.3g}",
            f"{theirs:.3g}" if theirs else "-",
            f"{whole.median / count:.3g}",
        )
