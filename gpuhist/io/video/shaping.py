"""Stages between a reader and the steps: deinterlacing, a filter graph, picking frames, and resizing.

Each takes a `Video` that has a frame, and gives one whose `source` is true of its new frames.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from av import VideoFrame

from ..formats import check_size
from ..settings import ReadOptions
from . import fields, pixels
from .declared import CAPTIONS
from .graph import Graph
from .graph_text import Filter
from .pyav import fraction
from .source import Decoded, Item, Source

#: The filters that turn each of EXIF's orientations upright.
_UPRIGHT = {
    2: [Filter("hflip")],
    3: [Filter("hflip"), Filter("vflip")],
    4: [Filter("vflip")],
    5: [Filter("transpose", "cclock_flip")],
    6: [Filter("transpose", "clock")],
    7: [Filter("transpose", "clock_flip")],
    8: [Filter("transpose", "cclock")],
}
_SCALING = "flags=bicubic+accurate_rnd+full_chroma_int"
#: In seconds: Matroska rounds times to this; and a frame that a filter moves by more is out of step with the sound.
_ROUNDING, _OUT_OF_STEP = Fraction(1, 1000), 0.1


class Video(NamedTuple):
    source: Source
    #: None if there is no frame at all.
    first: VideoFrame | None
    items: Iterator[Item]

    @classmethod
    def of(cls, source: Source, items: Iterator[Item]) -> "Video":
        """Read up to the first frame, which has the last word on the field order."""
        held, first = list[Item](), None
        for item in items:
            held.append(item)
            if isinstance(item, Decoded):
                first = item.frame
                source = replace(source, field_order=fields.order_of(first, source.field_order))
                break
        return cls(source, first, itertools.chain((held.pop(0) for _ in range(len(held))), items))


def shaped(video: Video, options: ReadOptions, notes: list[str]) -> Video:
    lacks_flags = video.source.field_order > 1 and video.first is not None and not video.first.interlaced_frame
    for is_wanted, stage in [
        (lacks_flags, _flagged),
        (options.deinterlace, _deinterlaced),
        (options.filter is not None, _filtered),
        (options.every is not None, _picked),
        (options.size is not None, _resized),
    ]:
        if is_wanted and video.first is not None:
            video = stage(video, video.first, options, notes)
    return video


def _through(
    items: Iterator[Item],
    graph_for: Callable[[VideoFrame], Graph | None],
    key: Callable[[Decoded], Hashable] = lambda each: None,
) -> Iterator[Item]:
    """Each run of frames of one kind and key goes through a graph of its own. New frames keep their origin's number."""
    graph: Graph | None = None
    last: Decoded | None = None
    current = None

    def pulled(frame: VideoFrame | None) -> Iterator[Decoded]:
        if graph is None or last is None:
            return
        for new in graph(frame):
            origin: Any = new.opaque or (last.number, last.time)  # a frame that a filter made up has none
            new.opaque = None
            yield Decoded(new, origin[0], origin[1], last.is_lead_in)

    for item in items:
        if not isinstance(item, Decoded):
            yield item
            continue
        if (wanted := (pixels.Kind.of(item.frame), key(item))) != current:
            yield from pulled(None)
            graph, current = graph_for(item.frame), wanted
        if graph:
            last, item.frame.opaque = item, (item.number, item.time)
            yield from pulled(item.frame)
        else:
            yield item
    yield from pulled(None)


def _flagged(video: Video, first: VideoFrame, options: ReadOptions, notes: list[str]) -> Video:
    """Where only the track says that it is interlaced, put that in the frames, where filters and encoders look."""
    filters = [Filter("setfield", "tff" if video.source.field_order in fields.TOP_FIRST else "bff")]
    return Video.of(video.source, _through(video.items, lambda frame: Graph(video.source, frame, filters)))


def _cropped(source: Source) -> list[Filter]:
    top, bottom, left, right = crop = source.geometry.crop
    return [Filter("crop", f"iw-{left + right}:ih-{top + bottom}:{left}:{top}:exact=1")] if any(crop) else []


def _without_crop(source: Source) -> Source:
    return replace(source, geometry=source.geometry._replace(crop=(0, 0, 0, 0)))


def _deinterlaced(video: Video, first: VideoFrame, options: ReadOptions, notes: list[str]) -> Video:
    """One frame for each frame. The filter holds one back, so it starts only where the interlacing does."""
    source, has_begun = video.source, video.source.field_order > 1

    def key(each: Decoded) -> bool:
        nonlocal has_begun
        return (has_begun := has_begun or each.frame.interlaced_frame)

    def graph_for(frame: VideoFrame) -> Graph | None:
        filters = [
            Filter("bwdif", "mode=send_frame:deint=interlaced"),
            Filter("settb", str(source.time_base)),
            Filter("format", frame.format.name),
        ]
        return Graph(source, frame, filters) if has_begun else None

    order = 1 if has_begun else source.field_order
    return Video.of(replace(source, field_order=order), _through(video.items, graph_for, key))


