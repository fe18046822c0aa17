"""The 8-bit formats, through Pillow: JPEG, BMP, WebP and GIF."""

import importlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from ...base.arrays import Array
from ...base.forking import delaying_fork
from ..formats import check_size, still_format
from . import gif_animation
from .model import Page, Still, indexed, with_channels
from .parts import can_be_copied, jpeg_segments
from .webp_animation import animation

_PLUGINS = {"jpeg": "Jpeg", "bmp": "Bmp", "webp": "WebP", "gif": "Gif"}
_QUALITY = 95
_RUNS_OF_4_BITS = 2


def _plugin(name: str) -> Any:
    return importlib.import_module(f"PIL.{_PLUGINS[name]}ImagePlugin")


def read(path: Path, max_pixels: int) -> Still:
    name = still_format(path) or ""
    with path.open("rb") as file:
        start = file.read(30)
        # Pillow allocates the canvas of these two as it opens them, so their size is checked first.
        if name == "gif":
            check_size(int.from_bytes(start[6:8], "little"), int.from_bytes(start[8:10], "little"), max_pixels)
        elif name == "webp" and start[12:16] == b"VP8X":
            check_size(
                int.from_bytes(start[24:27], "little") + 1, int.from_bytes(start[27:30], "little") + 1, max_pixels
            )
        file.seek(0)
        # Opened by its plugin, a file meets our limit on size rather than Pillow's.
        image = getattr(_plugin(name), f"{_PLUGINS[name]}ImageFile")(file)
        check_size(image.width, image.height, max_pixels)
        info = dict(image.info)
        still = Still(name, [], info.get("icc_profile"), xmp=info.get("xmp"), palette=image.mode == "P")
        still.exif = info.get("exif", b"").removeprefix(b"Exif\0\0") or None
        still.dpi = (
            (float(info["dpi"][0]), float(info["dpi"][1])) if all(dots > 0 for dots in info.get("dpi", [0])) else None
        )
        still.plays = info.get("loop", 0) if name != "gif" or info.get("loop") == 0 else info.get("loop", 0) + 1
        still.own = {"comment": info["comment"]} if info.get("comment") else {}
        if name == "jpeg":
            still.own |= {
                "subsampling": max(_plugin(name).get_sampling(image), 0),
                "progressive": "progressive" in info,
            }
            segments = list(jpeg_segments(path.read_bytes()))
            copied = (each for each in segments if can_be_copied(*each))
            still.own["extra"] = b"".join(
                bytes([255, kind]) + (len(data) + 2).to_bytes(2) + data for kind, data in copied
            )
            # A motion clip is found from the file's end, so it may move. Further pictures are found from its start.
            if segments and segments[-1][0] == 0xD9 and "mp" not in info and b"hdrgm:" not in (still.xmp or b""):
                still.own["trailer"] = segments[-1][1]
            if "mp" in info:
                still.notes.append(
                    "only the main picture was kept, not the previews, depth or gain maps stored with it"
                )
        if name == "bmp" and (info.get("compression") == _RUNS_OF_4_BITS or _is_misread(image, start)):
            image, still.palette = _by_ffmpeg(path), True
        if name == "gif" and image.is_animated:
            frames = gif_animation.frames_of(path.read_bytes(), image.mode == "L", max_pixels)
        else:
            frames = [(_pixels(frame), frame.info.get("duration")) for frame in ImageSequence.Iterator(image)]
    still.lossy = name == "jpeg" or (name == "webp" and b"VP8L" not in path.read_bytes())
    if len({pixels.shape[2] for pixels, _ in frames}) > 1:
        frames = [(np.asarray(image_of(pixels).convert("RGBA")), duration) for pixels, duration in frames]
    kind, white = "cmyk" if image.mode == "CMYK" else "plain", 1 if image.mode == "1" else 255
    still.pages = [
        Page(pixels, white, kind, float(duration or 0) if len(frames) > 1 else None) for pixels, duration in frames
    ]
    return still


def _is_misread(image: Image.Image, header: bytes) -> bool:
    """Pillow takes a BMP whose palette is black and white, or a grey ramp, to have 1 or 8 bits a pixel."""
    bits = header[24 if header[14] == 12 else 28]
    return {"1": 1, "L": 8}.get(image.mode, bits) != bits


def _by_ffmpeg(path: Path) -> Image.Image:
    """Before version 13, Pillow loses its place in a 4-bit BMP after a run of odd length."""
    with delaying_fork():
        import av

    (frame,) = av.CodecContext.create("bmp", "r").decode(av.Packet(path.read_bytes()))
    indices, palette = frame.to_ndarray()
    return Image.fromarray(palette[indices, 1:])  # the palette is ARGB


def _pixels(frame: Image.Image) -> Array:
    if frame.mode == "P" or "transparency" in frame.info:
        frame = frame.convert("RGBA" if frame.has_transparency_data else "RGB")
    pixels = np.asarray(frame)
    return with_channels(np.minimum(pixels.view(np.uint8), 1) if frame.mode == "1" else pixels)


