"""CLAHE of a volume beside scikit-image's, and the memory that a stack on disk takes."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from skimage import exposure

import gpuhist

from .content import Content
from .timing import race, table

_SHAPE, _TILES = (64, 256, 256), (4, 8, 8)
#: scikit-image's limit is a share of a tile's pixels, and ours a multiple of the mean bin.
_CLIP = 0.01


def _volume(content: Content, levels: int) -> np.ndarray:
    """A window that moves across a frame. It is stretched to its scale, as scikit-image would do first."""
    frame, (depth, height, width) = content.frame(levels=levels), _SHAPE
    volume = np.stack([frame[4 * at : 4 * at + height, 8 * at : 8 * at + width] for at in range(depth)])
    return gpuhist.stretch(volume, percentiles=(0, 100), pool=True)


def _peak_memory(folder: Path, page: np.ndarray, count: int) -> float:
    """In MB, for the default on a stack with a Z axis."""
    shape, source = (count, *page.shape), folder / "in.tif"
    tifffile.imwrite(source, iter([page] * count), shape=shape, dtype=page.dtype, imagej=True, metadata={"axes": "ZYX"})
    command = [sys.executable, "-m", "gpuhist", "enhance", str(source), "-o", str(folder / "out.tif"), "--overwrite"]
    # A child's peak starts at its parent's, so a small process stands between them.
    measure = "import os, subprocess, sys; _, status, used = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0); "
    measure += "print(used.ru_maxrss); sys.exit(status != 0)"
    return int(subprocess.check_output([sys.executable, "-c", measure, *command], stderr=subprocess.DEVNULL)) / 1024


def run(content: Content, only: str) -> None:
    row = table("CLAHE of 64 x 256 x 256, in ms", "Type", "gpuhist", "scikit-image", "Ratio", "Mean difference, levels")
    for levels in (256, 65536):
        volume, box = _volume(content, levels), [side // count for side, count in zip(_SHAPE, _TILES, strict=True)]
        mine = functools.partial(gpuhist.clahe, volume, 256 * _CLIP, _TILES)
        other = functools.partial(exposure.equalize_adapthist, volume, box, _CLIP)
        # scikit-image stretches its result to the whole scale too.
        shown = gpuhist.stretch(mine(), percentiles=(0, 100), pool=True, dtype=np.float32)
        if not (gap := np.abs(shown - other()).mean() * 255) < 3:
            raise SystemExit(f"gpuhist and scikit-image differ by {gap} levels on average")
        ours, theirs = race(mine, other, rounds=3)
        row(volume.dtype, ours, theirs, f"{theirs.median / ours.median:.1f}", f"{gap:.1f}")
    row, page = (
        table("A stack of 16-bit 1080p pages", "Pages", "File, MB", "Peak memory, MB"),
        content.frame(levels=65536),
    )
    with tempfile.TemporaryDirectory() as folder:
        _peak_memory(Path(folder), page, 2)  # this compiles the kernels
        for count in (25, 250):
            peak = _peak_memory(Path(folder), page, count)
            row(count, f"{os.path.getsize(Path(folder, 'in.tif')) / 2**20:.0f}", f"{peak:.0f}")
