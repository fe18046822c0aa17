"""A video file as a sink: an encoder, a muxer, and a check of the finished file."""

import contextlib
from pathlib import Path
from typing import Any

from av import Packet, VideoFrame

from ..settings import ReadOptions, WriteOptions
from . import pixels
from .declared import Facts, differences, facts_of
from .display import Display
from .encoder import Encoder
from .encoder_options import takes_bit_rate
from .muxer import Muxer
from .reading import Stream
from .sink import Sink
from .source import Source


class ContainerSink(Sink):
    """The header needs the first frame, so packets that come before it wait."""

    def __init__(self, path: Path, kind: str, source: Source, options: WriteOptions, is_trial: bool = False) -> None:
        """A trial only shows what would be refused, and writes nothing."""
        super().__init__(source)
        self._path, self._kind, self._options = path, kind, options
        self._muxer = Muxer(path, kind, source, self.notes, is_trial)
        self._encoder: Encoder | None = None
        self._waiting: list[Packet[Any]] = []

    @property
    def takes_bit_rate(self) -> bool:
        return self._encoder is not None and takes_bit_rate(self._encoder.choice.codec)

    def takes_borrowed(self, frame: VideoFrame) -> bool:
        return self._encoder is not None and self._encoder.takes_borrowed(frame)

    def write(self, frame: VideoFrame) -> None:
        if self._encoder is None:
            packets = self._start(frame)
            self._muxer.write_picture(packets)
        else:
            self._muxer.write_picture(self._encoder.packets(frame))

    def copy(self, packet: "Packet[Any]") -> None:
        if self._encoder is None:
            self._waiting.append(packet)
        else:
            self._muxer.copy(packet)

    def start_for_encoded(self, first: VideoFrame) -> Encoder:
        """Write the header for packets that another encoder has made of frames like this one, and return its twin."""
        self._start(first)
        assert self._encoder
        self._encoder.packets(None)
        return self._encoder

    def write_encoded(self, packet: "Packet[Any]") -> None:
        assert self._encoder
        packet.stream, packet.time_base = self._encoder.track, self._encoder.choice.timing.unit
        self._muxer.write_picture([packet])

    def _start(self, first: VideoFrame) -> list["Packet[Any]"]:
        """Write the header, and return any packets of the first frame."""
        source, muxer, options = self._source, self._muxer, self._options
        self._encoder = encoder = muxer.add_tracks(
            lambda output: Encoder(output, source, first, options, self.notes), self._waiting, options.lossless
        )
        frame = pixels.Converter().planar(first)
        muxer.describe(encoder.track, Display.of(frame, source.aspect, source.geometry, source.brightened))
        self._expected = facts_of(source, encoder.converted(frame), muxer.kept_tracks)
        if source.span and not muxer.chapter_count:
            self._expected.pop("chapters", None)
        packets = encoder.packets(first)  # before the header, since an encoder joins a frame's device only as it opens
        muxer.start()
        for packet in self._waiting:
            muxer.copy(packet)
        self._waiting.clear()
        return packets

    def finish(self) -> None:
        """Note whatever the finished file does not declare as the source did."""
        assert self._encoder
        self._muxer.write_picture(self._encoder.packets(None))
        self._muxer.finish()
        if (found := _facts_of_file(self._path)) is None:
            self.notes.append("the output could not be read back, so its tags were not checked")
        else:
            self.notes += differences(self._expected, found, f"{self._kind} with {self._encoder.choice.codec}")

    def close(self) -> None:
        self._muxer.close()


def _facts_of_file(path: Path) -> Facts | None:
    with (
        contextlib.suppress(ValueError),
        contextlib.closing(Stream([path], ReadOptions(max_pixels=1 << 62), [])) as stream,
    ):
        written = stream.source
        others = [track for track in written.container.streams if track is not written.stream]
        return None if stream.first is None else facts_of(written, stream.first, others)
    return None
