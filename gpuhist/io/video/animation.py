"""A video as one animated GIF or WebP. Frames are compressed as they come, so only the file is held in memory."""

from fractions import Fraction
from pathlib import Path

from av import VideoFrame

from ...base.arrays import Array
from ..stills import Page, Still
from ..stills.convert import fitted
from ..stills.pillow import Animation
from .sink import ImageSink
from .source import Decoded, Source

#: The milliseconds in each format's unit of time.
_TICKS = {".gif": 10, ".webp": 1}
#: Browsers show a frame for a tenth of a second if it asks for no more than this.
_TOO_SHORT = 10


class AnimationSink(ImageSink):
    def __init__(self, path: Path, suffix: str, source: Source, lossless: bool) -> None:
        super().__init__(source)
        self._path, self._suffix, self._lossless = path, suffix, lossless
        self._name = suffix[1:].upper()
        self._animation: Animation | None = None
        #: The last frame, which waits for the next to tell how long it shows.
        self._last: tuple[Array, VideoFrame] | None = None
        self._note_other_tracks(self._name)

    def write_image(self, image: Array, decoded: Decoded) -> None:
        if self._last is None:
            self._note_lost_in_images(decoded.frame, self._name)
        else:
            self._add(*self._last, decoded.frame.pts or 0)
        self._last = image, decoded.frame

    def _add(self, picture: Array, frame: VideoFrame, end: int) -> None:
        """Times are rounded rather than durations, so that the errors do not add up."""
        tick = _TICKS[self._suffix]
        start, stop = (round(time * self._source.time_base * Fraction(1000, tick)) for time in (frame.pts or 0, end))
        if (duration := (stop - start) * tick) <= _TOO_SHORT:
            self.notes.append(f"the frames come too fast for {self._name}, and browsers will slow them down")
        still = Still("", [Page(picture, (1 << 8 * picture.itemsize) - 1, duration=duration)], lossy=True)
        still = fitted(still, self._suffix, None, self._lossless)
        self._animation = self._animation or Animation(still)
        self._animation.add(still.pages[0])
        self.notes += still.notes

    def finish(self) -> None:
        assert self._last
        picture, frame = self._last
        self._add(picture, frame, (frame.pts or 0) + frame.duration)
        assert self._animation
        self._path.write_bytes(self._animation.joined())
        self.notes += self._animation.still.notes
