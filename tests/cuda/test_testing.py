"""`gpuhist.testing` and its pytest plugin, as another project uses them."""

import linecache
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import gpuhist
from gpuhist.testing import assert_same_on_backends, emulator, virtual_gpu

from ..conftest import need_virtual_gpu
from ..processes import python
from .tools import ramp

FRAMES = ramp((5, 20, 30))


def captured_with_a_wait(cp):
    with cp.cuda.Stream(non_blocking=True) as stream:
        pipeline, frames = gpuhist.Pipeline("equalize"), cp.asarray(FRAMES / 255)
        pipeline(frames)
        stream.begin_capture()
        pipeline(frames)  # it checks that floats lie on their scale


@pytest.mark.gpu
@pytest.mark.parametrize(
    "mistake",
    [
        lambda cp: gpuhist.equalize(cp.asarray(FRAMES)) + FRAMES,
        lambda cp: np.asarray(gpuhist.equalize(cp.asarray(FRAMES))),
        lambda cp: gpuhist.equalize(cp.asarray(FRAMES), out=FRAMES.copy()),
        captured_with_a_wait,
    ],
    ids=["a host operand", "asarray", "a host out", "a wait in a capture"],
)
def test_the_usual_mistakes_fail(cp, mistake):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=r"numpy.ndarray|\.get\(\)|out is on|captur"):
        mistake(cp)


@pytest.mark.gpu
def test_a_wait_or_a_transfer_is_named_with_its_line(gpu, cp):
    frames, pipeline = cp.asarray(FRAMES), gpuhist.Pipeline(["gamma:exponent=0.5", "clahe"], 5)
    pipeline(frames)
    with gpu.no_waits(), gpu.no_transfers():
        pipeline(frames)
    with (
        pytest.raises(AssertionError, match=r"a wait .*test_testing.py:\d+, .*exponent=frames.mean") as caught,
        gpu.no_waits(),
    ):
        gpuhist.gamma(frames, exponent=frames.mean() / 100)
    assert "frames.mean()" in linecache.getline(__file__, int(re.search(r":(\d+),", str(caught.value))[1]))
    with pytest.raises(AssertionError, match=r"to the device .* cp.asarray"), gpu.no_transfers(), gpu.no_waits():
        cp.asarray(FRAMES)


@pytest.mark.gpu
def test_blocks_nest_and_each_counts_its_own(gpu, cp):
    frames = cp.asarray(FRAMES)
    with virtual_gpu() as inner:
        gpuhist.equalize(frames).get()
    assert (inner.launches, inner.kernels) == (3, ["histogram", "equalize", "lookup"])
    assert (inner.uploads, inner.downloads, inner.waits, inner.fft_plans, gpu.uploads) == (0, 1, 1, 0, 1)
    assert gpuhist.backend_info().device == "virtual GPU" and int(frames.max()) == FRAMES.max()


@pytest.mark.gpu
def test_backends_are_compared_each_from_a_fresh_start():
    need_virtual_gpu()
    pipeline, frames = gpuhist.Pipeline(["deflicker", "clahe"], 5), FRAMES.copy()
    pipeline(frames // 2)
    assert_same_on_backends(pipeline, frames)
    assert_same_on_backends(lambda x: {"in place": gpuhist.log(x, out=x), "floats": gpuhist.local_stats(x, 3)}, frames)
    assert (frames == FRAMES).all() and gpuhist.backend_info().device != "virtual GPU"

    def off_by_one(frames):
        frames[1, 2, 3] += not isinstance(frames, np.ndarray)
        return 0, frames

    with pytest.raises(AssertionError, match=r"result\[1\] differs between cuda and numpy: 1 of 3000 .*\(1, 2, 3\)"):
        assert_same_on_backends(off_by_one, frames)
    assert_same_on_backends(off_by_one, frames, atol=1)


def test_other_differences_and_results_that_cannot_be_compared():
    for results, message in [([1.0, 1.001], "by up to 0.001"), ([1, 1.0], "float64"), ([(1,), (1, 2)], "cpu gives")]:
        with pytest.raises(AssertionError, match=message):
            assert_same_on_backends(iter(results).__next__, backends=["numpy", "cpu"])
    with pytest.raises(TypeError, match="NoneType"):
        assert_same_on_backends(lambda: None, backends=["numpy", "cpu"])


@pytest.mark.parametrize(
    ("name", "value", "cure"),
    [("platform.machine", lambda: "arm64", "x86-64 Linux"), ("shutil.which", lambda _: None, "apt install g")],
)
def test_where_it_cannot_run_the_cure_is_named(monkeypatch, name, value, cure):
    monkeypatch.setattr(name, value)
    assert cure in emulator.obstacle() or sys.platform != "linux"
    with pytest.raises(gpuhist.BackendUnavailableError, match="virtual GPU needs"), virtual_gpu():
        pass


def test_nothing_is_loaded_until_it_is_used():
    loaded = "print(sorted({'cupy', 'gpuhist', 'gpuhist.testing', 'numpy', 'pytest'} & sys.modules.keys()))"
    assert python(f"import sys, pytest_gpuhist; {loaded}") == "['pytest']"
    assert python(f"import sys, gpuhist; {loaded}") == "['gpuhist', 'numpy']"
    assert (
        python(f"import sys, gpuhist; gpuhist.testing.virtual_gpu; {loaded}")
        == "['gpuhist', 'gpuhist.testing', 'numpy']"
    )


@pytest.mark.gpu
def test_a_damaged_cache_costs_only_a_compile(tmp_path):
    need_virtual_gpu()
    code = "from gpuhist.testing.emulator import linking; print(linking.Stub('libx.so', ['f']).library.f())"
    assert python(code, GPUHIST_CACHE=str(tmp_path)) == "801"
    (library,) = tmp_path.glob("*/*.so")
    library.write_bytes(library.read_bytes()[:5000])
    assert python(code, GPUHIST_CACHE=str(tmp_path)) == python(code, GPUHIST_CACHE=str(library)) == "801"


THEIRS = """
import numpy as np, gpuhist

def test_it(gpuhist_backend):
    frames = gpuhist_backend.asarray(np.arange(4, dtype=np.uint8)[None])
    assert type(frames) is gpuhist_backend.xp.ndarray and (gpuhist_backend.gpu is None) == (gpuhist_backend.xp is np)
    assert gpuhist_backend.to_numpy(gpuhist.equalize(frames)).tolist() == [[64, 128, 191, 255]]
    assert gpuhist_backend.gpu is None or gpuhist_backend.gpu.launches == 3
"""


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("choice", "has_cupy", "summary"),
    [
        ("auto", True, "3 passed"),
        ("virtual", True, "3 passed"),
        ("off", True, "2 passed, 1 skipped"),
        ("real", True, "2 passed, 1 error"),
        ("auto", False, "2 passed, 1 skipped"),
        ("virtual", False, "2 passed, 1 error"),
    ],
)
def test_the_fixture_in_another_project(tmp_path, choice, has_cupy, summary):
    need_virtual_gpu()
    (tmp_path / "test_theirs.py").write_text(THEIRS)
    (tmp_path / "conftest.py").write_text("" if has_cupy else "import sys; sys.modules['cupy'] = None")
    command = [sys.executable, "-m", "pytest", "-q", "-rs", f"--gpuhist-gpu={choice}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    said = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    assert said.splitlines()[-1].startswith(summary) and (has_cupy or "testing extra" in said)
