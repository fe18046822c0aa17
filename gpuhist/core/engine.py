"""Runs stages over a call's frames, a chunk at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ..backends import Backend
from ..base.arrays import Array, device_of, kernel_ready, overlap, pixels_ready
from ..base.types import ColorMode
from . import color
from .chunks import as_planes, as_samples, scratch_cost, valid_samples
from .frames import Frames
from .intake import Intake
from .plane import Chunk, Plane, Smoother
from .pool import Pool
from .stage import Reads, Stage
from .video import ChromaPlanes

#: Stages in order, each with the colour mode that the caller named for it, or None.
Stages = Sequence[tuple[Stage, ColorMode | None]]


class TemporalState(Protocol):
    """What a pipeline remembers from frame to frame."""

    def begin(self, chunk: Chunk, pixels: Array) -> tuple[Chunk, Array]:
        """Look at the next frames, and return what the stages are to see. A chunk that failed may be begun again."""

    def smoother(self, stage: int) -> Smoother:
        """What smooths the statistics of the stage with this index."""

    def finish(self, pixels: Array) -> None:
        """Amend the chunk's result in place, and advance the state past its frames."""


def with_implied_levels(shared: Mapping[str, Any], stages: Stages, dtype: np.dtype[Any]) -> Mapping[str, Any]:
    """`shared` with the `levels` that a stage's options imply, if the caller gave no scale."""
    for stage, _ in stages:
        if stage.levels is not None and shared.get("levels") is None:
            floating = dtype.kind == "f"
            if floating or not (stage.levels == 1 << 8 * dtype.itemsize or shared.get("value_range")):
                return {**shared, "levels": stage.levels, "levels_implied": True}
    return shared


def color_mode(frames: Frames, stage: Stage, named: ColorMode | None) -> ColorMode:
    default, video = stage.fit(frames.layout) if stage.fit else stage.color, frames.video
    if stage.in_color and video and video.displayed is not None:
        # In PQ and HLG, a change of exposure moves the luma and leaves the chroma about as it is.
        return "channels" if frames.colors == 1 and video.chroma is None else "luma"
    if video and video.chroma is not None:
        return "gain" if (named or default) == "gain" else "luma"
    return color.mode_of(frames, named, default)


def enhance(
    backend: Backend,
    frames: Frames,
    stages: Stages,
    *,
    mask: Any = None,
    out: Any = None,
    state: TemporalState | None = None,
    pool: Pool | None = None,
) -> Any:
    """Apply the stages in turn, and return an array like the input. While `pool` is being filled, that is of no use."""
    colors, video = frames.colors, frames.video
    chain, needs_scale = [], False
    for stage, named in stages:
        chain.append((stage, mode := color_mode(frames, stage, named)))
        needs_scale |= stage.needs_scale or mode != "channels"
    can_wait = not state and not pool and not video and (out is None or frames.count == 1)
    with device_of(frames.array):
        result = frames.result(frames.array.dtype, out)
        try:
            intake = Intake(backend, frames, colors, needs_scale, _first_pass(*chain[0]) if can_wait else None)
        except ValueError:
            if state or not _takes_any_floats(frames, *stages[0], chain[0][1]):
                raise
            chain[0], intake = (chain[0][0], "channels"), Intake(backend, frames, colors, False, None)
    cost = scratch_cost(frames, [stage for stage, _ in stages])
    by_channels, grey_views = all(mode == "channels" for _, mode in chain), []
    if not state and colors == frames.channels > 1 and by_channels:
        grey_views = [as_planes, as_samples] if all(stage.is_pointwise for stage, _ in chain) else [as_planes]

    def work(part: slice, pixels: Array, mask: Array | None, done: Array, chroma_out: Array | None = None) -> None:
        chroma = None
        if video and video.chroma is not None and video.coding:
            chroma = ChromaPlanes(backend.put(video.chroma[part]), video.coding, chroma_out)
        valid, visit = valid_samples(backend, frames, part), pool.visit() if pool else None
        chunk = Chunk(backend, frames, part, mask, intake.has_nan, chroma=chroma, valid=valid, pool=visit)
        for view in grey_views:
            if (grey := view(pixels)) is not None and (grey_done := view(done)) is not None:
                pixels, done = grey, grey_done
                break
        chunk, values, planes = intake.take(chunk, pixels, interleaved=bool(state))
        scale = frames.scale
        decodes = not scale.plain and (scale.dtype != scale.work or scale.offset or colors < frames.channels)
        target = done if not decodes and (kernel_ready if state else pixels_ready)(done, scale.dtype) else None
        # A chunk that runs out of device memory is tried again, so only the last kernel may overwrite its input.
        separate = target is not None and (out is None or not overlap(done, pixels))
        if state:
            chunk, values = state.begin(chunk, values)
            target = target if separate else None  # `finish` reads the input again
        values = _apply_stages(chunk, values, chain, state, target, separate, planes)
        if state:
            state.finish(values)
        if decodes:
            backend.decode(values, scale, done[..., :colors])
            done[..., colors:] = pixels[..., colors:]
        elif values is not done:
            backend.copy_pixels(values, done)
        if chroma and chroma_out is not None and chroma.values is not chroma_out:
            chroma_out[...] = chroma.values
        if pool and visit:
            pool.add(visit.counted)

    with device_of(frames.array):
        outputs = [result.stack, video.chroma_out] if video and video.chroma is not None else [result.stack]
        backend.map_frames(work, frames.pixels, frames.mask(mask), outputs, cost)
        if frames.holes is None:
            return result.finish()
        frames.holes.restore(result.stack, frames.scale, not by_channels)
        return frames.masked_alike(result.finish()) if out is None else result.finish()


