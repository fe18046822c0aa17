"""Point transforms. For integers each is a table. Values among the arguments are in the image's own units."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from ..core import checks
from ..core.arrays import Array, adopt, on_device
from ..core.engine import Stage
from ..core.frames import Frames, broadcasts
from ..core.plane import Plane
from ..core.scale import Scale, code_type
from .registry import STAGE_ONLY, Counting, Writing, operation, run


def _curve(function: Callable[[Any, Array, Scale], Array]) -> Stage:
    return Stage(lambda plane: plane.curve(lambda xp, f: function(xp, f, plane.scale)))


@operation()
def gamma(image: Any, exponent: float, gain: float = 1.0, **shared: Unpack[Writing]) -> Array:
    """A power law: (L-1) gain (f / (L-1))^exponent. An exponent below 1 brightens.

    >>> gamma(np.array([[0, 64, 255]], np.uint8), 0.5)
    array([[  0, 128, 255]], dtype=uint8)
    """
    exponent, gain = checks.number("exponent", exponent, positive=True), checks.number("gain", gain, 0, 1e9)

    def function(xp: Any, f: Array, scale: Scale) -> Array:
        span = scale.high - scale.low
        return span * gain * xp.maximum((f - scale.low) / span, 0) ** exponent + scale.low

    return run(image, _curve(function), shared)


@operation()
def log(image: Any, **shared: Unpack[Writing]) -> Array:
    """Lift the shadows: (L-1) ln(1 + f) / ln L. For floats L is 256, unless `levels` says otherwise.

    >>> log(np.array([[0, 15, 255]], np.uint8))
    array([[  0, 128, 255]], dtype=uint8)
    """

    def function(xp: Any, f: Array, scale: Scale) -> Array:
        span, levels = scale.high - scale.low, 256 if scale.floating and not scale.counted else scale.levels
        return span * xp.log1p((f - scale.low) * ((levels - 1) / span)) / float(np.log(levels)) + scale.low

    return run(image, _curve(function), shared)


@operation()
def stretch(
    image: Any,
    in_range: tuple[float, float] | None = None,
    out_range: tuple[float, float] | None = None,
    percentiles: tuple[float, float] = (0.5, 99.5),
    **shared: Unpack[Counting],
) -> Array:
    """Map `in_range` linearly to `out_range`, and clip what lies outside.

    `in_range` defaults to the frame's `percentiles`, and `out_range` to the whole scale. Where the two
    percentiles meet, as in a flat frame, the frame comes back unchanged.

    >>> stretch(np.array([[100, 110, 150]], np.uint8), percentiles=(0, 100))
    array([[  0,  51, 255]], dtype=uint8)
    """
    given = None if in_range is None else checks.interval("in_range", in_range)
    ends = None if out_range is None else checks.pair("out_range", out_range, "(low, high)")
    wanted = ends and (checks.number("out_range", ends[0]), checks.number("out_range", ends[1]))
    shares = checks.interval("percentiles", percentiles, 0, 100)

    def apply(plane: Plane) -> Plane:
        dark, bright = wanted or (plane.scale.low, plane.scale.high)
        _on_scale("out_range", (dark, bright), plane.scale)
        low, high = given or _percentiles(plane, shares)

        def function(xp: Any, f: Array) -> Array:
            mapped = (xp.minimum(xp.maximum(f, low), high) - low) * (bright - dark) / (high - low + (high == low))
            return xp.where(xp.asarray(high > low), mapped + dark, f)

        return plane.curve(function, per_plane=given is None)

    return run(image, Stage(apply, reads="" if given else "histogram"), shared)


def _percentiles(plane: Plane, shares: tuple[float, float]) -> tuple[Array, Array]:
    """NumPy's linear percentiles from the histogram, each of shape (planes, 1), in the image's units."""
    scale, found = plane.scale, plane.backend.percentiles(plane.histogram(), (shares[0] / 100, shares[1] / 100))
    found = plane.time.smooth(found)
    found = found * ((scale.high - scale.low) / (scale.levels - 1)) + scale.low
    return found[:, :1], found[:, 1:]


@operation()
def piecewise(image: Any, points: Sequence[tuple[float, float]], **shared: Unpack[Writing]) -> Array:
    """Straight lines through black, the (input, output) points, and white.

    Two points with the same input make a jump. A point at either end of the scale takes that end's place.

    >>> piecewise(np.array([[50, 100, 125, 255]], np.uint8), [(100, 20), (150, 220)])
    array([[ 10,  20, 120, 255]], dtype=uint8)
    """
    if isinstance(points, str) or not np.iterable(points):
        raise TypeError(f"points is {points!r}; pass a list of (input, output) pairs")
    pairs = [checks.pair("each of points", point, "(input, output)") for point in points]
    knots = [(checks.number("points", x), checks.number("points", y)) for x, y in pairs]
    if any(first[0] > second[0] for first, second in itertools.pairwise(knots)):
        raise ValueError(f"points is {points!r}; list them by rising input")

    def function(xp: Any, f: Array, scale: Scale) -> Array:
        _on_scale("points", itertools.chain(*knots), scale)
        path = [(scale.low, scale.low), *knots]
        path += [] if path[-1][0] == scale.high else [(scale.high, scale.high)]
        result = f
        for (x0, y0), (x1, y1) in itertools.pairwise(path):
            result = xp.where(f >= x0, y0 + (f - x0) * (y1 - y0) / (x1 - x0) if x1 > x0 else y1, result)
        return result

    return run(image, _curve(function), shared)


@operation()
def window(image: Any, low: float, high: float, **shared: Unpack[Writing]) -> Array:
    """Stretch low <= f < high over the whole scale, and make all else black.

    >>> window(np.array([[99, 150, 200]], np.uint8), 100, 200)
    array([[  0, 128,   0]], dtype=uint8)
    """
    low, high = checks.interval("(low, high)", (low, high))

    def function(xp: Any, f: Array, scale: Scale) -> Array:
        return xp.where((f >= low) & (f < high), (f - low) * (scale.high - scale.low) / (high - low), 0) + scale.low

    return run(image, _curve(function), shared)


@operation()
def level_slice(image: Any, low: float, high: float, **shared: Unpack[Writing]) -> Array:
    """Make low <= f < high white, and all else black.

    >>> level_slice(np.array([[99, 150, 200]], np.uint8), 100, 200)
    array([[  0, 255,   0]], dtype=uint8)
    """
    low, high = checks.interval("(low, high)", (low, high))
    return run(image, _curve(lambda xp, f, scale: xp.where((f >= low) & (f < high), scale.high, scale.low)), shared)


@operation()
def bit_planes(image: Any, keep: int | Iterable[int], **shared: Unpack[Writing]) -> Array:
    """Zero every bit plane of the level that is not in `keep`. Plane 0 is the lowest.

    >>> bit_planes(np.array([[0b10110111]], np.uint8), (7, 6, 0))
    array([[129]], dtype=uint8)
    """
    kept = {checks.integer("keep", plane, 0, 15) for plane in (keep if isinstance(keep, Iterable) else [keep])}

    def function(xp: Any, f: Array, scale: Scale) -> Array:
        if scale.floating:
            raise TypeError(f"image has dtype {scale.dtype}, which has no bit planes; pass integers")
        checks.integer("keep", max(kept, default=0), 0, (scale.levels - 1).bit_length() - 1)
        return ((f - scale.low).astype(np.int64) & sum(1 << plane for plane in kept)) + scale.low

    return run(image, _curve(function), shared)


@operation()
def apply_lut(image: Any, lut: Any, **shared: Unpack[Writing]) -> Array:
    """Send level k to level `lut[k]`.

    `lut` has shape (L,), or the shape of the image's `histogram` for one table a frame or channel. Unless
    `levels` or `value_range` is given, L is the table's length.

    >>> apply_lut(np.array([[0, 2]], np.uint8), [2, 1, 0])
    array([[2, 0]], dtype=uint8)
    """
    lut = _checked_table(lut)
    levels, lead = lut.shape[-1], lut.shape[:-1]
    shape: tuple[int, ...] = ()
    if image is not STAGE_ONLY:
        image = adopt(image, "image")
        natural = image.dtype.kind != "f" and levels == 1 << 8 * image.dtype.itemsize
        if shared.get("levels") is None and (image.dtype.kind == "f" or not (natural or shared.get("value_range"))):
            shared["levels"] = levels
        frames = Frames(image, shared)
        shape = frames.batch
        if frames.axis is not None and len(lead) > len(shape):
            shape += (frames.channels,)
            shared.setdefault("color", "channels")
    if not broadcasts(lead, shape):
        raise ValueError(f"lut has shape {lut.shape}; pass shape {(*shape, levels)}, or one row")

    def apply(plane: Plane) -> Plane:
        batch, xp = plane.chunk.frames.batch, plane.backend.xp
        if levels != plane.scale.levels:
            raise ValueError(f"lut has {levels} entries, but the image has {plane.scale.levels} levels; pass as many")
        table = plane.backend.put(lut)
        if table.size == levels:
            return plane.remap(table.reshape(1, levels))
        table = xp.broadcast_to(table, (*shape, levels)).reshape(plane.chunk.frames.count, -1, levels)
        if len(shape) > len(batch) and plane.per_frame < plane.chunk.frames.colors:
            raise ValueError("lut has a table for each channel, but color names luma; pass color='channels'")
        return plane.remap(plane.rows(table[:, : plane.per_frame]))

    return run(image, Stage(apply), shared)


def _checked_table(lut: Any) -> Array:
    lut = adopt(lut, "lut")
    if lut.ndim == 0 or lut.dtype.kind not in "iu" or not 2 <= lut.shape[-1] <= 65536:
        raise TypeError(f"lut has shape {lut.shape} and dtype {lut.dtype}; pass 2 to 65536 integers on the last axis")
    levels = lut.shape[-1]
    trusted = lut.dtype.kind == "u" and levels == 1 << 8 * lut.dtype.itemsize
    if lut.size and not trusted:  # on a device this waits, like any check against a narrowed scale
        for entry in (int(lut.min()), int(lut.max())):
            if not 0 <= entry < levels:
                raise ValueError(f"lut holds {entry}, but its {levels} entries make a scale of 0..{levels - 1}")
    return lut.astype(code_type(levels), order="C", copy=not on_device(lut))


def _on_scale(name: str, values: Iterable[float], scale: Scale) -> None:
    for value in values:
        if not scale.low <= value <= scale.high:
            raise ValueError(f"{name} holds {value:g}; pass values on the image's scale, {scale.low}..{scale.high}")
