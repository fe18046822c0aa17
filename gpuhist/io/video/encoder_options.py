"""The options that an encoder is given: our defaults, and what the user asks for."""

import re
from collections.abc import Sequence

import av
from av import VideoFormat, VideoFrame

from ...backends.threads import thread_count
from ...base import checks
from ..settings import WriteOptions
from . import hardware, pixels
from .display import Display
from .source import Source

H26X = ("libx264", "libx264rgb", "libx265")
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
    **{name: {"qmin": "2", "qmax": "2", "b": "200M"} for name in ("mpeg4", "mpeg2video", "mjpeg")},
    **{f"{name}_nvenc": {"cq": "17", "preset": "p5", "b": "0"} for name in ("h264", "hevc", "av1")},
}
LOSSLESS = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libx265": {"x265-params": "lossless=1"},
    "libvpx-vp9": {"lossless": "1"},
    "libsvtav1": {"svtav1-params": "lossless=1"},
    "h264_nvenc": {"tune": "lossless"},
    "hevc_nvenc": {"tune": "lossless"},
    **{name: {} for name in ("ffv1", "ffvhuff", "huffyuv", "utvideo", "magicyuv", "png", "qtrle", "rawvideo")},
}
#: x264's and x265's presets, each with the NVENC preset that stands for it.
_PRESETS = {
    "ultrafast": "p1", "superfast": "p2", "veryfast": "p3", "faster": "p4", "fast": "p5", "medium": "p5",
    "slow": "p6", "slower": "p7", "veryslow": "p7", "placebo": "p7",
}  # fmt: skip
_DNXHR = {"yuv422p": "dnxhr_hq", "yuv422p10le": "dnxhr_hqx"}
#: Our own option. FFmpeg's command takes it too, though no encoder lists it.
PIXEL_FORMAT = "pix_fmt"


def known_options(name: str) -> dict[str, list[str]]:
    """An encoder's options, each with the words that it takes, if it lists any."""
    options = av.CodecContext.create(name, "w").supported_options
    return {each.name: [choice.name for choice in each.choices] for each in (*options.generic, *options.private)}


def _presets_of(name: str) -> list[str]:
    """Empty for an encoder that has no list of presets."""
    if name in H26X:
        return [*_PRESETS, *map(str, range(len(_PRESETS)))]
    if name == "libsvtav1":
        return list(map(str, range(-1, 14)))
    own = known_options(name).get("preset", [])
    return [*_PRESETS, *(each for each in own if each not in _PRESETS)] if name.endswith("_nvenc") else own


def check_preset(name: str, preset: str | None) -> None:
    if preset is not None and (presets := _presets_of(name)) and preset not in presets:
        words = [each for each in presets if each[0].isalpha()] or presets
        raise ValueError(f"--preset is {preset!r}, which {name} lacks; choose one of {', '.join(words)}")


def check_options(names: Sequence[str], quality: WriteOptions) -> None:
    """Refuse an option that none of these encoders has."""
    who = names[0] if len(names) == 1 else "the encoder"
    known = {PIXEL_FORMAT, *(option for name in names for option in known_options(name))}
    for key in quality.encoder_options.keys() - known:
        near = checks.suggestion(key, known)
        cure = f"did you mean {near!r}?" if near else "'ffmpeg -h encoder=NAME' lists an encoder's options"
        raise ValueError(f"{who} has no option {key!r}; {cure}")
    if format := quality.encoder_options.get(PIXEL_FORMAT):
        held = dict.fromkeys(each.name for name in names for each in av.Codec(name, "w").video_formats or [])
        if format not in held:
            raise ValueError(f"pix_fmt is {format!r}, which {who} lacks; choose one of {', '.join(held)}")


def takes_bit_rate(name: str) -> bool:
    return LOSSLESS.get(name) != {} and not name.startswith(("prores", "dnxhd"))


def unused_settings(name: str, quality: WriteOptions) -> list[str]:
    """The user's settings that mean nothing to this encoder."""
    known = known_options(name)
    takes = {"crf": "crf" in known or "cq" in known, "preset": "preset" in known, "bitrate": takes_bit_rate(name)}
    return [key for key, is_taken in takes.items() if getattr(quality, key) is not None and not is_taken]


