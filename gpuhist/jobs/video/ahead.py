"""A second reader of a video, which runs ahead of the first for `deflicker`. It keeps only glimpses of the frames."""

import collections
import contextlib
from collections.abc import Generator, Sequence
from dataclasses import replace

from ...io.orientation import as_stored
from ...io.places import Place
from ...io.settings import ReadOptions
from ...io.video import pixels
from ...io.video.hdr import Hdr
from ...io.video.reading import Stream
from ...io.video.source import Request, Source
from ...temporal.look_ahead import Correction, Glimpse, correction_for, glimpse_of, reach_of, sparse
from ..settings import EnhanceOptions
from .batches import kind_of
from .planes import Stacker

#: Frames that are so near in time are the same.
_SLACK = 1e-6


class Ahead:
    def __init__(
        self, places: Sequence[Place], read: ReadOptions, request: Request, source: Source, options: EnhanceOptions
    ) -> None:
        self._reach = reach_of(options.chain)
        lead_in = request.lead_in + 2 * (self._reach + 1) / float(source.rate)
        read = replace(read, duration=None, hardware=False, salvage=True)  # the first reader reports any damage
        self._coming = _glimpses(places, read, replace(request, lead_in=lead_in, is_part=True), options)
        self._seen = collections.deque[tuple[float, Glimpse]]()

    def correction_at(self, time: float) -> Correction:
        """Times must not fall. A second field takes the correction of its frame."""
        seen = self._seen
        while (len(seen) < self._reach or seen[-self._reach][0] <= time + _SLACK) and (
            more := next(self._coming, None)
        ):
            seen.append(more)
        at = max(sum(shown <= time + _SLACK for shown, _ in seen) - 1, 0)
        glimpses = [each for _, each in seen][max(at - self._reach, 0) : at + self._reach + 1]
        for _ in range(at - self._reach - 64):  # a chunk that ran out of memory is asked for again
            seen.popleft()
        return correction_for(glimpses, min(at, self._reach), self._reach)

    def close(self) -> None:
        self._coming.close()


def _glimpses(
    places: Sequence[Place], read: ReadOptions, request: Request, options: EnhanceOptions
) -> Generator[tuple[float, Glimpse], None, None]:
    convert, kind = pixels.Converter(), None
    with contextlib.closing(Stream(places, read, [], request)) as stream:
        for each in stream.frames():
            layout = pixels.layout(each.frame.format)
            frame = convert.rgb(each.frame) if options.needs_rgb and layout not in ("rgb", "gray") else each.frame
            if kind != (kind := kind_of(each)):
                scale = Stacker(frame, None if options.takes_rgb else Hdr.of(each.frame), wants_chroma=False).scale
                mask = None if options.mask is None else as_stored(options.mask, pixels.orientation(frame))
                mask = mask if mask is not None and mask.shape == (frame.height, frame.width) else None
            chroma = pixels.planes(frame)[1:3] if pixels.layout(frame.format) not in ("rgb", "gray") else []
            tint = [sparse(plane).mean() / (scale.high - scale.low) for plane in chroma] or [0, 0]
            yield each.time, glimpse_of(pixels.picture(frame), scale, mask, tint)
