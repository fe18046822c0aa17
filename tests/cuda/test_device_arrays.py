"""Arrays that live on the device."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.base.arrays import on_stream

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


@pytest.mark.gpu
def test_a_call_on_a_foreign_stream_fills_foreign_memory_with_no_wait(gpu, cp, rng):
    """As `gpuhist.torch` calls it, with PyTorch's stream and a result from PyTorch's allocator."""
    frames, theirs = rng.integers(0, 99, (2, 3, 20, 30), "u1"), cp.cuda.Stream(non_blocking=True)
    with theirs:
        image, memory = cp.asarray(frames), cp.empty(frames.shape, "u1")
    out = cp.ndarray(
        memory.shape, "u1", cp.cuda.MemoryPointer(cp.cuda.UnownedMemory(memory.data.ptr, memory.nbytes, None), 0)
    )
    with on_stream(0, theirs.ptr):
        gpuhist.clahe(image, channel_axis=1, out=out)
        with gpu.no_waits(), gpu.no_transfers():
            gpuhist.clahe(image, channel_axis=1, out=out)
    with theirs:  # the virtual GPU would report a race, had the work gone to another stream
        assert (memory.get() == gpuhist.clahe(frames, channel_axis=1, backend="numpy")).all()
