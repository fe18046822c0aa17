"""Automatic enhancement."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..backends import Backend
from ..backends.portable.auto import decided_looks, looks_of
from ..backends.portable.chroma import LumaChroma
from ..base import checks
from ..base.arrays import Array, to_host
from ..base.scale import MAX_LEVELS, Scale
from ..base.types import AllKeywords
from ..core import color
from ..core.chunks import as_samples, check_frames, valid_samples, working_values
from ..core.frames import Frames
from ..core.plane import Chunk, Plane, Smoother
from ..core.stage import Reads, Stage
from ..core.video import ChromaPlanes
from ..rules.auto.records import Look, Options
from .registry import image_operation, run

#: Integers of more levels may fill only a part of their scale. Its ends are taken past a few hot or dead pixels.
_DEEP_LEVELS = 1024
_ENDS = (1e-5, 1 - 1e-5)
_ANY_GAIN = 1e9
#: A stack of measurements is mostly empty space. Bending it up to a middle mean would burn out the full slices.
_MOST_STACK_BEND = 1.5


class _Subject(NamedTuple):
    """Frames as the primitives take them."""

    chunk: Chunk
    picture: LumaChroma
    counted: Array | None
    #: The least and largest code of each frame, for deep data.
    ends: Array | None = None

    def looks(self, options: Options, denoise: float | None) -> tuple[Array, Array]:
        backend, frames, is_pooled = self.chunk.backend, self.chunk.frames, self.chunk.is_pooled
        is_measurement = frames.colors != 3 and frames.scale.levels > 256 and not frames.video

        def as_one_curve(look: Look) -> None:
            look.veil = look.detail = look.backlight = 0.0
            look.bend = min(look.bend, _MOST_STACK_BEND) if is_measurement else look.bend

        if denoise is None:
            denoise = 0.0 if is_measurement or is_pooled else 1.0
        options = replace(options, denoise=denoise, deep_top=0.0 if self.ends is None else frames.scale.levels - 1.0)
        given = self.picture, self.counted, self.ends, options
        looks, samples = backend.decide_looks(*given)
        if is_pooled:
            frame_totals = self.chunk.pooled(lambda: backend.sum_frames(*given)[0])
            looks = backend.put(decided_looks(to_host(frame_totals), self.ends, options, as_one_curve))
        return looks, samples


def _is_deep(scale: Scale) -> bool:
    return not scale.floating and scale.levels > _DEEP_LEVELS


def _ends(plane: Plane, together: int = 1) -> Array | None:
    """Those of each run of `together` planes, if the data is deep."""
    if not _is_deep(plane.scale):
        return None
    counts = plane.pooled_histogram()
    counts = counts if together == 1 else counts.reshape(-1, together, plane.scale.levels).sum(axis=1)
    return plane.backend.percentiles(counts, _ENDS)


def _grey_subject(plane: Plane) -> _Subject:
    """HDR is taken as it is displayed."""
    chunk, video = plane.chunk, plane.chunk.frames.video
    if video is None or video.displayed is None:
        return _Subject(chunk, LumaChroma(plane.codes(), plane.scale.levels), plane.counted(), _ends(plane))
    table = plane.backend.constant(video.displayed)
    return _Subject(chunk, LumaChroma(plane.backend.xp.take(table, plane.codes()), MAX_LEVELS), plane.counted())


def _color_subject(chunk: Chunk, pixels: Array) -> _Subject:
    """From RGB, or from the luma of YUV frames."""
    backend, scale = chunk.backend, chunk.frames.scale
    if chunk.chroma:
        luma = Plane(chunk, pixels[..., 0])
        picture = LumaChroma(luma.codes(), scale.levels, chunk.chroma.values, chunk.chroma.coding)
        return _Subject(chunk, picture, luma.counted(), _ends(luma))
    picture = backend.to_luma_chroma(pixels, scale, chunk.frames.bgr)
    counted = Plane(chunk, backend.luma(pixels, False) if chunk.has_nan else picture.luma).counted()
    if not _is_deep(scale):
        return _Subject(chunk, picture, counted)
    if counted is None and not chunk.pool and pixels.shape[3] == 3 and (samples := as_samples(pixels)) is not None:
        return _Subject(chunk, picture, counted, _ends(Plane(chunk, samples[..., 0])))
    return _Subject(chunk, picture, counted, _ends(color.extract(chunk, pixels, "channels", 3), 3))


def _auto_enhance(
    strength: float, max_gain: float | None, denoise: float | None, dehaze: float, balance: float
) -> Stage:
    options = Options(
        strength=checks.number("strength", strength, 0, 2),
        max_gain=_ANY_GAIN if max_gain is None else checks.number("max_gain", max_gain, 1),
        dehaze=checks.number("dehaze", dehaze, 0, 2),
        balance=checks.number("balance", balance, 0, 2),
    )
    amount = None if denoise is None else checks.number("denoise", denoise, 0, 4)

    def enhance(subject: _Subject, smoother: Smoother, luma: Array | None, chroma: Array | None = None) -> LumaChroma:
        backend, picture = subject.chunk.backend, subject.picture
        looks, samples = subject.looks(options, amount)
        luma = backend.empty(picture.luma.shape, picture.luma.dtype) if luma is None else luma
        out = picture._replace(luma=luma, chroma=chroma)
        backend.apply_looks(picture, smoother.smooth(looks), samples, out)
        return out

    def apply(plane: Plane) -> Plane:
        video = plane.chunk.frames.video
        if video is None or video.displayed is None:
            return plane.with_codes(enhance(_grey_subject(plane), plane.smoother, plane.new_codes()).luma)
        halfway = (video.displayed[:-1].astype(np.float64) + video.displayed[1:]) / 2
        nearest = plane.backend.constant(np.searchsorted(halfway, np.arange(MAX_LEVELS)).astype(plane.scale.work))
        return plane.with_codes(
            plane.backend.xp.take(nearest, enhance(_grey_subject(plane), plane.smoother, None).luma)
        )

    def in_color(chunk: Chunk, pixels: Array, smoother: Smoother, out: Array | None) -> Array:
        backend, subject = chunk.backend, _color_subject(chunk, pixels)
        out = backend.empty_like(pixels) if out is None else out
        if chunk.chroma:
            chunk.chroma.values = enhance(subject, smoother, out[..., 0], chunk.chroma.new_values()).chroma
        else:
            new = enhance(subject, smoother, None, backend.empty((len(pixels), 2, *pixels.shape[1:3]), np.uint16))
            backend.from_luma_chroma(pixels, subject.picture, new, chunk.frames.scale, chunk.frames.bgr, out)
        return out

    return Stage(
        apply,
        Reads.FRAME,
        color="gain",
        table_size=MAX_LEVELS,
        in_color=in_color,
        sums=lambda scale: 1 + _is_deep(scale),
    )


@image_operation(_auto_enhance, color="gain")
def auto_enhance(
    image: Any,
    strength: float = 1.0,
    *,
    max_gain: float | None = None,
    denoise: float | None = None,
    dehaze: float = 1.0,
    balance: float = 1.0,
    **shared: Unpack[AllKeywords],
) -> Array:
    """Correct exposure, haze and casts, and leave a good picture alone.

    It lifts dark and backlit pictures with their colour and without their noise. It uses no trained model.

    Parameters
    ----------
    image
    strength : float, default 1
        From 0, which changes nothing, to 2. Above 1, even a good picture gets more contrast.
    max_gain : float or None, default None
        About the most that a level is multiplied by. None is what the picture can bear: at most 48, and 4 where a codec
        has crushed its blacks.
    denoise : float or None, default None
        From 0 to 4: how much of the noise that the gain brings up is removed. None is 1; but 0 for grey images of more
        than 8 bits, which are often measurements, and with `pool`.
    dehaze : float, default 1
        From 0 to 2: how much of a local veil of haze or fog is removed.
    balance : float, default 1
        From 0 to 2: how much of an underwater cast is removed.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    Histograms of luma and of the least and largest channel set a black point, a gain with a soft shoulder, and a bend
    toward a middle mean. A guided filter [1]_ on a coarse grid then lifts shadows and detail, and the least channel's
    local statistics give the veil [2]_. Chroma follows the gain, and stays in gamut with its hue. Noise is removed by
    local statistics [3]_. Deep integers that fill under a quarter of their scale are first stretched to all of it.
    With `pool`, the result is one curve for all frames, with no local corrections.

    References
    ----------
    .. [1] K. He, J. Sun and X. Tang, "Guided image filtering", IEEE PAMI 35, 2013.
    .. [2] K. He, J. Sun and X. Tang, "Single image haze removal using dark channel prior", IEEE PAMI 33, 2011.
    .. [3] J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics", IEEE PAMI 2, 1980.

    Examples
    --------
    >>> dark = np.arange(40, dtype=np.uint8)[None].repeat(30, axis=0)
    >>> int(auto_enhance(dark).max()) > 200
    True
    """
    return run(image, _auto_enhance(strength, max_gain, denoise, dehaze, balance), shared)


def default_looks(backend: Backend, frames: Frames) -> list[Look]:
    """What `auto_enhance` would do to each of a few frames on the host."""
    video, has_nan = frames.video, check_frames(backend, frames, frames.colors, needs_scale=True)
    chroma, part = None, slice(0, frames.count)
    if video and video.coding and video.displayed is None:
        chroma = ChromaPlanes(backend.put(video.chroma), video.coding, None)
    chunk = Chunk(backend, frames, part, None, has_nan, chroma=chroma, valid=valid_samples(backend, frames, part))
    pixels = working_values(chunk, backend.put(frames.pixels), frames.colors)
    if chroma or (frames.colors == 3 and not (video and video.displayed is not None)):
        subject = _color_subject(chunk, pixels)
    else:
        subject = _grey_subject(
            color.extract(chunk, pixels, "luma" if frames.colors == 3 else "channels", frames.colors)
        )
    return looks_of(subject.looks(Options(max_gain=_ANY_GAIN), None)[0])
