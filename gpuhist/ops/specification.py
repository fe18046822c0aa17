"""Histogram specification: toward given weights, or toward another image."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from ..backends import Backend
from ..backends.portable.tables import RULES
from ..core import checks
from ..core.arrays import Array, adopt
from ..core.engine import Stage
from ..core.frames import Frames, broadcasts
from ..core.plane import Plane
from ..core.scale import Scale, scale_of
from .exact import deal
from .histograms import cumulative, sample, tables_for, weights_of
from .measures import per_plane
from .registry import Counting, operation, run


@operation()
def specify(image: Any, target: Any, rule: str = "single", **shared: Unpack[Counting]) -> Array:
    """Move the levels so that the histogram comes near a target.

    `target` is L weights, or a density function on [0, 1]. Only levels with weight are used. With c and t
    the cumulative shares of image and target, "single" sends level k to the l whose t(l) is nearest c(k),
    and under "group" each l takes the levels up to the k whose c(k) is nearest t(l). Ties go to the lower.
    "exact" splits levels, and meets the target to one count.

    >>> specify(np.array([[0, 1, 2, 3]], np.uint8), [0, 1, 0, 1], levels=4)
    array([[1, 1, 1, 3]], dtype=uint8)
    """
    weights = None if callable(target) else weights_of(target, "target")
    if weights is not None and weights.ndim != 1:
        raise ValueError(f"target has shape {weights.shape}; pass one row of weights, one for each level")

    @functools.cache
    def shares(levels: int) -> Array:
        return _target_shares(target if weights is None else weights, levels)[None, None]

    return run(image, _toward(lambda plane: shares(plane.scale.levels), rule, "luma"), shared)


@operation(color="channels")
def match(
    image: Any, reference: Any, rule: str = "single", reference_levels: int | None = None, **shared: Unpack[Counting]
) -> Array:
    """Give the image the histogram of another, by `specify`'s rules.

    The reference may have another size or depth: its scale is laid over the image's, black on black and
    white on white. It has `reference_levels` if given, else the image's scale if it has the image's type,
    else its type's own. A batch of references goes with the frames one to one. `mask` is the image's alone.

    >>> match(np.array([[0, 1]], np.uint8), np.array([[0, 0, 65535, 65535]], np.uint16))
    array([[  0, 255]], dtype=uint8)
    """
    reference = adopt(reference, "reference")
    known: dict[tuple[Any, ...], Array] = {}

    def shares(plane: Plane) -> Array:
        mine = plane.chunk.frames
        key = (plane.backend, plane.backend.place(), mine.scale, mine.batch, mine.axis, mine.bgr, plane.per_frame)
        if key not in known:
            known[key] = _reference_shares(plane, reference, reference_levels, shared)
        return known[key]

    return run(image, _toward(shares, rule, "channels"), shared)


def specification_lut(histogram: Any, target: Any, rule: str = "single", *, backend: str | None = None) -> Array:
    """The tables that `specify` applies, from histograms of shape (..., L). Targets may be batched too.

    >>> specification_lut([790, 1023, 850, 656, 329, 245, 122, 81], [0, 0, 0, 0.15, 0.2, 0.3, 0.2, 0.15])
    array([3, 4, 5, 6, 6, 7, 7, 7], dtype=uint8)
    """
    rule = checks.choice("rule", rule, RULES)
    histogram = adopt(histogram, "histogram")

    def build(chosen: Backend, counts: Array) -> Array:
        shares = _target_shares(target if callable(target) else weights_of(target, "target"), counts.shape[1])
        if not broadcasts(shares.shape, histogram.shape):
            raise ValueError(f"target has shape {shares.shape}; pass one row, or shape {histogram.shape}")
        rows = chosen.xp.broadcast_to(chosen.put(shares), histogram.shape).reshape(counts.shape)
        return chosen.specification_table(counts, chosen.xp.ascontiguousarray(rows), rule)

    return tables_for(histogram, backend, build)


def _toward(shares: Callable[[Plane], Array], rule: str, color: str) -> Stage:
    rule = checks.choice("rule", rule, (*RULES, "exact"))

    def apply(plane: Plane) -> Plane:
        target = plane.rows(shares(plane))
        if rule == "exact":
            return deal(plane, target)
        return plane.adapt(plane.backend.specification_table(plane.time.smooth(plane.histogram()), target, rule))

    return Stage(apply, color, reads="frame" if rule == "exact" else "histogram")


def _target_shares(target: Any, levels: int) -> Array:
    weights = sample(target, levels) if callable(target) else target
    if weights.shape[-1] != levels:
        raise ValueError(
            f"target has {weights.shape[-1]} weights, but the image has {levels} levels; "
            f"pass {levels} weights, a density function, or levels={weights.shape[-1]}"
        )
    return cumulative(weights)


def _reference_shares(plane: Plane, reference: Array, levels: int | None, shared: Mapping[str, Any]) -> Array:
    """Cumulative shares of shape (1 or frames, 1 or planes a frame, L)."""
    backend, mine = plane.backend, plane.chunk.frames
    axis = shared.get("channel_axis", "auto")
    if isinstance(axis, int):  # counted from the end, it also fits a reference with no batch axes
        axis = None if reference.ndim < 3 else axis % mine.array.ndim - mine.array.ndim
    options = {"channel_axis": axis, "bgr": mine.bgr, "backend": backend}
    theirs = Frames(reference, options, "reference", _reference_scale(reference, levels, mine.scale))
    if theirs.count == 0 or not (theirs.count == 1 or broadcasts(theirs.batch, mine.batch)):
        raise ValueError(f"reference has shape {reference.shape}; pass one frame, or a batch of {mine.batch}")
    if plane.per_frame > 1 and theirs.colors not in (1, plane.per_frame):
        raise ValueError(f"reference has {theirs.colors} colour channels; pass 1 or {plane.per_frame}, like the image")
    options["color"] = "luma" if plane.per_frame == 1 else "channels"
    counts = backend.put(per_plane(theirs, Plane.histogram, np.int64, (theirs.scale.levels,), options))
    counts = counts.reshape(theirs.count, -1, theirs.scale.levels)[:, : theirs.colors]
    rows = backend.xp.ascontiguousarray(counts.reshape(-1, theirs.scale.levels))
    if theirs.scale.levels != mine.scale.levels:
        top, their_top = mine.scale.levels - 1, theirs.scale.levels - 1
        nearest = (backend.xp.arange(their_top + 1)[None] * (2 * top) + their_top) // (2 * their_top)
        rows = backend.carry(rows, nearest.astype(np.uint16), top + 1)
    shares = backend.shares(rows).reshape(*theirs.batch, counts.shape[1], -1)
    if theirs.count > 1:
        shares = backend.xp.broadcast_to(shares, mine.batch + shares.shape[-2:])
    return shares.reshape(-1, *shares.shape[-2:])


def _reference_scale(reference: Array, levels: int | None, mine: Scale) -> Scale:
    if levels is None and mine.named and reference.dtype.newbyteorder("=") == mine.dtype:
        return mine
    return scale_of(reference.dtype, levels, None, "reference")
