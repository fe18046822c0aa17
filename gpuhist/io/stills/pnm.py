"""PBM, PGM and PPM. Other readers rescale to 8 or 16 bits; this keeps the file's own maximum."""

import mmap
import re
from pathlib import Path

import numpy as np

from ...base.scale import code_type
from ..formats import check_size
from .model import Page, Still

_FIELD = rb"(?:\s|#[^\r\n]*+)++(\d+)"
_HEADER = re.compile(rb"\s*P(?:([14])" + _FIELD * 2 + rb"|([2356])" + _FIELD * 3 + rb")\s")


def read(path: Path, max_pixels: int) -> Still:
    pages, at, is_whole = [], 0, True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while header := _HEADER.match(data, at):
            kind, width, height, white = [*(int(field) for field in header.groups() if field), 1][:4]
            check_size(width, height, max_pixels)
            if not 0 < white < 65536:
                raise ValueError(f"its maximum value is {white}")
            shape, at = (height, width, 3 if kind in (3, 6) else 1), header.end()
            count = height * width * shape[2]
            if kind < 4:
                text, at = re.sub(rb"#[^\r\n]*", b"", data[at:]), len(data)
                words = re.findall(rb"\S" if kind == 1 else rb"\S+", text)
                if stray := next((word for word in words[:count] if not word.isdigit() or len(word) > 9), None):
                    raise ValueError(f"it holds {stray[:20].decode('ascii', 'replace')!r} where a level is due")
                values, is_whole = np.array(list(map(int, words[:count]))), len(words) <= count
            else:
                size = height * -(-width // 8) if kind == 4 else count * (1 + (white > 255))
                if at + size > len(data):
                    raise ValueError("the file is cut short")
                values, at = np.frombuffer(data[at : at + size], ">u2" if white > 255 else "u1"), at + size
                values = np.unpackbits(values.reshape(height, -1), axis=1, count=width) if kind == 4 else values
            if values.size < count or values.max() > white:
                raise ValueError(
                    "the file is cut short"
                    if values.size < count
                    else f"it holds {values.max()}, above its maximum of {white}"
                )
            values = values.astype(code_type(white + 1)).reshape(shape)
            pages.append(Page(1 - values if kind in (1, 4) else values, white))
        is_whole &= not data[at:].strip()
    if not pages:
        raise ValueError("its header is damaged")
    return Still(
        "pnm", pages, notes=[] if is_whole else [f"what follows page {len(pages)} is no whole page, and was left out"]
    )


def write(still: Still, path: Path) -> None:
    with path.open("wb") as file:
        for page in still.pages:
            height, width, channels = page.samples.shape
            if page.own == ".pbm":
                file.write(f"P4\n{width} {height}\n".encode() + np.packbits(1 - page.samples[..., 0], axis=1).tobytes())
            else:
                file.write(f"P{5 if channels == 1 else 6}\n{width} {height}\n{page.white}\n".encode())
                file.write(page.samples.astype(">u2" if page.samples.itemsize > 1 else "u1").tobytes())
