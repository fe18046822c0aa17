"""Stand-ins for NVIDIA's two codec libraries, so that FFmpeg's own NVDEC and NVENC code runs on the virtual GPU.

The decoder looks each picture up among those that FFmpeg's software made of the source. The encoder hands groups of
three frames to x264 or x265, and so gives them back out of order. Offsets are those of the Video Codec SDK 13.
"""

import ctypes
import functools
import itertools
import struct
import traceback
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np

from gpuhist.io.video import pixels
from gpuhist.testing.emulator import linking
from gpuhist.testing.emulator.native import view

#: FFmpeg refuses a library that lacks any of these.
_CUVID = """
GetDecoderCaps CreateDecoder DestroyDecoder DecodePicture GetDecodeStatus ReconfigureDecoder MapVideoFrame64
UnmapVideoFrame64 CtxLockCreate CtxLockDestroy CtxLock CtxUnlock CreateVideoSource CreateVideoSourceW
DestroyVideoSource SetVideoSourceState GetVideoSourceState GetSourceVideoFormat GetSourceAudioFormat CreateVideoParser
ParseVideoData DestroyVideoParser
"""
#: Each function's place in NVENC's table. The others do nothing.
_NVENC = {
    2: "count_codecs", 5: "list_codecs", 8: "capability", 12: "start", 13: "new_input", 15: "new_output",
    17: "encode", 18: "take_output", 20: "lock_input", 23: "header", 26: "map", 28: "close", 30: "open",
    31: "register", 38: "last_error", 40: "preset",
}  # fmt: skip
_GUIDS = {
    "libx264": bytes.fromhex("6227c86b634ea44caa851e50f321f6bf"),
    "libx265": bytes.fromhex("88dc0c7922457b4d9425bda9975f7603"),
}
_NV12, _P010, _GROUP = 1, 0x10000, 3
_GENERIC_ERROR, _NEED_MORE_INPUT, _NO_SESSION = 20, 17, 21
CUVID_AV1 = 11


def read(address, layout="Q"):
    values = struct.unpack(layout, ctypes.string_at(address, struct.calcsize(layout)))
    return values if len(values) > 1 else values[0]


def write(address, layout, *values):
    ctypes.memmove(address, struct.pack(layout, *values), struct.calcsize(layout))


