"""gpuhist's pytest plugin. Every pytest run loads it, so it lies outside the package, and imports that only if used."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from gpuhist.testing import Backend


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("gpuhist").addoption(
        "--gpuhist-gpu",
        choices=["auto", "real", "virtual", "off"],
        default="auto",
        help="the device of the gpuhist_backend fixture. auto takes a real GPU, else the virtual one, else it skips; "
        "with real or virtual, a lack of it fails",
    )


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def gpuhist_backend(request: pytest.FixtureRequest) -> Iterator["Backend"]:
    """Run the test once on each of gpuhist's backends, which is in force meanwhile."""
    from gpuhist import BackendUnavailableError
    from gpuhist.testing.backends import running_on

    choice = request.config.getoption("--gpuhist-gpu")
    with contextlib.ExitStack() as stack:
        try:
            backend = stack.enter_context(running_on(request.param, choice))
        except BackendUnavailableError as error:
            if request.param in ("cuda", "cupy") and choice in ("auto", "off"):
                pytest.skip(str(error))
            pytest.fail(f"with --gpuhist-gpu={choice}: {error}", pytrace=False)
        yield backend
