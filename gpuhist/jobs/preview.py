"""What can be told of a task before it is done: how many frames it has, and whether it would be refused."""

import contextlib
from dataclasses import replace

from ..base.forking import delaying_fork
from ..io.formats import check_output_name, is_video_name
from ..io.notes import Notes
from ..io.places import is_stream
from .plan import Task
from .settings import STILLS_A_SECOND, Settings


def frames_in(task: Task, settings: Settings) -> int | None:
    """An estimate from the header alone. A still counts as one frame. None if it cannot be told."""
    if len(task.sources) > 1 or not is_video_name(task.sources[0]):
        return len(task.sources)
    if is_stream(task.sources[0]):
        return None
    with delaying_fork():
        from ..io.video.reading import reader_for
        from ..io.video.source import Request

    read = replace(settings.read, hardware=False)
    with contextlib.suppress(Exception), contextlib.closing(reader_for(task.sources, read, Request(), [])) as reader:
        source, (count, seconds) = reader.source, read.pick if read.every else (1, None)
        return source.at_rate(min(source.rate, 1 / seconds) if seconds else source.rate / count).count
    return None


def rehearse(task: Task, settings: Settings) -> list[str]:
    """Take a task as far as its first picture, and return the notes so far. It raises what would be refused.

    Nothing is written. A pipe or URL is not opened.
    """
    check_output_name(task.destination)
    if is_stream(task.sources[0]):
        return []
    if len(task.sources) == 1 and task.is_still_to_still():
        with delaying_fork():
            from .still import rehearse_still

        return rehearse_still(task.still, task.destination, settings)
    with delaying_fork():
        from .video.opening import opened
        from .video.writing import with_bit_rate

    notes = Notes()
    if task.numbering and not is_video_name(task.sources[0]):
        settings = replace(settings, read=replace(settings.read, fps=settings.read.fps or STILLS_A_SECOND))
    with opened(task.sources, settings, None, notes) as opening:
        if task.is_video_to_file() and task.destination.suffix.lower() != ".y4m":
            settings = with_bit_rate(task.sources[0], opening.source, settings, notes)
            notes += opening.try_output(task.destination, settings)
    return notes
