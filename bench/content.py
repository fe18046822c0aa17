"""The frames that benchmarks work on."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import skimage.data

from gpuhist.base.arrays import Array

HD, UHD = (1080, 1920), (2160, 3840)


class Content:
    def __init__(self, media: Path | None, pairs: Path | None = None, rank: int = 0) -> None:
        """Frames come from the largest video, or from the one of this `rank` by size."""
        self.media, self.pairs = media, pairs
        self._rng = np.random.default_rng(0)
        videos = (
            [path for path in sorted(media.rglob("*")) if path.suffix.lower() in (".mp4", ".mkv", ".mov")]
            if media
            else []
        )
        if media and not videos:
            raise SystemExit(f"{media} holds no video")
        self._videos = sorted(videos, key=_area, reverse=True)
        self._video = path = self._videos[rank] if videos else None
        if path:
            with av.open(str(path)) as source:
                *_, frame = itertools.islice(source.decode(video=0), 30)
                self._picture, self.origin = frame.to_ndarray(format="rgb48le") / np.float32(65535), path.name
        else:
            photos = [
                cv2.resize(getattr(skimage.data, name)(), (640, 540)) for name in ("astronaut", "coffee", "chelsea")
            ]
            tiled = np.vstack([np.hstack(photos), np.hstack(photos[::-1])[:, ::-1]]) / np.float32(255)
            self._picture, self.origin = (
                tiled + self._rng.normal(0, 0.002, tiled.shape).astype(np.float32),
                "scikit-image's photographs",
            )

    def scenes(self, count: int = 4) -> list["Content"]:
        """This, and the content of the next largest videos."""
        return [self, *(Content(self.media, self.pairs, rank) for rank in range(1, min(count, len(self._videos))))]

    def frame(self, size: tuple[int, int] = HD, levels: int = 256, kind: str = "natural", color: bool = False) -> Array:
        """`kind` is "natural", "flat" or "noisy"."""
        picture = cv2.resize(self._picture, size[::-1])
        picture = picture if color else cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)
        if kind != "natural":
            picture = self._rng.random(picture.shape) if kind == "noisy" else np.full(picture.shape, 0.4)
        return np.rint(picture.clip(0, 1) * (levels - 1)).astype(np.uint8 if levels <= 256 else np.uint16)

    def batch(self, count: int, size: tuple[int, int] = HD, levels: int = 256) -> Array:
        """Small frames are patches of the picture, and large ones the picture moved along."""
        whole = self.frame(max(size, HD), levels)
        corners = self._rng.integers(0, np.subtract(whole.shape, size) + 1, (count, 2))
        return np.stack(
            [
                np.roll(whole[y : y + size[0], x : x + size[1]], index * (size >= HD), 1)
                for index, (y, x) in enumerate(corners)
            ]
        )

    def clip(self, path: Path, count: int, gain: float = 1) -> Path:
        """1080p at 25 frames a second, times `gain`, as 8-bit H.264. Up to ten seconds are encoded, then repeated."""
        with av.open(str(path), "w") as output:
            stream = output.add_stream(
                "libx264", 25, {"crf": "18", "preset": "veryfast", "bf": "0"}, width=1920, height=1080
            )
            packets = []
            for index, frame in enumerate(itertools.islice(self._footage(), min(count, 250))):
                if gain != 1:
                    frame = av.VideoFrame.from_ndarray(
                        cv2.convertScaleAbs(frame.to_ndarray(format="rgb24"), alpha=gain)
                    )
                frame.pts, frame.time_base, frame.pict_type = index, Fraction(1, 25), 0
                packets += stream.encode(frame)
            packets += stream.encode(None)
            for index, packet in zip(range(count), itertools.cycle(packets), strict=False):
                packet.time_base, packet.pts, packet.dts, packet.duration = Fraction(1, 25), index, index, 1
                output.mux(packet)
        return path

    def looped(self, path: Path, count: int) -> Path | None:
        """The real video's picture as it was encoded, over and over; None where there is none."""
        if not self._video:
            return None
        with av.open(str(self._video)) as source, av.open(str(path), "w") as output:
            track = source.streams.video[0]
            stream = output.add_stream_from_template(track)
            packets = [(packet, packet.pts, packet.dts) for packet in source.demux(track) if packet.size]
            length = sum(packet.duration for packet, *_ in packets)
            for turn in range(-(-count // len(packets))):
                for packet, pts, dts in packets:
                    packet.stream, packet.time_base = stream, track.time_base
                    packet.pts, packet.dts = pts + turn * length, dts + turn * length
                    output.mux(packet)
        return path

    def _footage(self) -> Iterator[av.VideoFrame]:
        """The real video, or a pan across the picture."""
        if self._video:
            with av.open(str(self._video)) as source:
                yield from source.decode(video=0)
            return
        wide = self.frame((1080, 2120), color=True)
        for left in [*range(0, 200, 8), *range(200, 0, -8)]:
            yield av.VideoFrame.from_ndarray(wide[:, left : left + 1920].copy(), format="rgb24")


def _area(path: Path) -> int:
    with av.open(str(path)) as source:
        return source.streams.video[0].width * source.streams.video[0].height
