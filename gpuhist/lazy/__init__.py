"""Operations on Dask arrays: block by block, with a reduction for histograms and an overlap for windows."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np

from ..backends import Window
from ..backends.select import chosen
from ..backends.threads import limit_threads, thread_count
from ..core import color
from ..core.arrays import Array, is_lazy, module_of
from ..core.frames import Frames, broadcasts, find_channel_axis
from ..core.scale import scale_of
from ..ops.local import LocalStats
from ..ops.measures import moment_of, normalized
from ..ops.registry import OPERATIONS, STAGE_ONLY, window_of

_SCALE_KEYS = ("bgr", "levels", "value_range", "backend", "channel_axis")


class _Image:
    """A Dask image as (..., height, width, channels), with each block holding all channels."""

    def __init__(self, image: Any, options: dict[str, Any]) -> None:
        if options.pop("out", None) is not None:
            raise ValueError("out is given, but a Dask array is lazy; use the result, or dask.array.store")
        if image.ndim < 2 or np.isnan(image.size):
            raise ValueError(f"image has shape {image.shape}; pass a known shape of (..., height, width)")
        self.axis = find_channel_axis(image.shape, options.get("channel_axis", "auto"), "image")
        self.pixels = (image[..., None] if self.axis is None else da.moveaxis(image, self.axis, -1)).rechunk({-1: -1})
        self.batch, self.whole = self.pixels.shape[:-3], self.pixels.numblocks[-3:-1] == (1, 1)
        self.mask = self._mask(options.pop("mask", None))
        self.options: dict[str, Any] = options | {"channel_axis": -1, "backend": options.get("backend") or chosen()}

    def _mask(self, mask: Any) -> Any:
        if mask is None:
            return None
        mask, shape = da.asarray(mask, asarray=False), self.pixels.shape[:-1]
        if mask.shape[-2:] != shape[-2:] or not broadcasts(mask.shape, shape):
            raise ValueError(f"mask has shape {mask.shape}; pass shape {shape[-2:]}")
        return da.broadcast_to(mask, shape)[..., None].rechunk((*self.pixels.chunks[:-1], 1))

    def sample(self) -> Array:
        """An empty batch: enough to check arguments and learn a result's type."""
        return np.zeros((*(0 for _ in self.batch or [0]), 1, 1, self.pixels.shape[-1]), self.pixels.dtype)

    def need_whole_frames(self, name: str) -> None:
        if not self.whole:
            *_, rows, columns = (axis for axis in range(self.pixels.ndim - (self.axis is None)) if axis != self.axis)
            raise ValueError(
                f"{name} needs whole frames with these arguments, but image is chunked within them; "
                f"call image.rechunk({{{rows}: -1, {columns}: -1}}) first"
            )

    def map(self, function: Callable[..., Array], pixels: Any, dtype: Any, chunks: Any, **more: Any) -> Any:
        """Apply `function(block, **options)`. `more` holds Dask arrays that go with the blocks."""
        more = {key: value for key, value in more.items() if value is not None}
        meta = module_of(pixels._meta).empty((0,) * pixels.ndim, dtype)
        each = functools.partial(_block, function, self.options, tuple(more), pixels.npartitions)
        return da.map_blocks(each, pixels, *more.values(), chunks=chunks, dtype=dtype, meta=meta)

    def restore(self, result: Any) -> Any:
        return result[..., 0] if self.axis is None else da.moveaxis(result, -1, self.axis)


