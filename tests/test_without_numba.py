"""Whatever is wrong with Numba, "auto" gives the right result. Whatever is wrong with the cache costs a compile."""

import json
import shutil
from pathlib import Path

import pytest

import gpuhist

from .processes import python

#: Code that spoils Numba, and what the reason must then mention.
FAULTS = {
    "missing": ("import sys; sys.modules['numba'] = None", "Numba is missing"),
    "disabled": ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT"),
    "changed": ("import numba.core.codegen as c; del c.get_host_cpu_features", "get_host_cpu_features"),
    "cannot compile": ("import numba.core.compiler as c; c.compile_extra = lambda *_, **__: 1 / 0", "by zero"),
}
#: Kernels compile, but for those that interleave channels.
ONE_KERNEL_FAILS = """
import numba.core.compiler as c
compile_extra = c.compile_extra
c.compile_extra = lambda *a, **k: 1 / 0 if a[2].__name__ == "replace" else compile_extra(*a, **k)
"""
USE = """
import json, warnings, numpy as np, gpuhist
frames = np.random.default_rng(0).integers(0, 99, (2, 9, 11, 3), np.uint8)
expected = gpuhist.equalize(frames, backend="numpy")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    results = [gpuhist.equalize(own, out=own) for own in (frames.copy(), frames.copy())]
try:
    refusal = gpuhist.equalize(frames, backend="cpu") is None
except gpuhist.BackendUnavailableError as error:
    refusal = str(error)
info = gpuhist.backend_info()
print(json.dumps({
    "right": all((result == expected).all() for result in results), "refusal": refusal,
    "auto": [info.name, info.reason],
    "warnings": [str(each.message) for each in caught if "gpuhist" in str(each.message)],
}))
"""
NO_GPU = {"GPUHIST_BACKEND": "auto", "CUDA_VISIBLE_DEVICES": ""}


@pytest.mark.parametrize(
    ("spoil", "reason"), [*FAULTS.values(), (ONE_KERNEL_FAILS, "color.replace")], ids=[*FAULTS, "one kernel"]
)
def test_auto_runs_on_numpy_and_warns_once(tmp_path, spoil, reason):
    found = json.loads(python(spoil + USE, GPUHIST_CACHE=str(tmp_path), **NO_GPU))
    (warning,) = found["warnings"]
    assert found["right"] and found["auto"][0] == "numpy"
    assert reason in warning and reason in found["refusal"] and reason in found["auto"][1]


@pytest.mark.parametrize(("spoil", "reason"), FAULTS.values(), ids=FAULTS)
def test_doctor_says_why_and_files_still_work(tmp_path, spoil, reason):
    code = f"{spoil}\nfrom gpuhist.cli import app; app(['doctor', '--json', '--selftest'])"
    found = json.loads(python(code, GPUHIST_CACHE=str(tmp_path), **NO_GPU))
    assert (found["backend"], found["available"], found["selftest"]) == ("numpy", ["numpy"], {"files": []})
    assert reason in found["reason"]


GAMMA = """
import gpuhist, logging, numpy, sys
logging.basicConfig(level="INFO", stream=sys.stdout)
print(gpuhist.gamma(numpy.array([[64]], "u1"), 0.5, backend="cpu"))
"""


@pytest.mark.slow
def test_the_cache_is_used_and_never_needed(tmp_path):
    cold = python(GAMMA, GPUHIST_CACHE=str(tmp_path))
    entries = list(tmp_path.iterdir())
    assert cold.count("compiling") == len(entries) == 2 and cold.endswith("[[128]]")  # the probe, and the look-up
    assert python(GAMMA, GPUHIST_CACHE=str(tmp_path)) == "[[128]]"
    assert "compiling" in python(GAMMA, GPUHIST_CACHE=str(tmp_path), NUMBA_CPU_NAME="generic")
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-99])
    assert python(GAMMA, GPUHIST_CACHE=str(tmp_path)) == cold
    assert python(GAMMA, GPUHIST_CACHE=str(entries[0] / "cannot-be-made")) == cold


@pytest.mark.parametrize(
    "name", ["compiler.CompileResult._reduce", "compiler.CompileResult._rebuild", "codegen.CPUCodegen.magic_tuple"]
)
@pytest.mark.slow
def test_a_private_name_that_the_cache_uses_may_go(tmp_path, name):
    for _ in range(1 + ("rebuild" in name)):  # that one is only reached with a full cache
        said = python(f"import numba; del numba.core.{name}{GAMMA}", GPUHIST_CACHE=str(tmp_path))
    assert "compiling" in said and said.endswith("[[128]]")


KERNELS = """
import gpuhist, logging, numpy, sys
logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message)s")
image = numpy.array([[0.25, 0.5]], "f4")
print(gpuhist.apply_lut((image * 8).astype("u1"), numpy.arange(256)[::-1], backend="cpu"))
print(gpuhist.pseudocolor(image, "gray", backend="cpu")[..., 0])
"""


@pytest.mark.slow
def test_an_edit_recompiles_the_kernels_that_it_reaches_and_no_others(tmp_path):
    shutil.copytree(Path(gpuhist.__file__).parent, tmp_path / "gpuhist")

    def compiled_after(name="__init__.py", old="", new=""):
        text = (path := tmp_path / "gpuhist" / name).read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}){KERNELS}"
        lines = python(code, GPUHIST_CACHE=str(tmp_path / "cache"), PYTHONDONTWRITEBYTECODE="1").splitlines()
        assert [line for line in lines if line.startswith("[")] == ["[[253 251]]", "[[ 64 128]]"]
        return {line.removeprefix("compiling ") for line in lines if line.startswith("compiling")}

    everything = compiled_after()
    assert len(everything) > 3 and "levels.quantize" in everything
    assert compiled_after("backends/cpu/levels.py", "\n", "\n# Every line moves down.\n") == set()
    assert compiled_after("backends/cpu/levels.py", "per_unit + 0.5", "per_unit + 0.501") == {"levels.quantize"}
    # The order of a named tuple's fields is compiled in, though no kernel names its class.
    fields = "high: float\n    levels_per_unit: float", "levels_per_unit: float\n    high: float"
    assert compiled_after("base/scale.py", *fields) == {"levels.quantize"}
    assert compiled_after("backends/cpu/simd/vector.py", "[0] * vector.lanes", "vector.lanes * [0]") == everything
