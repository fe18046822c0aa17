"""Choosing a backend, and the CPU backend's life in threads, forks and odd machines."""

import asyncio
import hashlib
import multiprocessing
import os
import platform
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding
import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import get_backend, threads
from gpuhist.backends.cpu.runtime.tasks import claim_tasks
from gpuhist.base.scale import scale_of
from gpuhist.cli.selftest import operations as selftest

from .processes import python
from .slow import SAMPLES, noise

STEPS = ["homomorphic", "equalize", "clahe", "local_normalize:size=9", "median:size=3", "local_equalize:size=45"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_operation_agrees_with_numpy(backend, kind):
    frames, levels = SAMPLES[kind]
    assert {name: fault for name in selftest.CALLS if (fault := selftest.mismatch(name, frames, levels, backend))} == {}


def test_the_order_of_choice(monkeypatch):
    monkeypatch.setenv("GPUHIST_BACKEND", "numpy")
    assert get_backend().name == "numpy"
    with gpuhist.use_backend("cpu"), ThreadPoolExecutor(1) as pool:
        assert (get_backend().name, get_backend("numpy").name, pool.submit(get_backend).result().name) == (
            "cpu",
            "numpy",
            "numpy",
        )

    async def task(name):
        with gpuhist.use_backend(name):
            await asyncio.sleep(0)
            return get_backend().name

    async def both():
        return await asyncio.gather(task("cpu"), task("numpy"))

    assert asyncio.run(both()) == ["cpu", "numpy"]
    monkeypatch.setenv("GPUHIST_BACKEND", "fast")
    with pytest.raises(ValueError, match="GPUHIST_BACKEND is 'fast'"):
        get_backend()


def test_threads_are_capped(monkeypatch):
    monkeypatch.setenv("GPUHIST_THREADS", "1")
    assert gpuhist.backend_info().threads == 1
    monkeypatch.setenv("GPUHIST_THREADS", "many")
    with pytest.raises(ValueError, match="GPUHIST_THREADS is 'many'"):
        gpuhist.backend_info()


@pytest.mark.parametrize("count", [2, 3, 7, 40])
@pytest.mark.parametrize("kind", SAMPLES)
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch, kind, count):
    frames, levels = SAMPLES[kind]
    alone = {name: call(frames, levels=levels, backend="cpu") for name, call in selftest.CALLS.items()}
    monkeypatch.setattr(threads, "GRAIN", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: count)
    for name, call in selftest.CALLS.items():
        assert_array_equal(call(frames, levels=levels, backend="cpu"), alone[name], name)


@pytest.mark.parametrize("levels", [256, 4096])
def test_large_frames_agree_with_numpy(rng, levels):
    frames = noise(rng, (601, 1003, 3), levels)
    for step in [
        "equalize",
        "clahe:tiles=5x9",
        "local_normalize:size=31",
        "local_equalize:size=3x290",
        "median:size=2x30,color=luma",
    ]:
        pipeline = gpuhist.Pipeline(step, levels=levels)
        assert_array_equal(pipeline(frames, backend="cpu"), pipeline(frames, backend="numpy"), step)