def _block(
    function: Callable[..., Array],
    options: dict[str, Any],
    keys: tuple[str, ...],
    blocks: int,
    pixels: Array,
    *more: Array,
    block_info: Any = None,
) -> Array:
    options = options | dict(zip(keys, more, strict=True))
    if "mask" in keys:
        options["mask"] = options["mask"][..., 0]
    if "counts" in keys:
        options["counts"] = options["counts"].reshape(-1, *options["counts"].shape[-2:])
    for key, value in options.pop("batched", {}).items():
        options[key] = value[tuple(slice(*ends) for ends in block_info[0]["array-location"][:-3])]
    with limit_threads(thread_count() // blocks):  # Dask runs the blocks side by side
        return function(pixels, **options)


def _call(name: str, pixels: Array, **options: Any) -> Array:
    """An operation's result for a block, with as many axes as the block has."""
    result = OPERATIONS[name].function.__wrapped__(pixels, **options)  # type: ignore[attr-defined]
    lead = pixels.shape[:-3]
    if name == "histogram":
        return result.reshape(*lead, 1, -1 if result.size else 1, result.shape[-1])
    if name in ("moment", "contrast"):
        return module_of(result).asarray(result).reshape(*lead, 1, 1, -1 if result.size else 1)
    parts = [
        part if part.ndim == pixels.ndim else part[..., None]
        for part in (result if name == "local_stats" else [result])
    ]
    return parts[0] if len(parts) == 1 else module_of(parts[0]).concatenate(parts, axis=-1)


def defer(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    name, options = function.__name__, dict(arguments)
    image = _Image(options.pop("image"), options)
    if name in ("histogram", "moment", "contrast"):
        return _measure(name, image)
    _line_up(image)
    trial = {key: value for key, value in image.options.items() if key != "batched"}
    trial["backend"] = "numpy"
    trial |= {key: value[(0,) * len(image.batch)] for key, value in image.options.get("batched", {}).items()}
    if name == "apply_lut":
        trial["lut"] = trial["lut"].reshape(-1, trial["lut"].shape[-1])[0]
    sample = _call(name, image.sample(), **trial)
    pixels, mask, counts, window = image.pixels, image.mask, None, None
    if not image.whole:
        reads, window, default = _reach(name, function, trial)
        if reads == "frame":
            image.need_whole_frames(name)
        if reads == "histogram":
            frames = Frames(image.sample(), image.options)
            counts, mask = (
                _histogram(image, color.mode_of(frames, image.options, default))[..., : frames.colors, :],
                None,
            )
    pixels, depth, boundary = _overlap(pixels, window)
    chunks = (*pixels.chunks[:-1], sample.shape[-1:])
    result = image.map(functools.partial(_call, name), pixels, sample.dtype, chunks, mask=mask, counts=counts)
    result = da.overlap.trim_internal(result, depth, boundary) if depth else result
    if name == "pseudocolor":
        return result
    parts = (
        [result[..., : sample.shape[-1] // 2], result[..., sample.shape[-1] // 2 :]]
        if name == "local_stats"
        else [result]
    )
    parts = [image.restore(part) if part.shape[-1] == pixels.shape[-1] else part[..., 0] for part in parts]
    return LocalStats(*parts) if name == "local_stats" else parts[0]


def defer_chain(pipeline: Callable[..., Array], frames: Any, options: dict[str, Any]) -> Any:
    image = _Image(frames, options)
    image.need_whole_frames("a pipeline")
    return image.restore(image.map(pipeline, image.pixels, image.pixels.dtype, image.pixels.chunks, mask=image.mask))


def _reach(name: str, function: Callable[..., Any], options: dict[str, Any]) -> tuple[str, Window | None, str]:
    """What a pixel depends on, and the default colour mode."""
    if name in ("local_stats", "local_enhance_mask"):
        window = window_of(options.get("size", 3), options.get("border", "reflect"))
        return ("", window, "channels") if name == "local_stats" else ("histogram", window, "luma")
    stage = function(STAGE_ONLY, **options)
    return ("", None, "luma") if stage is None else (stage.reads, stage.window, stage.color)


def _overlap(pixels: Any, window: Window | None) -> tuple[Any, dict[int, int], dict[int, str]]:
    """Blocks with their margins. At the image's own edge the operation's border rule holds, unless it wraps."""
    depth = {}
    for axis, side in zip((pixels.ndim - 3, pixels.ndim - 2), window[:2] if window else (), strict=False):
        length, floating = pixels.shape[axis], pixels.dtype.kind == "f"
        if floating or side > length:
            # Sums of floats round by their place among runs of one window's length, so blocks start on those.
            step = side * -(-pixels.chunksize[axis] // side)
            count = max(length // step, 1) - 1
            pixels = pixels.rechunk({axis: (*[step] * count, length - step * count)})
        if side > 1 and pixels.numblocks[axis] > 1:
            depth[axis] = side if floating else side // 2
    wraps = depth if window and window.border == "wrap" else {}
    boundary = {axis: "periodic" if axis in wraps else "none" for axis in range(pixels.ndim)}
    return da.overlap.overlap(pixels, depth, boundary) if depth else pixels, depth, boundary


def _line_up(image: _Image) -> None:
    """Give a reference the image's layout, and mark the arguments that have an entry for each frame."""
    options, count = image.options, len(image.batch)
    for key in {"reference", "lut"} & options.keys():
        value = options[key].compute() if is_lazy(options[key]) else options[key]
        value = value if hasattr(value, "shape") else np.asarray(value)
        own = value.ndim - min(count, value.ndim - 1)
        if key == "reference":
            last = image.axis == image.pixels.ndim - 1 or image.axis is None
            axis = "auto" if last else None if value.ndim < 3 else (image.axis or 0) - image.pixels.ndim
            frames = Frames(value, {"channel_axis": axis}, key, scale_of(np.dtype(np.uint8)))
            value, own = frames.pixels.reshape(*frames.batch, *frames.pixels.shape[1:]), 3
        options[key] = value
        if count and value.ndim > own:
            if not broadcasts(value.shape[:-own], image.batch):
                raise ValueError(f"{key} has shape {value.shape}; pass one for all frames, or a batch of {image.batch}")
            options["batched"] = {
                key: module_of(value).broadcast_to(options.pop(key), image.batch + value.shape[-own:])
            }


def _histogram(image: _Image, mode: str) -> Any:
    """Of shape (..., 1, channels or 1, L)."""
    scale = {key: image.options[key] for key in _SCALE_KEYS if key in image.options}
    planes, levels = (image.pixels.shape[-1] if mode == "channels" else 1, Frames(image.sample(), scale).scale.levels)
    *lead, rows, columns, _ = image.pixels.chunks
    chunks = (*lead, (1,) * len(rows), (planes,) * len(columns), (levels,))
    count = functools.partial(_counts, scale | {"color": mode})
    parts = image.map(count, image.pixels, np.int64, chunks, mask=image.mask).sum(axis=-3, keepdims=True)
    return parts.reshape(*image.batch, 1, len(columns), planes, levels).sum(axis=-3).rechunk({-1: -1, -2: -1})


def _counts(options: dict[str, Any], pixels: Array, mask: Array = None, **_: Any) -> Array:
    return _call("histogram", pixels, mask=mask, **options)


def _measure(name: str, image: _Image) -> Any:
    options, mode = image.options, image.options.get("color") or "channels"
    _call(name, image.sample(), **options | {"backend": "numpy"})
    scale = Frames(image.sample(), options).scale
    if name == "histogram":
        result = _histogram(image, mode)[..., 0, :, :]
        result = normalized(result) if options.get("normalize") else result
        return result if image.axis is not None and mode == "channels" else result[..., 0, :]
    if name == "moment" and not scale.floating:
        counts = _histogram(image, mode)[..., 0, :, :]
        result = counts.map_blocks(_moment, scale.low, options["order"], drop_axis=counts.ndim - 1, dtype=np.float64)
    else:
        image.need_whole_frames(name)
        chunks = (*image.pixels.chunks[:-3], (1,), (1,), image.pixels.chunks[-1] if mode == "channels" else (1,))
        result = image.map(functools.partial(_call, name), image.pixels, np.float64, chunks, mask=image.mask)[
            ..., 0, 0, :
        ]
    return result if image.axis is not None and mode == "channels" else result[..., 0]


def _moment(counts: Array, low: float, order: int) -> Array:
    return moment_of(module_of(counts).arange(counts.shape[-1]) + float(low), counts, order)
