import contextlib
import os
from pathlib import Path

import numpy as np
import pytest

import gpuhist

from . import emulator

DEVICE_BACKENDS = [
    *(pytest.param(f"{name}-emulated", marks=pytest.mark.emulated) for name in ("cuda", "cupy")),
    *(pytest.param(name, marks=pytest.mark.gpu) for name in ("cuda", "cupy")),
]


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:.*CUDA path could not be detected")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """GPUHIST_TEST_STRICT=all lets only the tests that need a real GPU skip; =cuda forbids only the CUDA proofs to."""
    report, strict = (yield), os.environ.get("GPUHIST_TEST_STRICT")
    marks = {mark.name for mark in item.iter_markers()}
    if report.skipped and "gpu" not in marks and (strict == "all" or (strict and marks & {"cuda_compile", "emulated"})):
        report.outcome, report.longrepr = "failed", f"this test may not skip here: {report.longrepr}"
    return report


@contextlib.contextmanager
def running_on(choice):
    name, _, emulated = choice.partition("-")
    with emulator.installed() if emulated else contextlib.nullcontext():
        if not emulated and name in ("cuda", "cupy") and name not in gpuhist.available_backends():
            pytest.skip("there is no working CUDA device")
        with gpuhist.use_backend(name):
            yield name


@pytest.fixture(params=["numpy", "cpu", *DEVICE_BACKENDS])
def backend(request):
    """Runs a test once on each backend."""
    with running_on(request.param) as name:
        yield name


@pytest.fixture(params=DEVICE_BACKENDS)
def cupy(request):
    """Runs a test on each CUDA backend, and gives the CuPy module in force."""
    with running_on(request.param):
        import cupy

        yield cupy


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture(scope="session")
def media():
    folder = os.environ.get("GPUHIST_TEST_MEDIA")
    if not folder:
        pytest.skip("set GPUHIST_TEST_MEDIA to the folder of real images and videos")
    return Path(folder).resolve()