def options_for(
    name: str, format: str, kind: str, source: Source, frame: VideoFrame, quality: WriteOptions
) -> dict[str, str]:
    """For an encoder and its pixel format, in a kind of container."""
    options = _rate_control(name, quality) | {"a53cc": "1"}
    if quality.preset is not None:
        options["preset"] = _PRESETS.get(quality.preset, quality.preset) if name.endswith("_nvenc") else quality.preset
    if quality.hardware and name.endswith("_nvenc"):  # else it would try every GPU, and take the first
        options["gpu"] = str(hardware.device_number())
    if kind == "avi":  # AVI stores no display order, so B-frames cannot be used
        options["bf"] = "0"
    if name == "ffv1" and min(frame.width, frame.height) < 16:
        options["level"] = "1"
    if name == "dnxhd":  # DNxHD itself takes only a few sizes and rates
        options["profile"] = _DNXHR.get(format, "dnxhr_444")
    if source.field_order > 1 and name in ("libx264", "mpeg2video", "prores_ks"):
        options["flags"] = "+ildct+ilme"
    if source.geometry.siting and pixels.layout(VideoFormat(format)) not in ("rgb", "gray", "444"):
        options["chroma_sample_location"] = source.geometry.siting
    extra = _light_levels(name, Display.of(frame, source.aspect, source.geometry, source.brightened))
    if name == "libx265":  # its info would put the number of threads into the header, which segments must share
        extra += ["log-level=none", f"pools={thread_count()}", "info=0"]
    elif name in H26X:  # x264's AVX-512 code reads stray memory, and would write another file on every run
        extra += ["cpu-independent=1"]
    if extra:
        key = {"libx265": "x265-params", "libsvtav1": "svtav1-params"}.get(name, "x264-params")
        options[key] = ":".join(filter(None, [options.get(key), *extra]))
    for key, value in quality.encoder_options.items():
        if key in options and key.endswith("-params"):
            value = f"{options[key]}:{value}"
        elif key in options and key == "flags":
            value = f"{options[key]}{value if value.startswith(('+', '-')) else f'+{value}'}"
        options[key] = value
    # PyAV 18 passes over an option that the encoder lacks, and PyAV 19 warns.
    known = known_options(name)
    return {key: value for key, value in options.items() if key in known}


def _rate_control(name: str, quality: WriteOptions) -> dict[str, str]:
    options = dict(_TRANSPARENT.get(name, {}))
    if quality.lossless or quality.bitrate or {"b", "qp"} & quality.encoder_options.keys():
        options = {key: value for key, value in options.items() if key not in ("crf", "cq", "qmin", "qmax")}
    if quality.lossless:
        return options | LOSSLESS[name]
    if quality.bitrate:
        options["b"] = str(quality.bitrate)
    if quality.crf is not None and not name.endswith("_nvenc"):
        options["crf"] = f"{quality.crf:g}"
    elif quality.crf is not None and quality.crf >= 1:
        options["cq"] = f"{min(quality.crf, 63 if name == 'av1_nvenc' else 51):g}"  # x264 stops there too
    elif quality.crf is not None:  # NVENC takes a quality of 0 for "automatic"
        options |= {"cq": "0", "rc": "constqp", "qp": "0"}
    return options


def complaint_in(log: str) -> str | None:
    """FFmpeg only warns of a bad entry in an option such as x264-params, and goes on without it."""
    found = re.search(r"(Error parsing option|Unknown option|Invalid value for).*", log)
    return found[0].rstrip(". ") if found else None


def _light_levels(name: str, display: Display) -> list[str]:
    """HDR's mastering display and content light level, in each encoder's syntax."""
    if name not in (*H26X, "libsvtav1"):
        return []
    words = []
    if display.mastering:
        units: Sequence[object] = display.mastering_units()
        if name == "libsvtav1":
            units = [f"{unit / (50000 if at < 8 else 10000):.5f}" for at, unit in enumerate(display.mastering_units())]
        text = "G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*units)
        words.append(f"{'master' if name == 'libx265' else 'mastering'}-display={text}")
    if display.light:
        key = {"libx265": "max-cll", "libsvtav1": "content-light"}.get(name, "cll")
        words.append(f"{key}={display.light[0]},{display.light[1]}")
    return words
