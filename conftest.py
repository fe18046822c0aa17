"""The examples in docstrings see NumPy as `np`."""

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _doctest_names(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace")["np"] = np
