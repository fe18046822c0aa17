"""Choosing an encoder that keeps the frames' size, depth and chroma layout, and setting it up."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import av
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange

from ...backends.threads import thread_count
from ..settings import WriteOptions
from . import hardware, pixels
from .encoder_options import (
    H26X,
    LOSSLESS,
    PIXEL_FORMAT,
    check_options,
    check_preset,
    complaint_in,
    options_for,
    unused_settings,
)
from .hdr import HLG, PQ
from .pyav import failure_of, failure_of_once, find_codec, logged
from .source import Source
from .timing import Timing


class Choice(NamedTuple):
    codec: str
    format: str
    options: dict[str, str]
    timing: Timing
    #: Whether full range has to become limited.
    narrows: bool
    #: Whether the pixel format differs from the frames'; and why a better encoder failed, if one did.
    changes: bool = False
    failure: str | None = None

    @property
    def holds_captions(self) -> bool:
        return "a53cc" in self.options


_CODECS = {
    "mp4": (*H26X, "libvpx-vp9", "libsvtav1"),
    "mov": (*H26X, "prores_ks"),
    "matroska": (*H26X, "libvpx-vp9", "ffv1"),
    "webm": ("libvpx-vp9", "libsvtav1"),
    "avi": ("libx264", "libx264rgb", "ffv1"),
}
#: The pixel formats in which browsers, phones and televisions decode each codec.
_WIDELY_PLAYED = {"h264": ("yuv420p", "yuvj420p"), "hevc": ("yuv420p", "yuvj420p", "yuv420p10le")}
#: What FFmpeg says where one NVENC codec or format is lacking, so that another is worth a try.
_LACKS_FEATURE = re.compile("not supported|exceeds|required NVENC features")


def check_settings(quality: WriteOptions) -> None:
    """Refuse what no encoder that could be chosen would take, whatever the video."""
    usual = [*dict.fromkeys(name for names in _CODECS.values() for name in names)]
    usual += hardware.ENCODERS if quality.hardware else []
    check_options([find_codec(quality.codec)] if quality.codec else usual, quality)


def choose(container: Any, source: Source, frame: VideoFrame, quality: WriteOptions, notes: list[str]) -> Choice:
    """The first encoder that opens for this exact pixel format; failing that, the one that loses least.

    It is chosen without the user's settings, so that a wrong one is an error, and never a change of codec.
    """
    kind = container.format.name
    names = [find_codec(quality.codec)] if quality.codec else _candidates(kind, source, frame, quality.lossless)
    if names[0] not in container.supported_codecs:
        other = ".mov" if kind == "matroska" or names[0] == "dnxhd" else ".mkv"
        raise ValueError(f"{kind} cannot hold {names[0]}; write {other}, or choose another codec")
    if quality.lossless and names[0] not in LOSSLESS:
        raise ValueError(f"{names[0]} has no lossless mode; drop --codec or --lossless")
    format_only = {key: value for key, value in quality.encoder_options.items() if key == PIXEL_FORMAT}
    plain = replace(quality, crf=None, preset=None, bitrate=None, encoder_options=format_only)
    choice, why_not = None, "as --codec asks"
    if quality.hardware and not quality.codec:
        choice, why_not = _on_hardware(container, source, frame, plain)
    if choice is None and not quality.codec:
        choice = _first_that_opens(names, kind, source, frame, plain)
    if choice is None or plain != quality:
        name, failure = (choice.codec, choice.failure) if choice else (names[0], None)
        check_preset(name, quality.preset)
        check_options([name], quality)
        choice = _first_that_opens([name], kind, source, frame, quality)
        choice = choice._replace(failure=choice.failure or failure)
    if quality.hardware and choice.codec not in hardware.ENCODERS:
        notes.append(f"{choice.codec} encoded on the CPU, {why_not}")
    notes += _notes_on(choice, kind, source, frame, quality)
    return choice


def _choice_of(name: str, format: str, kind: str, source: Source, frame: VideoFrame, quality: WriteOptions) -> Choice:
    options, timing = options_for(name, format, kind, source, frame, quality), Timing(source, frame, kind, name)
    return Choice(name, format, options, timing, narrows=_loses_range(name, kind, frame, format))


def _failure_of(choice: Choice, source: Source, frame: VideoFrame, quality: WriteOptions) -> str | None:
    """Why an encoder does not open. NVENC makes a CUDA context as it tries, unless it is given a frame in ours."""
    if choice.codec not in hardware.ENCODERS:
        return failure_of(functools.partial(_open, choice, source, frame))
    if not (quality.hardware and _fits_surface(choice.format, frame)):
        return failure_of_once(functools.partial(_open, choice, source, frame))
    trial: Any = av.CodecContext.create(choice.codec, "w")
    configure(trial, choice, source, frame)
    surface = hardware.blank(frame.width, frame.height, hardware.SURFACES[pixels.depth(VideoFormat(choice.format))])
    trial.pix_fmt, surface.pts = "cuda", 0
    return failure_of_once(lambda: (trial.encode(surface), trial.encode(None)))


def _fits_surface(format: str, frame: VideoFrame) -> bool:
    return format in ("yuv420p", *hardware.SURFACES.values()) and not (frame.width % 2 or frame.height % 2)


def _first_that_opens(names: list[str], kind: str, source: Source, frame: VideoFrame, quality: WriteOptions) -> Choice:
    failures: dict[str, str] = {}
    wanted = quality.encoder_options.get(PIXEL_FORMAT)
    for (lost, changed, _), name, format in sorted(_trials(names, kind, frame), key=lambda trial: trial[0]):
        if quality.lossless and (lost or changed):
            break
        if wanted not in (None, format):
            continue
        choice = _choice_of(name, format, kind, source, frame, quality)
        trial = functools.partial(_open, choice, source, frame)
        if reason := _failure_of(choice, source, frame, quality):
            failures.setdefault(name, reason)
            if name in hardware.ENCODERS and not _LACKS_FEATURE.search(reason):
                break
        elif any(key.endswith("-params") for key in quality.encoder_options) and (bad := complaint_in(logged(trial))):
            raise ValueError(f"{name} does not take an entry of --encoder-option ({bad})")
        else:
            failure = next((reason for other, reason in failures.items() if other != name), None)
            return choice._replace(changes=bool(lost or changed), failure=failure)
    failure = next(iter(failures.values()), "it takes no such pixel format")
    if names[-1].endswith("_nvenc"):
        raise ValueError(
            f"{names[0]} cannot open ({failure}); "
            "it needs an NVIDIA GPU and driver, so drop --codec to encode on the CPU"
        )
    what = f"{frame.width} x {frame.height} {wanted or frame.format.name}{' without loss' if quality.lossless else ''}"
    raise ValueError(
        f"{' or '.join(names)} cannot encode {what} ({failure}); "
        "check --crf and --encoder-option, or write .mkv with --lossless"
    )


def _notes_on(choice: Choice, kind: str, source: Source, frame: VideoFrame, quality: WriteOptions) -> Iterator[str]:
    name, format, old = choice.codec, choice.format, frame.format.name
    if unused := unused_settings(name, quality):
        yield f"{name} has no {' or '.join(unused)}, so that setting had no effect"
    if choice.narrows:
        yield f"full range became limited range, as {name} in {kind} cannot declare it"
    if choice.changes and PIXEL_FORMAT in quality.encoder_options:
        yield f"{old} became {format}, as --encoder-option asks"
    elif choice.changes and not (choice.narrows and format == old.replace("yuvj", "yuv")):
        what = f"it, and a better encoder failed ({choice.failure})" if choice.failure else "it"
        if pixels.has_alpha(frame.format) > pixels.has_alpha(VideoFormat(format)):
            what = "its alpha"
        yield f"{old} became {format}: {name} in {kind} cannot hold {what}; .mkv with --lossless keeps it"
    codec = av.Codec(name, "w").canonical_name
    is_rare = format not in _WIDELY_PLAYED.get(codec, (format,))
    is_as_it_was = (source.codec, old) == (codec, format)
    if is_rare and kind in ("mp4", "mov") and not (is_as_it_was or quality.lossless):
        yield f"common players may refuse {codec} of {format}; --encoder-option pix_fmt=yuv420p is what they all play"


def _open(choice: Choice, source: Source, frame: VideoFrame) -> None:
    configure(trial := av.CodecContext.create(choice.codec, "w"), choice, source, frame)
    trial.open()


def _loses_range(name: str, kind: str, frame: VideoFrame, format: str) -> bool:
    """Whether players would take full-range YUV for limited."""
    is_yuv = all(pixels.layout(each) not in ("rgb", "gray") for each in (frame.format, VideoFormat(format)))
    is_untagged = name.startswith("prores") or (kind == "avi" and not name.startswith((*H26X, "mjpeg", "h264", "hevc")))
    return is_yuv and is_untagged and pixels.is_full_range(frame)


def _candidates(kind: str, source: Source, frame: VideoFrame, lossless: bool) -> list[str]:
    names = list(_CODECS[kind])
    if lossless:
        if kind in ("matroska", "avi"):
            names.insert(0, "ffv1")
        elif kind != "webm":
            names.append("ffv1")
        return [name for name in names if name in LOSSLESS]
    preferred = None
    if source.codec == "prores":
        preferred = "prores_ks"
    elif frame.color_trc in (PQ, HLG) or (source.codec == "hevc" and source.field_order < 2):
        preferred = "libx265"
    return sorted(names, key=lambda name: name != preferred)


def _on_hardware(container: Any, source: Source, frame: VideoFrame, quality: WriteOptions) -> tuple[Choice | None, str]:
    """The first NVENC encoder that takes the frames as they are; or else why there is none.

    HEVC leads for deep video, since few players read H.264 of more than 8 bits.
    """
    kind, why_not = container.format.name, ""
    names = [name for name in hardware.ENCODERS if name in container.supported_codecs]
    names = [name for name in names if (name in LOSSLESS or not quality.lossless) and source.field_order < 2]
    if source.codec == "hevc" or pixels.depth(frame.format) > 8:
        names.sort(key=lambda name: name != "hevc_nvenc")
    wanted, formats = quality.encoder_options.get(PIXEL_FORMAT), dict[str, tuple[str, bool]]()
    for (lost, changed, _), name, format in _trials(names, kind, frame):
        if format == wanted or not (wanted or lost or changed):
            formats.setdefault(name, (format, bool(lost or changed)))
    for name, (format, changes) in formats.items():
        choice = _choice_of(name, format, kind, source, frame, quality)._replace(changes=changes)
        if not (reason := _failure_of(choice, source, frame, quality)):
            return choice, ""
        if re.search("incompatible client key|out of memory", reason):
            reason += "; its sessions may all be in use"
        why_not = why_not or f"as {name} did not open ({reason})"
        if not (_LACKS_FEATURE.search(reason) and _fits_surface(format, frame)):
            break
    return None, why_not or f"as the GPU has no encoder for these frames in {kind}"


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


def configure(encoder: Any, choice: Choice, source: Source, frame: VideoFrame) -> None:
    """Give an encoder the size, timing and tags of the source."""
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, choice.format
    encoder.time_base, encoder.framerate = choice.timing.unit, source.rate.limit_denominator(10000)
    if choice.codec.startswith(("mpeg1", "mpeg2")):  # an average rate may not be one of theirs
        encoder.framerate = 1 / choice.timing.unit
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
