"""The CPU's blend takes short cuts, which must never show. Tables here are arbitrary, to reach the worst cases."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuhist.backends import get_backend
from gpuhist.backends.geometry import Grid

#: The shape of a frame, and its tiles: powers of two make exact ties, and very wide tiles have rounded weights.
CASES = [
    ((64, 128), (4, 4)), ((270, 480), (2, 2)), ((301, 517), (3, 7)), ((97, 1001), (5, 200)), ((400, 17), (9, 1)),
    ((12, 40001), (2, 2)), ((9, 70003), (3, 3)), ((700, 900), (8, 8)), ((600, 512), (3, 4)),
]  # fmt: skip


def blended(backend, codes, tables, levels, grid):
    out = np.empty_like(codes)
    get_backend(backend).tile_blend(codes, tables, levels, grid, out)
    return out


@pytest.mark.parametrize("entries", [range(256), (0, 255), (254, 255)], ids=["any", "extreme", "close"])
@pytest.mark.parametrize(("shape", "tiles"), CASES)
def test_bytes_round_as_the_formula_does(rng, shape, tiles, entries):
    codes, grid = rng.integers(0, 256, (2, *shape), np.uint8), Grid.over(*shape, *tiles)
    tables = rng.choice(np.array(entries, np.uint8), (2, *tiles, 256))
    assert_array_equal(blended("cpu", codes, tables, 256, grid), blended("numpy", codes, tables, 256, grid))


@pytest.mark.parametrize("levels", [257, 877, 1024, 65535, 65536])
@pytest.mark.parametrize(("shape", "tiles"), CASES[1:5])
def test_deep_levels_round_as_the_formula_does_and_stop_at_white(rng, shape, tiles, levels):
    codes, grid = rng.integers(0, levels, (2, *shape), np.uint16), Grid.over(*shape, *tiles)
    tables = rng.choice(np.array([0, 65534, 65535], np.uint16), (2, *tiles, 256), p=[0.1, 0.2, 0.7])
    result = blended("cpu", codes, tables, levels, grid)
    assert_array_equal(result, blended("numpy", codes, tables, levels, grid))
    assert result.max() == levels - 1
