"""Each fault, put in on purpose, is caught."""

import numpy as np
import pytest

import gpuhist
from gpuhist.backends.cuda.runtime import launcher
from gpuhist.testing.emulator.machine import Fault

from .. import slow
from ..slow import noise

pytestmark = pytest.mark.gpu
#: One that the driver finds arrives as CuPy's error.
FAULTS = (Fault, RuntimeError)


@pytest.fixture
def image(rng):
    return noise(rng, (3, 61, 67))


def break_source(monkeypatch, file, old, new):
    whole = launcher.source
    assert old in whole(file, "uint8")
    monkeypatch.setattr(
        launcher, "source", lambda name, *kind: whole(name, *kind).replace(old, new if name == file else old)
    )


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("before", ["bins[bin] = 0;", "top), amount); });"])
def test_a_missing_barrier(machine, monkeypatch, image, before, order):
    break_source(monkeypatch, "histogram", f"{before}\n        __syncthreads();", before)
    machine.orders = iter([order])
    with pytest.raises(FAULTS, match="histogram: a missing barrier"):
        gpuhist.histogram(image[0])


def test_lanes_of_a_warp_do_not_keep_in_step(machine, cp):
    code = """extern "C" __global__ void swap(volatile int* at) {
        at[threadIdx.x] = 1;
        at[32 + threadIdx.x] = at[31 - threadIdx.x];
    }"""
    values, machine.orders = cp.zeros(64, np.int32), iter([2])
    cp.RawModule(code=code).get_function("swap")((1,), (32,), (values,))
    assert 0 < values.get()[32:].sum() < 32


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("tables", "count = least(piece, size - start)", "count = piece", "out of bounds"),
        ("tables", "to = least(from + each, stop)", "to = from + each", "out of bounds"),
        ("histogram", "head = before_packs(pixels, count)", "head = 0", "misaligned"),
        ("histogram", "i64 copies", "int copies", "should be i4, but is a int$"),
        ("tables", "i64 method,", "i64 method, i64 more,", "takes 6 arguments"),
        ("tables", "if (threadIdx.x == 0) *first = levels - 1;", "if (threadIdx.x == 0) return;", "not every thread"),
    ],
)
def test_a_broken_kernel(machine, monkeypatch, image, file, old, new, message):
    break_source(monkeypatch, file, old, new)
    with pytest.raises(FAULTS, match=message):
        gpuhist.equalize(image // 2, levels=200)


def test_a_scalar_with_no_size(machine, monkeypatch, image):
    monkeypatch.setattr(launcher, "_CONVERSIONS", {int: np.int32})
    with pytest.raises(FAULTS, match="should be i8, but is a int"):
        gpuhist.equalize(image)


def test_a_missing_wait_between_streams(machine, monkeypatch, image):
    monkeypatch.setattr("cupy.cuda.Stream.wait_event", lambda *_: None, raising=False)
    with pytest.raises(FAULTS, match="another stream"):
        gpuhist.equalize(image)


def test_a_missing_wait_for_a_download(machine, monkeypatch, image):
    monkeypatch.setattr("cupy.cuda.Event.synchronize", lambda *_: None)
    assert (gpuhist.equalize(image[0]) != slow.equalize(image[0], 256)).any()


def test_the_rules_of_device_arrays(machine, cp):
    import cupyx

    device, pinned = cp.empty(4, np.uint8), cupyx.empty_pinned(4, np.uint8)
    assert (device.get() == 0xA5).all()
    device.set(pinned)
    pinned[0] = 1
    with pytest.raises(FAULTS, match="refilled"):
        cp.cuda.get_current_stream().synchronize()
    with cp.cuda.Device(1), pytest.raises(FAULTS, match="another device"):
        cp.RawKernel('extern "C" __global__ void put(char* at) { *at = 1; }', "put")((1,), (1,), (device,))
    launch, table = gpuhist.backends.get_backend().launch, cp.zeros((1, 256), np.uint8)
    with pytest.raises(FAULTS, match="not contiguous"):
        launch("tables.lookup", device, 1, device[::2], table, 1, 2, 256, 16, device, shared=256)
    with pytest.raises(FAULTS, match="past the limits"):
        launch("tables.lookup", device, 1, device, table, 1, 4, 256, 16, device, shared=50000)
    with pytest.raises(FAULTS, match="out of bounds"):
        launch("tables.lookup", device, 1, device, table, 1, 4, 256, 16, device, shared=128)
