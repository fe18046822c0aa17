"""A tiny video and tiny stills, through a file and back. This finds a file library that does not fit."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...jobs.file import convert
from ...jobs.plan import Task
from ...jobs.settings import Settings

_FRAMES, _RATE = 6, 25
#: A ramp within the limited range of video, and large enough for NVENC.
_HEIGHT, _WIDTH = 144, 192
_PICTURE = np.linspace(40, 200, _WIDTH).astype(np.uint8)[None].repeat(_HEIGHT, axis=0)
#: The most that a lossy format may move a pixel of that ramp, in 8-bit levels.
_LOSS = 3


def _invert(source: Path, destination: Path, black: int, white: int, hardware: bool = False) -> tuple[str, ...]:
    step = f"stretch:in_range={black}..{white},out_range={white}..{black}"
    settings = Settings.of(steps=step, hardware=hardware, backend="cuda" if hardware else None)
    return convert(Task((source,), destination), settings, lambda done, total: None).notes


def _compare(found: Array, expected: Array, allowed: int) -> None:
    if found.shape != expected.shape:
        raise ValueError(f"the result has shape {found.shape}, not {expected.shape}")
    if (error := np.abs(found.astype(int) - expected).max()) > allowed:
        raise ValueError(f"the result is off by {error} levels")


def _video(folder: Path, suffix: str, hardware: bool = False) -> tuple[str, ...]:
    import av

    source, result = folder / f"in{suffix}", folder / f"out{suffix}"
    planes = np.vstack([_PICTURE, np.full((_HEIGHT // 2, _WIDTH), 128, np.uint8)])
    with av.open(f"file:{source}", "w") as container:
        stream = container.add_stream("libx264", _RATE, {"qp": "1"}, width=_WIDTH, height=_HEIGHT)
        for frame in [*(av.VideoFrame.from_ndarray(planes, format="yuv420p") for _ in range(_FRAMES)), None]:
            container.mux(stream.encode(frame))
    notes = _invert(source, result, 16, 235, hardware)
    with av.open(f"file:{result}") as container:
        frames = list(container.decode(video=0))
    _compare(np.stack([frame.to_ndarray()[:_HEIGHT] for frame in frames]), np.stack([251 - _PICTURE] * _FRAMES), _LOSS)
    if not np.allclose([frame.time or 0 for frame in frames], np.arange(_FRAMES) / _RATE):
        raise ValueError("the timestamps changed")
    return notes


def _still(folder: Path, suffix: str) -> None:
    from PIL import Image

    source, result = folder / f"in{suffix}", folder / f"out{suffix}"
    lossy = suffix == ".jpg"
    picture, white = (_PICTURE, 255) if lossy else (_PICTURE.astype(np.uint16) * 251, 65535)
    options: dict[str, Any] = {"quality": 100} if lossy else {}
    Image.fromarray(picture).save(source, **options)
    _invert(source, result, 0, white)
    with Image.open(result) as image:
        _compare(np.asarray(image), white - picture, _LOSS if lossy else 0)


def selftest_files() -> list[str]:
    """What went wrong, if anything did."""
    trials: dict[str, Callable[[Path], object]] = {
        **{f"a {suffix} video": partial(_video, suffix=suffix) for suffix in (".mp4", ".mkv")},
        **{f"a {suffix} still": partial(_still, suffix=suffix) for suffix in (".png", ".tif", ".jpg")},
    }
    faults = []
    with tempfile.TemporaryDirectory() as folder:
        for name, trial in trials.items():
            try:
                trial(Path(folder))
            except Exception as error:
                faults.append(f"{name} fails with {type(error).__name__}: {error}")
    return faults


def selftest_hardware() -> tuple[list[str], tuple[str, ...]]:
    """What went wrong with --hardware, if anything did; and what the GPU left to the CPU."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return [], _video(Path(folder), ".mp4", hardware=True)
        except Exception as error:
            return [f"a video fails with {type(error).__name__}: {error}"], ()
