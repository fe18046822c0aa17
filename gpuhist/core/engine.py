"""Runs steps and measurements over a call's frames, a chunk at a time, on the chosen backend."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ..backends import Backend, Window, get_backend
from . import color
from .arrays import Array, overlap, ready
from .frames import Frames
from .plane import Chunk, Plane, Timeless
from .scale import check_values


class Stage(NamedTuple):
    """An operation with its arguments checked and bound."""

    apply: Callable[[Plane], Plane]
    #: The colour mode where the caller names none.
    color: str = "luma"
    #: The window that a pixel depends on, and the table entries that a plane needs. Both size the chunks.
    window: Window | None = None
    tables: int = 0
    #: False where floats of any size make sense, so that they need no `value_range`.
    needs_scale: bool = True
    #: What a pixel depends on beyond its window: nothing, its frame's "histogram", all of its "frame",
    #: or the "past" frames too.
    reads: str = ""
    #: A short cut for the three channels of RGB: given the chunk, the pixels and room, it says if it did the work.
    rgb: Callable[[Chunk, Array, Array], bool] | None = None


class Memory(Protocol):
    """A pipeline's state over time."""

    def begin(self, chunk: Chunk, pixels: Array) -> tuple[Chunk, Array]:
        """Look at the next frames, and say what the steps see. A chunk that failed may be begun again."""

    def time(self, step: int) -> Timeless:
        """What steadies the statistics of one step."""

    def finish(self, pixels: Array) -> None:
        """Put the last touch to the chunk's result, and move on in time."""


def enhance(
    frames: Frames, stages: Sequence[tuple[Stage, str]], shared: Mapping[str, Any], memory: Memory | None = None
) -> Any:
    """Apply stages, each in its colour mode, and return an array like the input."""
    backend = get_backend(shared.get("backend"))
    scale, colors, given = frames.scale, frames.colors, shared.get("out")
    needs_scale, cost = False, 1
    for stage, mode in stages:
        needs_scale |= stage.needs_scale or mode != "channels"
        cost = max(cost, _cost(frames, stage.window, stage.tables))

    def work(part: slice, pixels: Array, mask: Array | None, out: Array) -> None:
        chunk = Chunk(backend, frames, part, mask, has_nan, _known_counts(backend, shared, part))
        values = _working_values(chunk, pixels, colors)
        target = out if scale.plain and ready(out, scale.dtype) else None
        if memory:
            chunk, values = memory.begin(chunk, values)
        # A chunk that fails is tried again, so its input is written over only in the very last move.
        spare = target is not None and (given is None or not overlap(out, pixels))
        values = _chain(chunk, values, stages, memory, target, spare)
        if memory:
            memory.finish(values)
        if not scale.plain:
            backend.decode(values, scale, out[..., :colors])
            out[..., colors:] = pixels[..., colors:]
        elif values is not out:
            out[...] = values

    with backend.device_of(frames.array):
        result, has_nan = frames.result(frames.array.dtype, given), _check(frames, colors, needs_scale)
        backend.map_frames(work, frames.pixels, frames.mask(shared.get("mask")), [result.stack], cost)
        return result.finish()


def _chain(
    chunk: Chunk,
    pixels: Array,
    stages: Sequence[tuple[Stage, str]],
    memory: Memory | None,
    out: Array | None,
    spare: bool,
) -> Array:
    """Planes are taken out once for each run of stages in one colour mode. A `spare` out is free from the start."""
    taken, room = None, None if out is None or pixels.shape[3] > 1 else out[..., 0]
    for index, (stage, mode) in enumerate(stages):
        last = index == len(stages) - 1
        if taken is None and stage.rgb and mode == "channels" and pixels.shape[3] == chunk.frames.colors == 3:
            done = out if last and spare else chunk.backend.xp.empty(pixels.shape, pixels.dtype)
            if stage.rgb(chunk, pixels, done):
                pixels = done
                continue
        if taken is None:
            taken = plane = color.take(chunk, pixels, mode, chunk.frames.colors)
        if memory:
            plane.time = memory.time(index)
        if last and spare:
            plane.target = room
        plane = stage.apply(plane)
        if last and room is not None:
            values = plane.values(room)
            return out if values is room else values[..., None]
        if last or stages[index + 1][1] != mode:
            pixels, taken = color.put_back(taken, plane, pixels, mode, out if last else None), None
    return pixels


def measure(
    frames: Frames,
    function: Callable[..., None],
    mode: str,
    outputs: Sequence[Array],
    shared: Mapping[str, Any],
    *,
    window: Window | None = None,
    needs_scale: bool = True,
    alpha: bool = False,
    rgb: Callable[..., bool] | None = None,
) -> None:
    """Call `function(plane, *outputs)` on each chunk. With `alpha`, that channel is a plane too.

    `rgb(chunk, pixels, *outputs)` is a short cut, as in a `Stage`.
    """
    backend = get_backend(shared.get("backend"))
    colors = frames.channels if alpha else frames.colors
    has_nan = _check(frames, colors, needs_scale)

    def work(part: slice, pixels: Array, mask: Array | None, *outs: Array) -> None:
        chunk = Chunk(backend, frames, part, mask, has_nan, _known_counts(backend, shared, part))
        values = _working_values(chunk, pixels, colors)
        if not (rgb and mode == "channels" and frames.channels == colors == 3 and rgb(chunk, values, *outs)):
            function(color.take(chunk, values, mode, colors), *outs)

    backend.map_frames(work, frames.pixels, frames.mask(shared.get("mask")), outputs, _cost(frames, window, 0))


def _known_counts(backend: Backend, shared: Mapping[str, Any], part: slice) -> Array | None:
    """Pieces of a larger image come with its histograms, of shape (frames, planes a frame, L)."""
    counts = shared.get("counts")
    return None if counts is None else backend.put(counts[part].reshape(-1, counts.shape[2]))


def _check(frames: Frames, colors: int, needs_scale: bool) -> bool:
    """Check every value before any is written, and say whether there may be a NaN."""
    scale = frames.scale
    if scale.full:
        return False
    if scale.floating and not (needs_scale or scale.named):
        return True
    return check_values(frames.pixels[..., :colors], scale, frames.name)


def _working_values(chunk: Chunk, pixels: Array, colors: int) -> Array:
    """Contiguous working values. Alpha is left behind where they differ from the image's own."""
    scale, backend = chunk.frames.scale, chunk.backend
    if not scale.plain:
        return backend.encode(pixels[..., :colors], scale)
    return pixels if ready(pixels, scale.dtype) else pixels.astype(scale.dtype, order="C")


def _cost(frames: Frames, window: Window | None, tables: int) -> int:
    """The size, in elements, of the largest scratch array that one frame needs."""
    height, width = (frames.height, frames.width) if window is None else window.padded(frames.height, frames.width)
    return frames.channels * max(height * width, frames.scale.levels, tables)
