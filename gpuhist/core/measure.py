"""Runs work that gives no image of the input's type: values for each pixel, or for each frame."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backends import Backend
from ..base.arrays import Array, device_of, kernel_ready, module_of, overlap
from ..base.scale import scale_of
from ..base.types import ColorMode
from . import color
from .chunks import as_planes, scratch_cost, valid_samples
from .frames import Frames
from .intake import Intake
from .plane import Chunk, Plane
from .pool import Pool
from .stage import HISTOGRAM, PixelMap, Reads, Statistic


def visit_planes(
    backend: Backend,
    frames: Frames,
    visit: Callable[..., None],
    mode: ColorMode,
    outputs: Sequence[Array] = (),
    *,
    mask: Any = None,
    declared: PixelMap | Statistic = HISTOGRAM,
    needs_scale: bool = True,
    with_alpha: bool = False,
    interleaved: Callable[..., bool] | None = None,
    pool: Pool | None = None,
    named_color: ColorMode | None = None,
    outputs_are_new: bool = False,
) -> None:
    """Call `visit(plane, *outputs)` for each chunk, with the outputs cut to its frames.

    `with_alpha` makes that channel a plane too. `interleaved` is a fast path, as in a `PixelMap`.
    """
    colors = frames.channels if with_alpha else frames.colors
    counts = declared is HISTOGRAM or (isinstance(declared, PixelMap) and declared.reads is Reads.HISTOGRAM)
    can_wait = outputs_are_new and not pool and (counts or mode != "channels")
    intake = Intake(backend, frames, colors, needs_scale, mode if can_wait else None)
    fast_path = interleaved if mode == "channels" and frames.channels == colors == 3 else None
    if frames.valid is not None or (mask is not None and isinstance(declared, PixelMap)):
        fast_path = None

    def work(part: slice, pixels: Array, mask: Array | None, *outs: Array) -> None:
        valid, use = valid_samples(backend, frames, part), pool.visit() if pool else None
        chunk = Chunk(backend, frames, part, mask, intake.has_nan, valid=valid, pool=use, color=named_color)
        chunk, values, planes = intake.take(chunk, pixels)
        if not (fast_path and values.flags.c_contiguous and fast_path(chunk, values, *outs)):
            visit(planes or color.extract(chunk, values, mode, colors), *outs)
        if pool and use:
            pool.add(use.counted)

    backend.map_frames(work, frames.pixels, frames.mask(mask), outputs, scratch_cost(frames, [declared]))


def per_frame(
    backend: Backend, frames: Frames, statistic: Statistic, named_color: ColorMode | None = None, mask: Any = None
) -> Array:
    """The statistic of each channel of each frame, alpha included, or of each frame's luma."""
    mode = color.mode_of(frames, named_color, "channels")
    each_channel = frames.axis is not None and named_color in (None, "channels")
    shape = (frames.scale.levels,) if statistic.per_level else ()

    def visit(plane: Plane, out: Array) -> None:
        out[...] = statistic(plane).reshape(out.shape)

    def interleaved(chunk: Chunk, pixels: Array, out: Array) -> bool:
        if statistic.of_pixels:
            out[...] = statistic.of_pixels(chunk, pixels).reshape(out.shape)
        return bool(statistic.of_pixels)

    with device_of(frames.array):
        result = frames.result(statistic.dtype, shape=(frames.channels, *shape) if each_channel else shape)
        needs_scale = statistic.uses_histogram(frames.scale)
        visit_planes(
            backend,
            frames,
            visit,
            mode,
            [result.stack],
            mask=mask,
            declared=statistic,
            needs_scale=needs_scale,
            with_alpha=each_channel,
            interleaved=interleaved,
            outputs_are_new=True,
        )
        return result.finish()


