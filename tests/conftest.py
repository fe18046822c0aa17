import os
from pathlib import Path

import numpy as np
import pytest

import gpuhist
from gpuhist.testing import backends, emulator

DEVICE_BACKENDS = [pytest.param(name, marks=pytest.mark.gpu) for name in ("cuda", "cupy")]


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:.*CUDA path could not be detected")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """GPUHIST_TEST_STRICT=all lets no test skip; =cuda forbids only the CUDA proofs to."""
    report, strict = (yield), os.environ.get("GPUHIST_TEST_STRICT")
    marks = {mark.name for mark in item.iter_markers()}
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and (strict == "all" or (strict and marks & {"cuda_compile", "gpu"})):
        report.outcome, report.longrepr = "failed", f"this test may not skip here: {report.longrepr}"
    return report


def need_virtual_gpu():
    if reason := emulator.obstacle():
        pytest.skip(reason)


def running_on(name):
    """The CUDA backends run on a real device if there is one, and else on the virtual GPU."""
    if name in ("cuda", "cupy") and not gpuhist.backend_info().device:
        need_virtual_gpu()
    return backends.running_on(name)


@pytest.fixture(params=["numpy", "cpu", *DEVICE_BACKENDS])
def backend(request):
    """Runs a test once on each backend."""
    with running_on(request.param) as running:
        yield running.name


@pytest.fixture(params=DEVICE_BACKENDS)
def cupy(request):
    """Runs a test on each CUDA backend, and gives the CuPy module in force."""
    with running_on(request.param) as running:
        yield running.xp


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture(scope="session")
def media():
    folder = os.environ.get("GPUHIST_TEST_MEDIA")
    if not folder:
        pytest.skip("set GPUHIST_TEST_MEDIA to the folder of real images and videos")
    return Path(folder).resolve()
