import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist.cli.selftest import operations as selftest

from .slow import BORDERS, SAMPLES, noise

WHOLE_FRAMES = ("equalize exact", "homomorphic", "homomorphic wrap", "contrast")
CALLS = [name for name in selftest.CALLS if name != "smoothing"]


def check(name, frames, levels, chunks):
    lazy = selftest.CALLS[name](da.from_array(frames, chunks), levels=levels)
    expected = selftest.CALLS[name](frames, levels=levels)
    assert isinstance(lazy, da.Array) and (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_stack_chunked_by_frames(name, kind):
    check(name, *SAMPLES[kind], {0: 1})


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_frames_chunked_in_space(name, kind):
    frames, levels = SAMPLES[kind]
    chunks = (1, 14, 20, 2)[: frames.ndim]
    if name in WHOLE_FRAMES or (name == "moment" and frames.dtype.kind == "f"):
        with pytest.raises(ValueError, match=r"rechunk\(\{1: -1, 2: -1\}\)"):
            check(name, frames, levels, chunks)
    else:
        check(name, frames, levels, chunks)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [4, (9, 2), 25, 100])
def test_one_image_with_any_border_and_ragged_chunks(rng, border, size):
    image = noise(rng, (30, 41))
    lazy = da.from_array(image, ((1, 27, 2), (3, 3, 20, 14, 1)))
    assert_array_equal(gpuhist.median(lazy, size, border).compute(), gpuhist.median(image, size, border))
    assert_allclose(
        gpuhist.local_stats(lazy, size, border).std.compute(), gpuhist.local_stats(image, size, border).std, rtol=1e-6
    )


def test_arguments_that_go_with_the_frames(rng):
    frames, references = noise(rng, (4, 3, 9, 10)), noise(rng, (4, 3, 6, 7))
    lazy, mask, options = (da.from_array(frames, (1, 2, 5, 5)), rng.random((4, 9, 10)) < 0.5, {"channel_axis": 1})
    expected = gpuhist.match(frames, references, mask=mask, **options)
    assert_array_equal(gpuhist.match(lazy, references, mask=da.from_array(mask, 3), **options).compute(), expected)
    tables = gpuhist.equalization_lut(gpuhist.histogram(lazy, **options))
    assert_array_equal(
        gpuhist.apply_lut(lazy, tables, **options).compute(), gpuhist.equalize(frames, color="channels", **options)
    )
    pipeline = gpuhist.Pipeline(["equalize", "clahe"], **options)
    assert_array_equal(pipeline(lazy.rechunk({2: -1, 3: -1})).compute(), pipeline(frames))


def test_nothing_is_computed_until_asked_but_arguments_are_checked():
    def explode(block):
        raise AssertionError("computed")

    lazy = da.zeros((2, 9, 9), dtype=np.uint8, chunks=5).map_blocks(explode, meta=np.empty((0, 0, 0), np.uint8))
    assert gpuhist.local_enhance(lazy).shape == lazy.shape
    with pytest.raises(ValueError, match="size is 0"):
        gpuhist.median(lazy, 0)
    with pytest.raises(ValueError, match="smoothing"):
        gpuhist.Pipeline("equalize", 5)(lazy)


def test_chunks_on_the_device(cupy, rng):
    frames = noise(rng, (4, 9, 10))
    lazy = da.from_array(frames, (2, -1, -1)).map_blocks(cupy.asarray, meta=cupy.empty((0, 0, 0), np.uint8))
    blocks = [block.compute(scheduler="synchronous") for block in gpuhist.clahe(lazy).to_delayed().ravel()]
    assert all(isinstance(block, cupy.ndarray) for block in blocks)
    assert_array_equal(np.concatenate([block.get() for block in blocks]), gpuhist.clahe(frames, backend="numpy"))
