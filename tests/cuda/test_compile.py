import re

import numpy as np
import pytest

from gpuhist.backends.cuda.runtime import launcher, probe
from gpuhist.base.scale import scale_of
from gpuhist.codegen.curves import Curve, Formula

from .nvrtc import compile_for

pytestmark = pytest.mark.cuda_compile


def every_step(xp, f, scale, own):
    return xp.where((f < own) & (f >= 0.1), xp.minimum(f**0.5, xp.log1p(f)), xp.maximum(f, f**0.3))


@pytest.fixture(autouse=True)
def real_cupy():
    cupy = pytest.importorskip("cupy", reason="compiling the CUDA kernels needs CuPy and NVRTC")
    try:
        cupy.cuda.nvrtc.getVersion()
    except RuntimeError as error:
        pytest.skip(f"NVRTC does not load: {error}")
    return cupy


@pytest.mark.parametrize("architecture", ["sm_75", "sm_89", "sm_120"])
@pytest.mark.parametrize(
    ("file", "dtype"), [(file, dtype) for file, types in launcher.VARIANTS.items() for dtype in types]
)
def test_compiles_with_no_spills(file, dtype, architecture):
    source = launcher.source(file, dtype, Formula(Curve(every_step, scale_of(np.dtype("f4")), ()), 1).source)
    report = compile_for(source, architecture)
    assert set(report) == set(re.findall(r"^KERNEL (\w+)", source, re.MULTILINE))
    assert not any(kernel["spilled"] for kernel in report.values()), report
    assert all(report[name]["registers"] <= 64 for name in ("tone", "tone_rgb") if name in report)


def test_the_probe_compiles_and_no_file_is_forgotten():
    assert set(compile_for(probe.SOURCE, "sm_75")) == {"probe"}
    assert {path.stem for path in launcher._SOURCES.glob("*.cu")} == set(launcher.VARIANTS)
