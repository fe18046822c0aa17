"""The virtual GPU runs CuPy and its users' kernels as NumPy and SciPy say, or says that it cannot."""

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.gpu

_RNG = np.random.default_rng(0)
#: The arrays that the expressions name.
ARRAYS = {
    "f": _RNG.normal(0, 3, (23, 37)).astype(np.float32),
    "d": _RNG.normal(0, 3, (23, 37)),
    "h": _RNG.normal(0, 3, (23, 37)).astype(np.float16),
    "u": _RNG.integers(0, 256, (23, 37)).astype(np.uint8),
    "i": _RNG.integers(-(2**40), 2**40, (23, 37)),
    "b": _RNG.random((23, 37)) > 0.55,
    "z": _RNG.normal(size=(9, 12)) + 1j * _RNG.normal(size=(9, 12)),
    "k": _RNG.random((3, 4)),
    "long": _RNG.integers(0, 99, 5000).astype(np.int32),
    "odd": np.array([0, -0.0, np.inf, -np.inf, np.nan, 1e22, -1e300, 3e-300, 65520, 6e-8, 0.5, 2.5]),
}
CUPY = """
xp.stack([xp.sin(d), xp.cos(d), xp.tan(d), xp.arctan2(d, d[::-1]), xp.tanh(d), xp.arcsinh(d), xp.sin(d * 1e15)])
xp.stack([xp.sin(f), xp.cos(f * 1e6), xp.tanh(f), xp.exp(f), xp.log(abs(f)), xp.cbrt(f), xp.hypot(f, 2), f % 2, f // 2])
xp.stack([xp.expm1(d), xp.log1p(abs(d)), xp.log2(abs(d)), abs(d) ** d, xp.fmod(d, 0.7), xp.rint(d), xp.sign(d)])
xp.stack([h + h[::-1], h * h, h / 3, xp.sqrt(abs(h)), xp.maximum(h, 0), d.astype("f2"), u.astype("f2"), xp.floor(h)])
xp.stack([xp.isnan(odd), xp.isinf(odd), xp.signbit(odd), odd.astype("f2"), xp.nan_to_num(odd), xp.minimum(odd, 1)])
xp.stack([i // 7, i % -13, i * i, i >> 9, i << 30, ~i ^ 5, xp.gcd(i, 360), abs(i), u.astype("i8") ** 3])
xp.stack([u + u, u - 99, u * u, u // 3, xp.clip(u, 9, 99), xp.where(b, u, 1), abs(f * 9).astype("u1")])
xp.stack([z * z, z / (z + 1), xp.exp(z), xp.sqrt(z), abs(z), xp.angle(z), z.conj()])
(f.sum(), d.mean(0), d.std(1), u.var(), i.max(0), u.min(), b.any(1), b.all(), xp.prod(k), h.astype("f4").sum())
(f.argmax(), u.argmin(1), xp.nanmax(odd), xp.nansum(odd[4:6]), xp.count_nonzero(b), xp.ptp(u), xp.average(d, 0))
(long.cumsum(), d.cumsum(0), k.cumprod(1), xp.diff(i), xp.gradient(d)[1])
(xp.sort(f), xp.argsort(d, 0), xp.median(d, 1), xp.percentile(f, 30), xp.lexsort(u[:3]), xp.partition(long, 9)[9])
(xp.unique(u), xp.isin(u, long), xp.searchsorted(xp.sort(long), u), xp.digitize(d, xp.arange(5.0)))
(xp.bincount(long), xp.histogram(d, 7)[0], xp.histogram2d(d[0], d[1], 3)[0], xp.bincount(long, long / 2))
(d[b], xp.nonzero(b)[1], xp.argwhere(b), u[u[0] % 23, 3], xp.take(d, long), xp.take_along_axis(u, u % 9, 1))
(xp.concatenate([u] * 12, 1), xp.pad(f, 3, "reflect"), xp.roll(u, 5), xp.tile(k, 2), xp.repeat(u, 2, 0), xp.rot90(u))
(xp.tril(d), xp.eye(4), xp.linspace(0, 1, 9), xp.meshgrid(k[0], k[1])[1], xp.diag(d), xp.packbits(b.ravel()))
(xp.interp(d, xp.arange(5.0), d[0, :5]), xp.convolve(d[0], k[0]), xp.outer(k, k), xp.trace(d), xp.linalg.norm(d))
(xp.kron(k, k), xp.einsum("ij->j", d), xp.cross(k.T, k.T[::-1]))
(xp.fft.fft(z), xp.fft.ifft2(z), xp.fft.rfft2(d), xp.fft.irfft(z, 23), xp.fft.fftn(xp.stack([z, 2 * z], 2), axes=(0, 1)))
(fft.dctn(d), fft.idct(d, axis=0), fft.rfft(d, 40), fft.fftshift(fft.fft2(d)), fft.irfft2(z))
(special.erf(d), special.gammaln(abs(d)), special.expit(f), special.i0(d), special.ndtr(d))
(nd.gaussian_filter(f, 1.5), nd.gaussian_laplace(d, 1), nd.gaussian_gradient_magnitude(d, 1), nd.uniform_filter(d, 4))
(nd.convolve(d, k, mode="wrap"), nd.correlate(f, k, mode="mirror"), nd.sobel(d), nd.prewitt(f), nd.laplace(d))
(nd.median_filter(u, 3), nd.median_filter(f, 7), nd.percentile_filter(u, 20, 4), nd.rank_filter(d, 2, (2, 5)))
(nd.minimum_filter(u, 3), nd.maximum_filter(d, footprint=b[:3, :3]), nd.grey_opening(u, 3), nd.white_tophat(f, 5))
(nd.binary_erosion(b), nd.binary_dilation(b, iterations=2, brute_force=True), nd.binary_fill_holes(b))
(nd.label(b)[0], nd.sum_labels(d, u % 4, xp.arange(4)), nd.mean(d, b), nd.maximum(d, u % 4, xp.arange(4)))
(xp.asarray(nd.center_of_mass(abs(d))), nd.variance(d, u % 3, xp.arange(3)), nd.distance_transform_edt(b))
(nd.zoom(d, 1.5, order=1), nd.shift(d, 0.3, mode="mirror"), nd.rotate(d, 20, order=0), nd.spline_filter(d))
(nd.affine_transform(d, k[:2, :2], order=1), nd.map_coordinates(d, abs(d[:2]), order=1), nd.fourier_gaussian(z, 2))
""".strip().splitlines()  # noqa: E501


