"""Luma and single channels out of (frames, height, width, channels), and back in."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from .base import Base


class Color(Base):
    def copy_pixels(self, pixels: Array, out: Array) -> None:
        """Either may lie channels first."""
        out[...] = pixels

    def split_channels(self, pixels: Array, colors: int) -> Array:
        """The first `colors` channels as planes, frame by frame."""
        return pixels[..., :colors].transpose(0, 3, 1, 2).copy().reshape(-1, *pixels.shape[1:3])

    def join_channels(self, planes: Array, pixels: Array, out: Array) -> None:
        """The inverse of `split_channels`, with any further channel taken from `pixels`."""
        colors = len(planes) // len(pixels)
        out[..., :colors] = planes.reshape(-1, colors, *planes.shape[1:]).transpose(0, 2, 3, 1)
        out[..., colors:] = pixels[..., colors:]

    def paint(self, codes: Array, palette: Array, out: Array) -> None:
        """Each level's three bytes. The palette holds them as one uint32 each, the first byte lowest."""
        colors = self.xp.take(palette, codes)
        for channel in range(3):
            out[..., channel] = colors >> 8 * channel

    def luma(self, pixels: Array, bgr: bool) -> Array:
        """BT.601 luma. Grey is exactly its own luma."""
        red, green, blue = (pixels[..., channel] for channel in ((2, 1, 0) if bgr else (0, 1, 2)))
        if pixels.dtype.kind == "f":
            return green + 0.299 * (red - green) + 0.114 * (blue - green)
        red, green, blue = (channel.astype(np.uint32) for channel in (red, green, blue))
        return ((299 * red + 587 * green + 114 * blue + 500) // 1000).astype(pixels.dtype)

    def replace_luma(self, pixels: Array, old: Array, new: Array, gain: bool, scale: Scale, out: Array) -> None:
        """new + s (pixel - old), where s is 1, or new / old for `gain`.

        Where a channel would leave the scale, s shrinks for all three, so the hue stays.
        """
        xp = self.xp
        real = pixels.dtype.type if scale.floating else np.float32
        black, white, one = real(scale.black), real(scale.white), real(1)
        old, new = old.astype(real), new.astype(real)
        chroma = [pixels[..., channel].astype(real) - old for channel in range(3)]
        above = xp.maximum(xp.maximum(chroma[0], chroma[1]), chroma[2])
        below = -xp.minimum(xp.minimum(chroma[0], chroma[1]), chroma[2])

        def ratio(room: Array, reach: Array, otherwise: Array) -> Array:
            return xp.where(reach > 0, room / xp.where(reach > 0, reach, one), otherwise)

        share = ratio(new - black, old - black, one) if gain else one
        share = xp.minimum(share, ratio(white - new, above, share))
        share = xp.minimum(share, ratio(new - black, below, share))
        for channel in range(3):
            value = xp.clip(new + share * chroma[channel], black, white)
            if scale.floating:
                chroma[channel] = xp.where(xp.isnan(old) | (new == old), pixels[..., channel], value)
            else:
                chroma[channel] = (value + real(0.5)).astype(pixels.dtype)
        for channel in range(3):
            out[..., channel] = chroma[channel]
        out[..., 3:] = pixels[..., 3:]
