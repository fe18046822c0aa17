"""An open video on its way through all the steps. `enhance_file` adds a writer to it, and `frames` a loop."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ...backends import get_backend
from ...backends.devices import on_this_device
from ...core.functions import Functions
from ...core.pool import Pool
from ...io.notes import Notes
from ...io.places import Place, is_stream
from ...io.video.hardware import on_device
from ...io.video.reading import Stream
from ...io.video.source import Decoded, Item, Request
from ..settings import STILLS_A_SECOND, Progress, Settings
from .ahead import Ahead
from .batches import Enhanced, HasMore, in_batches
from .flow import Flow
from .images import Imager
from .lead_in import lead_in_for
from .stream import Enhancement

#: What the frames become in the end.
Use: TypeAlias = Literal["encoded", "written by the host", "images", "device images"]


class VideoJob:
    """Call `close` at the end, however that comes."""

    def __init__(
        self,
        places: Sequence[Place],
        settings: Settings,
        notes: list[str],
        use: Use,
        request: Request,
        pool: Pool | None,
    ) -> None:
        # Freeing a block this large raises glibc's mmap threshold, so frames then reuse heap memory, not new pages.
        np.empty(31 << 20, np.uint8)
        self._parts, self._notes, self._use = settings.enhance.parts_for(pool), notes, use
        self.backend = get_backend(settings.enhance.backend)
        self.flow = Flow(on_this_device(self.backend))
        #: They are closed once no thread uses them.
        self.files = contextlib.ExitStack()
        read, request = settings.read, replace(request, stop=self.flow.input_ended)
        self._has_more: HasMore | None = None
        if read.hardware and (obstacle := self._needing_the_host(settings)):
            notes.append(f"{obstacle} frames on the host, so they were decoded on the CPU")
            read = replace(read, hardware=False)

        def opened() -> Stream:
            return self.files.enter_context(contextlib.closing(Stream(places, read, notes, request)))

        try:
            self.stream = self.flow.call(opened) if is_stream(places[0]) else opened()
            self.source = self.stream.source
            # Frames on the host must come back to it between two parts.
            staying = self._parts if self.stream.first and on_device(self.stream.first) else self._parts[-1:]
            ahead, first = None, self._parts[0]
            if not (isinstance(first, Functions) or is_stream(places[0]) or self.source.is_live) and first.looks_ahead:
                ahead = self.files.enter_context(contextlib.closing(Ahead(places, read, request, self.source, first)))
            #: For each run of named steps, by its place among the parts.
            self.enhancements = {
                at: Enhancement(
                    self.source, part, notes, pool, use == "device images" and part in staying, None if at else ahead
                )
                for at, part in enumerate(self._parts)
                if not isinstance(part, Functions)
            }
        except BaseException:
            self.close()
            raise

    def _needing_the_host(self, settings: Settings) -> str | None:
        if self._use == "written by the host":
            return "Y4M and stills need"
        if settings.read.needs_filters:
            return "FFmpeg's filters need"
        if any(isinstance(part, Functions) for part in self._parts[: None if self._use == "encoded" else -1]):
            return "putting a function's result back needs"
        return "steps that work through RGB need" if settings.enhance.needs_rgb else None

    def read(self, pass_on: Callable[[Any], None] | None = None, latest: bool = False) -> Iterator[Decoded]:
        """Start reading ahead. The other tracks' packets are given to `pass_on`."""
        items = self.flow.read_ahead(self.stream if pass_on else self.stream.frames(), latest)
        if latest:
            self._has_more = lambda: False
        elif self.source.is_live:
            self._has_more = lambda: any(isinstance(item, Decoded) for item in self.flow.waiting())
        return _frames_among(items, pass_on)

    def enhanced(self, frames: Iterator[Decoded], as_images: bool) -> Generator[Enhanced, None, None]:
        """With `as_images`, a last function's result is passed on as it is, and not put into the frame."""
        stream: Iterator[Enhanced] = (Enhanced(each, each.frame, []) for each in frames)
        # Lead-in frames are passed on as far as the last part that remembers anything.
        last = max((at for at, each in self.enhancements.items() if each.timeline), default=-1)
        with contextlib.ExitStack() as stages:
            for at, part in enumerate(self._parts):
                given = _as_decoded(stream, keeps_lead_in=at <= last)
                if isinstance(part, Functions):
                    stage = self._through_functions(given, part, as_images and at == len(self._parts) - 1)
                else:
                    stage = self.enhancements[at](given, self._has_more, keeps_lead_in=at < last)
                stream = stages.enter_context(contextlib.closing(stage))
            yield from stream

    def _through_functions(
        self, frames: Iterator[Decoded], functions: Functions, gives_images: bool
    ) -> Generator[Enhanced, None, None]:
        imager = Imager(self.source, self.backend, on_device=True)
        for batch in in_batches(frames, self.backend.video_batch, self._has_more):
            each_one = [Enhanced(each, each.frame, []) for each in batch.decoded]
            old = imager.stack(each_one)
            new = functions(old if gives_images else old.copy(), self.backend)
            for each, before, after in zip(each_one, old, new, strict=True):
                if not gives_images:
                    imager.redraw(each.frame, before, after)
                yield each._replace(image=after) if gives_images else each

    def notes(self) -> list[str]:
        """Those that only the whole video can tell."""
        return [note for each in self.enhancements.values() for note in each.effect.notes()]

    def hints(self) -> list[str]:
        return list(dict.fromkeys(hint for each in self.enhancements.values() for hint in each.effect.hints()))

    def close(self) -> None:
        self.flow.stop(self.files.close)


def ffmpeg_stream(settings: Settings) -> contextlib.AbstractContextManager[object]:
    """Where FFmpeg uses the GPU, a block in which we work on its stream: CUDA's default one."""
    if not settings.read.hardware:
        return contextlib.nullcontext()
    return get_backend(settings.enhance.backend).xp.cuda.Stream.null


def _frames_among(items: Iterator[Item], pass_on: Callable[[Any], None] | None) -> Iterator[Decoded]:
    for item in items:
        if isinstance(item, Decoded):
            yield item
        elif pass_on:
            pass_on(item)


def _as_decoded(stream: Iterator[Enhanced], keeps_lead_in: bool) -> Iterator[Decoded]:
    """One part's results, as the next part takes them."""
    for each in stream:
        if keeps_lead_in or not each.decoded.is_lead_in:
            yield each.decoded._replace(frame=each.copied())


def _check_repeatable(places: Sequence[Place]) -> None:
    if is_stream(places[0]):
        raise ValueError("pooling reads a video twice, which a pipe or URL does not allow; save it to a file first")


def count_video(places: Sequence[Place], settings: Settings, pool: Pool, progress: Progress) -> None:
    """One pass over a video, for its pooled statistics."""
    _check_repeatable(places)
    settings = replace(settings, read=replace(settings.read, hardware=False))
    request = Request(lead_in=lead_in_for(places, settings), stills_a_second=STILLS_A_SECOND)
    with contextlib.closing(VideoJob(places, settings, Notes(), "images", request, pool)) as job:
        for _ in job.enhanced(job.read(), as_images=True):
            progress(0, job.source.count)
        job.flow.finish()


def pool_for(places: Sequence[Place], settings: Settings, progress: Progress) -> Pool | None:
    """The filled pool that the video's frames are to share, if any."""
    if not (settings.enhance.pools_frames and settings.enhance.takes_statistics):
        return None
    _check_repeatable(places)
    if settings.all_inputs:
        return settings.all_inputs.pool
    return Pool(together=True).filled(lambda pool: count_video(places, settings, pool, progress))
