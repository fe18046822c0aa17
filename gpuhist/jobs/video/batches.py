"""The batch that passes from stage to stage, and the stages that work on the host. Each is a generator of batches."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from av import VideoFrame

from ...backends import Backend
from ...backends.threads import limit_threads
from ...base.arrays import Array, on_device
from ...base.scale import Scale
from ...io.video import pixels
from ...io.video.source import Decoded
from ..hints import Effect, sample
from .planes import Stacker

#: However small the frames, no more than these wait for a batch to fill.
_MOST_FRAMES = 16
#: One frame in this many is sampled for hints.
_SAMPLED = 8

#: For a live source: whether another frame can be had without waiting.
HasMore: TypeAlias = Callable[[], bool]


@dataclass
class Batch:
    """Frames of one size and pixel format, which are all lead-in or all not."""

    decoded: list[Decoded]
    #: The frames that the steps work on: the decoded ones, or their RGB.
    frames: list[VideoFrame]
    #: What the steps made of them, until that is put into the frames: (frames, height, width, channels) on the scale.
    pictures: Array | None = None
    scale: Scale | None = None
    #: Any new chroma, of shape (frames, 2, rows, columns).
    chroma: Array | None = None

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, part: slice) -> "Batch":
        """Some frames of a batch that has not been through the steps."""
        return Batch(self.decoded[part], self.frames[part])


class Enhanced(NamedTuple):
    """A frame and its new planes, which are not in it yet. Whoever takes it decides whether they need a copy."""

    decoded: Decoded
    frame: VideoFrame
    planes: list[Array]
    #: What it is to look like, where only that is wanted, and the planes do not hold it.
    image: Array | None = None

    def copied(self) -> VideoFrame:
        if self.planes:
            self.frame.make_writable()  # the decoder may still predict from the old picture
            for plane, values in zip(pixels.planes(self.frame), self.planes, strict=False):
                plane[...] = values
        return self.frame

    def borrowed(self) -> VideoFrame:
        return pixels.with_planes(self.frame, self.planes) if self.planes else self.frame


def kind_of(decoded: Decoded) -> tuple[int, int, str]:
    frame = decoded.frame
    return frame.width, frame.height, f"{frame.sw_format.name} on the GPU" if frame.sw_format else frame.format.name


def in_batches(frames: Iterator[Decoded], size: int, has_more: HasMore | None) -> Iterator[Batch]:
    """Batches of about `size` pixels; or of the frames that have arrived, if those are fewer."""
    for _, alike in itertools.groupby(frames, lambda each: (each.is_lead_in, kind_of(each))):
        decoded = []
        for each in alike:
            decoded.append(each)
            is_full = len(decoded) == _MOST_FRAMES or len(decoded) * each.frame.width * each.frame.height >= size
            if is_full or (has_more and not has_more()):
                yield Batch(decoded, [each.frame for each in decoded])
                decoded = []
        if decoded:
            yield Batch(decoded, [each.frame for each in decoded])


def to_rgb(batches: Iterator[Batch]) -> Iterator[Batch]:
    convert = pixels.Converter()
    for batch in batches:
        yield Batch(batch.decoded, [convert.rgb(frame) for frame in batch.frames])


def without_lead_in(batches: Iterator[Batch]) -> Iterator[Batch]:
    return (batch for batch in batches if not batch.decoded[0].is_lead_in)


def with_highlights(batches: Iterator[Batch], stacker: Stacker) -> Iterator[Batch]:
    """Where HDR is brighter than it declares, add that excess to the result, so that it is not clipped away."""
    for batch in batches:
        for frame, picture in zip(batch.frames, batch.pictures, strict=True):  # type: ignore[arg-type]
            stacker.add_excess(pixels.picture(frame), picture)
        yield batch


def sampled(batches: Iterator[Batch], effect: Effect) -> Iterator[Batch]:
    """Show some frames, before and after, to `effect`."""
    count = 0
    for batch in batches:
        assert batch.pictures is not None and batch.scale
        for at in range(-count % _SAMPLED, len(batch), _SAMPLED):
            frame = batch.frames[at]
            coding = None if pixels.layout(frame.format) in ("rgb", "gray") else pixels.coding_of(frame)
            chroma = list(map(sample, pixels.planes(frame)[1:3])) if coding else []
            before = sample(pixels.picture(frame))
            after = before if on_device(batch.pictures) else sample(batch.pictures[at])  # those stay where they are
            effect.add_frame(before, after, batch.scale, chroma, coding)
        count += len(batch)
        yield batch


def in_own_units(batches: Iterator[Batch], backend: Backend) -> Iterator[Batch]:
    """Turn working values back into the video's own levels."""
    for batch in batches:
        if batch.scale and batch.scale.encoded:
            whole = replace(pixels.scale_of_frame(batch.frames[0]), encoded=True)  # with room for HDR's highlights
            with limit_threads(1):  # waking a thread behind the codecs would take longer than this does
                backend.decode(batch.pictures, whole, batch.pictures)
        yield batch


def to_own_depth(batches: Iterator[Batch]) -> Iterator[Batch]:
    """False colour has 8 bits."""
    for batch in batches:
        assert batch.pictures is not None and batch.scale
        if batch.scale.high != 255:
            batch.pictures = (batch.pictures * (batch.scale.high / 255) + 0.5).astype(batch.scale.dtype)
        yield batch


def from_rgb(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Back to the decoded frames' own format. Grey cannot hold colours, and becomes YUV."""
    convert = pixels.Converter()
    for batch in batches:
        frames = [
            convert.playable(new.copied())
            if pixels.layout(new.decoded.frame.format) == "gray"
            else convert(new.copied(), new.decoded.frame.format.name, like=new.decoded.frame)
            for new in one_by_one(iter([batch]))
        ]
        yield Batch(batch.decoded, frames)


def one_by_one(batches: Iterator[Batch]) -> Iterator[Enhanced]:
    for batch in batches:
        for at, (decoded, frame) in enumerate(zip(batch.decoded, batch.frames, strict=True)):
            planes = [] if batch.pictures is None else list(batch.pictures[at].transpose(2, 0, 1))
            yield Enhanced(decoded, frame, planes if batch.chroma is None else [*planes, *batch.chroma[at]])
