"""Examples to fit to: the survey of a picture, and a few of its pixels with what they should become."""

import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from bench import pairs
from gpuhist.backends.portable.auto import survey
from gpuhist.backends.portable.auto.survey import CELL_SAMPLES, GRID_ACROSS, GRID_DOWN
from gpuhist.base.arrays import Array
from gpuhist.rules.auto.records import Look

from . import sets
from .made import LUMA, Maker, cropped, grey

#: The pixels of an example. The last `LIGHTS` are among its lightest, and the `DARKS` before them among its darkest.
PIXELS, LIGHTS, DARKS = 40, 4, 4
#: Grey pictures have no cast, so these makers make none.
_ALWAYS_COLORED = ("sand", "water", "cast")


class Examples(NamedTuple):
    """Each has the examples on its first axis."""

    #: Of shape (examples, 2, histograms, slices): of the picture, and of the same with an overlay.
    slices: Array
    #: Of shape (examples, 4, 3, pixels): the level, its target, and the mean and deviation of its neighbourhood.
    pixels: Array
    #: How many levels the picture has.
    levels: Array


def _slices_of(picture: Array, levels: int) -> Array:
    """The grain is enough that no black counts as crushed, and too little to limit the gain."""
    samples = np.full((survey.SAMPLE_VALUES, GRID_DOWN, GRID_ACROSS), 0.15 / levels, np.float32)
    samples[:3] = picture.clip(0, 1).transpose(2, 0, 1)
    return survey.slices_of(survey.counts_of(samples, survey.cells_of(samples), None, Look()))


def _example(maker: Maker, picture: Array, target: Array, noise: float, levels: int = 256) -> tuple[Array, Array, int]:
    """The pixels have no noise and no overlay, which only the survey sees. A sample is the mean of four."""
    rng, steps = maker.rng, 4 * (levels - 1)
    seen = np.rint((picture + rng.standard_normal((GRID_DOWN, GRID_ACROSS, 1), np.float32) * noise) * steps) / steps
    slices = np.stack([_slices_of(seen, levels), _slices_of(maker.with_overlay(seen), levels)])

    order, few = np.argsort((picture @ LUMA).ravel()), GRID_DOWN * GRID_ACROSS // 12
    darks, lights = order[rng.integers(few, size=DARKS)], order[-1 - rng.integers(few, size=LIGHTS)]
    places = np.concatenate([rng.integers(len(order), size=PIXELS - DARKS - LIGHTS), darks, lights])
    mean, square = (cv2.blur(each, (7 * CELL_SAMPLES,) * 2) for each in (picture, picture * picture))
    values = np.stack([each.reshape(-1, 3)[places].T for each in (picture, target, mean, square)])
    values[3] = np.sqrt(np.maximum(values[3] - values[2] ** 2, 0))
    return slices, values, levels


def _joined(examples: Iterable[tuple[Array, Array, int]]) -> Examples:
    return Examples(*(np.array(column, np.float32) for column in zip(*examples, strict=True)))


def made(photos: list[Path], name: str, count: int, seed: int) -> Examples:
    maker = Maker(photos, seed)

    def one() -> tuple[Array, Array, int]:
        pair = getattr(maker, name)()
        if name not in _ALWAYS_COLORED and maker.chance(0.6 if name == "sky" else 0.12):
            pair = (grey(each) for each in pair)
        picture, target = (np.broadcast_to(each, (GRID_DOWN, GRID_ACROSS, 3)).astype(np.float32) for each in pair)
        if name == "sky":  # deep data
            return _example(maker, picture, target, maker.between(0, 0.02) * np.median(picture), 65536)
        return _example(maker, picture, target, maker.between(0, 0.008, 2))

    return _joined(one() for _ in range(count))


def real(folder: Path, count: int, seed: int) -> Examples:
    """Crops of a published set, a little lighter or darker, and a little tinted."""
    maker, given = Maker([], seed), pairs.published(folder)

    def one(index: int) -> tuple[Array, Array, int]:
        picture, target = cropped(maker.rng, *given[index % len(given)], least=0.6)
        return _example(maker, (picture * maker.between(0.88, 1.08) * maker.tint(0.02)).clip(0, 1), target, 0)

    return _joined(map(one, range(count)))


def of_source(folder: Path, name: str, count: int) -> Examples:
    """`name` is a method of `Maker`, or "real" and the name of a published set."""
    seed = zlib.crc32(name.encode())
    if name.startswith("real "):
        return real(folder / "pairs" / name.removeprefix("real "), count, seed)
    return made(sets.photographs(folder / "photos", left_out=False), name, count, seed)
