"""CLAHE, of frames and of volumes."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, Literal, TypeAlias, Unpack, get_args

import numpy as np

from ..backends import Grid
from ..backends.portable.tiles import clipped_tables
from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import Each
from ..base.types import AllKeywords, ColorMode, Numbers, Size
from ..core.format import Format
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from .keywords import clip_of
from .registry import image_operation, run

MAX_TILES = 256
Tiles: TypeAlias = Size | tuple[int, int, int]
Method: TypeAlias = Literal["smooth", "opencv"]


def _checked_tiles(tiles: Any) -> tuple[int | None, int, int]:
    """The numbers of layers, rows and columns. Flat tiles have None for layers."""
    if type(tiles) is not int and np.iterable(tiles) and not isinstance(tiles, str):
        tiles = tuple(tiles)
        if len(tiles) == 3:
            return checks.integer("tiles", tiles[0], 1, MAX_TILES), *checks.sides("tiles", tiles[1:], MAX_TILES)
        if len(tiles) != 2:
            raise ValueError(f"tiles is {tiles!r}; pass a pair, (rows, columns), or (depth, rows, columns)")
    return None, *checks.sides("tiles", tiles, MAX_TILES)


def _shared_tables(plane: Plane, grid: Grid, layers: int | None, clip: Each) -> Array | None:
    """Tables from the counts of more pixels than the chunk has; or None while those are being summed."""
    chunk, frames, levels = plane.chunk, plane.chunk.frames, plane.scale.levels
    assert chunk.pool
    depth = chunk.format.layout.batch[-1] if layers else 1
    layers, piece = min(layers or 1, depth), frames.piece
    #: For each frame: its volume, and its centre in layers from the volume's start.
    places = [
        (None if chunk.pool.together else number // depth, (number % depth + 0.5) * layers / depth)
        for number in frames.places(chunk.part)
    ]

    def count() -> Iterator[tuple[Hashable, Array]]:
        given = plane.codes(), plane.counted(bars=not piece), levels, grid
        counts = plane.backend.piece_counts(*given, piece.frame) if piece else plane.backend.tile_counts(*given)
        for (volume, centre), own in zip(places, counts.reshape(len(places), -1, *counts.shape[1:]), strict=True):
            yield (volume, int(centre)), own

    if (sums := chunk.pool.next_sums(count)) is None:
        return None
    clips = np.broadcast_to(clip, plane.shape[0])[:: plane.per_frame].tolist()
    of_layers: dict[Hashable, Array] = {}
    tables = []
    for (volume, centre), own in zip(places, clips, strict=True):
        before, weight = divmod(centre - 0.5, 1)
        near = [((volume, min(max(int(before) + step, 0), layers - 1)), own) for step in (0, 1)]
        for key in set(near) - of_layers.keys():
            of_layers[key] = clipped_tables(np, sums[key[0]], own, levels)
        first, second = (of_layers[key] for key in near)
        tables.append((first + weight * (second - first) + 0.5).astype(plane.codes().dtype))
    return plane.backend.put(np.concatenate(tables))


def _clahe(clip_limit: Numbers | None, tiles: Tiles, method: Method) -> Stage:
    limit, (layers, rows, columns) = clip_of(clip_limit), _checked_tiles(tiles)
    as_opencv = checks.choice("method", method, get_args(Method)) == "opencv"

    def apply(plane: Plane) -> Plane:
        backend, levels, codes, clip = plane.backend, plane.scale.levels, plane.codes(), plane.each(limit)
        if piece := plane.chunk.frames.piece:
            grid = Grid.over(*piece.frame, rows, columns, as_opencv)._replace(top=piece.top, left=piece.left)
        else:
            grid = Grid.over(*plane.shape[1:], rows, columns, as_opencv)
        if not (layers or piece or plane.chunk.is_pooled):
            tables = plane.smoother.smooth(backend.tile_tables(codes, plane.counted(bars=True), levels, grid, clip))
        elif (tables := _shared_tables(plane, grid, layers, clip)) is None:
            return plane
        backend.tile_blend(codes, tables, levels, grid, out := plane.new_codes())
        return plane.with_codes(out)

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        if layers and not format.layout.batch:
            raise ValueError("tiles has three numbers, but the image is one frame; pass (rows, columns), or a stack")
        return replace(stage, table_size=rows * columns * (format.scale.levels if as_opencv else 256))

    return Stage(
        OnPlanes(apply),
        reads=Reads.VOLUME if layers else Reads.SUMS,
        table_size=rows * columns * 256,
        fit=fit if layers or as_opencv else None,
        sums=1,
        numbers=(limit,),
        makes_seam=columns > 1,
    )


@image_operation(_clahe)
def clahe(
    image: Any,
    clip_limit: Numbers | None = 2.0,
    tiles: Tiles = (8, 8),
    method: Method = "smooth",
    **shared: Unpack[AllKeywords],
) -> Array:
    """Equalize tile by tile, with a limit on the gain (CLAHE).

    Each pixel goes through the tables of its four nearest tiles, blended by distance.

    Parameters
    ----------
    image
    clip_limit : float or None, default 2.0
        The most that a bin of a tile's histogram counts for, as a multiple of the mean bin. Higher gives more
        contrast and more noise. 0 or None is no limit.
    tiles : int, (int, int) or (int, int, int), default (8, 8)
        The number of tiles, as (rows, columns), from 1 to 256. With (depth, rows, columns), the last batch axis is the
        depth of a volume: tiles are boxes, and the blend is trilinear.
    method : {"smooth", "opencv"}, default "smooth"
        "opencv" gives the bytes of `cv2.createCLAHE`, for uint8 and uint16. It has a bin for each level, so on deep
        data a clip limit hardly limits. On 8-bit data, "smooth" is within one level of it.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With "smooth", deep data is counted in 256 bins and mapped smoothly between them, so it gives the picture of its
    8-bit version at full depth.

    In a volume, the slices are shared evenly among the layers of tiles. A slice's tables are blended from those of the
    two nearest layers, and rounded, before they are blended across it. With `pool`, all frames share their tiles.

    References
    ----------
    .. [1] K. Zuiderveld, "Contrast limited adaptive histogram equalization", Graphics Gems IV, 1994.

    Examples
    --------
    >>> clahe(np.array([[10, 20, 30, 40]], np.uint8), clip_limit=None, tiles=1)
    array([[ 64, 128, 191, 255]], dtype=uint8)
    """
    return run(image, _clahe, (clip_limit, tiles, method), shared)
