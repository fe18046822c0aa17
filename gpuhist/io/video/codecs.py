"""Choosing an encoder that keeps the frames' size, depth and chroma layout, and setting it up."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import av
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange

from ...backends.threads import thread_count
from ..settings import WriteOptions
from . import hardware, pixels
from .display import Display
from .hdr import HLG, PQ
from .pyav import failure_of, find_codec
from .source import Source


class Choice(NamedTuple):
    codec: str
    format: str
    options: dict[str, str]
    #: Whether full range has to become limited.
    narrows: bool = False
    holds_captions: bool = False


_H26X = ("libx264", "libx264rgb", "libx265")
_CODECS = {
    "mp4": (*_H26X, "libvpx-vp9", "libsvtav1"),
    "mov": (*_H26X, "prores_ks"),
    "matroska": (*_H26X, "libvpx-vp9", "ffv1"),
    "webm": ("libvpx-vp9", "libsvtav1"),
    "avi": ("libx264", "libx264rgb", "ffv1"),
}
#: Each encoder's settings for a loss that cannot be seen; and below, for no loss.
_TRANSPARENT = {
    "libx264": {"crf": "16", "preset": "fast"},
    "libx264rgb": {"crf": "14", "preset": "fast"},
    "libx265": {"crf": "16", "preset": "fast"},
    "libvpx-vp9": {"crf": "15", "b": "0", "cpu-used": "4", "row-mt": "1"},
    "libvpx": {"crf": "6", "b": "100M"},
    "libsvtav1": {"crf": "14", "preset": "8"},
    "prores_ks": {"vendor": "apl0"},
    "ffv1": {"level": "3"},
    "mpeg4": {"qmin": "2", "qmax": "2", "b": "200M"},
    "mpeg2video": {"qmin": "2", "qmax": "2", "b": "200M"},
    "mjpeg": {"qmin": "2", "qmax": "2", "b": "200M"},
    **{f"{name}_nvenc": {"cq": "17", "preset": "p5", "b": "0"} for name in ("h264", "hevc", "av1")},
}
_LOSSLESS = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libx265": {"x265-params": "lossless=1"},
    "libvpx-vp9": {"lossless": "1"},
    "libsvtav1": {"svtav1-params": "lossless=1"},
    "h264_nvenc": {"tune": "lossless"},
    "hevc_nvenc": {"tune": "lossless"},
    **{name: {} for name in ("ffv1", "ffvhuff", "huffyuv", "utvideo", "magicyuv", "png", "qtrle", "rawvideo")},
}


def choose(container: Any, source: Source, frame: VideoFrame, quality: WriteOptions, notes: list[str]) -> Choice:
    """The first encoder that opens for this exact pixel format; failing that, the one that loses least."""
    kind, failure = container.format.name, ""
    names = [find_codec(quality.codec)] if quality.codec else _candidates(kind, source, frame, quality.lossless)
    if quality.hardware and not quality.codec:
        names = _on_hardware(container, source, frame, quality.lossless) + names
    if names[0] not in container.supported_codecs:
        raise ValueError(f"{kind} cannot hold {names[0]}; write .mkv, or choose another codec")
    if quality.lossless and names[0] not in _LOSSLESS:
        raise ValueError(f"{names[0]} has no lossless mode; drop --codec or --lossless")
    trials = sorted(_trials(names, kind, frame), key=lambda trial: trial[0])
    for (lost, changed, _), name, format in trials:
        if quality.lossless and (lost or changed):
            break
        trial = av.CodecContext.create(name, "w")
        # PyAV 18 passes over an option that the encoder lacks, and PyAV 19 warns. Here it gets a note instead.
        known = {option.name for option in (*trial.supported_options.generic, *trial.supported_options.private)}
        wanted = _options(name, kind, source, frame, quality)
        lacking = wanted.keys() - known
        options = {key: value for key, value in wanted.items() if key not in lacking}
        choice = Choice(name, format, options, holds_captions="a53cc" in options)
        if reason := failure_of(functools.partial(_open, choice, source, frame)):
            failure = reason
            continue
        if unused := [key for key in ("crf", "preset") if getattr(quality, key) is not None and key in lacking]:
            notes.append(f"{name} has no {' or '.join(unused)}, so that setting had no effect")
        if quality.hardware and name not in hardware.ENCODERS:
            why = "as --codec asks" if quality.codec else f"as the GPU has no encoder for these frames in {kind}"
            notes.append(f"{name} encoded on the CPU, {why}")
        if _loses_range(name, kind, frame, format):
            choice = choice._replace(narrows=True)
            notes.append(f"full range became limited range, as {name} in {kind} cannot declare it")
        if (lost or changed) and not (choice.narrows and format == frame.format.name.replace("yuvj", "yuv")):
            loses_alpha = pixels.has_alpha(frame.format) > pixels.has_alpha(VideoFormat(format))
            what = "its alpha" if loses_alpha else f"it, and a better encoder failed ({failure})" if failure else "it"
            notes.append(
                f"{frame.format.name} became {format}: {name} in {kind} cannot hold {what}; "
                ".mkv with --lossless keeps it"
            )
        return choice
    failure = failure or "it takes no such pixel format"
    if names[-1].endswith("_nvenc"):
        raise ValueError(
            f"{names[0]} cannot open ({failure}); "
            "it needs an NVIDIA GPU and driver, so drop --codec to encode on the CPU"
        )
    what = f"{frame.width} x {frame.height} {frame.format.name}{' without loss' if quality.lossless else ''}"
    raise ValueError(
        f"{' or '.join(names)} cannot encode {what} ({failure}); "
        "check --preset and --crf, or write .mkv with --lossless"
    )


def _open(choice: Choice, source: Source, frame: VideoFrame) -> None:
    configure(trial := av.CodecContext.create(choice.codec, "w"), choice, source, frame)
    trial.open()


def _loses_range(name: str, kind: str, frame: VideoFrame, format: str) -> bool:
    """Whether players would take full-range YUV for limited."""
    is_yuv = all(pixels.layout(each) not in ("rgb", "gray") for each in (frame.format, VideoFormat(format)))
    is_untagged = name.startswith("prores") or (
        kind == "avi" and not name.startswith((*_H26X, "mjpeg", "h264", "hevc"))
    )
    return is_yuv and is_untagged and pixels.is_full_range(frame)


def _candidates(kind: str, source: Source, frame: VideoFrame, lossless: bool) -> list[str]:
    names = list(_CODECS[kind])
    if lossless:
        if kind in ("matroska", "avi"):
            names.insert(0, "ffv1")
        elif kind != "webm":
            names.append("ffv1")
        return [name for name in names if name in _LOSSLESS]
    preferred = None
    if source.codec == "prores":
        preferred = "prores_ks"
    elif frame.color_trc in (PQ, HLG) or (source.codec == "hevc" and source.field_order < 2):
        preferred = "libx265"
    return sorted(names, key=lambda name: name != preferred)


def _on_hardware(container: Any, source: Source, frame: VideoFrame, lossless: bool) -> list[str]:
    """The NVENC encoders to try, in order.

    HEVC leads for deep video, since few players read H.264 of more than 8 bits.
    """
    names = [
        name for name in hardware.ENCODERS if name in container.supported_codecs and (name in _LOSSLESS or not lossless)
    ]
    wants_hevc = source.codec == "hevc" or pixels.depth(frame.format) > 8
    return [] if source.field_order > 1 else sorted(names, key=lambda name: wants_hevc and name != "hevc_nvenc")


def _trials(names: list[str], container: str, frame: VideoFrame) -> Iterator[tuple[tuple[int, int, int], str, str]]:
    """Each encoder's pixel formats, with what they lose, what else they change, and the encoder's rank."""
    wanted = frame.format
    bits, kind, alpha = pixels.depth(wanted), pixels.layout(wanted), pixels.has_alpha(wanted)
    across, down = wanted.chroma_width(4), wanted.chroma_height(4)
    for place, name in enumerate(names):
        formats = [format for format in av.Codec(name, "w").video_formats or [wanted] if format.components]
        # Of formats that are alike, the very same comes first, and then plain planar ones.
        for format in sorted(
            formats, key=lambda format: (format.name != wanted.name, not format.is_planar, "yuvj" in format.name)
        ):
            held, other = min(component.bits for component in format.components), pixels.layout(format)
            if (
                format.has_palette
                or "f" in format.name
                or ("yuvj" in format.name and name != "mjpeg" and format.name != wanted.name)
            ):
                continue
            # Few decoders read x265's alpha, and only Matroska has a place for VP9's.
            is_matroska = container in ("matroska", "webm")
            if pixels.has_alpha(format) and (name == "libx265" or (name.startswith("libvpx") and not is_matroska)):
                continue
            coarser = kind != "gray" and (
                other == "gray" or format.chroma_width(4) < across or format.chroma_height(4) < down
            )
            lost = 8 * (other == "gray" != kind) + 4 * (alpha > pixels.has_alpha(format)) + 2 * (held < bits) + coarser
            changed = (
                abs(held - bits)
                + (other != kind)
                + ((other == "rgb") != (kind == "rgb"))
                + (pixels.has_alpha(format) > alpha)
                + _loses_range(name, container, frame, format.name)
            )
            yield (lost, changed, place), name, format.name


def _options(name: str, kind: str, source: Source, frame: VideoFrame, quality: WriteOptions) -> dict[str, str]:
    options = _TRANSPARENT.get(name, {}) | {"a53cc": "1"}
    if quality.crf is not None:
        options["cq" if "cq" in options else "crf"] = f"{quality.crf:g}"
    if quality.preset is not None:
        options["preset"] = quality.preset
    if quality.lossless:
        options = {key: value for key, value in options.items() if key not in ("crf", "cq")} | _LOSSLESS[name]
    if kind == "avi":  # AVI stores no display order, so B-frames cannot be used
        options["bf"] = "0"
    if name == "ffv1" and min(frame.width, frame.height) < 16:
        options["level"] = "1"
    if source.field_order > 1 and name in ("libx264", "mpeg2video", "prores_ks"):
        options["flags"] = "+ildct+ilme"
    if source.geometry.siting and pixels.layout(frame.format) not in ("rgb", "gray", "444"):
        options["chroma_sample_location"] = source.geometry.siting
    extra = _light_levels(name, Display.of(frame, source.aspect, source.geometry, source.brightened))
    if name == "libx265":
        extra += ["log-level=none", f"pools={thread_count()}"]
    elif name in _H26X:  # x264's AVX-512 code reads stray memory, and would write another file on every run
        extra += ["cpu-independent=1"]
    if extra:
        key = {"libx265": "x265-params", "libsvtav1": "svtav1-params"}.get(name, "x264-params")
        options[key] = ":".join(filter(None, [options.get(key), *extra]))
    return options


def _keeps_light_levels(name: str) -> bool:
    return name in (*_H26X, "libsvtav1")


def _light_levels(name: str, display: Display) -> list[str]:
    """HDR's mastering display and content light level, in each encoder's syntax."""
    words = []
    if display.mastering and _keeps_light_levels(name):
        units: list[Any] = display.mastering_units()
        if name == "libsvtav1":
            units = [f"{unit / (50000 if place < 8 else 10000):.5f}" for place, unit in enumerate(units)]
        text = "G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*units)
        words.append(f"{'master' if name == 'libx265' else 'mastering'}-display={text}")
    if display.light and _keeps_light_levels(name):
        key = {"libx265": "max-cll", "libsvtav1": "content-light"}.get(name, "cll")
        words.append(f"{key}={display.light[0]},{display.light[1]}")
    return words


def configure(encoder: Any, choice: Choice, source: Source, frame: VideoFrame) -> None:
    """Give an encoder the size, timing and tags of the source."""
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, choice.format
    encoder.time_base, encoder.framerate = source.time_base, source.rate.limit_denominator(10000)
    if source.time_base.denominator > 65535 and choice.codec in ("mpeg4", "mpeg2video"):
        encoder.time_base = 1 / source.rate.limit_denominator(1001)
    rgb, to_rgb = pixels.is_rgb(frame.format), pixels.is_rgb(VideoFormat(choice.format))
    encoder.color_primaries, encoder.color_trc = frame.color_primaries, frame.color_trc
    encoder.colorspace = 0 if to_rgb else pixels.BT709 if rgb else frame.colorspace or pixels.UNSPECIFIED
    full = to_rgb or "yuvj" in choice.format or (pixels.is_full_range(frame) and not rgb and not choice.narrows)
    encoder.color_range = ColorRange.JPEG if full else ColorRange.MPEG if rgb or choice.narrows else frame.color_range
    encoder.field_order = source.field_order
    if source.aspect:
        encoder.sample_aspect_ratio = source.aspect
    encoder.thread_type, encoder.thread_count = "AUTO", thread_count() + (thread_count() > 1)
    encoder.options = dict(choice.options)
