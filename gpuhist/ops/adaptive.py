"""Operations on local histograms."""

from typing import Any, Unpack

from ..backends import Grid
from ..backends.portable.tiles import table_top
from ..core import checks
from ..core.arrays import Array
from ..core.engine import Stage
from ..core.plane import Chunk, Plane
from ..core.scale import Scale
from .registry import Counting, Writing, operation, run, window_of

MAX_TILES = 256


@operation()
def clahe(
    image: Any, clip_limit: float | None = 2.0, tiles: int | tuple[int, int] = (8, 8), **shared: Unpack[Counting]
) -> Array:
    """Equalize tile by tile, with a limit on the gain, and blend between the tiles (CLAHE).

    No bin of a tile's histogram counts for more than `clip_limit` times the mean bin; 0 or None is no
    limit. `tiles` is (rows, columns). uint8 is within one level of `cv2.createCLAHE`. Deep data is counted
    in 256 bins and mapped smoothly between them, so it gives the picture of its 8-bit version at full depth.

    >>> clahe(np.array([[10, 20, 30, 40]], np.uint8), clip_limit=None, tiles=1)
    array([[ 64, 128, 191, 255]], dtype=uint8)
    """
    clip, (rows, columns) = _clip(clip_limit), checks.sides("tiles", tiles, MAX_TILES)

    def apply(plane: Plane) -> Plane:
        backend, levels, codes = plane.backend, plane.scale.levels, plane.codes()
        grid, out = Grid.over(*plane.shape[1:], rows, columns), plane.blank_codes()
        tables = plane.time.smooth(backend.tile_tables(codes, plane.counted(bars=True), levels, grid, clip))
        backend.tile_blend(codes, plane.time.ease(tables, table_top(levels)), levels, grid, out)
        return plane.with_codes(out)

    return run(image, Stage(apply, tables=rows * columns * 256, reads="frame"), shared)


@operation()
def local_equalize(
    image: Any,
    size: int | tuple[int, int],
    clip_limit: float | None = None,
    border: str = "reflect",
    **shared: Unpack[Writing],
) -> Array:
    """Equalize each pixel in its own window: (L-1) count(values <= centre) / n.

    `clip_limit` is as in `clahe`; what it cuts off is shared evenly among the bins.

    >>> local_equalize(np.array([[5, 9, 7]], np.uint8), (1, 3))
    array([[170, 255, 170]], dtype=uint8)
    """
    window, clip = window_of(size, border), _clip(clip_limit)

    def apply(plane: Plane) -> Plane:
        scale, codes, out = plane.scale, plane.codes(), plane.blank_codes()
        plane.backend.window_equalize(codes, plane.valid(), scale.levels, window, clip, _zero_level(scale), out)
        return plane.with_codes(out)

    return run(image, Stage(apply, window=window), shared)


@operation(color="channels")
def median(image: Any, size: int | tuple[int, int], border: str = "reflect", **shared: Unpack[Writing]) -> Array:
    """The median of each pixel's window; for an even count, the mean of the two middle values.

    >>> median(np.array([[1, 90, 3, 4]], np.uint8), (1, 3))
    array([[1, 3, 4, 4]], dtype=uint8)
    """
    window = window_of(size, border)

    def apply(plane: Plane) -> Plane:
        scale, values, out = plane.scale, plane.values(), plane.blank()
        plane.backend.window_median(values, scale.levels, window, fill(scale), out)
        return plane.with_values(out)

    def fill(scale: Scale) -> int:
        return 0 if scale.floating or border != "constant" else _zero_level(scale)

    def rgb(chunk: Chunk, pixels: Array, out: Array) -> bool:
        return chunk.backend.rgb_median(pixels, window, fill(chunk.frames.scale), out)

    return run(image, Stage(apply, "channels", window, needs_scale=False, rgb=rgb), shared)


def _clip(clip_limit: float | None) -> float:
    """From 256 on, no bin can reach the limit."""
    return 0.0 if clip_limit is None else min(checks.number("clip_limit", clip_limit, 0), 256.0)


def _zero_level(scale: Scale) -> int:
    """The level of the constant border: that of the value 0, or the nearest on the scale."""
    top = scale.levels - 1
    return int(min(max(-scale.low * top / (scale.high - scale.low) + 0.5, 0), top))
