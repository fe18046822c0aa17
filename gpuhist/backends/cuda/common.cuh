// What all kernels share. A file is compiled once for each type T of its pixels.
//
// Every grid is one-dimensional, and a kernel loops until its tasks are done, so no batch is too large.
// Whole numbers arrive as i64 and others as double. All shared memory is dynamic.
#ifndef GPUHIST_COMMON
#define GPUHIST_COMMON

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#ifndef T
#define T u8
#endif
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)
#define INLINE __device__ __forceinline__

// A task for each block, an item for each thread of the grid, and an item for each thread of the block.
#define FOR_TASKS(task, count) for (i64 task = blockIdx.x; task < (count); task += gridDim.x)
#define FOR_SOME_TASKS(task, start, stop) for (i64 task = (start) + blockIdx.x; task < (stop); task += gridDim.x)
#define FOR_ITEMS(item, count) \
    for (i64 item = (i64)blockIdx.x * blockDim.x + threadIdx.x; item < (count); item += (i64)gridDim.x * blockDim.x)
#define FOR_THREADS(index, count) for (int index = threadIdx.x; index < (count); index += blockDim.x)

extern __shared__ uint4 shared_memory[];

#define FLOATING (T(0.5) != 0)
constexpr u32 WARP = 0xffffffff;

// The type that sums on T are worked in, and an unsigned one with room for T's bits.
template <int bytes> struct Wide { typedef float Real; typedef u32 Key; };
template <> struct Wide<8> { typedef double Real; typedef u64 Key; };
typedef Wide<sizeof(T)>::Real Real;

template <class V> INLINE V least(V a, V b) { return a < b ? a : b; }
template <class V> INLINE V most(V a, V b) { return a > b ? a : b; }
template <class V> INLINE V clamp(V value, V low, V high) { return least(most(value, low), high); }
INLINE i64 divide_up(i64 count, i64 step) { return (count + step - 1) / step; }

// Straight lines between a table's entries, which end at `last`.
INLINE Real on_lines(const Real* table, Real place, int last) {
    place = clamp<Real>(place, 0, last);
    const int before = least<int>(place, last - 1);
    return table[before] + (place - before) * (table[before + 1] - table[before]);
}

// Settings that may differ by plane come with `each`, which is null or has a row of them for each plane.
template <class... V> INLINE void take_row(const double* each, i64 plane, V&... settings) {
    if (!each) return;
    each += plane * sizeof...(V);
    ((settings = *each++), ...);
}

// Frames of `size` pixels, interleaved or channels first.
struct Layout {
    i64 size, channels, planar;
    // Where a pixel's first channel lies, and how far apart its channels are.
    INLINE i64 place(i64 frame, i64 index) const { return frame * size * channels + (planar ? index : index * channels); }
    INLINE i64 apart() const { return planar ? size : 1; }
};

enum Border { REFLECT, MIRROR, NEAREST, WRAP, CONSTANT };

// Where a place on an extended axis takes its value from, or -1 for the constant border.
INLINE int source_of(int place, int length, int border) {
    if ((u32)place < (u32)length) return place;
    if (border == CONSTANT) return -1;
    if (border == NEAREST || length == 1) return clamp(place, 0, length - 1);
    const u32 period = border == WRAP ? length : border == REFLECT ? 2u * length : 2u * length - 2;
    const u32 turn = place < 0 ? period - 1 - (u32)(-1 - place) % period : place % period;
    return turn < (u32)length ? turn : period - turn - (border == REFLECT);
}

// The sum over this lane and those before it.
template <class V> INLINE V warp_scan(V value) {
    for (int step = 1; step < 32; step *= 2) {
        V before = __shfl_up_sync(WARP, value, step);
        if ((int)threadIdx.x % 32 >= step) value += before;
    }
    return value;
}

template <class V> INLINE V warp_sum(V value) {
    for (int step = 16; step; step /= 2) value += __shfl_xor_sync(WARP, value, step);
    return value;
}

// `carry` plus the sum over this thread and those before it. `carry` grows by the whole block's sum.
// `sums` is shared memory with a place for each warp.
INLINE i64 block_scan(i64 value, i64& carry, i64* sums) {
    value = warp_scan(value);
    if (threadIdx.x % 32 == 31) sums[threadIdx.x / 32] = value;
    __syncthreads();
    value += carry;
    for (u32 warp = 0; warp < blockDim.x / 32; ++warp) {
        if (warp < threadIdx.x / 32) value += sums[warp];
        carry += sums[warp];
    }
    __syncthreads();
    return value;
}

