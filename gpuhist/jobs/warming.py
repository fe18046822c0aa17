"""Compiling ahead of time the kernels that some steps need, by running those on made pictures and videos."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.deferring import compiling_at_once
from ..backends.select import has_gpu, requested
from ..base.arrays import Array
from ..base.forking import delaying_fork
from ..core.frames import Frames
from .file import enhance_file
from .frames import frames
from .settings import EnhanceOptions

#: Some kernels are only for small frames, and some only for those that are split among threads.
_SIZES = (48, 64), (720, 1280)


def _picture(size: tuple[int, int], channels: int) -> Array:
    """Dark and noisy, so that all parts of the default run."""
    shades = np.linspace(0.02, 0.15, size[1])[:, None] * np.linspace(1, 0.7, channels)
    return shades + np.random.default_rng(0).uniform(0, 0.01, (*size, channels))


def _run_on_arrays(options: EnhanceOptions, dtype: str, channels: int, backend: str) -> None:
    for size in _SIZES:
        picture = (_picture(size, channels) * (1 if dtype == "float32" else np.iinfo(dtype).max)).astype(dtype)
        with compiling_at_once():
            options.chain(Frames(picture, {}), {"backend": backend})


def _run_on_video(steps: Any, pixel_format: str, backend: Any) -> None:
    with delaying_fork():
        import av

    with tempfile.TemporaryDirectory() as folder:
        source, (height, width) = Path(folder, "in.mkv"), _SIZES[-1]
        frame = av.VideoFrame.from_ndarray((255 * _picture(_SIZES[-1], 3)).astype(np.uint8), "rgb24")
        with av.open(str(source), "w") as container:
            track = container.add_stream("ffv1", 25, width=width, height=height, pix_fmt=pixel_format)
            for each in frame, frame, None:
                container.mux(track.encode(each))
        enhance_file(source, Path(folder, "out.mkv"), steps, backend=backend, lossless=True)
        for _ in frames(source, steps, backend=backend):
            pass


def warming_runs(steps: Any, backend: str | None) -> Iterator[tuple[str, Callable[[], None]]]:
    """What each run is for, and the run. With a GPU, "auto" needs both its kernels and the CPU's."""
    options, name = EnhanceOptions(steps), requested(backend)
    for dtype in "uint8", "uint16", "float32":
        for layout, channels in ("grey", 1), ("RGB", 3):
            for each in [name, "cuda"] if name == "auto" and has_gpu() else [name]:
                yield (
                    f"{layout} {dtype}" + ("" if each == name else " on the GPU"),
                    partial(_run_on_arrays, options, dtype, channels, each),
                )
    for bits, pixel_format in (8, "yuv420p"), (10, "yuv420p10le"):
        yield f"{bits}-bit video", partial(_run_on_video, steps, pixel_format, name)
