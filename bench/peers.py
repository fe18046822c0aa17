"""The fastest ways that we know to do each operation elsewhere.

A peer is set up once for a frame's shape and type, with its buffers and fixed tables, and only its call is timed.
Every call takes the frame and, if it likes, an array to write into.
"""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
import pyvips
import scipy.fft
from PIL import Image, ImageFilter

import gpuhist
from gpuhist.base.arrays import Array

Call = Callable[..., Any]
#: Makes the call for frames like this one.
Peer = Callable[[Array], Call]
pyvips.cache_set_max(0)  # else it would hand back the last result

_PLACES = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 3, indexing="ij"), axis=3)
LOOK = gpuhist.ColorLut((0.8 * _PLACES + 0.2 * _PLACES[..., ::-1]) ** [0.8, 1, 1.2])
_DEPTHS = {np.dtype(np.uint8): cv2.CV_8U, np.dtype(np.uint16): cv2.CV_16U, np.dtype(np.float32): cv2.CV_32F}


def white_of(like: Array) -> float:
    return 1.0 if like.dtype.kind == "f" else float(np.iinfo(like.dtype).max)


def levels_of(like: Array) -> int:
    return 256 if like.itemsize == 1 else 65536


def _scaled(frame: Array, gain: float, out: Array, offset: float = 0) -> Array:
    """Python has no `convertTo`. These are its fastest stand-ins."""
    if out.dtype == np.uint8 and not offset:
        return cv2.convertScaleAbs(frame, out, gain)
    return cv2.addWeighted(frame, gain, frame, 0, offset, out, _DEPTHS[out.dtype])


def _clipped(frame: Array) -> Array:
    if frame.dtype.kind == "f":
        cv2.threshold(cv2.threshold(frame, 1, 1, cv2.THRESH_TRUNC, frame)[1], 0, 0, cv2.THRESH_TOZERO, frame)
    return frame


def into(function: Callable[[Array, Array], Any], dtype: Any = None) -> Peer:
    def prepare(like: Array) -> Call:
        own = np.empty_like(like, dtype)
        return lambda frame, out=own: function(frame, out)

    return prepare


def vips(function: Callable[[Any], Any]) -> Peer:
    """libvips cannot write into an array of ours, so it is spared the copy."""

    def call(frame: Array, out: Any = None) -> Array:
        kind = {1: "uchar", 2: "ushort", 4: "float"}[frame.itemsize]
        image = pyvips.Image.new_from_memory(frame.data, frame.shape[1], frame.shape[0], frame[0, 0].size, kind)
        return np.frombuffer(function(image).write_to_memory(), frame.dtype).reshape(frame.shape)

    return lambda like: call


def through_bytes(peer: Peer, *, back: bool = True) -> Peer:
    """For a peer that takes only 8 bits. It loses the depth, which we keep."""

    def prepare(like: Array) -> Call:
        if like.dtype == np.uint8:
            return peer(like)
        shallow, own, step = np.empty(like.shape, np.uint8), np.empty_like(like), white_of(like) / 255
        call = peer(shallow)
        if not back:
            return lambda frame: call(_scaled(frame, 1 / step, shallow))
        return lambda frame, out=own: _scaled(call(_scaled(frame, 1 / step, shallow)), step, out)

    return prepare


def on_luma(peer: Peer, *, back: bool = True) -> Peer:
    """A grey peer on the luma of RGB."""

    def prepare(like: Array) -> Call:
        ycc, luma, own = np.empty_like(like), np.empty_like(like[..., 0]), np.empty_like(like)
        grey = peer(luma)

        def call(frame: Array, out: Array = own) -> Array:
            cv2.extractChannel(cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb, ycc), 0, luma)
            return cv2.cvtColor(cv2.insertChannel(grey(luma), ycc, 0), cv2.COLOR_YCrCb2RGB, out)

        return call if back else lambda frame: grey(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY, luma))

    return prepare


def on_planes(peer: Peer) -> Peer:
    """A grey peer on each plane of (3, H, W). Its results stay a list."""

    def prepare(like: Array) -> Call:
        calls = [peer(plane) for plane in like]
        return lambda frame: [call(plane) for call, plane in zip(calls, frame, strict=True)]

    return prepare


def on_split_channels(peer: Peer) -> Peer:
    """A grey peer on each channel of (H, W, 3)."""

    def prepare(like: Array) -> Call:
        planes = np.ascontiguousarray(np.moveaxis(like, 2, 0))
        call, parts = on_planes(peer)(planes), list(planes)
        own = cv2.merge(call(planes))
        return lambda frame, out=own: cv2.merge(call(cv2.split(frame, parts)), out)

    return prepare


