"""Enhancing a still image file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.frames import Frames
from ..io.orientation import fit_mask
from ..io.safe import whole_or_nothing
from ..io.stills import Page, Still, read_still, write_still
from ..pipeline import Chain
from .settings import Progress, Settings


def frames_of(still: Still, page: Page, levels: int | None) -> Frames:
    """A page's picture with its scale. Infinities become NaN, and bands a batch."""
    scale, pixels = still.scale(page, levels), page.picture()
    if scale.floating:
        pixels = np.where(np.isfinite(pixels), pixels, np.nan).astype(scale.dtype)
    return Frames(
        pixels.transpose(2, 0, 1)[..., None] if page.kind == "bands" else pixels, {"channel_axis": -1}, "it", scale
    )


def enhance_still(source: Path, destination: Path, settings: Settings, progress: Progress) -> tuple[int, list[str]]:
    with whole_or_nothing(destination, settings.overwrite) as scratch:
        still = read_still(source, settings.max_pixels)
        if settings.start or settings.duration:
            still.notes.append("--start and --duration are for video, so the whole file was enhanced")
        chain, pages, time = Chain(settings.steps, settings.smoothing or 0), [], 0.0
        for page in still.pages:
            frames = frames_of(still, page, settings.levels)
            mask = fit_mask(settings.mask, page.samples.shape, still.orientation)
            shared = {"backend": settings.backend, "color": settings.color, "mask": mask, "channel_axis": -1}
            result = chain(frames, shared, np.full(frames.count, time))
            pages.append(_page_with(page, result) if chain.coloring is None else _colored_page(page, result))
            time += 1 / (settings.fps or 25) if page.duration is None else page.duration / 1000
            progress(len(pages), len(still.pages))
        done = replace(still, pages=pages)
        if chain.coloring is not None:
            done.icc, done.palette = None, False
        elif any(page.white is None for page in pages):
            done.finite_range = still.finite_range
        levels = settings.levels if chain.coloring is None else None
        return len(pages), write_still(done, scratch, destination.suffix, levels=levels, lossless=settings.lossless)


def _page_with(page: Page, result: Array) -> Page:
    old = page.picture()
    result = result[..., 0].transpose(1, 2, 0) if page.kind == "bands" else result
    if result.dtype.kind == "f":
        result = np.where(np.isfinite(old), result, old) if old.dtype.kind == "f" else np.floor(result + 0.5)
    return page.showing(result.astype(old.dtype, copy=False))


def _colored_page(page: Page, colors: Array) -> Page:
    if page.kind == "bands":
        raise ValueError("pseudocolor needs one picture, but it has several channels that are no colours")
    old = page.picture()
    if old.shape[2] in (2, 4):
        colors = np.dstack([colors, (old[..., -1] * (255 / (page.white or 1)) + 0.5).clip(0, 255).astype(np.uint8)])
    return Page(colors, 255, duration=page.duration)
