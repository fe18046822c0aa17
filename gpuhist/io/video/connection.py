"""A video at a URL, as one run of packets through any number of connections."""

import collections
import errno
import threading
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av import Packet

from ..places import Url
from .clock import move, shown, time_of, track_of, unit_of
from .pyav import open_container

#: "file" is not among these, so a playlist from a server cannot name a local file.
_PROTOCOLS = "http,https,httpproxy,tcp,tls,udp,rtp,srt,rtmp,rtmps,crypto"
_FORMATS = "rtsp,rtp,sdp,hls,live_flv,yuv4mpegpipe"
#: The seconds to wait before each try to connect again.
_PAUSES = (0.25, 1, 2)


class Connection:
    """All packets belong to the tracks of the first connection, `container`, which stays open."""

    def __init__(
        self, url: Url, options: dict[str, str], timeout: float, stop: threading.Event, notes: list[str]
    ) -> None:
        self._url, self._timeout, self._stop, self._notes = url, timeout, stop, notes
        formats = f"{options['format_whitelist']},{_FORMATS}"
        self._options = options | {"protocol_whitelist": _PROTOCOLS, "format_whitelist": formats}
        # With `reconnect`, FFmpeg itself resumes a download where the server allows it.
        self._options |= {"rtsp_flags": "prefer_tcp", "reconnect": "1", "reconnect_delay_max": "1"}
        self.container = self._current = self._connect()
        has_length = (self.container.size or 0) > 0 and self.container.format.name != "hls"  # that of its playlist
        self.is_live = not (has_length or self.container.duration)
        #: Why the packets ended early, if they did.
        self.failure: OSError | None = None
        #: The first packet, which shows whether a source starts over; each track's count; and their end.
        self._first: tuple[int | None, bytes] | None = None
        self._counts, self._end, self._heard = collections.Counter[int](), Fraction(0), time.monotonic()
        #: For the current connection: each track's count of repeats, and what to add to the times of other packets.
        self._repeats, self._shift = collections.Counter[int](), Fraction(0)
        self._is_new, self._started_over, self._tries, self._gap = False, False, 0, 0.0

    def _connect(self) -> Any:
        """FFmpeg's errors quote the URL with its password, so none is passed on, even as a cause."""
        try:
            return open_container(self._url.address, container_options=dict(self._options), timeout=self._timeout)
        except av.ExitError:
            failure: Exception = self._stalled()
        except av.ProtocolNotFoundError:
            failure = ValueError(f"PyAV's FFmpeg was built without {self._url.address.partition(':')[0]}")
        except av.FFmpegError as error:
            is_data = error.errno == errno.EINVAL or isinstance(error, av.InvalidDataError)
            failure = (ValueError if is_data else ConnectionError)(f"the URL cannot be read: {error.strerror}")
        raise failure

    def _stalled(self) -> TimeoutError:
        return TimeoutError(f"the source timed out: it sent nothing for {self._timeout:g} s; --timeout sets that")

    def demux(self) -> Iterator["Packet[Any]"]:
        """As a container's, but without the empty packets at the end. After bad data it may be called again."""
        while True:
            reason = ""
            try:
                for packet in self._timed_packets():
                    if packet.size and self._is_wanted(packet):
                        yield self._adopted(packet)
            except av.InvalidDataError:  # the reader goes on after damage
                raise
            except av.FFmpegError as error:
                is_closed = self.is_live and error.errno == errno.EIO  # as FFmpeg calls the end of HTTP with no length
                reason = "" if is_closed else error.strerror or "an error"
            gave_the_same = self._started_over and self._tries and not self._repeats.total()
            is_whole = not reason and (gave_the_same or not self.is_live)
            if self.failure or is_whole or not self._reconnect(reason):
                return

    def _timed_packets(self) -> Iterator["Packet[Any]"]:
        """Some demuxers take a timeout for the end, so it is known by how long a read took."""
        packets = self._current.demux()
        while True:
            began = time.monotonic()
            try:
                packet = next(packets)
            except (StopIteration, IndexError):  # PyAV 18 raises the second, as it ends a track that it has passed over
                return
            finally:
                if time.monotonic() - began >= self._timeout:
                    self.failure = self._stalled()
            yield packet

    def _is_wanted(self, packet: "Packet[Any]") -> bool:
        """A new connection either starts over, and is skipped up to where the last ended; or goes on after a gap."""
        mark = packet.pts, bytes(packet) if self._is_new or not self._first else b""
        self._first = self._first or mark
        if self._is_new:
            self._started_over = mark == self._first
            if (start := time_of(packet)) is None and not self._started_over:
                return False
            self._is_new, self._shift = False, Fraction(0)
            self._repeats = collections.Counter(self._counts if self._started_over else {})
            if start is not None and not self._started_over:
                self._shift = self._end + Fraction(self._gap).limit_denominator(1000) - start
                at = shown(self._end - Fraction(self.container.start_time or 0, av.time_base))
                self._notes.append(f"the source dropped at {at}, and came back after {self._gap:.1f} s")
        if self._repeats[index := track_of(packet).index]:
            self._repeats[index] -= 1
            return False
        return True

    def _adopted(self, packet: "Packet[Any]") -> "Packet[Any]":
        move(packet, self._shift).stream = self.container.streams[track_of(packet).index]
        if (start := time_of(packet)) is not None:
            self._end = max(self._end, start + (packet.duration or 0) * unit_of(packet))
        self._counts[track_of(packet).index] += 1
        self._tries, self._heard = 0, time.monotonic()
        return packet

    def _reconnect(self, reason: str) -> bool:
        """`reason` is empty if the server closed the connection in good order."""
        while self._tries < len(_PAUSES):
            self._tries += 1
            if self._stop.wait(_PAUSES[self._tries - 1]):
                return False
            self._gap = time.monotonic() - self._heard
            try:
                new = self._connect()
            except (OSError, ValueError):
                continue
            if _tracks_of(new) != _tracks_of(self.container):
                new.close()
                self.failure = ConnectionError("the source dropped, and came back with other tracks")
                return False
            self._close_current()
            self._current, self._is_new, self._started_over = new, True, False
            return True
        finding = f"did not come back in {len(_PAUSES)} tries"
        if not reason:
            self._notes.append(f"the source closed the connection, and {finding}")
        else:
            self.failure = ConnectionError(f"the source broke off ({reason}), and {finding}")
        return False

    def _close_current(self) -> None:
        if self._current is not self.container:
            self._current.close()

    def close(self) -> None:
        self._close_current()
        self.container.close()


def _tracks_of(container: Any) -> list[tuple[str, str | None, Any]]:
    return [
        (track.type, track.codec_context and track.codec_context.name, str(track.time_base))
        for track in container.streams
    ]