def _filtered(video: Video, first: VideoFrame, options: ReadOptions, notes: list[str]) -> Video:
    """The graph gets upright pictures, as with ffmpeg -vf. Lead-in has a graph of its own, as filters count frames."""
    source, filters = video.source, options.filters
    turns = _UPRIGHT.get(pixels.orientation(first), [])
    before = [*_cropped(source), *turns]
    before += [Filter("sidedata", "delete:DISPLAYMATRIX")] if turns else []
    rate, aspect = Graph(source, first, before, filters).described()
    new = _without_crop(source.at_rate(rate or source.rate))
    new = replace(new, aspect=aspect if source.aspect or aspect != 1 else None, field_order=min(source.field_order, 1))
    items = _through(video.items, lambda frame: Graph(source, frame, before, filters), lambda each: each.is_lead_in)
    model = None if any(each.name == "format" for each in filters) else pixels.blank_like(first)
    video = Video.of(new, _settled(items, source, new.rate, model, notes))
    if video.first:
        check_size(video.first.width, video.first.height, options.max_pixels)
    unit = video.first and fraction(video.first.time_base)
    return video._replace(source=replace(video.source, time_base=unit or source.time_base))


def _settled(
    items: Iterator[Item], source: Source, rate: Fraction, model: VideoFrame | None, notes: list[str]
) -> Iterator[Item]:
    """Give a graph's frames rising times and durations, and the `model`'s pixel format where that loses no alpha."""
    convert, last = pixels.Converter(), None
    has_tracks = source.container and len(source.container.streams) > 1
    for item in items:
        if not isinstance(item, Decoded):
            yield item
            continue
        frame, unit = convert.planar(item.frame), fraction(item.frame.time_base) or source.time_base
        if model and frame.format.name != model.format.name:
            if (bits := pixels.depth(frame.format)) < pixels.depth(model.format):
                notes.append(f"a filter works at {bits} bits, so the frames have lost their finer levels")
            if pixels.has_alpha(frame.format) <= pixels.has_alpha(model.format):
                frame = convert(frame, model.format.name, like=model)
        frame.duration = frame.duration or max(1, round(1 / (rate * unit)))
        if frame.pts is None:
            frame.pts = 0 if last is None else last + frame.duration
        elif last is not None and frame.pts <= last:
            notes.append("some timestamps did not rise, and were moved forward so that no frame is lost")
            frame.pts = last + 1
        last = None if item.is_lead_in else frame.pts
        time = float(frame.pts * unit + (source.span.start if source.span else 0) - source.start)
        if has_tracks and not item.is_lead_in and abs(time - item.time) > _OUT_OF_STEP + 1 / min(rate, source.rate):
            notes.append("the filter moved frames in time, but the sound and other tracks keep their own times")
        yield item._replace(frame=frame, time=time)


def _picked(video: Video, first: VideoFrame, options: ReadOptions, notes: list[str]) -> Video:
    """The first frame, and then the first of each group of frames or span of time. Frames keep their times."""
    source, (count, seconds) = video.source, options.pick
    rate = min(source.rate, 1 / seconds) if seconds else source.rate / count
    if first.side_data.get(CAPTIONS) and rate < source.rate:
        notes.append("the closed captions of the frames that were skipped are lost, which garbles the rest")

    def items() -> Iterator[Item]:
        is_lead_in, seen, origin, taken = None, 0, 0, -1
        for item in video.items:
            if isinstance(item, Decoded):
                frame = item.frame
                if item.is_lead_in != is_lead_in:
                    is_lead_in, seen, origin, taken = item.is_lead_in, 0, frame.pts or 0, -1
                elapsed = ((frame.pts or 0) - origin) * source.time_base + _ROUNDING
                group, seen = math.floor(elapsed / seconds) if seconds else seen // count, seen + 1
                if group == taken:
                    continue
                taken, frame.duration = group, max(frame.duration, round(1 / (rate * source.time_base)))
            yield item

    return Video.of(source.at_rate(rate), items())


def _resized(video: Video, first: VideoFrame, options: ReadOptions, notes: list[str]) -> Video:
    """Sizes are those of the upright picture. A given pair changes the pixels' shape, and not the picture's."""
    source, (top, bottom, left, right) = video.source, video.source.geometry.crop
    is_turned, pair = pixels.orientation(first) > 4, isinstance(options.sides, tuple)

    def sizes(frame: VideoFrame) -> tuple[tuple[int, int], tuple[int, int]]:
        old, sides = (frame.width - left - right, frame.height - top - bottom), options.sides
        if isinstance(sides, tuple):
            return old, sides[::-1] if is_turned else sides
        # An even side suits subsampled chroma, without which x264 and x265 cannot encode it.
        width, height = (sides if side == max(old) else 2 * max(1, round(side * sides / max(old) / 2)) for side in old)
        return old, (width, height)

    def graph_for(frame: VideoFrame) -> Graph | None:
        old, (width, height) = sizes(frame)
        scale = Filter("scale", f"{width}:{height}:interl={int(source.field_order > 1)}:{_SCALING}")
        filters = [*_cropped(source), scale, Filter("format", frame.format.name)]
        return None if (frame.width, frame.height) == old == (width, height) else Graph(source, frame, filters)

    old, new = sizes(first)
    stretch = Fraction(old[0] * new[1], old[1] * new[0]) if pair else 1
    aspect = source.aspect if stretch == 1 else ((source.aspect or 1) * Fraction(stretch)).limit_denominator(1 << 15)
    resized = replace(_without_crop(source), aspect=aspect, resized_from=old, is_squeezed=stretch != 1)
    return Video.of(resized, _through(video.items, graph_for))
