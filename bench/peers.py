"""Each operation, the fastest way that we know to do it elsewhere, and the check that the two agree.

A peer is set up once for a frame's shape, with its buffers and tables, and only its call is timed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np
import pyvips
import scipy.fft
import skimage.exposure

import gpuhist
from gpuhist.core.arrays import Array

Call = Callable[[Array], Any]

pyvips.cache_set_max(0)  # else it would hand back the last result


class Work(NamedTuple):
    name: str
    levels: int
    ours: Call
    peer: str
    #: Makes the peer's call for frames like this one.
    theirs: Callable[[Array], Call]
    #: The largest difference that the two definitions allow, in levels.
    slack: float
    floor: float
    #: How colour is done: on "luma", or by "channels".
    color: str = "luma"

    def check(self, frame: Array, theirs: Call) -> None:
        error = np.abs(np.asarray(self.ours(frame), np.float64) - np.asarray(theirs(frame))).max()
        if not error <= self.slack:
            raise SystemExit(f"{self.name}: gpuhist and {self.peer} differ by {error}")


def _into(function: Callable[[Array, Array], Any]) -> Callable[[Array], Call]:
    def prepare(like: Array) -> Call:
        out = np.empty_like(like)
        return lambda frame: function(frame, out)

    return prepare


def _vips(function: Callable[[Any], Any]) -> Callable[[Array], Call]:
    def call(frame: Array) -> Array:
        image = pyvips.Image.new_from_memory(
            frame.data, frame.shape[1], frame.shape[0], frame[0, 0].size, "uchar" if frame.itemsize == 1 else "ushort"
        )
        return np.frombuffer(function(image).write_to_memory(), frame.dtype).reshape(frame.shape)

    return lambda like: call


def clahe_of(like: Array) -> Call:
    out, clahe = np.empty_like(like), cv2.createCLAHE(2.0, (8, 8))
    return lambda frame: clahe.apply(frame, out)


def _stats(size: int) -> Callable[[Array], Call]:
    def prepare(like: Array) -> Call:
        mean, squares, product = np.empty((3, *like.shape), np.float32)

        def call(frame: Array) -> tuple[Array, Array]:
            cv2.boxFilter(frame, cv2.CV_32F, (size, size), mean, borderType=cv2.BORDER_REFLECT)
            cv2.sqrBoxFilter(frame, cv2.CV_32F, (size, size), squares, borderType=cv2.BORDER_REFLECT)
            return mean, cv2.subtract(squares, cv2.multiply(mean, mean, product), squares)

        return call

    return prepare


def _guided(size: int, eps: float) -> Callable[[Array], Call]:
    """By box filters, which are faster than `cv2.ximgproc.guidedFilter`."""

    def prepare(like: Array) -> Call:
        stats, (slope, spare), out = _stats(size)(like), np.empty((2, *like.shape), np.float32), np.empty_like(like)

        def call(frame: Array) -> Array:
            mean, variance = stats(frame)
            cv2.divide(variance, cv2.add(variance, (eps * 255**2,) * 4, spare), slope)
            cv2.subtract(mean, cv2.multiply(slope, mean, spare), spare)
            cv2.blur(slope, (size, size), variance, borderType=cv2.BORDER_REFLECT)
            cv2.blur(spare, (size, size), mean, borderType=cv2.BORDER_REFLECT)
            return cv2.add(cv2.multiply(variance, frame, spare, dtype=cv2.CV_32F), mean, out, dtype=cv2.CV_8U)

        return call

    return prepare


def _homomorphic(like: Array) -> Call:
    down, across = (np.arange(length) / 2 * min(like.shape) / length for length in like.shape)
    gains = (1.2 - 0.7 * np.exp(-(down[:, None] ** 2 + across**2) / 100)).astype(np.float32)
    gains[0, 0] = 1
    table, options = (
        np.log1p(np.arange(256, dtype=np.float32)),
        {"workers": 1 if like.size < 1e5 else gpuhist.backend_info().threads, "overwrite_x": True},
    )

    def call(frame: Array) -> Array:
        spectrum = scipy.fft.dctn(cv2.LUT(frame, table), **options)
        spectrum *= gains
        logs = scipy.fft.idctn(spectrum, **options)
        return cv2.convertScaleAbs(cv2.exp(logs, logs), beta=-1)

    return call


def _match(like: Array) -> Call:
    """This peer does not round, and interpolates between the reference's levels."""
    return lambda frame: skimage.exposure.match_histograms(frame, REFERENCE, channel_axis=None)