@pytest.mark.parametrize("expression", CUPY, ids=lambda text: text[:40])
def test_cupy_gives_what_numpy_and_scipy_do(cp, expression):
    import cupyx.scipy.fft
    import cupyx.scipy.ndimage
    import cupyx.scipy.special

    def results(xp, scientific):
        modules = {"xp": xp, "nd": scientific.ndimage, "fft": scientific.fft, "special": scientific.special}
        found = eval(expression, modules | {name: xp.asarray(array) for name, array in ARRAYS.items()})
        return found if isinstance(found, tuple) else list(found)

    with np.errstate(all="ignore"):
        expected = results(np, scipy)
    for at, (found, wanted) in enumerate(zip(results(cp, cupyx.scipy), expected, strict=True)):
        if (dtype := np.asarray(wanted).dtype).kind in "biu":
            assert_array_equal(cp.asnumpy(found), wanted, str(at))
        else:
            slack = {2: 0, 4: 2e-5}.get(min(dtype.itemsize, found.dtype.itemsize), 1e-10)
            assert_allclose(cp.asnumpy(found), wanted, slack, slack, err_msg=str(at))


@pytest.mark.parametrize(
    ("expression", "what"),
    [
        ("d @ d.T", "cuBLAS"),
        ("xp.linalg.inv(d[:3, :3])", "cuBLAS|cuSOLVER"),
        ("xp.linalg.svd(d)", "cuBLAS|cuSOLVER"),
        ("xp.random.rand(3)", "cuRAND"),
        ("xp.random.default_rng(0).random(3)", "cuRAND"),
        ("__import__('cupyx.scipy.sparse').scipy.sparse.csr_matrix(d) @ d[0]", "cuSPARSE"),
        ("xp.cuda.malloc_managed(8)", "cudaMallocManaged"),
        ("xp.cuda.Stream().launch_host_func(print, 0)", "cudaLaunchHostFunc"),
        ("xp.cuda.cub.device_reduce(d, 0)", "CUB"),
    ],
)
def test_what_it_lacks_is_named(cp, expression, what):
    with pytest.raises(RuntimeError, match=f"virtual GPU.* cannot run ({what})"):
        eval(expression, {"xp": cp, "d": cp.asarray(ARRAYS["d"])})


