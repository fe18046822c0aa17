"""Arrays that live on the device."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist

from .. import slow
from ..slow import noise


def test_a_result_lives_where_its_input_does(cupy, rng):
    image = noise(rng, (2, 30, 41))
    expected, moved = [slow.equalize(frame, 256) for frame in image], cupy.asarray(image)
    for backend in (None, "cpu", "numpy"):
        result = gpuhist.equalize(moved, backend=backend)
        assert isinstance(result, cupy.ndarray)
        assert_array_equal(result.get(), expected)
    tables = gpuhist.equalization_lut(gpuhist.histogram(moved))
    assert isinstance(tables, cupy.ndarray)
    assert gpuhist.apply_lut(moved, tables, out=moved) is moved
    assert_array_equal(moved.get(), expected)


@pytest.mark.parametrize("levels", [256, 65536])
@pytest.mark.parametrize(("start", "target"), [(1, 1), (3, 0), (0, 5)])
def test_wide_loads_cope_with_any_alignment(cupy, rng, levels, start, target):
    image = noise(rng, (3, 13, 17), levels)
    room, out = (
        cupy.zeros(image.size + 8, image.dtype)[at : at + image.size].reshape(image.shape) for at in (start, target)
    )
    room[...] = cupy.asarray(image)
    assert_array_equal(gpuhist.equalize(room, out=out).get(), [slow.equalize(frame, levels) for frame in image])
    assert_array_equal(
        gpuhist.equalize(room[:, ::2, ::-1]).get(), [slow.equalize(frame[::2, ::-1], levels) for frame in image]
    )


def test_other_libraries_arrays_come_in_without_a_copy(cupy, rng):
    image = noise(rng, (9, 11))
    for protocol in (["__dlpack__", "__dlpack_device__"], ["__cuda_array_interface__"]):
        held = cupy.asarray(image)
        foreign = type(
            "Tensor", (), {name: property(lambda _, name=name, held=held: getattr(held, name)) for name in protocol}
        )()
        gpuhist.equalize(foreign, out=foreign)
        assert_array_equal(held.get(), slow.equalize(image, 256))


def test_a_value_off_the_scale_is_named(cupy):
    with pytest.raises(ValueError, match="holds 4095"):
        gpuhist.clahe(cupy.asarray(np.full((8, 8), 4095, np.uint16)), levels=1024)
    with pytest.raises(ValueError, match="out is on"):
        gpuhist.equalize(cupy.zeros((8, 8), np.uint8), out=np.zeros((8, 8), np.uint8))
