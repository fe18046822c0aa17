"""Enhancing a still image file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.frames import Frames
from ..io.orientation import fit_mask
from ..io.safe import whole_or_nothing
from ..io.stills import Page, Still, read_still, write_still
from .hints import Effect, sample
from .history import History
from .settings import Progress, Settings


def frames_of(still: Still, page: Page, levels: int | None) -> Frames:
    """A page's picture with its scale. Infinities become NaN, and bands a batch."""
    scale, pixels = still.scale(page, levels), page.picture()
    if scale.floating:
        pixels = np.where(np.isfinite(pixels), pixels, np.nan).astype(scale.dtype)
    return Frames(
        pixels.transpose(2, 0, 1)[..., None] if page.kind == "bands" else pixels, {"channel_axis": -1}, "it", scale
    )


def enhanced_pages(still: Still, settings: Settings, history: History | None) -> Iterator[Page]:
    history = (history or History(settings)).join(still)
    for page in still.pages:
        frames = frames_of(still, page, settings.levels)
        mask = fit_mask(settings.mask, page.samples.shape, still.orientation)
        shared = {"backend": settings.backend, "color": settings.color, "mask": mask, "channel_axis": -1}
        parts, results = [frames], []
        if page.kind == "bands" and settings.needs_order:
            parts = [Frames(band[None], shared, "it", frames.scale) for band in frames.array]
        for band, part in enumerate(parts):
            chain, time = history.advance(page, band)
            results.append(chain(part, shared, np.full(part.count, time)))
        result = results[0] if len(results) == 1 else np.concatenate(results)
        yield _colored_page(page, result) if settings.colors_levels else _page_with(page, result)


def replay_still(source: Path, settings: Settings, history: History) -> None:
    """Let a sequence see a still that is not to be written."""
    for _ in enhanced_pages(read_still(source, settings.max_pixels), settings, history):
        pass


def enhance_still(
    source: Path, destination: Path, settings: Settings, progress: Progress, history: History | None
) -> tuple[int, list[str], list[str]]:
    """Returns the number of pages, the notes and the hints."""
    with whole_or_nothing(destination, settings.overwrite) as scratch:
        still = read_still(source, settings.max_pixels)
        if settings.start or settings.duration:
            still.notes.append("--start and --duration are for video, so the whole file was enhanced")
        pages, effect = [], Effect(settings)
        for old, page in zip(still.pages, enhanced_pages(still, settings, history), strict=True):
            if not settings.colors_levels:
                grey = 0.0 if old.kind == "bands" else None
                effect.add(sample(old.picture()), sample(page.picture()), still.scale(old, settings.levels), grey)
            pages.append(page)
            progress(len(pages), len(still.pages))
        done = replace(still, pages=pages)
        if settings.colors_levels:
            done.icc, done.palette = None, False
        elif any(page.white is None for page in pages):
            done.finite_range = still.finite_range
        levels = None if settings.colors_levels else settings.levels
        notes = write_still(done, scratch, destination.suffix, levels=levels, lossless=settings.lossless)
        return len(pages), notes, effect.hints()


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