def _codes(like: Array) -> Call:
    """Floats go to 16 bits, as they do with us."""
    if like.dtype.kind != "f":
        return lambda frame: frame
    codes = np.empty(like.shape, np.uint16)
    return lambda frame: _scaled(frame, 65535, codes)


def _as_table(shares: Array, like: Array) -> Array:
    values = shares.clip(0, 1) * white_of(like)
    return (values if like.dtype.kind == "f" else values + 0.5).astype(like.dtype)


def by_curve(curve: Callable[[Array], Array]) -> Peer:
    """`curve` takes and gives shares of the scale."""

    def prepare(like: Array) -> Call:
        codes, table = _codes(like), _as_table(curve(np.linspace(0, 1, levels_of(like))), like)
        return into(lambda frame, out: cv2.LUT(codes(frame), table, out))(like)

    return prepare


def _count(frame: Array) -> list[Array]:
    levels = levels_of(frame)
    return [cv2.calcHist([frame], [at], None, [levels], [0, levels]).ravel() for at in range(frame[0, 0].size)]


def histogram(like: Array) -> Call:
    if like.dtype.kind != "f":
        return _count
    ends = [-0.5 / 65535, 1 + 0.5 / 65535]
    return lambda frame: [cv2.calcHist([frame], [at], None, [65536], ends).ravel() for at in range(frame[0, 0].size)]


def _running(counts: Array) -> Array:
    running = counts.cumsum(dtype=np.float64)
    return running / running[-1]


def by_histogram(curve: Callable[..., Array], reference: Callable[[Array], Array] | None = None) -> Peer:
    """`calcHist` and `LUT`. `curve` takes the frame's cumulative shares, and then those of any reference."""

    def prepare(like: Array) -> Call:
        codes, other_codes, other = _codes(like), _codes(like), reference and reference(like)

        def call(frame: Array, out: Array) -> Array:
            own = codes(frame)
            counts = zip(_count(own), *([_count(other_codes(other))] if reference else []), strict=True)
            tables = [_as_table(curve(*map(_running, each)), like) for each in counts]
            return cv2.LUT(own, np.dstack(tables), out)

        return into(call)(like)

    return prepare


def nearest_levels(own: Array, wanted: Array) -> Array:
    """Histogram specification: for each level, the first whose cumulative share is nearest."""
    upper = np.searchsorted(wanted, np.maximum(own, 1e-300))
    below = wanted[np.maximum(upper - 1, 0)] * (upper > 0)
    is_lower = (below > 0) & (own - below <= wanted[upper] - own)
    return np.where(is_lower, np.searchsorted(wanted, below), upper) / (len(own) - 1)


def between_percentiles(running: Array) -> Array:
    low, high = np.searchsorted(running, (0.005, 0.995))
    return (np.arange(len(running)) - low) / (high - low)


def linear(low: float, high: float) -> Peer:
    return into(lambda frame, out: _clipped(_scaled(frame, 1 / (high - low), out, -low * white_of(out) / (high - low))))


def linear_between_percentiles(like: Array) -> Call:
    count = histogram(like)

    def call(frame: Array, out: Array) -> Array:
        low, high = np.searchsorted(_running(count(frame)[0]), (0.005, 0.995)) / (levels_of(like) - 1)
        return _clipped(_scaled(frame, 1 / (high - low), out, -low * white_of(out) / (high - low)))

    return into(call)(like)


def float_log(frame: Array, out: Array) -> Array:
    return _scaled(cv2.log(_scaled(frame, 255, out, 1), out), 1 / np.log(256), out)


def float_window(low: float, high: float) -> Peer:
    def call(frame: Array, out: Array) -> Array:
        cv2.threshold(_scaled(frame, 1 / (high - low), out, -low / (high - low)), 1, 0, cv2.THRESH_TOZERO_INV, out)
        return cv2.threshold(out, 0, 0, cv2.THRESH_TOZERO, out)[1]

    return into(call)


def sliced(low: float, high: float) -> Peer:
    def call(frame: Array, out: Array) -> Array:
        white = white_of(frame)
        cv2.threshold(frame, high * white, 0, cv2.THRESH_TOZERO_INV, out)
        return cv2.threshold(out, low * white, white, cv2.THRESH_BINARY, out)[1]

    return into(call)


def clahe(like: Array) -> Call:
    made = cv2.createCLAHE(2.0, (8, 8))
    return into(made.apply)(like)


