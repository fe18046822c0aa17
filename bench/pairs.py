"""Degraded pictures with their references: published pairs from a folder, and pairs made from good photographs."""

import io
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from PIL import Image

from gpuhist.base.arrays import Array

Pair = tuple[Array, Array]
LONGEST_SIDE = 640


def read(path: Path, size: tuple[int, int] | None = None) -> Array:
    """8-bit RGB of this width and height, or shrunk to fit."""
    with Image.open(path) as stored:
        image = stored.convert("RGB")
    shrink = min(LONGEST_SIDE / max(image.size), 1)
    size = size or (round(image.width * shrink), round(image.height * shrink))
    return np.asarray(image.resize(size, Image.Resampling.LANCZOS))


def published(folder: Path) -> list[Pair]:
    """From `input` and `reference`, whose files have the same stems."""
    references = {path.stem: path for path in (folder / "reference").iterdir()}
    inputs = [(read(path), references[path.stem]) for path in sorted((folder / "input").iterdir())]
    return [(picture, read(reference, picture.shape[1::-1])) for picture, reference in inputs]


def photographs(folder: Path | None) -> list[Array]:
    if folder:
        return [read(path) for path in sorted(folder.iterdir())]
    return [getattr(skimage.data, name)() for name in ("astronaut", "coffee", "chelsea")]


def as_bytes(levels: Array) -> Array:
    return np.rint(255 * levels.clip(0, 1)).astype(np.uint8)


def underexposed(pictures: list[Array], stops: float) -> Iterator[Pair]:
    """Less light, with shot noise, and then JPEG."""
    rng, electrons = np.random.default_rng(0), 8000
    for picture in pictures:
        light = rng.poisson((picture / 255) ** 2.2 * electrons / 2**stops) / electrons
        stored = io.BytesIO()
        Image.fromarray(as_bytes(light ** (1 / 2.2))).save(stored, "JPEG", quality=90)
        yield np.asarray(Image.open(stored)), picture


def fogged(pictures: list[Array]) -> Iterator[Pair]:
    """f t + A (1 - t), with a smooth transmission t from 0.3 to 0.7."""
    rng = np.random.default_rng(0)
    for picture in pictures:
        clear = cv2.resize(rng.uniform(0.3, 0.7, (2, 3)), picture.shape[1::-1])[..., None]
        yield as_bytes(picture / 255 * clear + rng.uniform(0.75, 0.9) * (1 - clear)), picture
