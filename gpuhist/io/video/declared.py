"""All that a video declares besides its samples, so that a finished file can be compared with its source."""

import collections
from collections.abc import Iterable
from typing import Any

from av import VideoFrame
from av.stream import Disposition

from . import fields, pixels
from .display import Display
from .hdr import PQ, Hdr
from .source import Source
from .tracks import lasting_tags

#: Each fact's name, as a note gives it, with a value to compare. Notes quote only values that are text.
Facts = dict[str, object]
DYNAMIC_HDR = {"DOVI_METADATA", "DOVI_RPU_BUFFER", "DYNAMIC_HDR_PLUS", "DYNAMIC_HDR_VIVID"}
CAPTIONS = "A53_CC"
#: A frame's side data that only describes its old encoding, or that is compared by its value, or has a note of its own.
_PASSED_OVER = {
    *DYNAMIC_HDR, CAPTIONS, "PANSCAN", "SEI_UNREGISTERED", "FILM_GRAIN_PARAMS", "VIDEO_ENC_PARAMS", "GOP_TIMECODE",
    "VIEW_ID", "DISPLAYMATRIX", "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "ICC_PROFILE", "SPHERICAL",
}  # fmt: skip
_SIDE_DATA_NAMES = {"STEREO3D": "stereo layout", "AFD": "active format", "S12M_TIMECODE": "timecode of each frame"}
#: Tags that a muxer writes of itself, or that a demuxer makes of other facts; and tags that go by two names.
_OWN_TAGS = {"handler_name", "vendor_id", "stereo_mode", "language", "isvbr", "aspectratiox", "aspectratioy"}
_SYNONYMS = {"name": "title", "date": "creation_time", "location-eng": "location"}


def facts_of(source: Source, frame: VideoFrame, tracks: Iterable[Any] = ()) -> Facts:
    """Collect what a video declares, from its first frame and from the given other tracks."""
    display, geometry = Display.of(frame, source.aspect, source.geometry), source.geometry
    kind, orientation = pixels.layout(frame.format), pixels.orientation(frame)
    facts: Facts = {
        "size": f"{frame.width} x {frame.height}",
        "alpha": pixels.has_alpha(frame.format),
        "colour range": "full" if pixels.is_full_range(frame) else "limited",
        "colour matrix": kind not in ("rgb", "gray") and _tag(frame.colorspace),
        "colour primaries": _tag(frame.color_primaries),
        "transfer function": _tag(frame.color_trc),
        "chroma siting": _siting(geometry.siting, kind),
        "pixel aspect ratio": f"{float(source.aspect or 1):.3g}",
        "scan": fields.name_of(source.field_order),
        "rotation": orientation > 1 and orientation,
        "crop": any(geometry.crop) and geometry.crop,
        "spherical mapping": bool(geometry.projection),
        "HDR mastering display": display.mastering and display.mastering_units(),
        "HDR light level": display.light and display.light[0],
        "ICC profile": display.profile,
    }
    for name in {entry.name for entry in frame.side_data} - _PASSED_OVER:
        facts[_SIDE_DATA_NAMES.get(name, name.lower().replace("_", " "))] = True
    facts["stereo layout"] = bool(geometry.stereo) or facts.get("stereo layout")
    if source.container:
        facts |= _container_facts(source, list(tracks))
    return {name: value for name, value in facts.items() if value}


def _tag(number: int) -> int:
    return 0 if number in (pixels.UNSPECIFIED, 3) else int(number)


def _siting(siting: str | None, kind: str) -> str | None:
    """Where none is declared, players take the left. With no subsampling down the frame, only the side matters."""
    if kind in ("rgb", "gray", "444"):
        return None
    return siting or "left" if kind == "420" else "center" if siting in ("center", "top") else "left"


def _container_facts(source: Source, tracks: list[Any]) -> Facts:
    covers = [track for track in tracks if track.disposition & Disposition.attached_pic]
    facts: Facts = {"chapters": bool(source.container.chapters()), "cover art": len(covers)}
    counts = collections.Counter[str]()
    for track in [source.stream, *(track for track in tracks if track.type in ("audio", "subtitle"))]:
        counts[track.type] += 1
        name = "the picture" if track is source.stream else f"{track.type} track {counts[track.type]}"
        facts[f"language of {name}"] = track.language not in (None, "und")
        facts[f"forced flag of {name}"] = bool(track.disposition & Disposition.forced)
        if track is not source.stream:
            facts[f"title of {name}"] = "title" in _tag_names(track)
    return facts | dict.fromkeys(
        (f"tag {name}" for name in sorted(_tag_names(source.container) | _tag_names(source.stream))), True
    )


def _tag_names(owner: Any) -> set[str]:
    names = {key.lower() for key, value in lasting_tags(owner).items() if value.strip()} - _OWN_TAGS
    return {_SYNONYMS.get(name, name) for name in names}


def differences(old: Facts, new: Facts, where: str) -> list[str]:
    """Notes on each fact of `old` that `new` lacks or has changed."""
    lost = [name for name in old if name not in new]
    tags = [name.removeprefix("tag ") for name in lost if name.startswith("tag ")]
    lost = [name for name in lost if not name.startswith("tag ")]
    if tags:
        lost.append(f"tags {', '.join(tags)}")
    notes = [f"{where} did not keep the {'; the '.join(lost)}"] if lost else []
    for name in (name for name in old if name in new and new[name] != old[name]):
        values = f" from {old[name]} to {new[name]}" if isinstance(old[name], str) else ""
        notes.append(f"{where} changed the {name}{values}")
    return notes


def beyond(source: Source, frame: VideoFrame, held: Iterable[str], where: str) -> list[str]:
    """Notes for an output that has no header to read back, and holds only these facts.

    What players assume is no loss.
    """
    facts, assumed = facts_of(source, frame), {"pixel aspect ratio": "1", "scan": "progressive"}
    assumed_tags = dict.fromkeys(("colour matrix", "colour primaries", "transfer function"), pixels.BT709)
    facts |= {"closed captions": True} if frame.side_data.get(CAPTIONS) else {}
    kept = {
        name: facts[name]
        for name in facts
        if name in ("size", *held) or (assumed | assumed_tags).get(name) == facts[name]
    }
    return differences(facts, kept, where)


def lost_in_arrays(source: Source, frame: VideoFrame) -> list[str]:
    """Notes on what a program must know of the frames, and cannot tell from their arrays."""
    notes = []
    if hdr := Hdr.of(frame):
        notes.append(f"the video is HDR, and the images hold its {'PQ' if hdr.transfer == PQ else 'HLG'} signal")
    if source.aspect not in (None, 1) and not source.is_squeezed:
        notes.append(f"the video's pixels are not square: each is shown {float(source.aspect or 1):.3g} times as wide")
    if source.field_order > 1:
        notes.append("the video is interlaced, so each image holds two fields; deinterlace=True mends that")
    return notes
