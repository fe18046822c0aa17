"""Without a working GPU, "auto" runs on the CPU and says why."""

import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpuhist
from gpuhist.backends.cuda.runtime import probe
from gpuhist.backends.select import detecting_afresh
from gpuhist.testing import emulator

from ..conftest import need_virtual_gpu
from .tools import empty_pools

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


def unprobed_gpu():
    need_virtual_gpu()
    return emulator.plugged_in()


def raising(message):
    def fail(*_, **__):
        raise RuntimeError(message)

    return fail


def test_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with detecting_afresh():
        check_falls_back("CuPy is not installed", warns=0)


@pytest.mark.parametrize("gpu", [False, True])
def test_a_broken_install(tmp_path, monkeypatch, gpu):
    (tmp_path / "cupy.py").write_text("raise ImportError('\\n=====\\nlibcudart.so: cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(probe, "_has_gpu", lambda: gpu)
    with detecting_afresh():
        check_falls_back("libcudart.so", warns=gpu)


@pytest.mark.parametrize(
    ("driver", "tools", "warns"), [(12040, [], 1), (0, ["nvidia-smi"], 1), (0, [probe._IN_WSL], 1), (0, [], 0)]
)
def test_a_gpu_is_noticed_where_it_has_no_device_file(monkeypatch, driver, tools, warns):
    runtime = SimpleNamespace(getDeviceCount=raising("cudaErrorInsufficientDriver"), driverGetVersion=lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(cuda=SimpleNamespace(runtime=runtime)))
    monkeypatch.setattr(probe.glob, "glob", lambda _: [])
    monkeypatch.setattr(probe.shutil, "which", lambda name: name in tools)
    with detecting_afresh():
        check_falls_back("too old for this CuPy", warns)


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("name", "stand_in", "reason", "warns"),
    [
        ("cuda.runtime.getDeviceCount", raising("cudaErrorNoDevice: none"), "no CUDA device", 0),
        ("cuda.runtime.getDeviceCount", raising("cudaErrorInitializationError"), "forked", 1),
        ("RawModule", raising("libnvrtc.so.13 not found"), "libnvrtc", 1),
    ],
)
def test_a_fault_of_the_device(monkeypatch, name, stand_in, reason, warns):
    with unprobed_gpu():
        monkeypatch.setattr(f"cupy.{name}", stand_in)
        check_falls_back(reason, warns)


@pytest.mark.gpu
def test_a_full_gpu():
    with unprobed_gpu() as machine:
        empty_pools(machine)
        machine.memory = 0
        check_falls_back("memory is full", warns=1)


@pytest.mark.gpu
def test_a_gpu_that_is_too_old_for_cuda_13():
    """CuPy never forgets a device's capability, so this needs a process of its own."""
    script = """
import gpuhist.testing.emulator
with gpuhist.testing.emulator.plugged_in() as machine:
    machine.capability = 6, 1
    print(gpuhist.backend_info().reason)
"""
    with unprobed_gpu():
        said = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[2])
    assert "capability 6.1" in said and "its cuda12 extra" in said


@pytest.mark.cuda_compile
def test_real_cupy_with_no_driver():
    cupy = pytest.importorskip("cupy", reason="this needs CuPy")
    if cupy.cuda.runtime.driverGetVersion() or probe._has_gpu():
        pytest.skip("this machine has a GPU or its driver")
    with detecting_afresh():
        check_falls_back("no NVIDIA driver", warns=0)