def _first_pass(stage: Stage, mode: ColorMode) -> ColorMode | None:
    """The mode, if the stage begins by taking luma or by counting every sample, and needs its input on the scale."""
    if mode == "channels":
        return mode if stage.reads is Reads.HISTOGRAM else None
    return None if stage.sets_scale or (stage.in_color and mode == "gain") else mode


def _takes_any_floats(frames: Frames, first: Stage, named: ColorMode | None, mode: ColorMode) -> bool:
    """Whether the first stage can bring floats that lie off the default scale onto it. Those have no luma to work on.

    A block of a larger image cannot change its colour mode, since the other blocks might not.
    """
    may_change = named is None and frames.block is None
    return first.sets_scale and frames.scale.floating and not frames.scale.named and (mode == "channels" or may_change)


def _apply_stages(
    chunk: Chunk,
    pixels: Array,
    chain: Sequence[tuple[Stage, ColorMode]],
    state: TemporalState | None,
    out: Array | None,
    separate: bool,
    extracted: Plane | None,
) -> Array:
    """Planes are extracted once for each run of stages that share a colour mode.

    If `separate`, `out` does not alias the input, so the last stage may write to it directly. `extracted` are the
    first stage's planes, if they are at hand.
    """
    grey_out = None if out is None or pixels.shape[3] > 1 else out[..., 0]
    if extracted:
        plane = extracted
    for index, (stage, mode) in enumerate(chain):
        last = index == len(chain) - 1
        if stage.in_color and mode == "gain":
            smoother = state.smoother(index) if state else Smoother()
            pixels = stage.in_color(chunk, pixels, smoother, out if last and separate else None)
            continue
        is_rgb = pixels.shape[3] == chunk.frames.colors == 3 and pixels.flags.c_contiguous
        if extracted is None and stage.interleaved and mode == "channels" and is_rgb and chunk.all_count:
            direct = last and separate and out is not None and out.flags.c_contiguous
            done = out if direct else chunk.backend.empty_like(pixels)
            if stage.interleaved(chunk, pixels, done):
                pixels = done
                continue
        if extracted is None:
            extracted = plane = color.extract(chunk, pixels, mode, chunk.frames.colors)
        if state:
            plane.smoother = state.smoother(index)
        if last and separate:
            plane.target = grey_out
        plane = stage.apply(plane)
        if last and grey_out is not None:
            values = plane.values(grey_out)
            color.follow_luma(chunk, pixels[..., 0], values, mode)
            return out if values is grey_out else values[..., None]
        if last or chain[index + 1][1] != mode or (chain[index + 1][0].in_color and mode == "gain"):
            old, pixels = pixels, color.merge(extracted, plane, pixels, mode, out if last else None)
            color.follow_luma(chunk, old[..., 0], pixels[..., 0], mode)
            extracted = None
    return pixels
