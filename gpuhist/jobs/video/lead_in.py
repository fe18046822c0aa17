"""How many seconds before a frame the steps must see, for its result to be that of the whole video."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...backends.portable.scenes.evidence import dark_level
from ...core.chain import Chain
from ...core.frames import Frames
from ...core.picture import Picture
from ...core.stage import Ending, Reads
from ...io.places import Place, is_stream
from ...io.video import pixels
from ...io.video.reading import Stream
from ...io.video.source import Decoded, Request
from ...rules.scenes.averaging import EPOCH
from ...rules.scenes.fades import FADE_PAUSE, FADE_STEP
from ...rules.scenes.records import Plan
from ...temporal.timeline import Timeline
from ..settings import STILLS_A_SECOND, VIDEO_SMOOTHING, EnhanceOptions, Settings

#: After this many smoothing times, the averages have forgotten how they began.
_SETTLED = 6
#: After this many of its time constants, an average that never quite forgets holds 0.03% of how it began.
_FORGOTTEN = 8
#: The furthest that the start of a fade or of a scene with bars is looked for, in seconds.
_LONGEST_LOOK = 120


def settling_time(options: EnhanceOptions, rate: Fraction | float) -> float:
    """The seconds after which the steps' averages no longer depend on earlier frames. Each waits for the one before."""
    stages = options.chain.stages
    adapting = sum(stage.adapts for stage in stages)
    smoothed = options.video_smoothing * (_SETTLED + EPOCH * (adapting - 1)) if adapting else 0
    return smoothed + _FORGOTTEN * sum(stage.memory for stage in stages) / float(rate)


def lead_in_for(places: Sequence[Place], settings: Settings) -> float:
    """The lead-in for `--start`. It reaches back past any fade, and to the start of a scene that may have bars."""
    options, start = settings.enhance, settings.read.start
    if not start:
        return 0
    if is_stream(places[0]):  # it can be read only once
        return settling_time(options, STILLS_A_SECOND)
    follows_fades = options.fades and options.video_smoothing > 0 and any(each.adapts for each in options.chain.stages)
    read = replace(settings.read, hardware=False)
    rate: Fraction | float = STILLS_A_SECOND
    if any(stage.memory for stage in options.chain.stages):
        with contextlib.closing(Stream(places, replace(read, start=None), [], _request(0))) as stream:
            rate = stream.source.rate
    lead_in = settling = settling_time(options, rate)
    smoothing = options.video_smoothing or VIDEO_SMOOTHING
    while lead_in < min(start, _LONGEST_LOOK) and (follows_fades or options.bars):
        look = max(lead_in, smoothing)
        with contextlib.closing(Stream(places, read, [], _request(look))) as stream:
            frames = itertools.takewhile(lambda each: each.is_lead_in, stream.frames())
            if _is_enough(frames, smoothing, settling if follows_fades else 0, options):
                break
        lead_in = min(3 * look, _LONGEST_LOOK)
    return lead_in


def _request(lead_in: float) -> Request:
    return Request(lead_in=lead_in, stills_a_second=STILLS_A_SECOND)


def _is_enough(frames: Iterator[Decoded], smoothing: float, settling: float, options: EnhanceOptions) -> bool:
    """Whether the scene rules, begun on these frames, end as they would have if begun earlier.

    A cut to a lit picture starts them afresh. With none, there must be no bars, and no fade until the averages have
    settled: neither one that the rules find, nor one that was under way before the first frame.
    """
    first = next(frames, None)
    if first is None:
        return False
    may_have_bars = options.bars and _has_black_edges(first)
    if not (may_have_bars or settling):
        return True
    moved_at, low, high = first.time, np.inf, 0.0
    is_calm = fades = False
    for time, plan in _plans(itertools.chain([first], frames), smoothing, options.backend):
        if plan.cut and not (plan.held or plan.black) and time > first.time + smoothing:  # by then motion is known
            return True
        if plan.brightness < (1 - FADE_STEP) * low or plan.brightness > (1 + FADE_STEP) * high:
            moved_at, low, high = time, min(low, plan.brightness), max(high, plan.brightness)
        is_calm |= time - moved_at > FADE_PAUSE * smoothing and time <= first.time + settling / 3
        fades |= bool(plan.fading or plan.black) and time <= first.time + settling
        if time > first.time + settling and is_calm and not (fades or may_have_bars):
            return True
    return is_calm and not (fades or may_have_bars)


def _plans(frames: Iterator[Decoded], smoothing: float, backend: str | None) -> Iterator[tuple[float, Plan]]:
    """Each frame's time, and what the scene rules make of the frame."""
    timeline, plans = Timeline(smoothing, bars=False, adapts=False), list[Plan]()

    def watch(picture: Picture) -> None:
        plans.extend(timeline.watch(picture.planes()))

    chain = Chain([Ending(watch, lambda *_: [], reads=Reads.FRAME)])
    for each in frames:
        scale, times = pixels.scale_of_frame(each.frame), np.array([each.time])
        chain(Frames(pixels.picture(each.frame), {"channel_axis": -1}, "it", scale, times=times), {"backend": backend})
        yield each.time, plans.pop()


def _has_black_edges(decoded: Decoded) -> bool:
    """Whether two opposite edges are mostly black. The picture between them may be too dark to show bars."""
    picture, scale = pixels.picture(decoded.frame), pixels.scale_of_frame(decoded.frame)
    dark = scale.low + 2 * dark_level(scale.levels)
    return any(max(map(np.median, edges)) <= dark for edges in (picture[[0, -1]], picture[:, [0, -1]].swapaxes(0, 1)))