def clahe_on_lab(like: Array) -> Call:
    lab, lightness, own = np.empty_like(like), np.empty_like(like[..., 0]), np.empty_like(like)
    grey = clahe(lightness)

    def call(frame: Array) -> Array:
        cv2.extractChannel(cv2.cvtColor(frame, cv2.COLOR_RGB2LAB, lab), 0, lightness)
        return cv2.cvtColor(cv2.insertChannel(grey(lightness), lab, 0), cv2.COLOR_LAB2RGB, own)

    return call


def pillow_lut(like: Array) -> Call:
    table = ImageFilter.Color3DLUT(len(LOOK.table), LOOK.table.transpose(2, 1, 0, 3).astype(np.float32, order="C"))
    picture = Image.fromarray(like)  # it is spared the way into its own layout and back
    return lambda frame: picture.filter(table)


def opencolorio_lut(like: Array) -> Call:
    """It has no threads of its own, so each core gets a band of rows."""
    import PyOpenColorIO as ocio

    table = ocio.Lut3DTransform(gridSize=len(LOOK.table), interpolation=ocio.INTERP_TETRAHEDRAL)
    table.setData(LOOK.table.astype(np.float32).ravel())
    depth = {1: ocio.BIT_DEPTH_UINT8, 2: ocio.BIT_DEPTH_UINT16, 4: ocio.BIT_DEPTH_F32}[like.itemsize]
    processor = (
        ocio.Config.CreateRaw().getProcessor(table).getOptimizedCPUProcessor(depth, depth, ocio.OPTIMIZATION_DEFAULT)
    )
    own, pool = np.empty_like(like), ThreadPoolExecutor(cores := cv2.getNumThreads())

    def apply(*bands: Array) -> None:
        strides = like.itemsize, 3 * like.itemsize, like.strides[0]
        processor.apply(*(ocio.PackedImageDesc(each, each.shape[1], len(each), 3, depth, *strides) for each in bands))

    def call(frame: Array) -> Array:
        list(pool.map(apply, np.array_split(frame, cores), np.array_split(own, cores)))
        return own

    return call


def ffmpeg_lut(like: Array) -> Call:
    """`lut3d`, on all cores. It is spared the way into a frame and back. It has floats only as planes."""
    name = {1: "rgb24", 2: "rgb48le", 4: "gbrpf32le"}[like.itemsize]
    given, graph = av.VideoFrame.from_ndarray(like, format=name), av.filter.Graph()
    with tempfile.TemporaryDirectory() as folder:
        LOOK.save(path := Path(folder, "look.cube"))
        source = graph.add_buffer(width=given.width, height=given.height, format=name, time_base=Fraction(1, 25))
        graph.link_nodes(source, graph.add("lut3d", file=str(path)), graph.add("buffersink")).configure()

    def call(frame: Array) -> Any:
        graph.push(given)
        return _Lazily(graph.pull())

    return call


