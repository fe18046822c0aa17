"""A segment's file: a ZIP archive of its packets, the timeline's state at its end, and a record of both.

It appears under its name only once it is whole and on the disk. The archive's checksums find any later damage.
"""

import contextlib
import io
import json
import os
import secrets
import struct
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from av import Packet
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from ...base.arrays import Array
from ...io.safe import WriteBehind, sync_folder
from ...io.video.damage import Loss
from ..hints import Changes

#: Before a packet: its time, duration and size, whether it is a key frame, and how many pieces of side data follow it.
#: Before each of those: FFmpeg's number for its kind, and its size.
_PACKET, _SIDE_DATA = struct.Struct("<qqI?B"), struct.Struct("<II")
#: The most that the results may differ at a seam, on average and in levels of 255; and that the outlines may.
_SEAM, _OUTLINE = 0.2, 2e-3


class Mark(NamedTuple):
    """A decoded frame, as two workers recognize it."""

    time: float
    checksum: int


class Seam(NamedTuple):
    """Where the steps stand after a frame."""

    #: As `Timeline.outline` gives it.
    outline: list[float]
    #: A sparse grid of the frame's result, in levels of 255.
    samples: list[float]

    def is_like(self, other: "Seam") -> bool:
        return (
            list(map(len, self)) == list(map(len, other))
            and np.allclose(self.outline, other.outline, 0, _OUTLINE)
            and bool(np.abs(np.subtract(self.samples, other.samples)).sum() <= _SEAM * len(self.samples))
        )


@dataclass(frozen=True, kw_only=True)
class Record:
    key: str
    index: int
    frames: int
    #: Its first frame; and that of the next segment, or None if it is the last.
    first: Mark
    following: Mark | None
    #: Before its first frame, and after its last.
    opening: Seam
    closing: Seam
    notes: list[str]
    changes: Changes
    damage: list[Loss]
    #: As `Encoder.header` gives it.
    header: str = ""
    #: The most places that a packet lies later than its frame is shown.
    delay: int = 0

    def follows(self, previous: "Record | None") -> bool:
        """Whether it goes on from the other with no frame lost or doubled, and with no seam to be seen."""
        if previous is None:
            return self.index == 0
        return previous.following == self.first and previous.closing.is_like(self.opening)


class SegmentLostError(OSError):
    """A segment that was whole is damaged or gone. Its index is the one argument."""


def path_of(folder: Path, index: int) -> Path:
    return folder / f"{index:06}.segment"


def indices_in(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("*.segment") if path.stem.isdecimal())


class SegmentWriter:
    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / f"{secrets.token_hex(8)}.part"
        self._file = self._path.open("xb")
        self._archive = zipfile.ZipFile(self._file, "w")
        self._packets = self._archive.open("packets", "w", force_zip64=True)
        self._behind, self._times = WriteBehind(self._path), list[int]()

    def add(self, packet: "Packet[Any]") -> None:
        side_data = list(packet.iter_sidedata())
        self._times.append(time := packet.pts or 0)
        self._packets.write(_PACKET.pack(time, packet.duration or 0, packet.size, packet.is_keyframe, len(side_data)))
        self._packets.write(memoryview(packet))
        for each in side_data:
            kind = packet_sidedata_type_from_literal(each.data_type)  # type: ignore[arg-type]
            self._packets.write(_SIDE_DATA.pack(kind, each.buffer_size) + bytes(each))
        self._behind.grew(packet.size)

    def finish(self, record: Record, state: Mapping[str, Array]) -> Record:
        places = np.argsort(self._times, kind="stable")
        record = replace(record, delay=int((places - np.arange(len(places))).max(initial=0)))
        self._packets.close()
        for name, arrays in [("state.npz", state), ("times.npz", {"times": np.sort(self._times)})]:
            np.savez(stored := io.BytesIO(), **arrays)
            self._archive.writestr(name, stored.getbuffer())
        self._archive.writestr("record.json", json.dumps(asdict(record)))
        self._archive.close()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        os.replace(self._path, path_of(self._folder, record.index))
        sync_folder(self._folder)
        return record

    def close(self) -> None:
        """Remove a segment that was not finished."""
        for close in (self._packets.close, self._archive.close, self._file.close, self._path.unlink):
            with contextlib.suppress(OSError, ValueError):
                close()


class Segment:
    """An open segment. Whatever is wrong with its file is a `SegmentLostError`."""

    def __init__(self, folder: Path, key: str, index: int) -> None:
        self._index = index
        with self._reading():
            self._archive = zipfile.ZipFile(path_of(folder, index))
            try:
                self.record = _record_of(json.loads(self._archive.read("record.json")))
                if (self.record.key, self.record.index) != (key, index):
                    raise ValueError("it is another segment")
            except BaseException:
                self.close()
                raise

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # a damaged archive can fail in many ways
            raise SegmentLostError(self._index) from error

    def verify(self) -> None:
        with self._reading():
            if {"packets", "state.npz", "times.npz"} - set(self._archive.namelist()) or self._archive.testzip():
                raise ValueError("a part is missing, or its checksum is wrong")

    def state(self) -> dict[str, Array]:
        return self._arrays("state.npz")

    def times(self) -> list[int]:
        """Those of its packets, in rising order."""
        return self._arrays("times.npz")["times"].tolist()

    def _arrays(self, name: str) -> dict[str, Array]:
        with self._reading():
            return dict(np.load(io.BytesIO(self._archive.read(name))))

    def packets(self) -> Iterator["Packet[Any]"]:
        """They have no decoding times."""
        with self._reading(), self._archive.open("packets") as file:
            while head := file.read(_PACKET.size):
                yield _packet_of(head, file)

    def close(self) -> None:
        self._archive.close()


def whole_record(folder: Path, key: str, index: int) -> Record | None:
    """None unless the segment is there, and is undamaged."""
    with contextlib.suppress(SegmentLostError), contextlib.closing(Segment(folder, key, index)) as segment:
        segment.verify()
        return segment.record
    return None


def _record_of(fields: dict[str, Any]) -> Record:
    marks = {name: fields[name] and Mark(*fields[name]) for name in ("first", "following")}
    seams = {name: Seam(*fields[name]) for name in ("opening", "closing")}
    fields.update(marks, **seams, changes=Changes(**fields["changes"]))
    return Record(**fields)


def _packet_of(head: bytes, file: IO[bytes]) -> "Packet[Any]":
    time, duration, size, is_keyframe, count = _PACKET.unpack(head)
    data = file.read(size)
    packet: Packet[Any] = Packet(len(data))
    packet.update(data)
    packet.pts, packet.duration, packet.is_keyframe = time, duration, is_keyframe
    for _ in range(count):
        kind, size = _SIDE_DATA.unpack(file.read(_SIDE_DATA.size))
        data = file.read(size)
        side_data = PacketSideData(kind, len(data))  # type: ignore[call-arg]
        side_data.update(data)
        packet.set_sidedata(side_data)
    return packet
