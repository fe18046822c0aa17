"""Without a working GPU, "auto" runs on the CPU and says why."""

import sys
import warnings

import numpy as np
import pytest

import gpuhist
from gpuhist.backends.cuda.runtime import probe

from .. import emulator

IMAGE = np.array([[0, 1]], np.uint8)


def check_falls_back(reason, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            assert gpuhist.equalize(IMAGE, backend="auto").tolist() == [[128, 255]]
    assert sum("runs on the CPU" in str(warning.message) for warning in caught) == warns
    assert gpuhist.backend_info().name == "cpu" and reason in gpuhist.backend_info().reason
    assert gpuhist.available_backends() == ["cpu", "numpy"]
    for name in ("cuda", "cupy"):
        with pytest.raises(gpuhist.BackendUnavailableError, match=reason):
            gpuhist.equalize(IMAGE, backend=name)


def raising(message):
    def fail(*_, **__):
        raise RuntimeError(message)

    return fail


def test_no_cupy():
    with emulator.replaced({"cupy": None}):
        check_falls_back("CuPy is not installed", warns=0)


@pytest.mark.parametrize("gpu", [False, True])
def test_a_broken_install(tmp_path, monkeypatch, gpu):
    (tmp_path / "cupy.py").write_text("raise ImportError('\\n=====\\nlibcudart.so: cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(probe, "_has_gpu", lambda: gpu)
    with emulator.replaced({}):
        check_falls_back("libcudart.so", warns=gpu)


@pytest.mark.parametrize(
    ("module", "name", "stand_in", "reason", "warns"),
    [
        ("cupy.cuda.runtime", "getDeviceCount", raising("cudaErrorNoDevice: none"), "no CUDA device", 0),
        ("cupy.cuda.runtime", "getDeviceCount", raising("cudaErrorInitializationError"), "forked", 1),
        ("cupy", "RawModule", raising("libnvrtc.so.13 not found"), "libnvrtc", 1),
    ],
)
def test_a_fault_of_the_device(module, name, stand_in, reason, warns):
    modules = emulator.modules()
    setattr(modules[module], name, stand_in)
    with emulator.replaced(modules):
        check_falls_back(reason, warns)


@pytest.mark.cuda_compile
def test_real_cupy_with_no_driver():
    cupy = pytest.importorskip("cupy", reason="this needs CuPy")
    if cupy.cuda.runtime.driverGetVersion() or probe._has_gpu():
        pytest.skip("this machine has a GPU or its driver")
    with emulator.replaced({}):
        check_falls_back("no NVIDIA driver", warns=0)
