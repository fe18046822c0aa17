"""The stream as arrays, for `gpuhist.frames`."""

import contextlib
from collections.abc import Generator
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...io.orientation import as_shown
from ...io.video import pixels
from ...io.video.declared import lost_in_arrays
from ...io.video.reading import Inputs, Stream
from ...io.video.source import Request
from ..settings import STILLS_A_SECOND, Settings, pooling_notes
from .flow import Flow
from .stream import Enhancement, lead_in_for, no_frames, pool_for


def shown_frames(inputs: Inputs, settings: Settings, notes: list[str]) -> Generator[Any, None, None]:
    """First None, once the source is open; and then a pair of image and `Decoded` for each frame."""
    pool, flow = pool_for(inputs, settings, lambda done, total: None), Flow()
    stream = Stream(
        inputs,
        settings.read,
        notes,
        Request(lead_in_for(settings.enhance), numbered=True, stills_a_second=STILLS_A_SECOND),
    )
    try:
        source, convert, count = stream.source, pixels.Converter(), 0
        if stream.first is None:
            raise no_frames(source)
        orientation = pixels.orientation(stream.first)
        notes += lost_in_arrays(source, stream.first)
        enhancement = Enhancement(source, settings.enhance, notes, pool)
        yield None
        with contextlib.closing(enhancement(flow.read_ahead(stream.frames()))) as enhanced:
            for each in enhanced:
                count += 1
                yield (
                    _own_array(as_shown(convert.shown(each.copied(), source.geometry.crop), orientation)),
                    each.decoded,
                )
        flow.finish()
        if not count:
            raise no_frames(source)
        notes += pooling_notes(pool)
    finally:
        flow.stop(stream.close)


def _own_array(image: Array) -> Array:
    """Contiguous, and with no channel axis for grey."""
    return np.ascontiguousarray(image[..., 0] if image.shape[2] == 1 else image)
