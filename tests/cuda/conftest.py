import pytest

import gpuhist
from gpuhist.io.video.decoding import Decoding
from gpuhist.testing import virtual_gpu

from ..conftest import need_virtual_gpu
from .nvidia_codecs import codecs_of


@pytest.fixture
def gpu():
    need_virtual_gpu()
    with virtual_gpu() as gpu:
        yield gpu


@pytest.fixture
def machine(gpu):
    """The inside of the virtual GPU, with the cuda backend in force and the counts at 0."""
    with gpuhist.use_backend("cuda"):
        gpu._machine.reset()
        yield gpu._machine


@pytest.fixture
def cp(gpu):
    import cupy

    return cupy


@pytest.fixture
def codecs(machine, monkeypatch):
    """NVDEC and NVENC, below FFmpeg.

    Decoded frames are kept until the test ends. FFmpeg calls the driver while it holds the lock of their pool, and this
    driver needs the GIL. PyAV keeps the GIL while it frees a frame, which takes that lock. So two threads would hang.
    """
    codecs, kept = codecs_of(machine), []

    def decode(decoding, packet, usual=Decoding.__call__):
        for frame in usual(decoding, packet):
            kept.append(frame)
            yield frame

    monkeypatch.setattr(Decoding, "__call__", decode)
    yield codecs
    errors = codecs.errors
    codecs.reset()
    assert errors == []
