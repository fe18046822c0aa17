import pytest

from ..slow import noise


@pytest.fixture
def torch():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    torch.compiler.reset()
    return torch


@pytest.fixture
def ours(torch):
    import gpuhist.torch

    return gpuhist.torch


@pytest.fixture
def batch(torch, rng):
    return torch.from_numpy(noise(rng, (2, 3, 12, 14)))
