import pytest

import gpuhist

from .. import virtual_gpu


@pytest.fixture
def machine():
    """The virtual GPU, with the cuda backend ready and the counts at 0."""
    with virtual_gpu.plugged_in() as machine, gpuhist.use_backend("cuda"):
        machine.reset()
        yield machine


@pytest.fixture
def cp(machine):
    import cupy

    return cupy
