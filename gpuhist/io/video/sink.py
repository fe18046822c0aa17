"""What every writer of video has in common."""

from typing import Any

from av import Packet, VideoFrame

from ...base.arrays import Array
from ..notes import Notes
from .declared import beyond
from .source import Decoded, Source


class Sink:
    def __init__(self, source: Source) -> None:
        self._source, self.notes = source, Notes()
        #: How many frames were not written, since an earlier run had written them.
        self.skipped = 0

    def write(self, frame: VideoFrame) -> None:
        raise NotImplementedError

    def takes_borrowed(self, frame: VideoFrame) -> bool:
        """Whether `write` may be given a frame like this that only borrows its planes: see `pixels.with_planes`."""
        return False

    def copy(self, packet: "Packet[Any]") -> None:
        """Take a packet of another track. Only a container has a place for it."""

    def finish(self) -> None:
        """Flush what is buffered. Only after this is the output complete."""

    def close(self) -> None:
        """Release what is open, whether or not the output is complete."""

    def _note_other_tracks(self, where: str) -> None:
        tracks = self._source.container.streams if self._source.container else []
        if kinds := sorted({track.type for track in tracks if track is not self._source.stream}):
            self.notes.append(f"other tracks ({', '.join(kinds)}) were left out, as {where} cannot hold them")


class ImageSink(Sink):
    """It takes each frame as an image: upright, full-range RGB or grey of shape (height, width, channels)."""

    def write_image(self, image: Array, decoded: Decoded) -> None:
        raise NotImplementedError

    def _note_lost_in_images(self, frame: VideoFrame, where: str) -> None:
        applied = ["alpha", "colour range", "colour matrix", "chroma siting", "rotation", "crop"]
        self.notes += beyond(self._source, frame, applied + ["pixel aspect ratio"] * self._source.is_squeezed, where)
