"""How near the default result comes to a reference picture, beside the automatic corrections of Pillow and OpenCV."""

import itertools
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image, ImageOps
from skimage.color import deltaE_ciede2000, rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import gpuhist
from gpuhist.base.arrays import Array

from . import pairs
from .content import Content
from .pairs import Pair
from .timing import table

#: PSNR in dB, and SSIM.
FLOORS = {
    "dark": (18.5, 0.76),
    "dull": (20.5, 0.86),
    "exposure": (19, 0.86),
    "haze": (24.5, 0.95),
    "underwater": (20, 0.72),
}
MOST_COLOR_CHANGE = 1.5
SATURATION_RANGE = (0.75, 1.3)
MOST_CLIP_CHANGE = 4
GOOD_CLIPS = ("ducks_720p_h264_aac.mp4", "landscape_1080p_422_10bit.mp4", "phone_hlg_10bit_rotated.mp4")


def _opencv(picture: Array) -> Array:
    lab = cv2.cvtColor(picture, cv2.COLOR_RGB2Lab)
    lab[..., 0] = cv2.createCLAHE(2.0, (8, 8)).apply(lab[..., 0])
    return cv2.cvtColor(lab, cv2.COLOR_Lab2RGB)


METHODS: dict[str, Callable[[Array], Array]] = {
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


def _verdict(floor: str, met: bool) -> str:
    return floor if met else f"{floor} MISSED"


def run(content: Content, only: str) -> None:
    folder = content.pairs
    good = pairs.photographs(folder and folder / "good")
    sets = {name: pairs.published(folder / name) for name in FLOORS if only in name} if folder else {}
    sets["made: 3 stops dark"] = list(pairs.underexposed(good, 3))
    sets["made: 6 stops dark"] = list(pairs.underexposed(good, 6))
    sets["made: thick haze"] = list(pairs.fogged(good))
    row = table("PSNR in dB, and SSIM, against the reference", "Pictures", *METHODS, "Floor")
    for name, given in sets.items():
        found = [scores((method(picture), reference) for picture, reference in given) for method in METHODS.values()]
        floor = _verdict("{:g}, {:g}".format(*FLOORS[name]), all(found[-1] >= FLOORS[name])) if name in FLOORS else ""
        row(f"{name} ({len(given)})", *("{:.1f}, {:.3f}".format(*each) for each in found), floor)

    row = table("Colour", "Figure", *METHODS, "Bound")
    changes = [float(np.mean([color_change(each, method(each)) for each in good])) for method in METHODS.values()]
    row(
        "CIEDE2000 change of good pictures",
        *changes,
        _verdict(f"{MOST_COLOR_CHANGE}", changes[-1] <= MOST_COLOR_CHANGE),
    )
    dark, (least, most) = sets.get("dark", sets["made: 6 stops dark"]), SATURATION_RANGE
    shares = [
        float(np.mean([saturation(method(each)) / saturation(goal) for each, goal in dark]))
        for method in METHODS.values()
    ]
    row(
        "Saturation of dark ones, over the reference's",
        *shares,
        _verdict(f"{least} to {most}", least <= shares[-1] <= most),
    )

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
