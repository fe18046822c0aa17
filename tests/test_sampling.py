"""The cheap look at frames that finds cuts and bars."""

import pytest

from gpuhist.backends import get_backend
from gpuhist.core.arrays import to_host
from gpuhist.core.frames import Frames
from gpuhist.core.plane import Chunk
from gpuhist.temporal.sampling import sample


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("counts", [(2, 128), (128, 2), (64, 64), (40, 128), (128, 40)])
def test_each_way_of_fetching_gives_the_mean_colour(backend, rng, counts, channels):
    pixels, backend = rng.integers(0, 256, (2, 37, 53, channels), "u1"), get_backend(backend)
    rows, columns = rng.integers(0, 37, counts[0]), rng.integers(0, 53, counts[1])
    chunk = Chunk(backend, Frames(pixels, {"channel_axis": -1}), slice(0, 2), None, False)
    expected = [
        [[sum(frame[y][x][:3]) // min(channels, 3) for x in columns] for y in rows] for frame in pixels.tolist()
    ]
    assert to_host(sample(chunk, backend.put(pixels), rows, columns)).tolist() == expected
