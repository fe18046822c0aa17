"""The stream as arrays, for `gpuhist.frames`."""

import contextlib
import itertools
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...io.places import Place
from ...io.video.declared import lost_in_arrays
from ...io.video.source import Request
from ..settings import STILLS_A_SECOND, Settings, pooling_notes
from .batches import Enhanced, kind_of
from .images import Imager
from .job import VideoJob, pool_for
from .lead_in import lead_in_for
from .stream import no_frames


def shown_frames(
    places: Sequence[Place], settings: Settings, notes: list[str], batch: int | None, device: bool, latest: bool
) -> Generator[Any, None, None]:
    """First the job's `Flow`, once the source is open; and then the image, time and index of each frame or batch."""
    pool = pool_for(places, settings, lambda done, total: None)
    request = Request(
        lead_in=lead_in_for(places, settings), numbered=True, stills_a_second=STILLS_A_SECOND, promptly=True
    )
    use: Any = "device images" if device else "images"
    with contextlib.closing(VideoJob(places, settings, notes, use, request, pool)) as job:
        if job.stream.first is None:
            raise no_frames(job.source, settings.read)
        notes += lost_in_arrays(job.source, job.stream.first)
        frames, is_empty = job.read(latest=latest), True
        yield job.flow
        with contextlib.closing(job.enhanced(frames, as_images=True)) as enhanced:
            batches = _stacked(enhanced, Imager(job.source, job.backend, device), batch or 1)
            for images, times, numbers in _on_default_stream(batches, job) if settings.read.hardware else batches:
                images, is_empty = images[..., 0] if images.shape[3] == 1 else images, False
                yield (images, np.array(times), np.array(numbers)) if batch else (images[0], times[0], numbers[0])
                del images
        job.flow.finish()
        if is_empty:
            raise no_frames(job.source, settings.read)
        notes += job.notes() + pooling_notes(pool)


def _stacked(frames: Iterator[Enhanced], imager: Imager, size: int) -> Iterator[tuple[Array, list[float], list[int]]]:
    """A batch is shorter at the end, and where the frames' size changes."""
    for _, alike in itertools.groupby(frames, lambda each: kind_of(each.decoded)):
        for first in alike:
            images, times, numbers = imager.empty(size, first.frame), [], []
            for at, each in enumerate(itertools.chain([first], itertools.islice(alike, size - 1))):
                imager.fill(each, images[at])
                times.append(each.decoded.time)
                numbers.append(each.decoded.number)
            yield images[: len(times)], times, numbers


def _on_default_stream(batches: Iterator[Any], job: VideoJob) -> Iterator[Any]:
    """FFmpeg works on CUDA's default stream, so we do. The caller's own stream is made to wait for each result."""
    cuda = job.backend.xp.cuda
    while True:
        with cuda.Stream.null:
            batch = next(batches, None)
        if batch is None:
            return
        if (stream := cuda.get_current_stream()).ptr:
            stream.wait_event(cuda.Stream.null.record())
        yield batch
