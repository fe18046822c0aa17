"""Checking a call's values against its scale, before any result is written."""

import contextlib
import itertools
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..base.arrays import Array, module_of, on_device, to_host
from ..base.scale import Scale, check_values, rounding_slack
from .frames import Frames


class Check(Enum):
    """What to do about floats whose scale the caller did not name. Any other values must lie on their scale."""

    SKIP = auto()
    #: Find out which frames lie on the scale, and take the others too.
    LOOK = auto()
    REQUIRE = auto()


class Findings(NamedTuple):
    """What a frame holds. Kernels are chosen by this, so only frames with equal findings share a chunk."""

    #: The format's own; or one that clips, if floats overshoot by a rounding error.
    scale: Scale
    may_have_nan: bool = False
    on_scale: bool = True
    has_nodata: bool = False


def checked_runs(
    backend: Backend, frames: Frames, colors: int, check: Check, mask: Array | None
) -> list[tuple[range, Findings]]:
    """The frames in runs of equal findings. So no frame's result depends on the others in its call."""
    scale, count = frames.format.scale, frames.count
    may_have_nan: bool | Array = False
    on_scale: bool | Array = True
    if scale.floating and not scale.named and check is Check.SKIP:
        may_have_nan = True
    elif not scale.full:
        pixels = frames.pixels[..., :colors]
        try:
            scale, may_have_nan = _checked(backend, frames, colors)
        except ValueError:
            if check is not Check.LOOK or scale.named or not scale.floating:
                raise
            on_scale = ~_in_each_frame(_off_scale(pixels, scale, mask))
            scale, may_have_nan = (
                replace(scale, clips=True),
                ~on_scale | _in_each_frame(module_of(pixels).isnan(pixels)),
            )
        else:
            if may_have_nan and count > 1 and not (frames.format.scale.clips and on_device(pixels)):
                may_have_nan = _in_each_frame(module_of(pixels).isnan(pixels))
    has_nodata: bool | Array = frames.valid is not None
    if frames.valid is not None and count > 1 and not on_device(frames.valid) and not frames.piece:
        has_nodata = _in_each_frame(~frames.valid)
    if type(may_have_nan) is type(on_scale) is type(has_nodata) is bool:
        return [(range(count), Findings(scale, may_have_nan, on_scale, has_nodata))]

    rows = np.stack([np.broadcast_to(each, count) for each in (may_have_nan, on_scale, has_nodata)], axis=1).tolist()
    runs, start = [], 0
    for row, alike in itertools.groupby(rows):
        stop = start + len(list(alike))
        runs.append((range(start, stop), Findings(scale if row[1] else frames.format.scale, *row)))
        start = stop
    return runs


def _checked(backend: Backend, frames: Frames, colors: int) -> tuple[Scale, bool]:
    format = frames.format
    if colors < format.channels:
        with contextlib.suppress(ValueError):  # alpha may hold anything, but it is slow to step around it
            if check_values(frames.pixels, format.scale, format.name, backend.extremes) == (format.scale, False):
                return format.scale, False
    return check_values(frames.pixels[..., :colors], format.scale, format.name, backend.extremes)


def _off_scale(pixels: Array, scale: Scale, mask: Array | None) -> Array:
    slack = rounding_slack(scale)
    outside = (pixels < np.float64(scale.low - slack)) | (pixels > np.float64(scale.high + slack))
    return outside if mask is None else outside & mask[..., None]


def _in_each_frame(flags: Array) -> Array:
    return to_host(flags.any(axis=(1, 2, 3)))
