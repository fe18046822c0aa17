"""A video job up to its first result, which is all that an output's header depends on."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from av import Packet, VideoFrame

from ...core.pool import Pool
from ...io.formats import VIDEOS
from ...io.places import Place
from ...io.video import pixels
from ...io.video.container import ContainerSink
from ...io.video.source import Decoded, Item, Request, Source
from ..settings import Settings
from .job import VideoJob, ffmpeg_stream
from .stream import no_frames
from .writing import needs_playable, with_light_levels, writing


class Opening(NamedTuple):
    job: VideoJob
    source: Source
    #: The first frame as an encoder gets it, and its `Decoded.time`.
    frame: VideoFrame
    time: float
    #: The other tracks' packets that came before that frame; and all that comes after it.
    early: list["Packet[Any]"]
    rest: Iterator[Item]

    @contextlib.contextmanager
    def sink(
        self, path: Path, destination: Path, settings: Settings, is_trial: bool = False
    ) -> Iterator[ContainerSink]:
        """A container at `path` that has been given the early packets."""
        kind = VIDEOS[destination.suffix.lower()]
        sink = ContainerSink(path, kind, self.source, settings.write, is_trial)
        with contextlib.closing(sink), writing(destination):
            for packet in self.early:
                sink.copy(packet)
            yield sink

    def try_output(self, destination: Path, settings: Settings) -> list[str]:
        """Raise what the encoder or the container would refuse, and return their notes. Nothing is written."""
        with self.sink(destination, destination, settings, is_trial=True) as sink:
            sink.start_for_encoded(self.frame)
        return sink.notes


@contextlib.contextmanager
def opened(places: Sequence[Place], settings: Settings, pool: Pool | None, notes: list[str]) -> Iterator[Opening]:
    with (
        ffmpeg_stream(settings),
        contextlib.closing(VideoJob(places, settings, notes, "encoded", Request(), pool)) as job,
    ):
        if job.stream.first is None:
            raise no_frames(job.source, settings.read)
        source, items, early = with_light_levels(job.stream, settings.enhance, notes), iter(job.stream), []
        while not isinstance(item := next(items), Decoded):
            early.append(item)
        (first,) = job.enhanced(iter([item]), as_images=False)
        frame = pixels.Converter().playable(first.copied()) if needs_playable(source, settings) else first.copied()
        yield Opening(job, source, frame, item.time, early, items)
