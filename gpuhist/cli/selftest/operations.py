"""Every operation on one backend, against `numpy`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpuhist

from ...backends import get_backend
from ...base.arrays import Array, to_host

_HEIGHT, _WIDTH = 29, 43
_LAB: dict[str, Any] = {"color": "lab"}
_LUT = gpuhist.ColorLut(np.sin(np.arange(81)).reshape(3, 3, 3, 3) ** 2, shaper=gpuhist.ColorLut([0, 0.7, 1]))

#: Between them, these reach every kernel.
CALLS: dict[str, Callable[..., Any]] = {
    "auto_enhance": gpuhist.auto_enhance,
    "auto_enhance dark": lambda x, **k: gpuhist.auto_enhance((x / 8).astype(x.dtype), 1.5, denoise=1, **k),
    "histogram": gpuhist.histogram,
    "equalize": gpuhist.equalize,
    "equalize opencv": lambda x, **k: gpuhist.equalize(x, "opencv", color="channels", **k),
    "equalize exact": lambda x, **k: gpuhist.equalize(x, "exact", **k),
    "specify": lambda x, **k: gpuhist.specify(x, np.sqrt, "group", mask=np.tri(_HEIGHT, _WIDTH, dtype=bool), **k),
    "match": lambda x, **k: gpuhist.match(x, x[0, :9], **k),
    "apply_lut": lambda x, **k: gpuhist.apply_lut(x, np.arange(k["levels"])[::-1], **k),
    "clahe": lambda x, **k: gpuhist.clahe(x, 3, (3, 4), color="gain", **k),
    "clahe opencv": lambda x, **k: gpuhist.clahe(x, 3, 2, "opencv", **_LAB | k),
    "equalize pillow": lambda x, **k: gpuhist.equalize(x, "pillow", **k),
    "clahe one tile": lambda x, **k: gpuhist.clahe(x, tiles=1, **k),
    "local_equalize 5": lambda x, **k: gpuhist.local_equalize(x, 5, **k),
    "local_equalize 33": lambda x, **k: gpuhist.local_equalize(x, (33, 40), None, "wrap", **k),
    "local_equalize clipped": lambda x, **k: gpuhist.local_equalize(x, 19, 4, **k),
    "local_mean": lambda x, **k: gpuhist.local_mean(x, (4, 7), "constant", **k),
    "local_stats": lambda x, **k: gpuhist.local_stats(x, 9, **k).variance,
    "local_enhance": lambda x, **k: gpuhist.local_enhance(x, mean_range=(0, 0.9), std_range=(0, 2), **k),
    "local_enhance_mask": lambda x, **k: gpuhist.local_enhance_mask(x, mean_range=(0, 0.9), std_range=(0, 2), **k),
    "local_normalize": lambda x, **k: gpuhist.local_normalize(x, 9, **k),
    "guided_filter": lambda x, **k: gpuhist.guided_filter(x, (5, 4), 0.01, **k),
    "median 3": lambda x, **k: gpuhist.median(x, 3, **k),
    "median 8": lambda x, **k: gpuhist.median(x, 8, "mirror", color="luma", **k),
    "median 25": lambda x, **k: gpuhist.median(x, 25, color="luma", **k),
    "local_percentile": lambda x, **k: gpuhist.local_percentile(x, 5, 30, footprint="disk", **k),
    "local_percentile 100": lambda x, **k: gpuhist.local_percentile(x, (4, 11), 100, **k),
    "color_lut": lambda x, **k: gpuhist.color_lut(x, _LUT, 0.8, **{key: k[key] for key in k.keys() - {"color"}}),
    "sharpen": gpuhist.sharpen,
    "sigmoid": gpuhist.sigmoid,
    "curve": lambda x, **k: gpuhist.curve(x, (0, 0.7, 1), **k),
    "homomorphic": gpuhist.homomorphic,
    "homomorphic wrap": lambda x, **k: gpuhist.homomorphic(x, shape="butterworth", border="wrap", **k),
    "gamma": lambda x, **k: gpuhist.gamma(x, 0.6, **k),
    "log": gpuhist.log,
    "stretch": gpuhist.stretch,
    "piecewise": lambda x, **k: gpuhist.piecewise(x, [(0.5, 1)], **k),
    "window": lambda x, **k: gpuhist.window(x, 0.5, 200, **k),
    "level_slice": lambda x, **k: gpuhist.level_slice(x, 0.5, 200, **k),
    "bit_planes": lambda x, **k: x if x.dtype.kind == "f" else gpuhist.bit_planes(x, (7, 2), **k),
    "pseudocolor": gpuhist.pseudocolor,
    "moment": lambda x, **k: gpuhist.moment(x, 2, **k),
    "contrast": gpuhist.contrast,
    "smoothing": lambda x, **k: gpuhist.Pipeline(["deflicker", "stretch", "equalize", "clahe:tiles=2"], 5)(x, **k),
}


def samples() -> Iterator[tuple[str, Array, int]]:
    """A name, frames and their levels."""
    rng = np.random.default_rng(0)
    scene = np.linspace(0.1, 0.6, _WIDTH)[:, None] + 0.3 * rng.random((2, _HEIGHT, _WIDTH, 3))
    yield "8-bit RGB", (scene * 255).astype(np.uint8), 256
    yield "12-bit grey", (scene[..., 0] * 4095).astype(np.uint16), 4096
    yield ("float grey", np.where(rng.random(scene.shape[:3]) < 0.01, np.nan, scene[..., 1]).astype(np.float32), 65536)
    yield "grey of 300 levels", (scene[..., 2] * 299).astype(np.uint16), 300


def mismatch(name: str, frames: Array, levels: int, backend: str) -> str | None:
    """How one call differs from `numpy`, with its input on the host and, for a GPU, on the device."""
    expected = CALLS[name](frames, levels=levels, backend="numpy")
    moved = get_backend(backend).put(frames)
    for given in [frames] if moved is frames else [frames, moved]:
        found = to_host(CALLS[name](given, levels=levels, backend=backend))
        if (found.shape, found.dtype) != (expected.shape, expected.dtype):
            return f"gives {found.dtype} {found.shape}, not {expected.dtype} {expected.shape}"
        floating = expected.dtype.kind == "f"
        slack = 1e-5 if floating else int(name.startswith("homomorphic"))
        if not np.allclose(found, expected, rtol=1e-6 * floating, atol=slack, equal_nan=True):
            return f"differs by up to {np.nanmax(np.abs(found.astype(float) - expected)):g}"
    return None


def selftest(backend: str) -> list[str]:
    """What went wrong, if anything did."""
    faults = []
    for kind, frames, levels in samples():
        for name in CALLS:
            try:
                fault = mismatch(name, frames, levels, backend)
            except Exception as error:
                fault = f"fails with {type(error).__name__}: {error}"
            faults += [f"{name} on {kind} {fault}"] if fault else []
    return faults
