"""Pooled statistics, CLAHE of volumes and of pieces, and stretching to another type."""

import itertools

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from .. import slow

POOLED = {
    "equalize": gpuhist.equalize,
    "stretch": gpuhist.stretch,
    "to bytes": lambda x, **k: gpuhist.stretch(x, dtype="uint8", **k),
    "specify": lambda x, **k: gpuhist.specify(x, np.sqrt, **k),
    "by channels": lambda x, **k: gpuhist.equalize(x, color="channels", **k),
    "chain": lambda x, **k: gpuhist.Pipeline(["stretch", "gamma:exponent=2", "equalize"])(x, **k),
}


def stack(rng, shape, levels=256):
    """Its slices differ in brightness."""
    gains = np.linspace(0.1, 1, shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    return (slow.noise(rng, shape, levels) * gains).astype(np.uint8 if levels <= 256 else np.uint16)


@pytest.mark.parametrize("name", POOLED)
@pytest.mark.parametrize("floats", [False, True])
def test_pooled_frames_are_like_one_tall_frame(backend, rng, name, floats):
    frames = stack(rng, (4, 9, 10, 3))
    frames = (frames / np.float32(255)) if floats else frames
    expected = POOLED[name](frames.reshape(-1, 10, 3), levels=256).reshape(frames.shape)
    assert_array_equal(POOLED[name](frames, pool=True, levels=256), expected)


@pytest.mark.parametrize("name", [*POOLED, "auto_enhance", "clahe", "local_enhance", "local_enhance_mask"])
def test_pooling_is_the_same_in_any_chunks(rng, monkeypatch, name):
    call, frames = POOLED.get(name) or getattr(gpuhist, name), stack(rng, (20, 12, 14), 4096)
    expected = call(frames, pool=True, backend="numpy")
    assert (expected != call(frames, backend="numpy")).any()
    assert_array_equal(call(frames, pool=True, backend="cpu"), expected)
    pieces = -1 if name in ("chain", "auto_enhance") else 7
    assert_array_equal(call(da.from_array(frames, chunks=(1, pieces, -1)), pool=True).compute(), expected)


@pytest.mark.parametrize("levels", [256, 4096])
def test_the_pooled_default_is_one_rising_curve_and_an_empty_slice_stays_dark(backend, rng, levels):
    frames = stack(rng, (4, 40, 50), levels) // 4
    result = gpuhist.auto_enhance(frames, pool=True)
    assert (np.diff(slow.mapping(frames, result)) >= 0).all()
    assert result[-1].mean() > 2 * max(result[0].mean(), frames[-1].mean())
    assert_array_equal(result, gpuhist.auto_enhance(frames, pool=True, backend="numpy"))


def slow_clahe(volume, levels, tiles, clip):
    """Trilinear, in float64, with tables that are not rounded. The tiles divide the volume."""
    sides, bins = [length // count for length, count in zip(volume.shape, tiles, strict=True)], 256
    binned, tables = np.floor(volume * (255 / (levels - 1)) + 0.5).astype(int), {}
    for tile in np.ndindex(tiles):
        box = binned[tuple(slice(at * side, (at + 1) * side) for at, side in zip(tile, sides, strict=True))]
        counts = np.minimum(np.bincount(box.ravel(), minlength=bins), max(int(clip * box.size / bins), 1))
        even, rest = divmod(box.size - counts.sum(), bins)
        counts[:: bins // max(rest, 1)][:rest] += 1
        tables[tile] = (counts + even).cumsum() / box.size * (levels - 1)
    out = np.zeros(volume.shape)
    for place, value in np.ndenumerate(volume):
        centre = (np.array(place) + np.array([0.5, 0, 0])) / sides - 0.5  # across a slice, as OpenCV places pixels
        for corner in itertools.product((0, 1), repeat=3):
            tile = np.clip(np.floor(centre).astype(int) + corner, 0, np.array(tiles) - 1)
            weight = np.where(corner, centre % 1, 1 - centre % 1).prod()
            out[place] += weight * np.interp(value * (255 / (levels - 1)), range(bins), tables[tuple(tile)])
    return out


@pytest.mark.parametrize("levels", [256, 4096])
def test_clahe_of_a_volume_follows_the_slow_formula(backend, rng, levels):
    volume = stack(rng, (6, 8, 12), levels)
    result = gpuhist.clahe(volume, 40, (3, 2, 2), levels=levels)
    # At 8 bits, the tables, their blend in depth and the result each round by up to half a level.
    assert_allclose(result, slow_clahe(volume, levels, (3, 2, 2), 40), atol=1.5 if levels == 256 else 0.6)
    assert_array_equal(result, gpuhist.clahe(volume, 40, (3, 2, 2), levels=levels, backend="numpy"))


def test_the_limits_of_depth(backend, rng):
    volumes, mask = stack(rng, (2, 5, 13, 17, 3)), np.tri(13, 17, 4, dtype=bool)
    assert_array_equal(gpuhist.clahe(volumes, 3, (9, 2, 3), mask=mask), gpuhist.clahe(volumes, 3, (2, 3), mask=mask))
    assert_array_equal(gpuhist.clahe(volumes, 3, (1, 2, 3))[1], gpuhist.clahe(volumes[1], 3, (2, 3), pool=True))
    assert_array_equal(gpuhist.clahe(volumes[0], None, (1, 1, 1)), gpuhist.equalize(volumes[0], pool=True))


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize("seed", range(8))
def test_clahe_in_dask_blocks_equals_that_in_memory(name, seed):
    rng = np.random.default_rng(seed)
    levels, shape = [256, 1024, 65536][seed % 3], (3, *rng.integers(20, 150, 2), *[3] * (seed % 2))
    image, tiles = stack(rng, shape, levels), tuple(rng.integers(1, 6, 2 + (seed > 4)).tolist())
    keywords = {"levels": levels, "backend": name, "mask": rng.random(shape[1:3]) < 0.8 if seed % 4 == 1 else None}
    lazy = da.from_array(image, chunks=(2, *rng.integers(15, 50, 2).tolist(), *shape[3:]))
    assert_array_equal(gpuhist.clahe(lazy, 3, tiles, **keywords).compute(), gpuhist.clahe(image, 3, tiles, **keywords))


def test_clahe_of_pieces_on_a_device(cupy, rng):
    image = slow.noise(rng, (30, 41))
    lazy = gpuhist.clahe(da.from_array(image, chunks=21), tiles=2)
    assert_array_equal(lazy.compute(scheduler="sync"), gpuhist.clahe(image, tiles=2, backend="numpy"))


@pytest.mark.parametrize(
    ("source", "low", "high"),
    [("u2", 100, 4000), ("u1", 20, 90), ("i2", -900, 700), ("f4", -3e4, 5e5), ("f8", 1e9, 1e9 + 1)],
)
@pytest.mark.parametrize(("target", "black", "white"), [("u1", 0, 255), ("i2", -32768, 32767), ("f4", 0, 1)])
def test_stretching_to_another_type(backend, rng, source, low, high, target, black, white):
    image = rng.uniform(low, high, (20, 30, 3)).astype(source)
    for ends, options in [
        (np.percentile(image.astype(float), (0.5, 99.5)), {}),
        ((low, high), {"in_range": (low, high)}),
    ]:
        expected = ((image - np.float64(ends[0])) / (ends[1] - ends[0])).clip(0, 1) * (white - black) + black
        result = gpuhist.stretch(image, dtype=target, **options)
        assert result.dtype == target
        assert_allclose(result, expected, atol=0.5 * (target != "f4") + 1e-6 * (white - black))


def test_conversion_of_alpha_holes_and_outliers(rng):
    image = rng.uniform(20, 150, (30, 40, 4)).astype(np.float32)
    image[..., 3], image[0, 0, 0], image[1, 1, 1], image[2, 2, 2] = 0.2, 1e30, np.nan, -9999
    result = gpuhist.stretch(image, dtype=np.uint8, nodata=-9999, color="channels")
    assert (result[..., 3] == 51).all() and (result[0, 0, 0], result[2, 2, 2]) == (255, 0)
    assert (result[..., :3] == 0).sum() == 1 and len(np.unique(result[..., 0])) > 240
    lazy = gpuhist.stretch(da.from_array(image, chunks=16), dtype=np.uint8, nodata=-9999, color="channels")
    assert_array_equal(lazy.compute(), result)
    assert_array_equal(gpuhist.Pipeline("stretch:dtype=uint8,color=channels", nodata=-9999)(image), result)


@pytest.mark.parametrize("shape", [(9, 10), (9, 10, 3)])
def test_with_in_range_floats_need_no_scale(backend, rng, shape):
    image = rng.uniform(-50, 4000, shape).astype(np.float32)
    expected = ((image - 100) / 2900).clip(0, 1)
    assert_allclose(gpuhist.stretch(image, (100, 3000)), expected, atol=1e-6)
    chain = gpuhist.Pipeline(["stretch:in_range=100..3000", "gamma:exponent=2,color=channels"])
    assert_allclose(chain(image), expected**2, atol=1e-5)
