"""`deflicker` where later frames can be read: each frame is matched to a line through those on both sides of it.

A frame's curve depends only on glimpses of its neighbours. So it needs no state, and is the same wherever a run began.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array
from ..base.scale import Scale
from ..core.chain import Chain
from ..core.chunk import Chunk
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from ..ops.curve import table_for, through_table
from ..ops.deflicker import MOST_GAIN

_SIDE, _CELLS, _QUANTILES = 160, 16, (np.arange(32) + 0.5) / 32
#: The most frames on each side that are looked at.
_FURTHEST = 250
#: Two frames show different scenes if their thumbnails correlate less than this, and half as much as is usual there.
_ALIKE = 0.6
#: A frame is moved by at most this many times the largest flicker near it. So a clean fade or step stays as it is.
_ROOM = 2
#: Chroma that jumps by this share of the scale from frame to frame can be seen to flicker.
_VISIBLE = 1 / 255


class Glimpse(NamedTuple):
    #: Shares of the scale, with a row for the luma, and then one for each of any three colours.
    quantiles: Array
    #: With mean 0 and length 1, so that exposure does not count.
    thumbnail: Array
    #: The means of blue and of red less the luma.
    tint: Array


def sparse(picture: Array) -> Array:
    down, across = (-(-length // _SIDE) for length in picture.shape[:2])
    return picture[::down, ::across]


def glimpse_of(picture: Array, scale: Scale, counted: Array | None = None, tint: Sequence[float] = (0, 0)) -> Glimpse:
    """`picture` is grey, luma or RGB, with a channel axis. `counted` has its height and width."""
    shares = (sparse(picture)[..., : 3 if picture.shape[2] > 2 else 1].astype(np.float64) - scale.low) / (
        scale.high - scale.low
    )
    if not scale.floating:  # each level fills its own width
        shares += (np.random.default_rng(0).random(shares.shape) - 0.5) / (scale.levels - 1)
    if shares.shape[2] == 3:
        shares = np.dstack([shares @ [0.299, 0.587, 0.114], shares])
        tint = [np.nanmean(shares[..., at] - shares[..., 0]) for at in (3, 1)]
    is_known = ~np.isnan(shares[..., 0]) if counted is None else ~np.isnan(shares[..., 0]) & sparse(counted)
    known = shares[is_known].clip(0, 1) if is_known.any() else np.zeros((1, shares.shape[2]))
    cells = np.where(is_known, shares[..., 0] - known[:, 0].mean(), 0)
    for axis in 0, 1:
        cells = np.add.reduceat(cells, np.arange(_CELLS) * cells.shape[axis] // _CELLS, axis)
    ordered = np.sort(known.T, axis=1)[:, (_QUANTILES * len(known)).astype(int)]
    return Glimpse(ordered, cells.ravel() / max(np.linalg.norm(cells), 1e-12), np.array(tint, float))


def reach_of(chain: Chain) -> int:
    """How many frames on each side `deflicker` would look at; or 0, unless it is the chain's first step."""
    first = chain.works[0] if chain.works else None
    if not isinstance(first, Stage) or first.reads is not Reads.EARLIER_FRAMES:
        return 0
    return min(max(math.ceil(first.memory), 2), _FURTHEST)


class Correction(NamedTuple):
    #: As a glimpse's quantiles, and the factor on each.
    quantiles: Array
    gains: Array
    colors_flicker: bool


def _scene_around(glimpses: Sequence[Glimpse], at: int) -> range:
    """A single frame that looks like neither neighbour, as one that is burnt out, parts no scene."""
    thumbnails = np.stack([each.thumbnail for each in glimpses])
    likeness = thumbnails @ thumbnails.T
    least = min(_ALIKE, np.median(likeness.diagonal(1)) / 2) if len(glimpses) > 1 else 0
    cuts = [
        place
        for place in range(1, len(glimpses))
        if likeness[max(place - 2, 0) : place, place : place + 2].max() < least
        or glimpses[place].quantiles.shape != glimpses[place - 1].quantiles.shape
    ]
    return range(
        max([0, *(cut for cut in cuts if cut <= at)]), min([len(glimpses), *(cut for cut in cuts if cut > at)])
    )


def correction_for(glimpses: Sequence[Glimpse], at: int, reach: int) -> Correction:
    """For the frame at this place among its neighbours."""
    scene, own = _scene_around(glimpses, at), glimpses[at].quantiles
    if len(scene) < 3:
        return Correction(own, np.ones_like(own), False)
    values, offsets = np.stack([glimpses[place].quantiles for place in scene]), np.array(scene) - at
    # A line through the median slope tells which frames are far off. They count little in the line that is fitted.
    means, (first, second) = values[:, 0].mean(axis=1), np.triu_indices(len(scene), 1)
    off = means - offsets * np.median((means[second] - means[first]) / (second - first))
    off = abs(off - np.median(off))
    # Near a scene's end there are fewer frames, so the far ones count for more. Else the line would swing there.
    distances = (abs(offsets) / (reach + 1)) ** (1 + 3 * (2 * reach + 1 - len(scene)) / reach)
    weights = np.cos(distances * (np.pi / 2)) ** 2 / (1 + (off / (4 * np.quantile(off, 0.75) + 0.002)) ** 4)
    goals = np.polyfit(offsets, values.reshape(len(scene), -1), 1, w=np.sqrt(weights))[1].reshape(own.shape)

    half = min(max(reach // 2, 2), 7)
    padded = np.pad(values, [(half, half), (0, 0), (0, 0)], "edge")
    flicker = abs(values - np.median(sliding_window_view(padded, 2 * half + 1, axis=0), axis=-1)).max(axis=0)
    if at in (scene[0], scene[-1]):  # a running median cannot tell of an end
        end = values[:3] if at == scene[0] else values[-3:]
        flicker = np.maximum(flicker, abs(end[0] - 2 * end[1] + end[2]))
    change = (goals - own).clip(-_ROOM * flicker, _ROOM * flicker)
    jumps = abs(np.diff([glimpses[place].tint for place in scene], 2, axis=0)).max(axis=1) / 2
    return Correction(
        own, (1 + change / np.maximum(own, 1e-3)).clip(1 / MOST_GAIN, MOST_GAIN), bool(np.median(jumps) > _VISIBLE)
    )


def looking_ahead(chain: Chain, corrections: Callable[[Chunk], Sequence[Correction]]) -> Chain:
    """The chain, with its first step replaced by these corrections for a chunk's frames."""

    def apply(plane: Plane) -> Plane:
        levels, rows = (
            np.linspace(0, 1, min(plane.scale.levels, 1024)),
            slice(1, None) if plane.per_frame > 1 else slice(1),
        )
        curves = [
            np.maximum.accumulate(levels * np.interp(levels, quantiles, gains)).clip(0, 1)
            for each in corrections(plane.chunk)
            for quantiles, gains in zip(each.quantiles[rows], each.gains[rows], strict=True)
        ]
        return through_table(plane, plane.backend.put(table_for(np.stack(curves), plane.scale)))

    # With a `fit`, it does not count as one fixed curve for all samples.
    return chain.with_first(Stage(OnPlanes(apply), name="deflicker", fit=lambda stage, *_: stage))
