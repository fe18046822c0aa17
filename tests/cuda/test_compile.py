import inspect
import re

import pytest

from gpuhist.backends.cuda.runtime import launcher, probe

from .. import emulator
from ..emulator import array
from ..emulator.machine import Event, Stream
from .nvrtc import compile_for

pytestmark = pytest.mark.cuda_compile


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
    source = launcher.source(file, dtype)
    report = compile_for(source, architecture)
    assert set(report) == set(re.findall(r"^KERNEL (\w+)", source, re.MULTILINE))
    assert not any(kernel["spilled"] for kernel in report.values()), report


def test_the_probe_compiles_and_no_file_is_forgotten():
    assert set(compile_for(probe.SOURCE, "sm_75")) == {"probe"}
    assert {path.stem for path in launcher._SOURCES.glob("*.cu")} == set(launcher.VARIANTS)


def keywords_of(function):
    """From the signature, or where compiled code has none, from the first lines of the docstring."""
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return set(re.findall(r"\w+", function.__doc__.partition(")\n")[0]))


def test_the_emulator_offers_only_what_cupy_has(real_cupy):
    import cupyx.scipy.fft

    real = {"cupy": real_cupy, "cupy.cuda": real_cupy.cuda, "cupy.cuda.runtime": real_cupy.cuda.runtime}
    real |= {"cupyx": cupyx, "cupyx.scipy": cupyx.scipy, "cupyx.scipy.fft": cupyx.scipy.fft}
    offered = emulator.modules()
    for name, module in offered.items():
        assert {member for member in vars(module) if member[0] != "_"} <= set(dir(real[name])), name
    for owner, table in [
        (real_cupy, emulator.FUNCTIONS),
        (cupyx.scipy.fft, emulator.TRANSFORMS),
        (real_cupy.ndarray, array.METHODS),
    ]:
        for name, keywords in table.items():
            assert not keywords or set(keywords.split()) <= keywords_of(getattr(owner, name)), name
    for mine, theirs in [
        (array.ndarray, real_cupy.ndarray),
        (Stream, real_cupy.cuda.Stream),
        (Event, real_cupy.cuda.Event),
    ]:
        for name in (name for name in vars(mine) if name[0] != "_"):
            assert hasattr(theirs, name), name
    pairs = [
        (getattr(offered["cupy"], name), getattr(real_cupy, name))
        for name in ("asarray", "empty", "zeros", "RawModule")
    ]
    pairs += [(getattr(array.ndarray, name), getattr(real_cupy.ndarray, name)) for name in ("get", "set")]
    pairs += [(offered["cupyx"].empty_pinned, cupyx.empty_pinned), (offered["cupy.cuda"].Stream, real_cupy.cuda.Stream)]
    for mine, theirs in pairs:
        assert keywords_of(mine) <= keywords_of(theirs), mine
    assert "shared_mem" in real_cupy.RawKernel.__call__.__doc__
    assert hasattr(real_cupy.RawModule, "get_function") and hasattr(real_cupy.cuda.MemoryPool, "free_bytes")
    assert hasattr(real_cupy.add, "at") and issubclass(real_cupy.cuda.memory.OutOfMemoryError, MemoryError)
