"""Interlaced video: which field comes first, and the fields of a stack of frames as frames of their own."""

import av.filter
import numpy as np
from av import VideoFrame

from ...backends import Backend
from ...base.arrays import Array
from .pixels import Converter

#: FFmpeg's field orders. Below 2 is progressive or unknown.
TOP_FIRST, BOTTOM_FIRST = (2, 4), (3, 5)


def order_of(frame: VideoFrame, declared: int) -> int:
    """What an interlaced frame says overrules its track, whose header often says nothing, or names the wrong field."""
    if not frame.interlaced_frame:
        return declared
    orders = TOP_FIRST if _is_top_first(Converter().planar(frame)) else BOTTOM_FIRST
    return declared if declared in orders else orders[0]


def _is_top_first(frame: VideoFrame) -> bool:
    """PyAV does not show this flag, but a filter can select by it."""
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=frame.time_base)
    graph.link_nodes(source, graph.add("select", "eq(interlace_type,TOPFIRST)"), graph.add("buffersink")).configure()
    graph.push(frame)
    try:
        return graph.pull() is not None
    except BlockingIOError:
        return False


def name_of(order: int) -> str:
    return "top field first" if order in TOP_FIRST else "bottom field first" if order in BOTTOM_FIRST else "progressive"


def separated(backend: Backend, frames: Array, axis: int, order: int) -> Array:
    """Twice the frames, in order of time. `axis` is that of the rows. A field that is a row short repeats its last."""
    height, first = frames.shape[axis], int(order in BOTTOM_FIRST)
    rows = np.array([[first], [1 - first]]) + np.arange(0, height, 2)
    taken = backend.xp.take(frames, backend.constant(np.where(rows < height, rows, np.maximum(rows - 2, 0))), axis)
    return backend.xp.ascontiguousarray(backend.xp.moveaxis(taken, axis, 1)).reshape(
        -1, *taken.shape[1:axis], *taken.shape[axis + 1 :]
    )


def woven(backend: Backend, fields: Array, axis: int, order: int, height: int) -> Array:
    """The inverse of `separated`."""
    first, shape = (
        int(order in BOTTOM_FIRST),
        (len(fields) // 2, *fields.shape[1:axis], height, *fields.shape[axis + 1 :]),
    )
    frames, before = backend.xp.empty(shape, fields.dtype), (slice(None),) * axis
    for row in (0, 1):
        frames[(*before, slice(row, None, 2))] = fields[row ^ first :: 2][(*before, slice((height + 1 - row) // 2))]
    return frames
