"""HEIC, through pillow-heif. The decoder joins the tiles, and turns the picture upright."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from ..formats import check_size
from .model import Page, Still, unless_srgb, white_of, with_channels
from .pillow import metadata_for_pillow

_QUALITY = 80
_LOSSLESS = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}


def read(path: Path, max_pixels: int) -> Still:
    file = pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_size(file.size[0], file.size[1], max_pixels)
    samples, info = with_channels(np.array(file)), file.info
    pillow_heif.set_orientation(info)
    page = Page(samples, white_of(samples, info["bit_depth"]), "premultiplied" if file.premultiplied_alpha else "plain")
    still = Still("heic", [page], info.get("icc_profile"), xmp=info.get("xmp"), lossy=True)
    still.own = {"chroma": info["chroma"]} if info.get("chroma") in (422, 444) else None
    still.exif = (info.get("exif") or b"").removeprefix(b"Exif\0\0") or None
    if tags := info.get("nclx_profile"):
        still.color_tags = unless_srgb(tags["color_primaries"], tags["transfer_characteristics"])
    if len(file) > 1 or info.get("depth_images") or info.get("aux"):
        still.notes.append("only the main picture was kept, not the others, depth or gain maps stored with it")
    return still


def write(still: Still, path: Path) -> None:
    page, (height, width, channels) = still.pages[0], still.pages[0].samples.shape
    samples, mode = page.samples, ("L", "LA", "RGB", "RGBA")[channels - 1]
    options: dict[str, Any] = metadata_for_pillow(still) | (
        {"quality": _QUALITY, **(still.own or {})} if still.lossy else _LOSSLESS
    )
    if still.color_tags:
        options |= {"color_primaries": still.color_tags[0], "transfer_characteristics": still.color_tags[1]}
    if samples.itemsize > 1:  # it takes 16 bits, and keeps the upper 10
        samples, mode = samples << 6, f"{mode};16"
    pillow_heif.encode(mode, (width, height), samples.tobytes(), data := io.BytesIO(), **options)
    path.write_bytes(data.getvalue())