def image_of(pixels: Array, mode: str | None = None) -> Image.Image:
    mode = mode or ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1]
    return Image.frombytes(mode, (pixels.shape[1], pixels.shape[0]), pixels.tobytes())


def _with_palette(indices: Array, colors: Array) -> Image.Image:
    image = image_of(indices, "P")
    image.putpalette(colors.tobytes())
    return image


def _encoded(image: Image.Image, format: str, options: dict[str, Any]) -> bytes:
    """The file's bytes, for us to write: when Pillow writes to a full disk, it may not raise an error."""
    image.save(data := io.BytesIO(), format.upper(), **options)
    return data.getvalue()


def metadata_for_pillow(still: Still) -> dict[str, Any]:
    tags = {
        "icc_profile": still.icc,
        "exif": still.exif and b"Exif\0\0" + still.exif,
        "xmp": still.xmp,
        "dpi": still.dpi,
    }
    return {key: value for key, value in tags.items() if value}


def _options(still: Still) -> dict[str, Any]:
    options = metadata_for_pillow(still)
    if still.format == "jpeg":
        options |= {"quality": _QUALITY, "subsampling": 0} | (still.own or {})
    elif still.format == "webp":
        options |= {"quality": _QUALITY if still.lossy else 50, "lossless": not still.lossy, "exact": True}
    return options


def write(still: Still, path: Path) -> None:
    _plugin(still.format)
    if still.format == "gif" or len(still.pages) > 1:
        made = Animation(still, is_moving=len(still.pages) > 1)
        for page in still.pages:
            made.add(page)
        path.write_bytes(made.joined())
        return
    page, options = still.pages[0], _options(still)
    image = image_of(page.samples, "CMYK" if page.kind == "cmyk" else None)
    if still.format != "bmp":
        trailer = options.pop("trailer", b"")
        path.write_bytes(_encoded(image, still.format, options) + trailer)
        return
    if page.white == 1:
        image = Image.fromarray(page.samples[..., 0] > 0)
    elif page.samples.shape[2] in (2, 4):
        import imagecodecs  # Pillow's header for 32 bits does not declare the alpha

        dots = [round(dots / 0.0254) for dots in still.dpi or (96, 96)]
        path.write_bytes(imagecodecs.bmp_encode(np.asarray(image.convert("RGBA")), ppm=dots[0]))
        return
    elif still.palette and page.samples.shape[2] == 3:
        if found := indexed(page.samples):
            spare = np.zeros((max(3 - len(found[1]), 0), 3), np.uint8)  # see `_is_misread`
            image = _with_palette(found[0], np.vstack([found[1], spare]))
        else:
            still.notes.append("the result has more than 256 colours, so it has no palette")
    path.write_bytes(_encoded(image, still.format, options))


class Animation:
    """A GIF or an animated WebP, frame by frame. Pillow's own writers would merge frames that have become alike."""

    def __init__(self, still: Still, is_moving: bool = True) -> None:
        """`still` supplies the tags and the first page. Notes are added to it."""
        self.still, self._is_moving = still, is_moving
        self._blocks: list[bytes] = []
        self._durations: list[int] = []
        _plugin(still.format)

    def add(self, page: Page) -> None:
        self._durations.append(100 if page.duration is None else round(page.duration))
        if self.still.format == "gif":
            self._add_to_gif(page, self._durations[-1])
        else:
            self._blocks.append(_encoded(image_of(page.samples), "webp", _options(self.still)))

    def joined(self) -> bytes:
        if self.still.format == "gif":
            return b"".join(self._blocks) + b";"
        return animation(self.still, self._blocks, self._durations)

    def _add_to_gif(self, page: Page, duration: int) -> None:
        """Each frame has its own palette."""
        still, gif, blocks = self.still, _plugin("gif"), self._blocks
        pixels = np.asarray(image_of(page.samples).convert("RGBA"))
        clear = pixels[..., 3] < 128
        if not np.isin(pixels[..., 3], (0, 255)).all():
            still.notes.append("GIF has no partial transparency, so each pixel became clear or opaque")
        colors = np.where(clear[..., None], pixels[np.unravel_index(clear.argmin(), clear.shape)][:3], pixels[..., :3])
        found, room = indexed(colors), 256 - int(page.has_alpha)
        if found is None or len(found[1]) > 256 - int(clear.any()):
            still.notes.append("the colours were reduced to GIF's 256")
            reduced = image_of(colors).quantize(room)
            found = np.asarray(reduced), np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:room]
        spare = min(len(found[1]), 255)
        frame = _with_palette(np.where(clear, np.uint8(spare), found[0]), np.vstack([found[1], found[1][:1]])[:256])
        if not blocks:
            plays = {} if still.plays == 1 or not self._is_moving else {"loop": max(still.plays - 1, 0)}
            frame.info["version"] = b"89a"
            blocks += gif.getheader(frame.copy(), info=plays | (still.own or {}))[0]
        # Some decoders clear a frame to an opaque colour, unless it names a clear one.
        extras = {"transparency": spare} if page.has_alpha and len(found[1]) < 256 else {}
        blocks += gif.getdata(frame, duration=duration, disposal=2, include_color_table=True, **extras)
