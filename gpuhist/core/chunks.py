"""What enhancing and measuring share: checking the values, and getting a chunk of frames ready for the kernels."""

from ..backends import Window
from .arrays import Array, kernel_ready
from .frames import Frames
from .plane import Chunk
from .scale import check_values


def check_frames(frames: Frames, colors: int, needs_scale: bool) -> bool:
    """Check every value before any is written, and say whether there may be a NaN."""
    scale = frames.scale
    if scale.full:
        return False
    if scale.floating and not (needs_scale or scale.named):
        return True
    return check_values(frames.pixels[..., :colors], scale, frames.name)


def working_values(chunk: Chunk, pixels: Array, colors: int) -> Array:
    """Contiguous working values. Where those differ from the image's own values, alpha is left out."""
    scale, backend = chunk.frames.scale, chunk.backend
    if not scale.plain:
        return backend.encode(pixels[..., :colors], scale)
    return pixels if kernel_ready(pixels, scale.dtype) else pixels.astype(scale.dtype, order="C")


def scratch_size(frames: Frames, window: Window | None, table_size: int = 0) -> int:
    """The size, in elements, of the largest scratch array that one frame needs."""
    height, width = (frames.height, frames.width) if window is None else window.padded(frames.height, frames.width)
    return frames.channels * max(height * width, frames.scale.levels, table_size)
