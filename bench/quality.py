"""How near the default result comes to a reference picture, beside the automatic corrections of Pillow and OpenCV."""

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from PIL import Image, ImageOps
from skimage.color import deltaE_ciede2000, rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import gpuhist
from fit import sets
from fit.made import Maker
from gpuhist.base.arrays import Array

from . import pairs
from .content import Content
from .pairs import Pair
from .timing import table

#: The kind that fits each published set; and the makers of `fit.made` whose pairs stand for each kind.
KIND_OF = {"dark": "night", "haze": "fog", "real_haze": "fog", "underwater": "underwater", "white_balance": "faded"}
MAKERS = {
    "night": ("night_as_day",),
    "backlit": ("backlit",),
    "fog": ("fog",),
    "underwater": ("water",),
    "faded": ("faded", "cast"),
    "document": ("document",),
}
#: PSNR in dB, and SSIM, with the set left out of the fit. Besides, no set may come out worse than with Pillow.
FLOORS = {
    "dark": (18.5, 0.76),
    "dull": (21.5, 0.86),
    "exposure": (19, 0.86),
    "haze": (26.5, 0.96),
    "real_haze": (12.5, 0.45),
    "underwater": (20, 0.72),
}
KIND_FLOORS = {"white_balance": 24}
SATURATION_RANGE = (0.75, 1.3)
MOST_CLIP_CHANGE = 4
GOOD_CLIPS = ("ducks_720p_h264_aac.mp4", "landscape_1080p_422_10bit.mp4", "phone_hlg_10bit_rotated.mp4")


def _opencv(picture: Array) -> Array:
    lab = cv2.cvtColor(picture, cv2.COLOR_RGB2Lab)
    lab[..., 0] = cv2.createCLAHE(2.0, (8, 8)).apply(lab[..., 0])
    return cv2.cvtColor(lab, cv2.COLOR_Lab2RGB)


Method = Callable[[Array], Array]
METHODS: dict[str, Method] = {
    "Input": lambda picture: picture,
    "Pillow autocontrast": lambda picture: np.asarray(ImageOps.autocontrast(Image.fromarray(picture), 0.5)),
    "OpenCV CLAHE": _opencv,
    "gpuhist": gpuhist.auto_enhance,
}


def scores(results: Iterable[Pair]) -> Array:
    """The mean PSNR and SSIM."""
    options = {"channel_axis": 2, "gaussian_weights": True, "use_sample_covariance": False}
    return np.mean([(peak_signal_noise_ratio(*pair), structural_similarity(*pair, **options)) for pair in results], 0)


def saturation(picture: Array) -> float:
    return np.ptp(picture, axis=2).sum() / picture.max(axis=2).sum()


def color_change(before: Array, after: Array) -> float:
    return deltaE_ciede2000(rgb2lab(before), rgb2lab(after)).mean()


def _cast(picture: Array) -> float:
    return np.ptp(picture.mean(axis=(0, 1)))


def _burnt(picture: Array) -> float:
    return (picture.max(axis=2) >= 240).mean()


def _rise(pictures: list[Array], method: Method) -> float:
    """The most that the mean level rises from any of the darkened series to a darker one."""
    means = [
        np.mean([method(np.rint(each * 2 ** (-stops / 2.2)).astype(np.uint8)).mean() for each in pictures])
        for stops in range(7)
    ]
    return (means - np.minimum.accumulate(means)).max()


def _mean_of(figure: Callable[[Array, Array], float]) -> Callable[[list[Array], Method], float]:
    return lambda pictures, method: float(np.mean([figure(each, method(each)) for each in pictures]))


def _cast_left(pictures: list[Array], method: Method) -> float:
    """Of all their casts together. Some have next to none, so a mean of ratios would say little."""
    return sum(_cast(method(each)) for each in pictures) / sum(map(_cast, pictures))


class Bound(NamedTuple):
    """On pictures that have no reference, and that nothing was fitted on."""

    folder: str
    figure: Callable[[list[Array], Method], float]
    least: float
    most: float


BOUNDS = {
    "Good photographs: CIEDE2000 change": Bound("pairs/good", _mean_of(color_change), 0, 1.5),
    **{
        f"Good {name.replace('_', '-')} pictures: the same": Bound(
            f"pictures/good_{name}", _mean_of(color_change), 0, 4
        )
        for name in ("low_key", "high_key", "portrait", "product", "screen")
    },
    "Night: how many times brighter": Bound(
        "pictures/night", _mean_of(lambda old, new: new.mean() / old.mean()), 1.6, np.inf
    ),
    "Night: the added share with a channel at 240": Bound(
        "pictures/night", _mean_of(lambda old, new: _burnt(new) - _burnt(old)), -1, 0.02
    ),
    "Dives: the share of the cast that is left": Bound("pictures/dive", _cast_left, 0, 0.65),
    "Sandstorms: the same": Bound("pictures/sand", _cast_left, 0, 0.65),
    "Darkened by 0 to 6 stops: the most that the mean rises": Bound("pairs/good", _rise, 0, 8),
}


