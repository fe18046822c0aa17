"""Grey planes out of a colour image, and back in. Alpha passes through."""

from typing import Any, get_args

from ..backends.portable.chroma import LumaChroma
from ..base import checks
from ..base.arrays import Array
from ..base.types import ColorMode
from .chunks import as_planes
from .frames import Frames
from .plane import Chunk, Plane

MODES: tuple[ColorMode, ...] = get_args(ColorMode)


def mode_of(frames: Frames, named: Any, default: ColorMode) -> ColorMode:
    """The colour mode to use. Grey is its own luma, so for grey all modes come to "channels". Bands have no luma."""
    mode = default if named is None else checks.choice("color", named, MODES)
    if frames.colors == 1:
        return "channels"
    if frames.colors != 3 and mode != "channels":
        if named is None:
            return "channels"
        raise ValueError(f"color is {mode!r}, but {frames.channels} channels have no luma; pass color='channels'")
    return mode


def extract(chunk: Chunk, pixels: Array, mode: ColorMode, colors: int) -> Plane:
    """The luma of (frames, height, width, channels), or each of the first `colors` channels."""
    if pixels.shape[3] == 1:
        return Plane(chunk, pixels[..., 0])
    if mode == "channels":
        if (planes := as_planes(pixels[..., :colors])) is not None:
            return Plane(chunk, planes[..., 0])
        return Plane(chunk, chunk.backend.split_channels(pixels, colors))
    return Plane(chunk, chunk.backend.luma(pixels, chunk.frames.bgr))


def merge(old: Plane, new: Plane, pixels: Array, mode: ColorMode, out: Array | None) -> Array:
    """`pixels`, from which `old` was extracted, with `new` in its place. Grey is returned as it is, not in `out`."""
    backend = new.backend
    if pixels.shape[3] == 1:
        return new.values()[..., None]
    if out is None:
        out = backend.empty_like(pixels)
    if mode == "channels":
        backend.join_channels(new.values(), pixels, out)
    else:
        backend.replace_luma(pixels, old.values(), new.values(), mode == "gain", new.scale, out)
    return out


def follow_luma(chunk: Chunk, old: Array, new: Array, mode: ColorMode) -> None:
    """Fit a YUV chunk's chroma to its new luma. The "luma" mode leaves it alone, unless HDR's peak must bound it."""
    chroma, video = chunk.chroma, chunk.frames.video
    if chroma and video and (mode == "gain" or video.displayed is not None):
        picture, out = LumaChroma(old, chunk.frames.scale.levels, chroma.values, chroma.coding), chroma.new_values()
        chunk.backend.follow_luma(picture, new, mode == "gain", out)
        chroma.values = out