def run(cp, body, values=None, before="", threads=64, blocks=1, **options):
    """A kernel of `int* v` and its thread's number `t`; and what it leaves in v."""
    code = f'{before}\nextern "C" __global__ void mine(int* v) {{ const int t = threadIdx.x; {body} }}'
    array = cp.asarray(T if values is None else values, np.int32)
    cp.RawKernel(code, "mine", **options)((blocks,), (threads,), (array,))
    return array.get()


T = np.arange(64)
KERNELS = {
    "a tree in shared memory": (
        "__shared__ int s[64]; s[t] = v[t]; __syncthreads();"
        "for (int n = 32; n; n /= 2) { if (t < n) s[t] += s[t + n]; __syncthreads(); } v[t] = s[0];",
        np.full(64, T.sum()),
    ),
    "a warp's own barrier": ("__shared__ int s[64]; s[t] = t; __syncwarp(); v[t] = s[t ^ 1];", T ^ 1),
    "one flag from all": ("__shared__ int s; s = 7; v[t] = s;", np.full(64, 7)),
    "an early return": (
        "__shared__ int s[64]; if (t > 9) return; s[t] = t; __syncthreads(); v[t] = s[9 - t];",
        [*T[9::-1], *T[10:]],
    ),
    "barriers that vote": (
        "v[t] = __syncthreads_count(t % 4 == 0) + 100 * __syncthreads_or(t == 9) + 1000 * __syncthreads_and(t);",
        np.full(64, 116),
    ),
    "votes": (
        "v[t] = __any_sync(~0u, t == 9) + 2 * __all_sync(~0u, t != 9) + 4 * __popc(__ballot_sync(~0u, t < 40));",
        np.where(T < 32, 129, 34),
    ),
    "matches and sums": (
        "v[t] = __popc(__match_any_sync(~0u, t % 3)) + 100 * __reduce_max_sync(~0u, t);",
        [(np.sum(T[t // 32 * 32 :][:32] % 3 == t % 3)) + 100 * (t | 31) for t in T],
    ),
    "shuffles in tiles": (
        "v[t] = __shfl_down_sync(~0u, t, 1, 8) + 100 * __shfl_sync(~0u, t, 2, 16) + warpSize;",
        np.minimum(T + 1, T | 7) + 100 * (T // 16 * 16 + 2) + 32,
    ),
    "bits": (
        "v[t] = (__brev(t) >> 26) + 100 * __ffs(t) + 1000 * __sad(t, 9, 0) + __mul24(t, 0);",
        [int(f"{t:06b}"[::-1], 2) + 100 * int(t & -t).bit_length() + 1000 * abs(t - 9) for t in T],
    ),
    "atomics": (
        "if (t > 3) { atomicOr(v, t); atomicXor(v + 1, t); atomicInc((unsigned*)v + 2, 9); atomicAnd(v + 3, ~1); }",
        [63, 1, 2, 2, *T[4:]],
    ),
    "a switch": (
        "switch (t % 8) { case 0: v[t] = 5; break; case 1: v[t] *= 3; break; case 2: v[t] ^= 9; break;"
        "case 3: v[t] = -t; break; case 4: v[t] <<= 2; break; case 5: v[t] /= 2; break; case 6: v[t] %= 5; }",
        [[5, 3 * t, t ^ 9, -t, 4 * t, t // 2, t % 5, t][t % 8] for t in T],
    ),
    "a local array": ("int a[9]; for (int n = 0; n < 9; ++n) a[n] = n * v[t]; v[t] = a[t % 9];", T * (T % 9)),
    "128 bits": (
        "unsigned __int128 w = ((unsigned __int128)~0ull << 3) * v[t] + t; v[t] = w >> 64;",
        np.maximum(8 * T - 1, 0),
    ),
    "fast maths": (
        "v[t] = __float2int_rn(100 * __sinf(t * 0.1f)) + __float2int_ru(__saturatef(t - 5.5f));",
        np.rint(100 * np.sin(T / 10)) + (T > 5),
    ),
    "labels in two blocks of assembly": (
        2 * 'asm("{ .reg .pred p; setp.lt.s32 p, %0, 9; @p bra L; add.s32 %0, %0, 100; L: }" : "+r"(v[t]));',
        T + 200 * (T >= 9),
    ),
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_users_kernel(cp, name):
    body, expected = KERNELS[name]
    for _ in range(3):  # each launch takes its threads in another order
        assert_array_equal(run(cp, body, options=("--device-int128",)), expected)


def test_headers_callees_and_variables(cp):
    before = """
    #include <cuda_fp16.h>
    #include <cooperative_groups.h>
    __constant__ int table[4] = {5, 6, 7, 8};
    __device__ const int* start = table;
    __device__ __noinline__ int mirrored(int x) {
        __shared__ int s[64];
        s[threadIdx.x] = x;
        cooperative_groups::this_thread_block().sync();
        return s[63 - threadIdx.x];
    }"""
    body = "half2 p = __hfma2(__floats2half2_rn(t, 2), __floats2half2_rn(0.5, t), __float2half2_rn(1));"
    body += "v[t] = mirrored(t) + start[t % 4] + __half2int_rd(p.x) + 1000 * __hgt(p.y, __int2half_rn(9));"
    found = run(cp, body, before=before, options=("-lineinfo",))
    assert_array_equal(found, 63 - T + 5 + T % 4 + T // 2 + 1 + 1000 * (T > 4))


def test_templates_globals_pointers_and_printf(cp, capfd):
    code = r"""
    __device__ float scale[2];
    template <class V> __global__ void gather(V** rows, V* out, int n) {
        out[threadIdx.x] = rows[threadIdx.x][n] * scale[1];
        if (threadIdx.x) printf("%d%% %s %.1f %lld\n", n, "of", 2.5, 1ll << 40);
    }"""
    module = cp.RawModule(code=code, name_expressions=["gather<double>"])
    cp.ndarray(2, np.float32, module.get_global("scale"))[...] = 3
    rows, out = [cp.arange(9.0), cp.ones(9)], cp.empty(2)
    module.get_function("gather<double>")((1,), (2,), (cp.asarray([row.data.ptr for row in rows]), out, 4))
    assert out.tolist() == [12, 3] and capfd.readouterr().out == f"4% of 2.5 {1 << 40}\n"


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_cupys_kernel_builders(cp):
    from cupyx import jit

    @jit.rawkernel()
    def doubled(x):
        x[jit.threadIdx.x] *= 2

    x = cp.arange(40, dtype=np.float32)
    doubled((1,), (40,), (x,))
    x = cp.ElementwiseKernel("raw T x", "T y", "y = x[39 - i]", "flipped")(x, size=40)
    x = cp.fuse(kernel_name="squared")(lambda x: x * x + 1)(x)
    assert cp.ReductionKernel("T x", "T y", "x", "a + b", "y = a", "0", "total")(x) == (4 * T[:40] ** 2 + 1).sum()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("v[t + 1] = 0;", "access out of bounds"),
        ("v[t] = v[t - 1];", "access out of bounds"),
        ("v[t + 1024] = 0;", "access out of bounds"),
        ("__shared__ int s[32]; s[t] = t; __syncthreads(); v[t] = s[0];", "access out of bounds"),
        ("v[t] = *(int*)((char*)v + 1);", "misaligned"),
        ("__shared__ int s[64]; s[t] = t; v[t] = s[63 - t];", "a missing barrier"),
        ("__shared__ volatile int s[64]; s[t] = t; v[t] = s[t ^ 1];", "a missing barrier"),
        (
            "__shared__ int s[64]; s[t] = t; __syncthreads(); int x = s[63 - t]; s[t] = 0;"
            " __syncthreads(); v[t] = x + s[1];",
            "a missing barrier",
        ),
        ("__shared__ int s; if (!t) s = 0; __syncthreads(); atomicAdd(&s, 1); if (!t) *v = s;", "a missing barrier"),
        ("if (t < 16) __syncthreads(); v[t] = 0;", "not every thread"),
        ("assert(t < 9);", "assertion failed: t < 9"),
        ("v[t] = clock();", "the virtual GPU cannot run the operand %clock"),
        ("v[t] = tex1Dfetch<int>(v[0], t);", "the virtual GPU cannot run the instruction tex"),
        ("v[t] = (long long)malloc(4);", "the virtual GPU cannot run a call of malloc"),
        ('asm volatile("bar.sync 1, 32;");', "the virtual GPU cannot run a barrier for only some"),
        (
            'asm volatile("vabsdiff4.u32.u32.u32 %0, %0, %0, %0;" : "+r"(v[t]));',
            "the virtual GPU cannot run the instruction vabsdiff4",
        ),
        ("v[t] = fibonacci(t % 9);", "the virtual GPU cannot run recursion"),
        pytest.param("while (!*(volatile int*)v);", "it never ends", marks=pytest.mark.slow),
    ],
)
def test_a_fault_names_the_kernel(cp, body, message):
    before = "__device__ int fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }"
    neighbours = [cp.zeros(128, np.int32) for _ in range(20)]
    with pytest.raises(RuntimeError, match=f"mine: {message}"):
        run(cp, body, before=before)
    assert not any(each.any() for each in neighbours)


def test_an_overrun_is_caught_also_in_cupys_kernel_builders(cp):
    with pytest.raises(RuntimeError, match=r"shifted.*: access out of bounds"):
        cp.ElementwiseKernel("raw T x", "T y", "y = x[i + 1]", "shifted")(cp.zeros(128, np.float32), size=128)


def test_arguments_are_held_against_the_kernel(cp):
    kernel = cp.RawKernel('extern "C" __global__ void scale(float* x, float by, int n) { x[n] *= by; }', "scale")
    x = cp.ones(4, np.float32)
    kernel((1,), (1,), (x, np.float32(2), 3))
    assert x.tolist() == [1, 1, 1, 2]
    for arguments, message in [((x, 2.0, 3), "argument 1 of scale should be f32"), ((x, np.float32(2)), "takes 3")]:
        with pytest.raises(RuntimeError, match=message):
            kernel((1,), (1,), arguments)


def test_streams_may_share_an_array_but_no_byte_of_it(cp):
    add = cp.RawKernel('extern "C" __global__ void add(char* x) { ++x[threadIdx.x]; }', "add")
    x, streams = cp.zeros(30, np.int8), [cp.cuda.Stream(non_blocking=True) for _ in range(2)]
    cp.cuda.Device().synchronize()
    for stream, start in zip(streams * 2, [0, 10] * 2, strict=True):
        add((1,), (10,), (x[start:],), stream=stream)
    with pytest.raises(RuntimeError, match=r"add: a race.* in add"):
        add((1,), (10,), (x[9:],), stream=streams[1])
    with pytest.raises(RuntimeError, match=r"a copy to the host: a race.* in add"):
        x.get()
    while not all(stream.done for stream in streams[:1]) or not streams[1].done:
        pass
    assert x.tolist()[:9] == [2] * 9


def test_a_capture_forks_and_joins_and_keeps_to_its_mode(cp):
    main, side = (cp.cuda.Stream(non_blocking=True) for _ in range(2))
    with main:
        x = cp.zeros(4)
        x += 0
        main.begin_capture(cp.cuda.runtime.streamCaptureModeGlobal)
        side.wait_event(main.record())
        with side:
            x += 1
        main.wait_event(side.record())
        for call in (lambda: cp.cuda.runtime.malloc(8), side.synchronize, cp.cuda.runtime.deviceSynchronize):
            with pytest.raises(RuntimeError, match="captur"):
                call()
        graph = main.end_capture()
        assert x.tolist() == [0] * 4
        graph.launch(), graph.launch()
        assert x.tolist() == [2] * 4
        main.begin_capture(cp.cuda.runtime.streamCaptureModeRelaxed)
        cp.cuda.runtime.malloc(8)
        main.end_capture()
