"""Chains and the default on arrays that are chunked within their frames."""

import dask.array as da
import numpy as np
import pytest
import skimage
from numpy.testing import assert_array_equal

from gpuhist import Pipeline

CHAINS = [
    ["auto_enhance"],
    ["auto_enhance:kind=document"],
    ["auto_enhance:denoise=2,color=channels"],
    ["median:size=3,color=luma", "equalize", "sharpen:size=4", "clahe:tiles=3x2"],
    ["stretch", "local_enhance:size=5", "guided_filter:size=3,eps=0.01", "auto_enhance:denoise=1"],
    ["gamma:exponent=0.7,color=lab", "local_percentile:size=7,percentile=0,footprint=disk", "stretch:dtype=uint8"],
]


def frames_of(rng, dtype):
    photos = [getattr(skimage.data, name)()[:300:3, :420:3] for name in ("coffee", "astronaut")]
    dim = np.stack(photos) / 255 * [[[[0.15]]], [[[0.5]]]] + rng.random((2, 100, 140, 3)) * 0.02
    return dim.astype(dtype) if dtype == "f4" else (dim * np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("steps", CHAINS, ids=lambda steps: "+".join(steps))
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_pieces_give_what_the_whole_gives(rng, steps, dtype):
    frames, pipeline = frames_of(rng, dtype), Pipeline(steps, backend="cpu")
    assert_array_equal(pipeline(da.from_array(frames, (1, (3, 57, 40), (70, 65, 5), 3))), pipeline(frames))


@pytest.mark.parametrize("steps", [CHAINS[0], CHAINS[3]], ids=["default", "chain"])
@pytest.mark.parametrize("keyword", ["mask", "nodata", "pool"])
def test_with_masks_gaps_and_pooling(rng, steps, keyword):
    frames = frames_of(rng, "u2")[..., 0]
    frames[:, :40, :90] = 0
    shared = {keyword: {"mask": rng.random((100, 140)) < 0.7, "nodata": 0, "pool": True}[keyword]}
    pipeline = Pipeline(steps, backend="numpy")
    assert_array_equal(pipeline(da.from_array(frames, (2, 36, 48)), **shared), pipeline(frames, **shared))


def test_the_default_in_pieces_on_each_backend(backend, rng):
    frame = frames_of(rng, "u1")[0, :40, :48]
    assert_array_equal(
        Pipeline("auto_enhance")(da.from_array(frame, (40, 24, 3))).compute(scheduler="sync"),
        Pipeline("auto_enhance")(frame),
    )
