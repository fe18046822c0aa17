"""The margins that the pieces of a frame take from their neighbours."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..core.frames import Piece
from ..core.stage import Stage, Work

#: Blocks are not grown to start on a longer run than this, unless one window is that long.
_LONGEST_RUN = 512


class Margins(NamedTuple):
    """For rows, and then columns."""

    reach: tuple[int, ...] = (0, 0)
    #: Float sums are taken in runs of one window's length. To round as in memory, blocks start on those runs.
    run: tuple[int, ...] = (1, 1)
    wraps: bool = False


def margins_for(works: Sequence[Work]) -> Margins:
    windows = [work.window for work in works if work.window]
    more = sum(work.reach for work in works if isinstance(work, Stage))
    sides = [each.rows for each in windows], [each.columns for each in windows]
    runs = (math.lcm(*each) if math.lcm(*each) <= _LONGEST_RUN else max(each) for each in sides)
    reach = (more + sum(side // 2 for side in each) for each in sides)
    return Margins(tuple(reach), tuple(runs), any(each.border == "wrap" for each in windows))


class Overlap(NamedTuple):
    """By axis, as Dask takes them. At the image's own edge there is no margin: the operation's border rule serves."""

    depth: dict[int, int]
    boundary: dict[int, str]

    def pieces(self, chunks: Sequence[Sequence[int]]) -> tuple[list[Any], ...]:
        """For the rows and the columns of overlapping blocks: where each begins in the frame, and its own part."""
        found = []
        for axis in len(chunks) - 3, len(chunks) - 2:
            margins = np.full((len(chunks[axis]), 2), self.depth.get(axis, 0))
            if self.boundary[axis] != "periodic":
                margins[0, 0] = margins[-1, 1] = 0
            own = np.array(chunks[axis]) - margins.sum(axis=1)
            places = zip((own.cumsum() - own).tolist(), margins[:, 0].tolist(), own.tolist(), strict=True)
            found.append([(start - before, slice(before, before + count)) for start, before, count in places])
        return tuple(found)


def piece_at(pieces: tuple[list[Any], ...], row: int, column: int, frame: tuple[int, int]) -> Piece:
    (top, rows), (left, columns) = pieces[0][row], pieces[1][column]
    has_margins = any(own.start for each in pieces for _, own in each[-1:])
    return Piece(top, left, frame, (rows, columns) if has_margins else None)


def with_margins(pixels: Any, margins: Margins, floating: bool) -> tuple[Any, Overlap]:
    """`floating` says that windows are summed in floats, as they also are around a mask or missing data."""
    depth = {}
    for axis, reach, run in zip((pixels.ndim - 3, pixels.ndim - 2), margins.reach, margins.run, strict=True):
        length, run = pixels.shape[axis], run if floating else 1
        reach = run * -(-reach // run)
        if reach and (floating or 2 * reach >= length):
            step = run * -(-max(pixels.chunksize[axis], 2 * reach if 2 * reach >= length else reach) // run)
            count = max(length // step, 1) - 1
            pixels = pixels.rechunk({axis: (*[step] * count, length - step * count)})
        if reach and pixels.numblocks[axis] > 1:
            depth[axis] = reach
    boundary = {axis: "periodic" if axis in depth and margins.wraps else "none" for axis in range(pixels.ndim)}
    return da.overlap.overlap(pixels, depth, boundary) if depth else pixels, Overlap(depth, boundary)
