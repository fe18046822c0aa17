"""The definitions, written the slow and obvious way, and data to try them on."""

import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuhist.cli.selftest import operations as selftest

SAMPLES = {name: (frames, levels) for name, frames, levels in selftest.samples()}
BORDERS = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap", "constant": "constant"}
TEXTBOOK_COUNTS = [790, 1023, 850, 656, 329, 245, 122, 81]
TEXTBOOK = np.repeat(np.arange(8, dtype=np.uint8), TEXTBOOK_COUNTS).reshape(64, 64)


def noise(rng, shape, levels=256):
    """Uneven levels, with gaps and ties."""
    values = (rng.random(shape) ** 2 * levels * 0.9).astype(int) // 2 * 2 + levels // 16
    values.flat[rng.integers(values.size)] = levels - 1
    return values.astype(np.uint8 if levels <= 256 else np.uint16)


def half_up(value):
    return math.floor(value + Fraction(1, 2))


def mapping(before, after):
    """The one output of each input level in use."""
    outputs = [np.unique(after[before == level]) for level in np.unique(before)]
    assert all(len(output) == 1 for output in outputs)
    return [int(output[0]) for output in outputs]


def equalize(frame, levels, mask=None):
    counted = np.sort(frame.ravel() if mask is None else frame[mask])
    if len(set(counted.tolist())) < 2:
        return frame
    ranks = counted.searchsorted(frame.ravel(), "right").tolist()
    return np.reshape([half_up(Fraction((levels - 1) * rank, len(counted))) for rank in ranks], frame.shape)


def specification(counts, weights, rule):
    c, t = ([Fraction(int(part), int(sum(row))) for part in np.cumsum(row)] for row in (counts, weights))
    used = [level for level, weight in enumerate(weights) if weight]
    if rule == "single":
        return [min(used, key=lambda level: abs(t[level] - share)) for share in c]
    table = []
    for level in used:
        last = min(range(len(c)), key=lambda k: abs(c[k] - t[level]))
        table += [level] * (last + 1 - len(table))
    return table + [used[-1]] * (len(c) - len(table))


def windows(frame, size, border):
    """Of shape (height, width, pixels in the window), as float64."""
    rows, columns = (size, size) if np.isscalar(size) else size
    padded = np.pad(
        frame.astype(float), [(rows // 2, (rows - 1) // 2), (columns // 2, (columns - 1) // 2)], BORDERS[border]
    )
    return sliding_window_view(padded, (rows, columns)).reshape(*frame.shape, -1)


def local_equalize(frame, levels, size, border):
    around = windows(frame, size, border)
    count, area = (around <= frame[..., None]).sum(axis=2), around.shape[2]
    return (2 * (levels - 1) * count + area) // (2 * area)


def clipped_local_equalize(frame, size, clip, border):
    around, out = windows(frame, size, border).astype(int), np.empty_like(frame)
    area = around.shape[2]
    for place, level in np.ndenumerate(frame):
        kept = np.minimum(np.bincount(around[place], minlength=256), max(1, int(clip * area / 256)))
        share = int(kept[: int(level) + 1].sum()) + Fraction(area - int(kept.sum()), 256) * (int(level) + 1)
        out[place] = half_up(255 * share / area)
    return out


def homomorphic(frame, white, low, high, cutoff, shape="gaussian", order=2, border="reflect", keep_brightness=True):
    """By the plain FFT, of the mirrored frame if the border reflects. Not rounded."""
    height, width = frame.shape
    logs = np.log1p(frame.astype(float) * 255 / white)
    if border == "reflect":
        logs = np.pad(logs, [(0, height), (0, width)], "symmetric")
    down, across = (np.fft.fftfreq(length) * min(height, width) for length in logs.shape)
    distance = np.hypot(down[:, None], across)
    with np.errstate(divide="ignore"):
        passed = (
            1 - np.exp(-((distance / cutoff) ** 2))
            if shape == "gaussian"
            else 1 / (1 + (cutoff / distance) ** (2 * order))
        )
    gains = low + (high - low) * passed
    if keep_brightness:
        gains[0, 0] = 1
    filtered = np.fft.ifft2(np.fft.fft2(logs) * gains).real[:height, :width]
    return np.clip(np.expm1(filtered), 0, 255) * white / 255