INLINE i64 block_sum(i64 value, i64* sums) {
    i64 total = 0;
    block_scan(value, total, sums);
    return total;
}

// A histogram is shared among blocks in runs of this many levels.
[[maybe_unused]] constexpr int LEVELS_A_BLOCK = 4096;

// Calls `visit(level, running count, total, count of the first level in use)` for each level of one run, with the whole block.
template <class Visit> INLINE void accumulate(const i64* counts, int levels, int run, Visit visit) {
    i64* sums = (i64*)shared_memory;
    u32* first = (u32*)(sums + 8);
    const int start = run * LEVELS_A_BLOCK, stop = least(start + LEVELS_A_BLOCK, levels);
    if (threadIdx.x == 0) *first = levels - 1;
    i64 sum = 0;
    int mine = 0;  // this thread's first level in use
    auto add = [&](int from, int to) {
#pragma unroll 8
        for (int level = from + threadIdx.x; level < to; level += blockDim.x) mine = sum ? mine : level, sum += counts[level];
        return sum;
    };
    const i64 before = add(0, start);
    add(start, levels);
    __syncthreads();
    if (sum) atomicMin(first, (u32)mine);
    i64 carry = block_sum(before, sums), own = 0;
    const i64 total = block_sum(sum, sums), lowest = counts[*first];
    const int each = divide_up(stop - start, blockDim.x), from = start + threadIdx.x * each, to = least(from + each, stop);
    for (int level = from; level < to; ++level) own += counts[level];
    i64 running = block_scan(own, carry, sums) - own;
    for (int level = from; level < to; ++level) visit(level, running += counts[level], total, lowest);
}

// A task is one run of one plane's histogram.
#define FOR_RUNS(plane, run, planes, levels)                                                          \
    FOR_TASKS(task, (planes) * divide_up(levels, LEVELS_A_BLOCK))                                     \
        if (const i64 plane = task / divide_up(levels, LEVELS_A_BLOCK), run = task % divide_up(levels, LEVELS_A_BLOCK); true)

// Sixteen bytes of pixels, moved by one instruction.
constexpr int PACK = 16 / sizeof(T);
union Pack {
    uint4 bits;
    T values[PACK];
};

// How many of `count` pixels lie before the first address that a Pack can have.
INLINE int before_packs(const T* pixels, int count) { return least<int>(-(u64)pixels % 16 / sizeof(T), count); }

// Calls `see(level, how many)` for the pixels of a row that count. `lanes` threads share the row. A pack of equal pixels is
// seen once, so that a flat frame does not make the threads queue for one bin.
template <class See> INLINE void each_level(const T* pixels, const bool* counted, int count, int lane, int lanes, See see) {
    const int head = before_packs(pixels, count), packs = (count - head) / PACK, tail = count - packs * PACK;
    for (int index = lane; index < tail; index += lanes) {
        const int at = index < head ? index : index + packs * PACK;
        if (!counted || counted[at]) see(pixels[at], 1);
    }
    for (int index = lane; index < packs; index += lanes) {
        Pack pack;
        pack.bits = ((const uint4*)(pixels + head))[index];
        u32 wanted = (1u << PACK) - 1;
        if (counted) {
#pragma unroll
            for (int at = 0; at < PACK; ++at) wanted &= ~((u32)!counted[head + index * PACK + at] << at);
        }
        const u32 flat = pack.values[0] * (sizeof(T) == 1 ? 0x01010101u : 0x00010001u);
        if (!((pack.bits.x ^ flat) | (pack.bits.y ^ flat) | (pack.bits.z ^ flat) | (pack.bits.w ^ flat))) {
            see(pack.values[0], __popc(wanted));
        } else if (wanted == (1u << PACK) - 1) {
#pragma unroll
            for (int at = 0; at < PACK; ++at) see(pack.values[at], 1);
        } else {
#pragma unroll
            for (int at = 0; at < PACK; ++at) see(pack.values[at], wanted >> at & 1);
        }
    }
}

// The place of a deep level among 256 bins. Up to 256 levels, `step` is 1.
INLINE int bin_of(u32 level, float step) { return sizeof(T) == 1 ? level : least((int)((float)level * step + 0.5f), 255); }

#endif