class _Lazily:
    """A frame that becomes an array only when it is checked."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __array__(self, *_: Any, **__: Any) -> Array:
        return self._frame.to_ndarray()


def sharpen(like: Array) -> Call:
    blurred = np.empty_like(like)

    def call(frame: Array, out: Array) -> Array:
        cv2.blur(frame, (5, 5), blurred, borderType=cv2.BORDER_REFLECT)
        return _clipped(cv2.addWeighted(frame, 2, blurred, -1, 0, out))

    return into(call)(like)


def erode(footprint: Array) -> Peer:
    shape = footprint.astype(np.uint8)
    return into(lambda frame, out: cv2.erode(frame, shape, out, borderType=cv2.BORDER_REFLECT))


def binned(bins: int) -> Peer:
    def prepare(like: Array) -> Call:
        ends = [0, 1.0000001 if like.dtype.kind == "f" else levels_of(like)]
        return lambda frame: [cv2.calcHist([frame], [at], None, [bins], ends).ravel() for at in range(frame[0, 0].size)]

    return prepare


def color_map(like: Array) -> Call:
    """Its result is in BGR order."""
    own = np.empty((*like.shape, 3), np.uint8)
    return lambda frame: cv2.applyColorMap(frame, cv2.COLORMAP_VIRIDIS, own)


def variance(like: Array) -> Call:
    return lambda frame: cv2.meanStdDev(frame)[1] ** 2


def contrast(like: Array) -> Call:
    def call(frame: Array) -> float:
        pairs = [(frame[1:], frame[:-1]), (frame[:, 1:], frame[:, :-1])]
        return sum(cv2.norm(*pair, cv2.NORM_L2SQR) for pair in pairs) / sum(pair[0].size for pair in pairs)

    return call


def mean(size: int) -> Peer:
    return into(lambda x, out: cv2.boxFilter(x, cv2.CV_32F, (size, size), out, borderType=cv2.BORDER_REFLECT), "f4")


def stats(size: int) -> Peer:
    def prepare(like: Array) -> Call:
        *own, product = np.empty((3, *like.shape), np.float32)

        def call(frame: Array, out: Any = own) -> tuple[Array, Array]:
            means, squares = out
            cv2.boxFilter(frame, cv2.CV_32F, (size, size), means, borderType=cv2.BORDER_REFLECT)
            cv2.sqrBoxFilter(frame, cv2.CV_32F, (size, size), squares, borderType=cv2.BORDER_REFLECT)
            return means, cv2.subtract(squares, cv2.multiply(means, means, product), squares)

        return call

    return prepare


def dark_and_flat(like: Array) -> Call:
    """The selection of `local_enhance`, as 0 or 255."""
    local, (dark, flat) = stats(3)(like), np.empty((2, *like.shape), np.uint8)

    def call(frame: Array) -> Array:
        (means, variances), (whole, spread) = local(frame), (each.item() for each in cv2.meanStdDev(frame))
        cv2.inRange(variances, (0.02 * spread) ** 2, (0.4 * spread) ** 2, flat)
        return cv2.bitwise_and(cv2.inRange(means, 0, 0.4 * whole, dark), flat, dark)

    return call


def local_enhance(like: Array) -> Call:
    select, lifted = dark_and_flat(like), np.empty_like(like)

    def call(frame: Array, out: Array) -> Array:
        np.copyto(out, frame)
        return cv2.copyTo(_clipped(_scaled(frame, 4, lifted)), select(frame), out)

    return into(call)(like)


def wallis(size: int) -> Peer:
    def prepare(like: Array) -> Call:
        local, gaps, white = stats(size)(like), np.empty(like.shape, np.float32), white_of(like)

        def call(frame: Array, out: Array) -> Array:
            means, spread = local(frame)
            cv2.sqrt(cv2.max(spread, ((0.2 * white / 3) ** 2,) * 4, spread), spread)
            cv2.divide(cv2.subtract(frame, means, gaps, dtype=cv2.CV_32F), spread, gaps)
            return _clipped(cv2.addWeighted(gaps, 0.2 * white, means, 0.5, 0.25 * white, out, _DEPTHS[out.dtype]))

        return into(call)(like)

    return prepare


def guided(size: int, eps: float) -> Peer:
    """By box filters, which are faster than `cv2.ximgproc.guidedFilter`."""

    def prepare(like: Array) -> Call:
        local, (slope, spare) = stats(size)(like), np.empty((2, *like.shape), np.float32)

        def call(frame: Array, out: Array) -> Array:
            means, spread = local(frame)
            cv2.divide(spread, cv2.add(spread, (eps * white_of(like) ** 2,) * 4, spare), slope)
            cv2.subtract(means, cv2.multiply(slope, means, spare), spare)
            cv2.blur(slope, (size, size), spread, borderType=cv2.BORDER_REFLECT)
            cv2.blur(spare, (size, size), means, borderType=cv2.BORDER_REFLECT)
            return cv2.add(cv2.multiply(spread, frame, spare, dtype=cv2.CV_32F), means, out, dtype=_DEPTHS[out.dtype])

        return into(call)(like)

    return prepare


def homomorphic(like: Array) -> Call:
    """With a cutoff of 10."""
    down, across = (np.arange(length) / 2 * min(like.shape) / length for length in like.shape)
    gains = (1.2 - 0.7 * np.exp(-(down[:, None] ** 2 + across**2) / 100)).astype(np.float32)
    gains[0, 0] = 1
    table, logs, step = np.log1p(np.arange(256, dtype=np.float32)), np.empty_like(gains), white_of(like) / 255
    options = {"workers": 1 if like.size < 1e5 else gpuhist.backend_info().threads, "overwrite_x": True}

    def call(frame: Array, out: Array) -> Array:
        taken = cv2.LUT(frame, table, logs) if like.itemsize == 1 else cv2.log(_scaled(frame, 1 / step, logs, 1), logs)
        spectrum = scipy.fft.dctn(taken, **options)
        spectrum *= gains
        filtered = scipy.fft.idctn(spectrum, **options)
        cv2.exp(filtered, filtered)
        if like.itemsize == 1:
            return cv2.convertScaleAbs(filtered, out, beta=-1)
        return _clipped(_scaled(filtered, step, out, -step))

    return into(call)(like)


def median(size: int) -> Peer:
    return into(lambda frame, out: cv2.medianBlur(frame, size, out))
