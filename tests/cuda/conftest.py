import pytest

import gpuhist

from .. import emulator


@pytest.fixture
def machine():
    """The emulated machine, with the cuda backend ready and the counts at 0."""
    with emulator.installed() as machine, gpuhist.use_backend("cuda"):
        machine.counts.clear()
        yield machine


@pytest.fixture
def cp(machine):
    import cupy

    return cupy