def on_luma(prepare: Callable[[Array], Call], like: Array) -> Call:
    """A grey peer on the luma of RGB."""
    ycc, luma, out = np.empty_like(like), np.empty_like(like[..., 0]), np.empty_like(like)
    grey = prepare(luma)

    def call(frame: Array) -> Array:
        cv2.extractChannel(cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb, ycc), 0, luma)
        cv2.insertChannel(grey(luma).astype(like.dtype, copy=False), ycc, 0)
        return cv2.cvtColor(ycc, cv2.COLOR_YCrCb2RGB, out)

    return call


REFERENCE = (np.arange(128 * 128).reshape(128, 128) ** 2 * 256 // 128**4).astype(np.uint8)

WORKS = [
    Work("equalize, 8-bit", 256, lambda x: gpuhist.equalize(x, "opencv"), "OpenCV", _into(cv2.equalizeHist), 0, 1.8),
    Work("equalize, 16-bit", 65536, gpuhist.equalize, "libvips", _vips(lambda image: image.hist_equal()), 1, 3),
    Work("match, 8-bit", 256, lambda x: gpuhist.match(x, REFERENCE, color="luma"), "scikit-image", _match, 1, 10),
    Work("clahe, 8-bit", 256, gpuhist.clahe, "OpenCV", clahe_of, 1, 2.5),
    Work("clahe, 10-bit", 1024, lambda x: gpuhist.clahe(x, levels=1024), "OpenCV", clahe_of, 1.5, 3),
    Work("clahe, 16-bit", 65536, gpuhist.clahe, "OpenCV", clahe_of, 1.5, 3),
    *(
        Work(
            f"local_stats, {n}",
            256,
            lambda x, n=n: gpuhist.local_stats(x, n),
            "OpenCV",
            _stats(n),
            0.05,
            2.5,
            color="channels",
        )
        for n in (15, 63)
    ),
    *(
        Work(
            f"local_equalize, {n}",
            256,
            lambda x, n=n: gpuhist.local_equalize(x, n),
            "libvips",
            _vips(lambda image, n=n: image.hist_local(n, n)),
            1,
            floor,
        )
        for n, floor in [(15, 5), (63, 6)]
    ),
    *(
        Work(
            f"median, 8-bit, {n}",
            256,
            lambda x, n=n: gpuhist.median(x, n, "nearest"),
            "OpenCV",
            _into(lambda x, out, n=n: cv2.medianBlur(x, n, out)),
            0,
            floor,
            color="channels",
        )
        for n, floor in [(3, 1), (5, 1), (15, 1.5)]
    ),
    Work(
        "median, 10-bit, 15",
        1024,
        lambda x: gpuhist.median(x, 15, "nearest", levels=1024),
        "libvips",
        _vips(lambda image: image.median(15)),
        0,
        5,
        color="channels",
    ),
    Work(
        "guided_filter, 15",
        256,
        lambda x: gpuhist.guided_filter(x, 15, 0.01),
        "OpenCV",
        _guided(15, 0.01),
        1,
        2.5,
        "channels",
    ),
    Work("homomorphic", 256, lambda x: gpuhist.homomorphic(x, cutoff=10), "SciPy", _homomorphic, 1, 3),
]


def checked(work: Work, frame: Array) -> Call:
    """The peer's call for grey frames like this one, once the results agree."""
    theirs = work.theirs(frame)
    if work.name.startswith("clahe") and work.levels > 256:
        # OpenCV's deep CLAHE is not the picture of its 8-bit one, which is ours; so that is what is compared.
        shallow = np.rint(frame * (255 / (work.levels - 1))).astype(np.uint8)
        error = np.abs(work.ours(frame) * (255 / (work.levels - 1)) - clahe_of(shallow)(shallow)).mean()
        if not error < work.slack:
            raise SystemExit(f"{work.name}: the mean difference from 8 bits is {error}")
    elif work.name == "equalize, 16-bit":  # libvips equalizes up to the frame's own maximum
        work._replace(ours=lambda x: gpuhist.equalize(x, levels=int(x.max()) + 1)).check(frame, theirs)
    else:
        work.check(frame, theirs)
    return theirs
