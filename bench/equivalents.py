"""How far each operation lies from its equivalent in another library, on scikit-image's sample photographs."""

import warnings
from collections.abc import Callable

import cv2
import numpy as np
import skimage
from PIL import Image, ImageOps
from scipy import ndimage
from skimage import exposure, filters, morphology

import gpuhist
from gpuhist.base.arrays import Array

from . import peers
from .content import Content
from .timing import table

_GREY, _COLOR = ("camera", "moon", "coins", "page", "brick", "text"), ("coffee", "astronaut", "chelsea", "retina")
_FULL, _BOX = "stretch:percentiles=0..100", np.ones((15, 15), np.uint8)
Call = Callable[[Array], Array]


def _deep(picture: Array) -> Array:
    """Ten bits, in uint16."""
    return cv2.blur(picture * np.uint16(4), (2, 2))


def _stretched_clahe(picture: Array) -> Array:
    return gpuhist.Pipeline([_FULL, "clahe:clip_limit=2.56", _FULL])(picture)


#: Ours, and theirs, in levels of 255.
GREY: dict[str, tuple[Call, Call]] = {
    "histogram, calcHist": (gpuhist.histogram, lambda x: cv2.calcHist([x], [0], None, [256], [0, 256]).ravel()),
    "equalize opencv, equalizeHist": (lambda x: gpuhist.equalize(x, "opencv"), cv2.equalizeHist),
    "equalize, equalize_hist": (gpuhist.equalize, lambda x: exposure.equalize_hist(x) * 255),
    "match, match_histograms": (
        lambda x: gpuhist.match(x, skimage.data.clock()),
        lambda x: exposure.match_histograms(x, skimage.data.clock()),
    ),
    "clahe opencv, createCLAHE": (lambda x: gpuhist.clahe(x, method="opencv"), cv2.createCLAHE(2).apply),
    "clahe, createCLAHE": (gpuhist.clahe, cv2.createCLAHE(2).apply),
    "clahe between stretches, equalize_adapthist": (_stretched_clahe, lambda x: exposure.equalize_adapthist(x) * 255),
    "the same of 10 bits": (
        lambda x: _stretched_clahe(_deep(x)) / 257,
        lambda x: exposure.equalize_adapthist(_deep(x)) * 255,
    ),
    "local_equalize, rank.equalize": (
        lambda x: gpuhist.local_equalize(x, 15),
        lambda x: filters.rank.equalize(x, _BOX),
    ),
    "local_mean, boxFilter": (
        lambda x: gpuhist.local_mean(x, 15, "mirror"),
        lambda x: cv2.boxFilter(x, cv2.CV_32F, (15, 15)),
    ),
    "local_mean, rank.mean": (lambda x: gpuhist.local_mean(x, 15), lambda x: filters.rank.mean(x, _BOX)),
    "median, medianBlur": (lambda x: gpuhist.median(x, 5, "nearest"), lambda x: cv2.medianBlur(x, 5)),
    "median, filters.median": (
        lambda x: gpuhist.median(x, 9, "nearest", footprint="disk"),
        lambda x: filters.median(x, morphology.disk(4)),
    ),
    "local_percentile, erode": (lambda x: gpuhist.local_percentile(x, 15, 0), lambda x: cv2.erode(x, _BOX)),
    "local_percentile, percentile_filter": (
        lambda x: gpuhist.local_percentile(x, 7, 30),
        lambda x: ndimage.percentile_filter(x, 30, 7),
    ),
    "sharpen, blur and addWeighted": (gpuhist.sharpen, lambda x: peers.sharpen(x)(x)),
    "gamma, adjust_gamma": (lambda x: gpuhist.gamma(x, 0.6), lambda x: exposure.adjust_gamma(x, 0.6)),
    "sigmoid, adjust_sigmoid": (gpuhist.sigmoid, exposure.adjust_sigmoid),
    "curve, adjust_log": (lambda x: gpuhist.curve(x, lambda f: np.log2(1 + f)), exposure.adjust_log),
    "stretch, normalize": (gpuhist.Pipeline(_FULL), lambda x: cv2.normalize(x, None, 0, 255, cv2.NORM_MINMAX)),
    "stretch, rescale_intensity": (gpuhist.Pipeline(_FULL), exposure.rescale_intensity),
    "pseudocolor, applyColorMap": (
        gpuhist.pseudocolor,
        lambda x: cv2.applyColorMap(x, cv2.COLORMAP_VIRIDIS)[..., ::-1],
    ),
}
COLOR: dict[str, tuple[Call, Call]] = {
    "equalize pillow, ImageOps.equalize": (
        lambda x: gpuhist.equalize(x, "pillow", color="channels"),
        lambda x: np.asarray(ImageOps.equalize(Image.fromarray(x))),
    ),
    "clahe opencv lab, createCLAHE on L": (
        lambda x: gpuhist.clahe(x, method="opencv", color="lab"),
        lambda x: peers.clahe_on_lab(x)(x),
    ),
}


def run(content: Content, only: str) -> None:
    row = table("Differences, in levels of 255", "Ours, theirs", "Mean, of the worst picture", "Largest")
    for names, pairs in (_GREY, GREY), (_COLOR, COLOR):
        pictures = [getattr(skimage.data, name)().copy() for name in names]
        for label, (ours, theirs) in (item for item in pairs.items() if only in item[0]):
            with warnings.catch_warnings(action="ignore"):
                gaps = [np.abs(ours(each).astype(float) - theirs(each)) for each in pictures]
            row(label, f"{max(map(np.mean, gaps)):.2f}", f"{max(map(np.max, gaps)):.1f}")
