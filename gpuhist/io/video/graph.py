"""Running frames through FFmpeg's filters."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import av
import av.filter
from av import VideoFrame

from ...backends.threads import thread_count
from ..places import redacted
from .graph_text import Filter
from .pyav import failure_of, logged
from .source import Source

#: A filter and the number of one of its inputs or outputs.
_Pad = tuple[Any, int]
#: A pixel format that any frame can be converted to, and a size, for trying a graph's text alone.
_ANY_FRAME = "video_size=64x64:pix_fmt=yuv420p:time_base=1/25"


def _added(graph: Any, filters: Sequence[Filter]) -> tuple[_Pad, _Pad]:
    """Add and link filters, and return the one input and the one output that are left open."""
    inputs, outputs = list[tuple[str | None, _Pad]](), list[tuple[str | None, _Pad]]()
    fed = list[_Pad]()
    for each in filters:
        if each.name not in av.filter.filters_available:
            raise ValueError(f"PyAV's FFmpeg has no filter named {each.name}")
        named = {"name": f"{each.name}@{each.instance}"} if each.instance else {}
        node = graph.add(each.name, each.arguments or None, **named)
        if len(each.inputs) > len(node.inputs) or len(each.outputs) > len(node.outputs):
            raise ValueError(f"{each.name} has more labels than it has inputs or outputs")
        for at in range(len(node.inputs)):
            if at >= len(each.inputs) and fed:
                _link(fed.pop(0), (node, at))
            else:
                inputs.append((each.inputs[at] if at < len(each.inputs) else None, (node, at)))
        outputs += [(None, pad) for pad in fed] + [(label, (node, at)) for at, label in enumerate(each.outputs)]
        fed = [(node, at) for at in range(len(each.outputs), len(node.outputs))]
        if not each.feeds_next or each is filters[-1]:
            outputs, fed = outputs + [(None, pad) for pad in fed], []
    for wanted in [each for each in inputs if each[0]]:
        if given := next((each for each in outputs if each[0] == wanted[0]), None):
            _link(given[1], wanted[1])
            inputs.remove(wanted)
            outputs.remove(given)
    if len(inputs) != 1 or len(outputs) != 1:
        raise ValueError(f"it leaves {len(inputs)} inputs and {len(outputs)} outputs open, and must leave one of each")
    return inputs[0][1], outputs[0][1]


def _link(output: _Pad, input: _Pad) -> None:
    output[0].link_to(input[0], output[1], input[1])


def _graph_of(given: str, *parts: Sequence[Filter]) -> tuple[Any, Any, Any]:
    """A graph, its source of frames like those `given`, and its sink. The parts follow one another."""
    graph: Any = av.filter.Graph()
    graph.threads = thread_count()
    last = (entrance := graph.add("buffer", given)), 0
    for part in filter(None, parts):
        first, next_last = _added(graph, part)
        _link(last, first)
        last = next_last
    _link(last, (sink := graph.add("buffersink"), 0))
    return graph, entrance, sink


def _refusal(reason: str) -> ValueError:
    return ValueError(f"the filter graph cannot run: {redacted(reason)}")


def check_filters(filters: Sequence[Filter]) -> None:
    """Refuse a graph that is wrong whatever the video."""
    if reason := failure_of(lambda: _graph_of(_ANY_FRAME, filters)):
        raise _refusal(reason)


class Graph:
    """Filters that are set up for frames like `first`. Each of the `parts` is a graph, and they follow one another."""

    def __init__(self, source: Source, first: VideoFrame, *parts: Sequence[Filter]) -> None:
        self._parts = parts
        self._given = (
            f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:time_base={source.time_base}:"
            f"frame_rate={source.rate}:pixel_aspect={source.aspect or 1}:"
            f"colorspace={int(first.colorspace)}:range={int(first.color_range)}"
        )
        if reason := failure_of(self._configure):
            raise _refusal(reason)

    def _configure(self) -> None:
        self._graph, self._entrance, self._sink = _graph_of(self._given, *self._parts)
        self._graph.configure()

    def described(self) -> tuple[Fraction | None, Fraction | None]:
        """The rate and the pixels' aspect ratio that come out. PyAV shows neither, but two filters log them."""
        said = logged(
            lambda: _graph_of(self._given, *self._parts, [Filter("showinfo"), Filter("setsar")])[0].configure()
        )
        rate, aspect = (
            re.findall(pattern, said)[-1]
            for pattern in (r"config in .*frame_rate: (\d+)/(\d+)", r"sar:(\d+)/(\d+) dar:\S+ ->")
        )
        return _ratio(*rate), _ratio(*aspect)

    def __call__(self, frame: VideoFrame | None) -> Iterator[VideoFrame]:
        """The frames that are ready after this one. None ends the input."""
        try:
            self._entrance.push(frame)
            while True:
                yield self._sink.pull()
        except (av.BlockingIOError, av.EOFError):
            return
        except av.FFmpegError as error:
            raise _refusal(error.strerror or "") from error


def _ratio(above: str, below: str) -> Fraction | None:
    return Fraction(int(above), int(below)) if int(above) and int(below) else None
