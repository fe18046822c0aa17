import pytest

import gpuhist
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
def codecs(machine):
    """NVDEC and NVENC, below FFmpeg."""
    codecs = codecs_of(machine)
    yield codecs
    errors = codecs.errors
    codecs.reset()
    assert errors == []
