"""Grey planes out of a colour image, and back in. Alpha passes through."""

from collections.abc import Mapping
from typing import Any

from . import checks
from .arrays import Array
from .frames import Frames
from .plane import Chunk, Plane

MODES = ("luma", "gain", "channels")


def mode_of(frames: Frames, options: Mapping[str, Any], default: str) -> str:
    """The colour mode to use. Grey is its own luma, so for grey all modes come to "channels"."""
    mode = options.get("color")
    mode = default if mode is None else checks.choice("color", mode, MODES)
    if frames.colors == 1:
        return "channels"
    if frames.colors > 3 and mode != "channels":
        raise ValueError(f"color is {mode!r}, but {frames.channels} channels have no luma; pass color='channels'")
    return mode


def take(chunk: Chunk, pixels: Array, mode: str, colors: int) -> Plane:
    """The luma of (frames, height, width, channels), or each of the first `colors` channels."""
    if pixels.shape[3] == 1:
        return Plane(chunk, pixels[..., 0])
    if mode == "channels":
        return Plane(chunk, chunk.backend.split_channels(pixels, colors))
    return Plane(chunk, chunk.backend.luma(pixels, chunk.frames.bgr))


def put_back(old: Plane, new: Plane, pixels: Array, mode: str, out: Array | None) -> Array:
    """`pixels`, from which `old` was taken, with `new` in its place. The result may or may not be `out`."""
    backend = new.backend
    if pixels.shape[3] == 1:
        return new.values()[..., None]
    if out is None:
        out = backend.xp.empty(pixels.shape, pixels.dtype)
    if mode == "channels":
        backend.join_channels(new.values(), pixels, out)
    else:
        backend.replace_luma(pixels, old.values(), new.values(), mode == "gain", new.scale, out)
    return out