def made_pairs(shared: Path, makers: Iterable[str], count: int = 60) -> list[Pair]:
    """From photographs that were left out of the fit."""
    maker = Maker(sets.photographs(shared / "photos", left_out=True), 0)
    made = (getattr(maker, name)() for name in makers for _ in range(count))
    return [tuple(pairs.as_bytes(each * np.ones(3)) for each in pair) for pair in made]


def _verdict(floor: str, met: bool) -> str:
    return floor if met else f"{floor} MISSED"


def _score_row(row: Callable[..., None], name: str, given: list[Pair], kind: str | None) -> None:
    methods = [*METHODS.values(), *([functools.partial(gpuhist.auto_enhance, kind=kind)] if kind else [])]
    with sets.without(name):
        found = [scores((method(picture), reference) for picture, reference in given) for method in methods]
    cells = ["{:.1f}, {:.3f}".format(*each) for each in found]
    floors = [_verdict("{:g}, {:g}".format(*FLOORS[name]), all(found[3] >= FLOORS[name]))] if name in FLOORS else []
    floors += (
        [_verdict(f"{KIND_FLOORS[name]} as its kind", found[4][0] >= KIND_FLOORS[name])] if name in KIND_FLOORS else []
    )
    row(f"{name} ({len(given)})", *cells[:4], f"{kind}: {cells[4]}" if kind else "", "; ".join(floors))


def _run_on_shared(shared: Path, only: str) -> None:
    row = table("PSNR in dB, and SSIM, on pairs that were left out", "Pictures", *METHODS, "As its kind", "Floor")
    for name in (name for name in (*sets.FITTED, *sets.UNSEEN) if only in name):
        _score_row(row, name, pairs.published(shared / "pairs" / name), KIND_OF.get(name))
    for kind, makers in MAKERS.items():
        _score_row(row, f"made: {kind}", made_pairs(shared, makers), kind)

    row = table("With no reference", "Figure", *list(METHODS)[1:], "Bound")
    for name, (folder, figure, least, most) in BOUNDS.items():
        found = [figure(pairs.photographs(shared / folder), method) for method in list(METHODS.values())[1:]]
        row(name, *found, _verdict(f"at least {least}" if least > 0 else f"{most}", least <= found[-1] <= most))
    dark, (least, most) = pairs.published(shared / "pairs/dark"), SATURATION_RANGE
    with sets.without("dark"):
        found = [
            float(np.mean([saturation(method(each)) / saturation(goal) for each, goal in dark]))
            for method in list(METHODS.values())[1:]
        ]
    row(
        "Dark pairs: saturation, over the reference's",
        *found,
        _verdict(f"{least} to {most}", least <= found[-1] <= most),
    )


def run(content: Content, only: str) -> None:
    if content.pairs:
        _run_on_shared(content.pairs.parent, only)
    good = pairs.photographs(content.pairs and content.pairs / "good")
    row = table(
        "The same scores, on pairs made in other ways than for the fit", "Pictures", *METHODS, "As its kind", "Floor"
    )
    _score_row(row, "3 stops dark", list(pairs.underexposed(good, 3)), None)
    _score_row(row, "6 stops dark", list(pairs.underexposed(good, 6)), "night")
    _score_row(row, "thick haze", list(pairs.fogged(good)), "fog")

    clips = [path for name in GOOD_CLIPS for path in content.media.rglob(name)] if content.media else []
    row = table("The mean change of a good clip's RGB, in levels of 255", "Clip", "Change", "Bound") if clips else row
    for clip in clips:
        change = clip_change(clip)
        row(clip.name, change, _verdict(f"{MOST_CLIP_CHANGE}", change < MOST_CLIP_CHANGE))


def clip_change(clip: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        gpuhist.enhance_file(clip, output := Path(folder, "out.mkv"), lossless=True)
        with av.open(str(clip)) as before, av.open(str(output)) as after:
            frames = itertools.islice(zip(before.decode(video=0), after.decode(video=0), strict=True), 0, None, 5)
            pictures = ([frame.to_ndarray(format="rgb24") for frame in pair] for pair in frames)
            return float(np.mean([cv2.absdiff(*pair).mean() for pair in pictures]))
