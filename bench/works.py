"""The rows that have floors of their own: our call, its peer, and the check that the two agree."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

import gpuhist
from gpuhist.base.arrays import Array

from . import peers
from .peers import Call, Peer


class Work(NamedTuple):
    name: str
    levels: int
    #: It takes `out=`.
    ours: Call
    peer: str
    theirs: Peer
    #: The largest difference that the two definitions allow, in levels.
    slack: float
    floor: float
    #: How colour is done: on "luma", or by "channels".
    color: str = "luma"


@functools.cache
def _reference(shape: tuple[int, ...]) -> Array:
    """A picture of the frame's size, which both sides count at every call."""
    ramp = np.linspace(0, 1, shape[0] * shape[1]).reshape(shape) ** 2 * 240
    return (ramp + np.random.default_rng(0).integers(0, 16, shape)).astype(np.uint8)


def _match(frames: Array, **options: Any) -> Array:
    shape = frames.shape[:2] if frames.shape[-1] == 3 else frames.shape[-2:]
    return gpuhist.match(frames, _reference(shape), color="luma", **options)


def _with(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Call:
    return lambda frames, **options: function(frames, *arguments, **keywords, **options)


def _hist_local(size: int) -> Peer:
    return peers.vips(lambda image: image.hist_local(size, size))


_BY_TABLE = peers.by_histogram(lambda running: running)
_MATCHING = peers.by_histogram(peers.nearest_levels, lambda like: _reference(like.shape))
WORKS = [
    Work("equalize, 8-bit", 256, _with(gpuhist.equalize, "opencv"), "OpenCV", peers.into(cv2.equalizeHist), 0, 1.8),
    Work("equalize, 16-bit", 65536, gpuhist.equalize, "OpenCV", _BY_TABLE, 1, 3),
    Work("match, 8-bit", 256, _match, "OpenCV", _MATCHING, 0, 1.8),
    Work("clahe, 8-bit", 256, gpuhist.clahe, "OpenCV", peers.clahe, 1, 2.5),
    Work("clahe, 10-bit", 1024, _with(gpuhist.clahe, levels=1024), "OpenCV", peers.clahe, 1.5, 3),
    Work("clahe, 16-bit", 65536, gpuhist.clahe, "OpenCV", peers.clahe, 1.5, 3),
    *(
        Work(f"local_stats, {n}", 256, _with(gpuhist.local_stats, n), "OpenCV", peers.stats(n), 0.05, 2.5, "channels")
        for n in (15, 63)
    ),
    *(
        Work(f"local_equalize, {n}", 256, _with(gpuhist.local_equalize, n), "libvips", _hist_local(n), 1, floor)
        for n, floor in [(15, 5), (63, 6)]
    ),
    *(
        Work(
            f"median, 8-bit, {n}",
            256,
            _with(gpuhist.median, n, "nearest"),
            "OpenCV",
            peers.median(n),
            0,
            floor,
            "channels",
        )
        for n, floor in [(3, 1), (5, 1.5), (15, 1.5)]
    ),
    Work(
        "median, 10-bit, 15",
        1024,
        _with(gpuhist.median, 15, "nearest", levels=1024),
        "libvips",
        peers.vips(lambda image: image.median(15)),
        0,
        5,
        "channels",
    ),
    Work(
        "guided_filter, 15",
        256,
        _with(gpuhist.guided_filter, 15, 0.01),
        "OpenCV",
        peers.guided(15, 0.01),
        1,
        2.5,
        "channels",
    ),
    Work("homomorphic", 256, _with(gpuhist.homomorphic, cutoff=10), "SciPy", peers.homomorphic, 1, 3),
]


def checked(work: Work, frame: Array) -> Call:
    """The peer's call for frames like this one, grey or RGB, once every sample of the results agrees."""
    if frame.ndim == 3 and work.color == "luma":
        return _checked_on_luma(work, frame)
    theirs = work.theirs(frame)
    if work.name.startswith("clahe") and work.levels > 256:
        _check_deep_clahe(work, frame, theirs)
    elif work.theirs is _BY_TABLE and not np.ptp(frame):  # we leave a flat frame, which a plain table turns white
        _check(work, np.ptp(theirs(frame)) + np.any(work.ours(frame) != frame), 0)
    else:
        _check(work, np.abs(np.asarray(work.ours(frame), np.float64) - np.asarray(theirs(frame))).max(), work.slack)
    return theirs


def _check(work: Work, error: float, slack: float) -> None:
    if not error <= slack:
        raise SystemExit(f"{work.name}: gpuhist and {work.peer} differ by {error}")


def _checked_on_luma(work: Work, frame: Array) -> Call:
    """Each side must move the colours as far as it moves their luma, unless they would leave the scale."""
    luma = cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
    grey, theirs = checked(work, luma), peers.on_luma(work.theirs)(frame)
    for found, new, top in [
        (work.ours(frame), work.ours(luma), work.levels - 1),
        (theirs(frame), grey(luma), peers.white_of(frame)),
    ]:
        expected = frame + (new.astype(np.float32) - luma)[..., None]
        inside = ((expected >= 0) & (expected <= top)).all(axis=2)
        gaps = np.where(inside, np.abs(found - expected).max(axis=2), 0)
        _check(work, gaps.mean() * 255 / (work.levels - 1), 1)  # the peer rounds its luma and chroma otherwise
    return theirs


def _check_deep_clahe(work: Work, frame: Array, theirs: Call) -> None:
    """The two make different pictures, so each is held to its own definition.

    We count 256 bins, and must give OpenCV's 8-bit picture. OpenCV counts 65,536: at the centre of a tile, it must give
    that tile's clipped and equalized histogram.
    """
    shallow = np.rint(frame * (255 / (work.levels - 1))).astype(np.uint8)
    _check(
        work, np.abs(work.ours(frame) * (255 / (work.levels - 1)) - peers.clahe(shallow)(shallow)).mean(), work.slack
    )
    tile = frame[: len(frame) // 8, : frame.shape[1] // 8]
    counts, centre = np.bincount(tile.ravel(), minlength=65536), (len(tile) // 2, tile.shape[1] // 2)
    kept = counts.clip(0, max(2 * tile.size // 65536, 1))
    even, rest = divmod(tile.size - kept.sum(), 65536)
    kept[:: 65536 // max(rest, 1)][:rest] += 1
    _check(work, abs((kept + even)[: int(tile[centre]) + 1].sum() * 65535 / tile.size - theirs(frame)[centre]), 1)
