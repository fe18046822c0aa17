"""A page as the engine takes it, and the engine's results as a page."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..base.scale import Scale
from ..core.format import Layout, Signal
from ..core.frames import Block, Frames
from ..io.stills import Page, Still

_PANORAMA = Signal(is_shown=False, wraps=True)


def _hidden(still: Still, page: Page, values: Array, scale: Scale) -> Array | None:
    """Which of a picture's samples do not count, and stay as they are."""
    left_out = page.left_out()
    if page.white is not None or not (off_scale := ~((values >= scale.low) & (values <= scale.high))).any():
        return left_out
    if scale.named:  # by --levels, so they are an error
        return left_out
    if (off_scale & np.isfinite(values) & (True if left_out is None else ~left_out)).any():
        still.notes.append(
            f"a few samples lie far outside {scale.low:g}..{scale.high:g}, which the rest fill; they were not enhanced"
        )
    return off_scale if left_out is None else off_scale | left_out


def frames_of(
    still: Still, page: Page, levels: int | None, *, apart: bool = False, depth: tuple[int, int] | None = None
) -> list[Frames]:
    """A page's picture with its scale and missing data. Bands follow it as a batch, or one by one if `apart`.

    `depth` has its index in a volume, and that volume's length.
    """
    scale, picture = still.scale(page, levels), page.picture()
    pixels, colors = picture.astype(scale.dtype, copy=False), picture.shape[2] - page.has_alpha
    pixels = page.masked(pixels, _hidden(still, page, pixels[..., :colors], scale))
    parts = [pixels]
    if page.kind == "bands":
        first = 3 * page.starts_with_rgb
        bands = pixels[..., first:colors].transpose(2, 0, 1)[..., None]
        parts = list(bands) if apart else [bands]
        if page.starts_with_rgb:
            parts.insert(0, pixels[..., :3])

    signal = _PANORAMA if still.wraps else None

    def block_of(part: Array) -> Block | None:
        return depth and Block(Layout(depth[1:], -1, part.shape[-1]), (slice(depth[0], depth[0] + 1),))

    return [Frames(part, {"channel_axis": -1}, "it", scale, block=block_of(part), signal=signal) for part in parts]


def page_with(page: Page, results: Sequence[Array], scale: Scale) -> Page:
    """The page that shows the results for its `frames_of`. What was no data still is, and nothing else."""
    old = page.picture()
    result = np.dstack([*results, old[..., page.data.shape[2] :]]) if page.kind == "bands" else results[0]
    if result.dtype.kind == "f" and old.dtype.kind != "f":
        result = np.floor(result + 0.5)
    new, missing = page.showing(result.astype(old.dtype, copy=False)), page.missing()
    if missing is not None:
        new.mark_missing(missing, scale)
    return new


def colored_page(page: Page, colors: Array) -> Page:
    if page.kind == "bands":
        raise ValueError("pseudocolor needs one picture, but it has several channels that are no colours")
    if page.has_alpha:
        alpha = page.samples[..., -1] * (255 / (page.white or 1)) + 0.5
        colors = np.dstack([colors, alpha.clip(0, 255).astype(np.uint8)])
    return Page(colors, 255, duration=page.duration)