@pytest.mark.parametrize("levels", [2, 4, 6, 220, 256, 1002, 1024, 65535, 65536])
def test_floats_beside_every_half_round_as_fractions_do(levels):
    halves = ((np.arange(levels - 1) + 0.5) / (levels - 1)).astype(np.float32)
    values = np.concatenate([np.nextafter(halves, 0), halves, np.nextafter(halves, 1), np.float32([0, 1e-40, 0.5, 1])])
    ratios = map(float.as_integer_ratio, values.tolist())
    expected = [(2 * above * (levels - 1) + below) // (2 * below) for above, below in ratios]
    cpu, scale = get_backend("cpu"), scale_of(values.dtype, levels)
    assert_array_equal(cpu.quantize(values, scale), expected)
    assert_array_equal(cpu.count_floats(values[None, None], scale, None, True)[0].ravel(), expected)
    strays = np.float32([np.nan, -np.inf, -3, 7, np.inf])
    assert_array_equal(cpu.quantize(strays, scale), [0, 0, 0, levels - 1, levels - 1])


def digest(frame):
    return hashlib.sha256(gpuhist.Pipeline(STEPS, backend="cpu")(frame)).hexdigest()


@pytest.mark.parametrize("threads", [1, 2, 3, 5])
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_planes_that_threads_share_are_counted_once(rng, monkeypatch, threads, dtype):
    monkeypatch.setattr("gpuhist.backends.threads.thread_count", lambda: threads)
    levels = 256 if dtype == "uint8" else 65536
    planes = rng.integers(0, levels, (3, 701, 733), "uint8" if levels == 256 else "uint16")
    planes[1, 100:500] = 9
    given = planes / np.float32(65535) if dtype == "float32" else planes
    expected = [np.bincount(plane.ravel(), minlength=levels) for plane in planes]
    assert_array_equal(gpuhist.histogram(given, channel_axis=0, backend="cpu"), expected)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@numba.njit
def claimed(counters, part, parts, count):
    return [int(task) for task in claim_tasks(counters, part, parts, count)]


@pytest.mark.parametrize(("count", "parts"), [(0, 2), (1, 3), (10, 3), (64, 16)])
def test_a_thread_takes_its_own_tasks_first_and_then_all_that_are_left(count, parts):
    counters, own = np.zeros(parts, np.int64), range(count // parts, 2 * count // parts)
    taken = claimed(counters, 1, parts, count)
    assert taken[: len(own)] == list(own) and sorted(taken) == list(range(count))
    assert not claimed(counters, 0, parts, count)


def test_many_threads_at_once_and_forks_among_them(rng):
    frames = list(noise(rng, (6, 700, 900)))
    expected = [digest(frame) for frame in frames]
    with ThreadPoolExecutor(6) as pool:
        threaded = pool.map(digest, frames * 3)
        with multiprocessing.get_context("fork").Pool(2) as children:
            assert children.map_async(digest, frames).get(timeout=120) == expected
        assert list(threaded) == expected * 3


_AVX2 = "+avx2,+fma,+bmi2"
_AVX512 = f"{_AVX2},+avx512f,+avx512bw,+avx512vl,+avx512dq"
PATHS = {"generic": "", "avx2": _AVX2, "avx512": _AVX512, "avx512vbmi": f"{_AVX512},+avx512vbmi"}


def runnable_paths():
    from numba.core.codegen import get_host_cpu_features

    return [
        name
        for name, needed in PATHS.items()
        if set(filter(None, needed.split(","))) <= set(get_host_cpu_features().split(","))
    ]


@pytest.mark.parametrize("path", runnable_paths())
@pytest.mark.slow
def test_each_vector_path_agrees_with_numpy(path):
    code = "from gpuhist.cli.selftest.operations import *; from gpuhist.backends.cpu.simd.vector import *; "
    code += "print(BYTES, selftest('cpu'))"
    found = python(code, NUMBA_CPU_NAME="x86-64" if PATHS[path] else "generic", NUMBA_CPU_FEATURES=PATHS[path])
    assert found == f"{ {'generic': 16, 'avx2': 32}.get(path, 64) } []"


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86 instructions")
@pytest.mark.parametrize("path", ["avx2", "avx512", "avx512vbmi"])
def test_the_byte_table_is_right_even_where_it_cannot_run(path):
    """With constant input, LLVM works out the instructions' result as it compiles."""
    if path == "avx512vbmi" and llvmlite.binding.llvm_version_info < (20,):
        pytest.skip("this LLVM cannot work out VBMI's permutation")
    code = """
import re, llvmlite.binding as llvm
from llvmlite import ir
from gpuhist.backends.cpu.simd import byte_table, vector
table = [(7 * level + 3) % 128 for level in range(128)] + [(11 * level) % 127 for level in range(128)]
llvm.initialize_native_target(); llvm.initialize_native_asmprinter()
machine = llvm.Target.from_default_triple().create_target_machine(features=",".join(vector.FEATURES))
def lookup(codes):
    module, kind = ir.Module(), ir.VectorType(ir.IntType(8), vector.BYTES)
    module.triple = llvm.get_default_triple()
    builder = ir.IRBuilder(ir.Function(module, ir.FunctionType(kind, []), "f").append_basic_block())
    signed = kind([code - 256 * (code > 127) for code in codes])
    builder.ret(byte_table.emit(builder, ir.VectorType(ir.IntType(8), 256)(table), [kind(None), signed])[1])
    return llvm.parse_assembly(str(module))
assert machine.emit_object(lookup(range(vector.BYTES)))
byte_table._pinned = lambda builder, value: value  # it changes no value, but hides them all from LLVM
for start in range(0, 256, vector.BYTES):
    codes = [(start + lane) * 37 % 256 for lane in range(vector.BYTES)]
    module = lookup(codes)
    if hasattr(llvm, "create_pass_builder"):
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(3))
        passes.getModulePassManager().run(module, passes)
    else:  # llvmlite 0.43
        machine.add_analysis_passes(passes := llvm.create_module_pass_manager())
        passes.add_instruction_combining_pass()
        passes.run(module)
    found = re.findall(r"i8 (\\d+)", re.search(r"ret <.*", str(module))[0])
    assert list(map(int, found)) == [table[code] for code in codes]
print(vector.BYTES)
"""
    assert python(code, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES=PATHS[path]) == ("32" if path == "avx2" else "64")


def test_imports_load_nothing_heavy():
    heavy = "print(list({'cupy', 'numba', 'llvmlite', 'av', 'matplotlib', 'scipy', 'dask'} & set(sys.modules)))"
    assert python(f"import sys, gpuhist.cli; {heavy}") == "[]"
    assert python(f"import sys, gpuhist, numpy; gpuhist.clahe(numpy.eye(9), backend='numpy'); {heavy}") == "[]"


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize(
    "step", ["clahe:tiles=128", "local_equalize:size=351", "median:size=301", "local_normalize:size=1023"]
)
def test_scratch_memory_does_not_grow_with_the_window(rng, name, step):
    """A histogram for each pixel would be 1,024 bytes a pixel, and a copy of each window over 10,000."""
    frames, pipeline = noise(rng, (600, 800)), gpuhist.Pipeline(step, backend=name)
    pipeline(frames[:9, :9])
    tracemalloc.start()
    pipeline(frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4 * frames.size  # eight float32 frames