def _inner(codec, like):
    """NVENC writes colour tags into its stream. These are those of a source's frame."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.time_base = like.width, like.height, Fraction(1, 25)
    encoder.pix_fmt = "yuv420p10le" if pixels.depth(like.format) > 8 else "yuv420p"
    for name in ("color_range", "colorspace", "color_trc", "color_primaries"):
        setattr(encoder, name, getattr(like, name))
    own = "qp=1:bframes=1:b-adapt=0:scenecut=0" + (":log-level=none:info=0:pools=none" if codec == "libx265" else "")
    encoder.options = {"preset": "superfast", "flags": "+global_header", f"{codec[3:]}-params": own}
    encoder.open()
    return encoder


class Codecs:
    def __init__(self, machine):
        self._machine, self._things, self._handles = machine, {}, itertools.count(1)
        self._nothing = ctypes.create_string_buffer(1)
        names = [f"cuvid{name}" for name in _CUVID.split()]
        linking.Stub("libnvcuvid.so.1", names).aim({name: self._pointer(name) for name in names})
        names = ["NvEncodeAPIGetMaxSupportedVersion", "NvEncodeAPICreateInstance"]
        linking.Stub("libnvidia-encode.so.1", names).aim({name: self._pointer(name) for name in names})
        self.reset()

    def reset(self):
        """The GPU has no codecs until a test says what it is to `expect`."""
        self.api, self.free_sessions, self.refused_codecs, self.errors = (13, 0), 8, set(), []
        #: The settings of each session, and the samples of all frames that the last one was given.
        self.sessions, self.encoded, self.decoded = [], [], 0
        self._pictures, self._headers = [], {}

    def expect(self, *sources):
        """FFmpeg holds a lock while it opens NVENC, so no other encoder can make a header then."""
        for source in sources:
            with av.open(str(source)) as video:
                packets, frames = {}, {}
                video.streams.video[0].codec_context.flags |= av.codec.context.Flags.unaligned
                for packet in video.demux(video=0):
                    packets[packet.pts] = bytes(packet)
                    frames |= {frame.pts: frame for frame in packet.decode()}
            self._pictures += [(packets[time], frame) for time, frame in frames.items()]
        self._headers = {codec: _inner(codec, self._pictures[0][1]).extradata for codec in _GUIDS}

    @functools.cache  # noqa: B019
    def _pointer(self, name):
        return linking.callback(getattr(self, name, lambda: 0), self._failed)

    def _failed(self, error):
        self.errors.append("".join(traceback.format_exception(error)))
        return _GENERIC_ERROR

    def _new(self, address, /, **fields):
        self._things[handle := next(self._handles)] = thing = SimpleNamespace(**fields)
        write(address, "Q", handle)
        return thing

    # NVDEC

    def cuvidGetDecoderCaps(self, caps):
        write(caps + 24, "B", bool(self._pictures) and read(caps, "I") not in self.refused_codecs)
        write(caps + 28, "IIIHH", 8192, 8192, 1 << 18, 16, 16)

    def cuvidCreateDecoder(self, handle, settings):
        (width, height), size = read(settings, "QQ"), 2 if read(settings + 40) else 1
        pitch = (width * size + 511) // 512 * 512
        surface = self._machine.allocate(0, pitch * height * 3 // 2)
        rows = view(surface, (height * 3 // 2, pitch // size), f"u{size}")
        self._new(handle, surface=surface, pitch=pitch, rows=rows, height=height, frames={}, next=0)

    def cuvidDecodePicture(self, handle, picture):
        """Pictures with the same bytes are told apart by their order."""
        decoder, data = self._things[handle], ctypes.string_at(read(picture + 32), read(picture + 24, "I"))
        found = [at for at, (packet, _) in enumerate(self._pictures) if data[-24:].lstrip(b"\0\1")[3:] in packet]
        decoder.next = min(found, key=lambda at: abs(at - decoder.next - 1), default=decoder.next)
        decoder.frames[read(picture + 8, "i")] = self._pictures[decoder.next][1]

    def cuvidMapVideoFrame64(self, handle, index, surface, pitch):
        decoder, self.decoded = self._things[handle], self.decoded + 1
        luma, blue, red = pixels.planes(decoder.frames[index & 0xFFFFFFFF])
        shift = 6 * (luma.itemsize - 1)
        decoder.rows[: len(luma), : luma.shape[1]] = luma << shift
        decoder.rows[decoder.height :][: len(blue), : luma.shape[1]] = (
            np.dstack([blue, red]).reshape(len(blue), -1) << shift
        )
        write(surface, "Q", decoder.surface)
        write(pitch, "I", decoder.pitch)

    # NVENC

    def NvEncodeAPIGetMaxSupportedVersion(self, version):
        write(version, "I", self.api[0] << 4 | self.api[1])

    def NvEncodeAPICreateInstance(self, table):
        write(table + 8, "43Q", *(self._pointer(_NVENC.get(place, "nothing")) for place in range(1, 44)))

    def open(self, _, handle):
        if not (self.free_sessions and self._headers):
            return _NO_SESSION
        self.free_sessions -= 1
        self._new(handle, waiting=[])
        return None

    def close(self, _):
        self.free_sessions += 1

    def last_error(self, _):
        return ctypes.addressof(self._nothing)

    def count_codecs(self, _, count):
        write(count, "I", len(_GUIDS.keys() - self.refused_codecs))

    def list_codecs(self, handle, guids, _, count):
        write(guids, "16s" * len(held := [_GUIDS[name] for name in _GUIDS if name not in self.refused_codecs]), *held)
        self.count_codecs(handle, count)

    def capability(self, _, __, ___, question, answer):
        most_b_frames, most_width, most_height = 0, 16, 17
        write(answer, "i", {most_b_frames: 4, most_width: 8192, most_height: 8192}.get(read(question + 4, "I"), 1))

    def preset(self, _, __, ___, ____, _____, tuning, config):
        write(config + 8 + 20, "Ii", 250, 2)  # the length of a GOP, and the distance between P-frames

    def start(self, handle, settings):
        session, config = self._things[handle], read(settings + 88)
        session.codec = next(name for name, guid in _GUIDS.items() if guid == read(settings + 4, "16s"))
        session.preset, session.size = read(settings + 20, "16s"), read(settings + 36, "II")
        session.mode, session.qp = read(config + 44, "II")
        session.bit_rate, session.quality = read(config + 60, "I"), read(config + 128, "B")
        self.sessions.append(session)
        self.encoded = []

    def header(self, handle, request):
        data = self._headers[self._things[handle].codec]
        write(read(request + 16), f"{len(data)}s", data)
        write(read(request + 24), "I", len(data))

    def register(self, _, request):
        rows, pitch = read(request + 12, "II")
        self._new(request + 32, address=read(request + 24), rows=rows, pitch=pitch, format=read(request + 40, "I"))

    def map(self, _, request):
        write(request + 24, "QI", handle := read(request + 16), self._things[handle].format)

    def new_input(self, _, request):
        width, rows = read(request + 4, "II")
        room = np.zeros(rows * width * 8, np.uint8)
        self._new(
            request + 24,
            address=room.ctypes.data,
            rows=rows,
            pitch=2 * width,
            format=read(request + 16, "I"),
            room=room,
        )

    def lock_input(self, _, request):
        write(request + 16, "QI", self._things[read(request + 8)].address, self._things[read(request + 8)].pitch)

    def new_output(self, _, request):
        self._new(request + 16)

    def _planes(self, surface, width, height):
        size = 2 if surface.format == _P010 else 1
        rows = view(surface.address, (surface.rows * 3 // 2, surface.pitch // size), f"u{size}") >> 6 * (size - 1)
        if surface.format in (_NV12, _P010):
            chroma = rows[surface.rows :][: height // 2]
            return rows[:height, :width], chroma[:, :width:2], chroma[:, 1:width:2]
        red, blue = rows[surface.rows :].reshape(2, height // 2, -1)[..., : width // 2]  # YV12
        return rows[:height, :width], blue, red

    def encode(self, handle, request):
        session, is_end = self._things[handle], read(request + 16, "I") & 8
        if not is_end:
            planes = self._planes(self._things[read(request + 40)], *session.size)
            self.encoded.append(np.concatenate([plane.ravel() for plane in planes]))
            session.waiting.append((planes, read(request + 24, "QQ"), self._things[read(request + 48)]))
        if not (is_end or len(session.waiting) == _GROUP):
            return _NEED_MORE_INPUT
        if not session.waiting:
            return None
        inner, packets = _inner(session.codec, self._pictures[0][1]), []
        for number, (planes, _, _) in enumerate(session.waiting):
            frame = av.VideoFrame(*session.size, inner.pix_fmt)
            for plane, samples in zip(pixels.planes(frame), planes, strict=True):
                plane[...] = samples
            frame.pts = number
            packets += inner.encode(frame)
        for packet, (_, _, output) in zip(packets + inner.encode(None), session.waiting, strict=True):
            output.data, output.is_key = np.frombuffer(bytes(packet), np.uint8), packet.is_keyframe
            output.times = session.waiting[packet.pts][1]
        session.waiting = []
        return None

    def take_output(self, _, request):
        output = self._things[read(request + 8)]
        write(request + 36, "=IQQQI", len(output.data), *output.times, output.data.ctypes.data, 3 * output.is_key)


@functools.cache
def codecs_of(machine):
    return Codecs(machine)