def per_pixel(
    backend: Backend,
    frames: Frames,
    work: PixelMap,
    named_color: ColorMode | None = None,
    mask: Any = None,
    outs: Sequence[Any] | None = None,
    pool: Pool | None = None,
) -> list[Array]:
    """The results of a `PixelMap`. Those of luma have no channel axis.

    By channel, alpha passes into a first result of floats, and is 0 in any other. Holes are NaN, or 0.
    """
    mode, dtype = map_mode(frames, work, named_color), work.dtype(frames.scale.dtype)
    vector = (work.vector_size,) if work.vector_size else ()
    shape = None if mode == "channels" and not vector else (frames.height, frames.width, *vector)

    def visit(plane: Plane, *stacks: Array) -> None:
        source, size = plane.values(), plane.shape + vector
        targets = [out if plane.per_frame == 1 else as_planes(out) for out in stacks]
        direct = [out.reshape(size) for out in targets if out is not None and _can_take(out, source, dtype, size)]
        if len(direct) == len(stacks):
            work.fill(plane, *direct)
            return
        filled = [plane.backend.empty(size, dtype) for _ in stacks]
        work.fill(plane, *filled)
        for out, done in zip(stacks, filled, strict=True):
            if shape:
                out[...] = done
            else:
                pixels = done.reshape(len(out), -1, *plane.shape[1:]).transpose(0, 2, 3, 1)
                plane.backend.copy_pixels(pixels, out[..., : plane.per_frame])

    def interleaved(chunk: Chunk, pixels: Array, *stacks: Array) -> bool:
        writable = all(_can_take(out, pixels, dtype, pixels.shape) for out in stacks)
        return writable and work.interleaved is not None and work.interleaved(chunk, pixels, *stacks)

    with device_of(frames.array):
        results = [frames.result(dtype, out, shape, work.results > 1) for out in outs or [None] * work.results]
        stacks = [result.stack for result in results]
        if len(stacks) == 2 and overlap(*stacks):
            raise ValueError("out holds two arrays that share memory; pass separate arrays")
        has_alpha = shape is None and frames.colors < frames.channels
        alpha = frames.pixels[..., frames.colors :].copy() if has_alpha else None
        visit_planes(
            backend,
            frames,
            visit,
            mode,
            stacks,
            mask=mask,
            declared=work,
            needs_scale=work.needs_scale,
            interleaved=interleaved,
            pool=pool,
            named_color=named_color,
            outputs_are_new=all(out is None for out in outs or ()),
        )
        for stack in stacks:
            if work.converts:
                _finish_converted(frames, stack, alpha)
                continue
            if has_alpha:
                stack[..., frames.colors :] = alpha if stack is stacks[0] and dtype.kind == "f" else 0
            if frames.holes and frames.valid is not None and not vector:
                missing = frames.holes.missing(shape is not None)
                nothing = dtype.type(np.nan if dtype.kind == "f" else 0)
                module_of(stack).copyto(stack, nothing, where=missing[..., 0] if shape else missing)
        return [
            frames.masked_alike(result.finish()) if out is None and shape is None else result.finish()
            for result, out in zip(results, outs or [None] * work.results, strict=True)
        ]


def map_mode(frames: Frames, work: PixelMap, named: ColorMode | None) -> ColorMode:
    """The colour mode in which a `PixelMap` gets its planes."""
    if work.vector_size and frames.colors not in (1, 3):
        raise ValueError(f"{frames.name} has {frames.channels} channels, which have no luma; pass one of them")
    mode = color.mode_of(frames, named, work.color)
    return "channels" if work.converts else mode


def _finish_converted(frames: Frames, stack: Array, alpha: Array | None) -> None:
    """Bring alpha and the holes to the result's scale."""
    old, new = frames.scale, scale_of(stack.dtype)
    if alpha is not None:
        shares = (alpha / (1.0 if old.floating else old.high)).clip(0, 1)
        stack[..., frames.colors :] = shares if new.floating else shares * new.high + 0.5
    if frames.holes:
        frames.holes.mark(stack, new)


def _can_take(out: Array, source: Array, dtype: Any, shape: tuple[int, ...]) -> bool:
    """Whether a kernel can write a result of this shape straight to `out` while it reads `source`."""
    return out.shape in (shape, (*shape, 1)) and kernel_ready(out, dtype) and not overlap(out, source)
