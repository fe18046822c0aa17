"""The option `--quick`; and NumPy as `np` for the examples in docstrings."""

import collections

import numpy as np
import pytest

#: With --quick, a test runs on at most this many of its sets of parameters.
_QUICK_CASES = 4


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="a few cases of every test, but none that is marked slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    by_test = collections.defaultdict(list)
    for item in items:
        if not item.get_closest_marker("slow"):
            by_test[item.nodeid.partition("[")[0]].append(item)
    rng = np.random.default_rng(0)
    kept = {cases[at] for cases in by_test.values() for at in rng.permutation(len(cases))[:_QUICK_CASES]}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


@pytest.fixture(autouse=True)
def _doctest_names(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace")["np"] = np
